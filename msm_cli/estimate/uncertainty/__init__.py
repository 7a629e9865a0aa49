"""Draws and intervals: the bootstrap, Metropolis, imputation and pooling."""
