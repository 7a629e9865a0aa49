"""The decorator for every kernel: compiled once, cached on disk where that is possible, and free of the GIL."""

import functools
import logging
from collections.abc import Callable
from typing import Any

import numba

# Of fastmath only fused multiply-add: the rest would break the checks for NaN.
_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# Private options of numba, which only shorten compiling.
_NO_ENTRY_POINT = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


@functools.cache
def _announce(notice: str) -> None:
    logging.getLogger("msm_cli").info(notice)


def _announce_compiling() -> None:
    _announce("Compiling for this machine. This takes up to a minute, once for each kind of model.")


def kernel(function: Callable[..., Any]) -> Any:
    compiled: Any = numba.njit(nogil=True, **_ARITHMETIC)(function)
    try:
        from msm_cli.kernels.cache import KernelCache

        compiled._cache = KernelCache(function, compiled._cache, on_miss=_announce_compiling)
    except OSError:
        _announce("Compiling on every run, as no cache can be written. Set NUMBA_CACHE_DIR to a folder of your own.")
    except Exception:  # The cache rests on private names of numba, which any release may move.
        _announce(f"Compiling on every run, as msm cannot cache the work of numba {numba.__version__}. Upgrade msm.")
    return compiled


def part(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It is cached as a part of them, and needs no entry point for Python."""
    return numba.njit(**_ARITHMETIC, **_known(_NO_ENTRY_POINT))(function)


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """Those that this release of numba has. It would refuse the others only when it came to compile."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
