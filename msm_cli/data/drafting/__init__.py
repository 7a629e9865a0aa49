"""A first spec for a data file."""
