"""How long those in a mix of starting states have already been in them, in a semi-Markov model."""

import numpy as np

from msm_cli.arrays import Column, Floats
from msm_cli.callers import option
from msm_cli.expressions.evaluate import evaluate
from msm_cli.expressions.expression import Expression
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.notices import Notice
from msm_cli.spec.schema import Spec


def healthy_times(spec: Spec, person: CovariateTable, starts: Floats) -> Floats | None:
    """`onset.healthy_at` for someone whose first row is at each start. None if their covariates do not determine it."""
    expression = spec.onset.healthy_at
    if expression is None or spec.onset.first_row_is_entry:
        return None
    uses_date = expression.calls("date") or spec.rests_on_function(expression.all_names - person.table.keys(), "date")
    if spec.data.dates and uses_date:  # a profile has no date of birth to count from
        return None
    at_start = person.lookup(points_at(spec, np.zeros(len(starts), np.int64), starts))

    def lookup(name: str) -> Column | Expression:
        if name in expression.aggregates and name not in person.table:  # with one row, first(x) is x
            _, argument = expression.aggregates[name]
            return evaluate(argument, lookup, len(starts))
        return at_start.operand(name)

    try:
        return evaluate(expression, lookup, len(starts))
    except KeyError:  # it rests on a column that is no covariate, or on one that the profile averages over
        return None


def newly_entered_notices(
    spec: Spec, states: int, healthy_at: Floats | None, starts: Floats, is_earlier: bool
) -> list[Notice]:
    """`states` is the mask of those in the mix whose hazards depend on the time spent in them.

    `is_earlier`: the mix holds at a time before the start.
    """
    if healthy_at is None and spec.onset.healthy_at is not None and not spec.onset.first_row_is_entry:
        reason = f"`onset.healthy_at` ({spec.onset.healthy_at}) cannot be worked out for this profile"
        remedy = "Give what it rests on a value"
    elif healthy_at is None:
        reason = "the spec has no `onset.healthy_at` to work from"
        remedy = "Give one to average over the time already spent"
    elif (healthy_at > starts).any():
        reason = "this time is before `onset.healthy_at`"
        remedy = "Ask for a later time"
    else:
        return []
    names = " or ".join(spec.graph.names(states))
    when = f" at `{option('--start-time')}`" if is_earlier else ""
    text = (
        f"The `marginal` rows take everyone in {names} to have just entered it{when}, since {reason}. "
        f"{remedy}, or say what you mean with `{option('--time-in-state')}`."
    )
    return [Notice("marginal_newly_entered", text)]
