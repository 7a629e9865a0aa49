"""Probabilities, expectancies, hazards and simulated lives, from a fitted model."""
