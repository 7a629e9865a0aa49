"""Checks of fit and comparison of models."""
