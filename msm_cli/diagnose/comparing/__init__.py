"""Comparing fits: whether their likelihoods are of the same thing, and whether one model contains another."""
