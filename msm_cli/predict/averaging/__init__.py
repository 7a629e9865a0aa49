"""The weighted mean of an estimand over a population, from a few of its members if it is large. Start at `mean`."""
