"""How much people differ: the frailty's sd, or the shares of the classes; and curves for a few kinds of people."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.estimate.uncertainty.intervals import Scale, intervals, lacks_its_draws
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.fitted import Fitted
from msm_cli.model.heterogeneity.frailty import SUBJECT, Frailty
from msm_cli.model.inputs import coefficients_in
from msm_cli.predict.profile_reader import class_numbers, unrecorded_name
from msm_cli.predict.profiles import resolve_profiles
from msm_cli.predict.quantities import probabilities
from msm_cli.predict.request import Request
from msm_cli.predict.unrecorded.copy_grid import CopyGrid

PERCENTILES = (10, 50, 90)  # of the frailty, at which curves are drawn
EVERYONE = "average"


def spread_table(fitted: Fitted, method: str, profiles: Sequence[str], time: float) -> pd.DataFrame:
    """With the columns of estimates.csv, and `profile`.

    Shares are of those first seen at this time in the reference state; or under `healthy_at`, before any selection.
    They are by profile only if membership has covariates.
    """
    model = fitted.model
    grid = CopyGrid(model)
    frailty = grid.frailty
    count = 0 if lacks_its_draws(fitted) else None
    if frailty:
        found = intervals(
            fitted, lambda free: frailty.sd(coefficients_in(model, free))[:, None], Scale.LOG, method, count
        )
        keys = pd.DataFrame({"profile": [""], "target": [SUBJECT], "term": ["sd"]})
    else:
        people = {"": CovariateTable(model.spec, {})}
        if model.spec.classes and model.spec.classes.covariates:
            people = {one.name: one.covariates for one in resolve_profiles(model, profiles, first_state=False)}
        start = points_at(model.spec, np.zeros(1, np.int64), np.array([time]))
        priors = [grid.prior(person, start) for person in people.values()]

        def shares(free: Floats) -> Floats:
            return np.hstack([prior(coefficients_in(model, free))[:, 0, grid.centres[0]] for prior in priors])

        found = intervals(fitted, shares, Scale.LOGIT, method, count)
        classes = [f"{grid.heterogeneity.part} {number}" for number in class_numbers(model)]
        keys = pd.MultiIndex.from_product([people, classes, ["share"]], names=["profile", "target", "term"]).to_frame(
            index=False
        )
    return keys.assign(
        part=grid.heterogeneity.part,
        estimate=found.estimate,
        std_error=found.std_error,
        lower=found.lower,
        upper=found.upper,
    )


@dataclass(frozen=True)
class _Kind:
    name: str
    value: float | None  # of the frailty or the class; None for the average over it


def _kinds(fitted: Fitted) -> list[_Kind]:
    frailty = fitted.model.heterogeneity
    if not isinstance(frailty, Frailty):
        return [_Kind(f"class {number}", float(number)) for number in class_numbers(fitted.model)]
    normal = NormalDist(0.0, 1.0)
    sd = float(frailty.sd(fitted.values))
    return [_Kind(f"{percent}th percentile", sd * normal.inv_cdf(percent / 100)) for percent in PERCENTILES]


def curves_by_kind(fitted: Fitted, request: Request, start: float, times: Sequence[float]) -> pd.DataFrame:
    """The probabilities that the request asks for, with a column `kind`: on average, and for each kind of person."""
    name = unrecorded_name(fitted.model)
    tables = []
    for kind in [_Kind(EVERYONE, None), *_kinds(fitted)]:
        changes = {} if kind.value is None else {name: kind.value}
        tables.append(
            probabilities(fitted, replace(request, changes=changes), start, times).table.assign(kind=kind.name)
        )
    return pd.concat(tables, ignore_index=True)
