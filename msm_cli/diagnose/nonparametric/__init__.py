"""Estimates of survival that owe nothing to the fitted model, and that it is checked against."""
