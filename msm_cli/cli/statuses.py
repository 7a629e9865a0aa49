"""Exit statuses. Scripts rely on them."""

DONE = 0
FAILED = 1
BAD_INPUT = 2
NOT_CONVERGED = 3  # the results are written all the same
INTERRUPTED = 130  # as shells report Ctrl-C
