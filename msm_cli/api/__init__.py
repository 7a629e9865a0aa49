"""One function for each command. These names are all of the package that is public."""

import importlib
from typing import TYPE_CHECKING, Any

from msm_cli.errors import InputError as InputError
from msm_cli.errors import MsmWarning as MsmWarning

if TYPE_CHECKING:  # what editors and type checkers read in place of `__getattr__`
    from msm_cli.api.checking import check as check
    from msm_cli.api.comparing import compare as compare
    from msm_cli.api.decoding import decode as decode
    from msm_cli.api.diagnosing import diagnose as diagnose
    from msm_cli.api.displaying import show as show
    from msm_cli.api.fitting import fit as fit
    from msm_cli.api.forecasting import forecast as forecast
    from msm_cli.api.predictions import expectancy as expectancy
    from msm_cli.api.predictions import hazards as hazards
    from msm_cli.api.predictions import predict as predict
    from msm_cli.api.rewarding import rewards as rewards
    from msm_cli.api.simulating import simulate as simulate
    from msm_cli.api.sources import load as load
    from msm_cli.api.studies import study as study
    from msm_cli.api.sweeping import sweep as sweep
    from msm_cli.api.testing import test as test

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
    "test": "testing",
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
