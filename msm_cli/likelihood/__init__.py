"""A Model and a Panel to pieces and records, and those to value, gradient and scores."""
