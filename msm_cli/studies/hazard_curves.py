"""The hazards that a study's fits give along time, and the true ones: what `msm study --plot` draws."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.data.steps import load_panel
from msm_cli.model.fitted import Fitted
from msm_cli.predict import quantities
from msm_cli.predict.amending import with_inputs_fixed
from msm_cli.predict.request import Request
from msm_cli.simulate.data_file import simulate_design
from msm_cli.simulate.file_contents import for_simulated_file
from msm_cli.spec.schema import Spec

N_TIMES = 60  # along a curve
CURVE_COLUMNS = ["transition", "profile", "time", "hazard"]


def curve_times(truth: Fitted) -> tuple[float, ...]:
    """Evenly over the times of one simulated data set. The very first is left out, as a hazard may be 0 or infinite."""
    spec = truth.spec
    data = simulate_design(truth, np.random.default_rng(spec.seed)).data
    time = load_panel(for_simulated_file(spec), data).time
    return tuple(np.linspace(time.min(), time.max(), N_TIMES + 1)[1:].tolist())


def hazards_at(true_spec: Spec, fitted: Fitted, request: Request, times: Sequence[float]) -> pd.DataFrame:
    """As `msm hazards` gives them. A Markov model's are the same after any `study.time_in_state`."""
    if true_spec.study and fitted.spec.semi_markov:
        request = replace(request, time_in_state=true_spec.study.time_in_state)
    return quantities.hazard_rates(fitted, request, times).table


def hazard_curves(true_spec: Spec, fitted: Fitted, times: Sequence[float], piece: float | None) -> pd.DataFrame:
    table = hazards_at(true_spec, with_inputs_fixed(fitted), Request(draws=0, piece=piece), times)
    return table.rename(columns={"estimate": "hazard"})[CURVE_COLUMNS]
