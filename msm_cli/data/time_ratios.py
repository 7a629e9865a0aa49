"""Covariates under `effects: time`, which must keep one value for each subject.

A ratio of times stretches the whole clock from its origin, so a later value would rewrite the subject's past.
"""

import numpy as np

from msm_cli.arrays import Ints
from msm_cli.data.rows import Rows, comparable
from msm_cli.data.varying import ROUNDING
from msm_cli.spec.schema import covariate_names


def reject_changing_time_effects(rows: Rows, to_forecast: bool) -> None:
    """A last row begins no interval, so its covariates count only in a forecast."""
    spec = rows.spec
    used = np.arange(len(rows)) if to_forecast else np.flatnonzero(~rows.last)
    for label, transition in spec.transitions.items():
        if transition.has_time_ratios:
            for name in spec.held_parts(covariate_names(transition.covariates)):
                _reject_changes(rows, used, name, label)


def _reject_changes(rows: Rows, used: Ints, name: str, transition: str) -> None:
    values = comparable(rows[name])
    known = used[np.isfinite(values[used])]
    earlier = known[:-1]
    later = known[1:]
    is_same_subject = rows.subject[earlier] == rows.subject[later]
    is_same_value = np.isclose(values[earlier], values[later], rtol=ROUNDING, atol=0)
    rows.report(
        "changes in a covariate that acts on time",
        later[is_same_subject & ~is_same_value],
        lambda row: (
            f"{name} changes between this subject's rows, so under 'effects: time' it has no one ratio of times. "
            f"Derive a name from first({name}) and use that, or give {transition} 'effects: hazard'."
        ),
    )
