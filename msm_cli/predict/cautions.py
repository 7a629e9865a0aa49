"""The ways in which a prediction can be for something other than the user meant."""

from collections.abc import Iterator, Sequence
from typing import Any

from msm_cli.model.model import Model
from msm_cli.predict.profiles import Profile, quoted_texts
from msm_cli.spec.schema import TIME_IN_STATE


def frozen(model: Model, names: Sequence[str]) -> list[str]:
    """Those of these columns that a prediction holds still, though hazards depend on them."""
    return [name for name in names if name in model.spec.held_names]


def how_to_unfreeze(model: Model) -> str:
    time = model.spec.data.time
    return (
        f"Derive it from {time} and fit again: for an age recorded in the unit of {time}, "
        f"`age_now: first(age) + {time} - first({time})`; in another unit, convert the last two terms."
    )


def cautions(model: Model, profiles: Sequence[Profile], first: float, last: float, duration: float) -> Iterator[str]:
    """For a prediction over these times, that reaches this far in `time_in_state`."""
    facts = model.facts
    for name in frozen(model, facts.varying) if last > first else ():
        if name in facts.rising:
            yield f"{name} rises with time in the data, but is frozen here. {how_to_unfreeze(model)}"
        else:
            yield f"{name} changes within subjects in the data, but is held still here."
    if facts.time_range and (first < facts.time_range[0] or last > facts.time_range[1]):
        asked = f"Times from {first:g} to {last:g} go" if last > first else f"Time {first:g} is"
        yield f"{asked} beyond the data ({facts.time_range[0]:.4g} to {facts.time_range[1]:.4g}): this extrapolates."
    if facts.longest_stay is not None and duration > facts.longest_stay:
        yield f"A time in state of {duration:g} is beyond the data (about {facts.longest_stay:.4g}): this extrapolates."
    for profile in profiles:
        for name, value in profile.values.items():
            if (
                isinstance(value, str)
                and name not in {*facts.texts, *facts.levels}
                and value not in quoted_texts(model.spec)
            ):
                yield f"The spec never mentions {value}, so {name} = {value} equals none of the texts that it names."
            low, high = facts.ranges.get(name, (-float("inf"), float("inf")))
            if isinstance(value, float) and not low <= value <= high:
                yield f"{name} = {value:g} is outside the data ({low:.6g} to {high:.6g}): this extrapolates."
    reach: dict[str, list[Any]] = {
        "time": [first, last],
        model.spec.data.time: [first, last],
        TIME_IN_STATE: [duration],
    }
    beyond = [
        term.target
        for term in model.hazards.splines
        for value in reach.get(term.axis) or [profile.values.get(term.axis) for profile in profiles]
        if isinstance(value, float) and not term.spline.knots[0] <= value <= term.spline.knots[-1]
    ]
    if beyond:
        yield f"This goes beyond the knots of a spline ({', '.join(dict.fromkeys(beyond))}), where it is straight."


def grid_caution(model: Model) -> Iterator[str]:
    if model.spec.time.evaluate == "left" and not (model.hazards.stepwise and not model.hazards.switches):
        yield (
            "The fit took hazards at the left ends of intervals, but this solves them in continuous time, which is "
            "not quite the model that was fitted. Refit with `time.grid: exact`, or ask for `--piece`."
        )
