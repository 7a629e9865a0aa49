"""Settings for a process that is msm's own: the command, or a worker. A user's Python session is left as it is."""

import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# The settings of mallopt(3), as glibc's malloc.h numbers them.
M_TRIM_THRESHOLD = -1
M_TOP_PAD = -2
M_MMAP_THRESHOLD = -3
MEGABYTE = 2**20
BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")  # read as a BLAS is loaded
OBJECTS_BETWEEN_COLLECTIONS = 20_000  # importing makes many objects and no garbage


def tune_process() -> None:
    """Call it before NumPy is imported, since that starts the threads of BLAS. Our own work uses the cores."""
    for variable in BLAS_THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    _keep_freed_memory()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)


@contextmanager
def importing() -> Iterator[None]:
    """In a tuned process, keep what is made here from the garbage collector: modules last, and take long to search."""
    is_tuned = gc.get_threshold()[0] == OBJECTS_BETWEEN_COLLECTIONS
    if not is_tuned:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _keep_freed_memory() -> None:
    """glibc hands each large array back to the system, and faulting the next one in takes a sixth of a large fit."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt:
        mallopt(M_TRIM_THRESHOLD, 128 * MEGABYTE)
        mallopt(M_TOP_PAD, 16 * MEGABYTE)
        mallopt(M_MMAP_THRESHOLD, 32 * MEGABYTE)
