"""Arrays in, arrays out: the only user of numba."""

# Chains run side by side, as the innermost loop, which the compiler turns into SIMD instructions.
# Each kernel file repeats this number, because numba's cache does not notice edits to other files.
LANES = 64
