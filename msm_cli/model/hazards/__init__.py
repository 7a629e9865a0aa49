"""The families of baseline hazards, and a model's log-hazards."""
