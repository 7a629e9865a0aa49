"""`msm predict`, `msm expectancy` and `msm hazards`"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd

from msm_cli.api.sources import ModelSource, open_model
from msm_cli.api.specs import warn
from msm_cli.errors import InputError
from msm_cli.predict import quantities
from msm_cli.predict.request import Prediction, Request

Times = float | Sequence[float]


class Options(TypedDict, total=False):
    """What the three share, as on the command line."""

    profile: str | Sequence[str]
    covariates: Mapping[str, Any]  # --with
    contrast: Sequence[str] | None
    start: Mapping[str, float] | None
    time_in_state: float | None
    draws: int | None
    keep_draws: bool
    piece: float | None
    plot: str | Path | None


def predict(
    model: ModelSource,
    from_time: float,
    to_time: Times,
    *,
    cycle: float | None = None,
    ever: str | Sequence[str] = (),
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Transition probabilities from one time to others."""
    fitted, request = open_model(model), _request(options)
    return _finish(quantities.probabilities(fitted, request, from_time, _times(to_time), cycle, _names(ever)))


def expectancy(
    model: ModelSource,
    at: Times,
    until: float,
    *,
    discount: float = 0.0,
    stay: bool = False,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """The expected time in each living state, from each time in `at` up to the time `until`."""
    fitted, request = open_model(model), _request(options)
    return _finish(quantities.expectancies(fitted, request, _times(at), until, discount, stay))


def hazards(model: ModelSource, at: Times, **options: Unpack[Options]) -> pd.DataFrame:
    """Each transition's hazard at these times."""
    fitted, request = open_model(model), _request(options)
    return _finish(quantities.hazard_rates(fitted, request, _times(at)))


def _times(times: Times) -> list[float]:
    try:
        return np.asarray(times, dtype=float).ravel().tolist()
    except (TypeError, ValueError):
        raise InputError(f"Times must be numbers, not {times!r}.") from None


def _names(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _request(options: Options) -> Request:
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}; the options are {', '.join(Options.__annotations__)}")
    return Request(
        profiles=_names(options.get("profile", ())),
        changes=options.get("covariates") or {},
        contrast=_names(options.get("contrast") or ()),
        start=options.get("start"),
        time_in_state=options.get("time_in_state"),
        draws=options.get("draws"),
        keep_draws=options.get("keep_draws", False),
        piece=options.get("piece"),
    )


def _finish(prediction: Prediction) -> pd.DataFrame:
    warn(prediction.warnings)
    return prediction.table
