"""A data file to a checked Panel."""
