"""Continuous-time multi-state survival models for panel data."""
