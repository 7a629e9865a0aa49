"""Words in tables of predictions. They stand apart, so that printing a fit need not load the code that predicts."""

MARGINAL = "marginal"  # in place of a starting state: averaged over the starting mix
START_SHARE = "start_share"  # the column with each state's share of that mix
START = "start"  # in a decomposition, the source that is that mix
