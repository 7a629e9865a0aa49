"""Arrays in, arrays out: the only user of numba."""
