"""The families of baseline hazards, a file each, and a model's log-hazards. Start at `family`."""
