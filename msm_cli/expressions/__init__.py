"""The little language of `derive` and of conditions: parsing it, and evaluating it on columns."""
