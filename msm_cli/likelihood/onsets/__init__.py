"""Unknown times of entry to a state, in semi-Markov models."""
