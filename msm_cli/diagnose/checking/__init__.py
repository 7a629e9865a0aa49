"""Checks of a fitted model against data. Start with run.py."""
