"""Probabilities, expectancies and hazards from a fitted model. `prediction.py` is the one road to a table."""
