"""Experiments on a model: sweeps over a spec's keys, simulated data, and simulation studies."""
