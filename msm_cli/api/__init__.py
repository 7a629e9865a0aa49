"""One function for each command. These names are all of the package that is public."""

import importlib
from typing import Any

from msm_cli.errors import InputError, MsmWarning

# Imported on first use, so that the command line starts quickly.
_EXPORTS = {
    "fit": "fitting",
    "load": "sources",
    "show": "displaying",
    "predict": "predictions",
    "expectancy": "predictions",
    "hazards": "predictions",
    "rewards": "rewarding",
    "forecast": "forecasting",
    "diagnose": "diagnosing",
    "compare": "comparing",
    "sweep": "sweeping",
    "decode": "decoding",
    "simulate": "simulating",
    "study": "studies",
    "check": "checking",
}
__all__ = ["InputError", "MsmWarning", *_EXPORTS]


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return __all__
