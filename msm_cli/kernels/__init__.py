"""Arrays in, arrays out: the only user of numba.

A *lane* holds one chain, and a *group* is LANES of them side by side. A group runs through *stages*, each a stretch of
time and the record at its end. A stage runs through *slots*: one for each point at which hazards are evaluated, the
last being for the exact entry if the stage has one. A *move* is a transition, and two may join the same states.
A set of states is a bit mask.

Kernels are plain loops, since a slice assignment or a linear solve adds seconds of compiling. The innermost loops
of the forward-backward pass take all lanes at once instead: see lane_rows.py.
"""

# The lane is the last axis of every array and the innermost loop, which the compiler turns into SIMD instructions.
# Each kernel file repeats this number, because a kernel's cache does not notice edits to other kernel files.
LANES = 64
