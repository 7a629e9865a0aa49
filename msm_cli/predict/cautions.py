"""The ways in which a prediction can be for something other than the user meant."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from msm_cli.callers import option
from msm_cli.model.covariates import points_at
from msm_cli.model.model import Model
from msm_cli.model.table_reach import beyond_the_table
from msm_cli.notices import Notice
from msm_cli.predict.extrapolation import extrapolation
from msm_cli.predict.lineage import quoted_texts
from msm_cli.predict.population import Population
from msm_cli.predict.reach import Reach
from msm_cli.spec.reward_blocks import discount_text
from msm_cli.spec.schema import Spec

HELD_STILL = "covariate_held_still"
LIKE_A_PERCENTAGE = 0.25  # guidelines discount by 0 to 0.1 a year, and a percentage is rarely as small as this
UNITS_IN_A_YEAR = {"months": 12, "weeks": 365.25 / 7, "days": 365.25}
LIKE_A_YEARLY_RATE = 0.15  # as a rate for a year: more than any guideline's, and less than 1.5% a month


def cautions(model: Model, populations: Sequence[Population], reach: Reach) -> Iterator[Notice]:
    """Those that any estimand may need."""
    if reach.last > reach.first:
        yield from _frozen_cautions(model)
    yield from _unknown_text_cautions(model, populations)
    yield from extrapolation(model, populations, reach)
    yield from _life_table_cautions(model, populations, reach)
    if reach.in_continuous_time:
        yield from grid_caution(model)


def frozen(model: Model, names: Sequence[str]) -> list[str]:
    """Those of these columns that a prediction holds still, though hazards depend on them."""
    return [name for name in names if name in model.spec.held_names]


def how_to_unfreeze(model: Model) -> str:
    time = model.spec.data.time
    return (
        f"Derive it from {time} and fit again: for an age recorded in the unit of {time}, "
        f"`age_now: first(age) + {time} - first({time})`; in another unit, convert the last two terms."
    )


def _frozen_cautions(model: Model) -> Iterator[Notice]:
    for name in frozen(model, model.facts.varying):
        if name in model.facts.rising:
            text = f"{name} rises with time in the data, but is frozen here. {how_to_unfreeze(model)}"
            yield Notice("covariate_frozen", text)
        else:
            yield Notice(HELD_STILL, f"{name} changes within subjects in the data, but is held still here.")


def _unknown_text_cautions(model: Model, populations: Sequence[Population]) -> Iterator[Notice]:
    """Without data there is no list of levels by which to refuse a misspelt one."""
    with_known_levels = {*model.facts.texts, *model.facts.levels}
    if model.spec.life_table:
        with_known_levels.update(model.spec.life_table.by)
    for population in populations:
        for name, value in population.extreme_values():
            if isinstance(value, str) and name not in with_known_levels and value not in quoted_texts(model.spec):
                text = f"The spec never mentions {value}, so {name} = {value} equals none of the texts that it names."
                yield Notice("unknown_text", text)


def _life_table_cautions(model: Model, populations: Sequence[Population], reach: Reach) -> Iterator[Notice]:
    """For the first who go beyond it."""
    if model.hazards.life_table is None:
        return
    for population in populations:
        rows = np.flatnonzero(population.weights)
        points = points_at(model.spec, rows, np.full(len(rows), reach.last))
        notices = list(beyond_the_table(model.hazards.life_table, population.covariates, points, seen_alive=False))
        if notices:
            yield from notices
            return


def discount_caution(spec: Spec, discount: float) -> Iterator[Notice]:
    unit = (spec.time.unit or (spec.data.dates.unit if spec.data.dates else spec.data.time)).lower()
    in_a_year = UNITS_IN_A_YEAR.get(unit) or UNITS_IN_A_YEAR.get(f"{unit}s")
    if in_a_year and discount * in_a_year >= LIKE_A_YEARLY_RATE:
        yield Notice(
            "discount_per_unit",
            f"Time is in {unit}, and a discount is for each unit of time, so this one takes "
            f"{-math.expm1(-discount * in_a_year):.0%} off in a year. If it is meant for a year, give "
            f"{discount / in_a_year:.6g}.",
        )
    was_a_percentage = discount_text(discount).endswith("%")
    if discount >= LIKE_A_PERCENTAGE and not was_a_percentage:
        yield Notice(
            "discount_like_percentage",
            f"A discount of {discount:g} looks like a percentage. It is taken as a rate, so it takes "
            f"{-math.expm1(-discount):.0%} off with each unit of time. For a percentage, write {discount:g}%.",
        )


def grid_caution(model: Model) -> Iterator[Notice]:
    constant_within_pieces = model.hazards.stepwise and not (model.hazards.switches or model.hazards.life_table)
    if model.spec.time.evaluate == "left" and not constant_within_pieces:
        yield Notice(
            "fitted_at_left_ends",
            "The fit took hazards at the left ends of intervals, but this solves them in continuous time, which is "
            f"not quite the model that was fitted. Refit with `time.grid: exact`, or ask for `{option('--piece')}`.",
        )
