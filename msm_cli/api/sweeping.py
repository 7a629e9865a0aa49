"""`msm sweep`"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.api.predictions import as_times
from msm_cli.api.specs import SpecSource, as_list, read_spec
from msm_cli.errors import InputError
from msm_cli.notices import heeding_quiet
from msm_cli.parallel.tasks import Workers
from msm_cli.results.fitted_data import DataSource
from msm_cli.studies.sweep import run_sweep
from msm_cli.studies.sweep_predictions import SweepPredictions


@heeding_quiet()
def sweep(
    spec: SpecSource,
    data: DataSource,
    vary: Mapping[str, Sequence[Any]],
    *,
    from_time: float | None = None,
    to_time: float | Sequence[float] | None = (),
    ever: str | Sequence[str] = (),
    profile: str | Sequence[str] = (),
    covariates: Mapping[str, Any] | None = None,
    output: str | Path | None = None,
    overrides: Sequence[str] = (),
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Refit for every combination of the values in `vary`, as {"constants.k": [0.5, 1, 2]}. One tidy table."""
    texts = {key: _as_yaml(key, values) for key, values in vary.items()}
    ends = [] if to_time is None else as_times(to_time)
    predictions = SweepPredictions(from_time, ends, as_list(ever), as_list(profile), covariates)
    folder = None if output is None else Path(output)
    base = read_spec(spec, overrides, seed)
    return run_sweep(base, data, texts, predictions, folder, Workers(jobs, scheduler)).table


def _as_yaml(key: str, values: Sequence[Any]) -> list[str]:
    """Text is taken to be YAML already; and JSON is YAML."""
    if isinstance(values, str | Mapping) or not np.iterable(values):
        raise InputError(f"Give {key} a list of values.")
    return [
        value if isinstance(value, str) else json.dumps(value, default=lambda array: array.tolist()) for value in values
    ]
