"""The semi-Markov likelihood on any graph, by following cohorts of entrants through cells of time."""
