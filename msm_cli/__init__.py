"""Continuous-time multi-state survival models for panel data."""

import importlib
from typing import Any

__version__ = "1.0.0"

# Imported on first use, so that the command line starts quickly.
_EXPORTS = {
    "InputError": "errors",
    "MsmWarning": "errors",
    "fit": "api.fitting",
    "load": "api.sources",
    "predict": "api.predictions",
    "expectancy": "api.predictions",
    "hazards": "api.predictions",
    "check": "api.checking",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
