"""Simulated lives, and how a study observes them."""
