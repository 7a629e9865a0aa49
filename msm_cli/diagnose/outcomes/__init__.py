"""The checks of a model with `outcomes`, which need no recorded states."""
