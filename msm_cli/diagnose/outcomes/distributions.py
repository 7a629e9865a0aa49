"""Each outcome's values in bins, with the shares that the model expects there from each state.

outcome_distributions: outcome, state, level, from, to, observed, fitted

A bin holds its lower edge, and the end bins hold all that lies beyond. `state` is blank on the rows of the mixture,
which alone have `observed`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats, sum_by
from msm_cli.diagnose.checking.check import Check
from msm_cli.diagnose.follow_up import round_bins
from msm_cli.diagnose.outcomes.outcome_forecasts import OutcomeForecast


def outcome_distributions(forecasts: Sequence[OutcomeForecast]) -> Check:
    return Check(
        name="outcome_distributions",
        title="Outcomes and their fitted distributions",
        table=pd.concat([_binned(forecast) for forecast in forecasts], ignore_index=True),
        shows=(
            "The values of each outcome, with the share that the model expects in each bin from each state, and from "
            "all together. Each row counts with its own covariates, and with the chance of each state given the "
            "subject's rows before it."
        ),
        cannot=(
            "A mixture can match the values and still have the wrong states, since this ignores their order. It is "
            "never flagged: the residuals test the same thing."
        ),
        verdict="This is for the eye: the fitted mixture should follow the bars.",
        flagged=False,
    )


def _binned(forecast: OutcomeForecast) -> pd.DataFrame:
    measure = forecast.measure
    values = forecast.measured.value
    if measure.levels:
        edges = np.arange(len(measure.levels) + 1.0)
        bins = values.astype(np.int64)
    elif measure.family.is_drawn_in_logs:
        log_edges, bins = round_bins(np.log10(values), are_whole=False)
        edges = 10**log_edges
    else:
        edges, bins = round_bins(values, are_whole=measure.family.is_discrete)
    share = forecast.weight / forecast.weight.sum()
    by_state = _expected_shares(forecast, edges[1:-1], share)
    layout = pd.DataFrame(
        {"outcome": measure.name, "state": "", "level": list(measure.levels) or "", "from": edges[:-1], "to": edges[1:]}
    )
    tables = [layout.assign(observed=sum_by(bins, share, len(layout)), fitted=by_state.sum(axis=0))]
    tables += [layout.assign(state=name, fitted=each) for name, each in zip(measure.living, by_state, strict=True)]
    return pd.concat(tables)


def _expected_shares(forecast: OutcomeForecast, inner_edges: Floats, share: Floats) -> Floats:
    """[living state, bin]"""
    tops = inner_edges - 1 if forecast.measure.family.is_discrete else inner_edges
    below = [forecast.at_most(np.full(len(share), top)) @ share for top in tops]
    in_all = forecast.chances @ share
    return np.diff([np.zeros(len(in_all)), *below, in_all], axis=0).T
