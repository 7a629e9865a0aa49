"""Maximising a likelihood, and the uncertainty of the result."""
