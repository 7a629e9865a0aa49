"""The decorator for every kernel: compiled once, cached on disk where that is possible, and free of the GIL."""

import contextlib
import functools
import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


@functools.cache
def _announce(notice: str) -> None:
    logging.getLogger("msm_cli").info(notice)


class _ForgivingCache(FunctionCache):
    """A damaged cache or a full disk costs a compilation, not the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Loading needs only numba's memory allocator. The base class sets up the whole compiler: 0.3 s.
            rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        except Exception:
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            _announce("Compiling for this machine. This takes about ten seconds, once.")
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    # Of fastmath only fused multiply-add: the rest would break the checks for NaN.
    compiled: Any = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"})(function)
    try:
        compiled._cache = _ForgivingCache(function)
    except RuntimeError:
        _announce("Compiling on every run, as no cache can be written. Set NUMBA_CACHE_DIR to a folder of your own.")
    return compiled


def part(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It is cached as a part of them, and needs no entry point for Python."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(error_model="numpy", fastmath={"contract"}, **options)(function)  # type: ignore[call-overload]
