"""The ways in which a prediction can be for something other than the user meant."""

import math
from collections.abc import Iterator, Sequence

from msm_cli.model.model import Model
from msm_cli.predict.extrapolation import extrapolation
from msm_cli.predict.profiles import Profile, quoted_texts

LIKE_A_PERCENTAGE = 0.25  # guidelines discount by 0 to 0.1 a year, and a percentage is rarely as small as this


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
    for profile in profiles:
        for name, value in profile.values.items():
            if (
                isinstance(value, str)
                and name not in {*facts.texts, *facts.levels}
                and value not in quoted_texts(model.spec)
            ):
                yield f"The spec never mentions {value}, so {name} = {value} equals none of the texts that it names."
    yield from extrapolation(model, profiles, first, last, duration)


def discount_caution(discount: float) -> Iterator[str]:
    if discount >= LIKE_A_PERCENTAGE:
        yield (
            f"A discount of {discount:g} looks like a percentage. It is taken as a rate, so it takes "
            f"{-math.expm1(-discount):.0%} off with each unit of time. For {discount:g}%, give {discount / 100:g}."
        )


def grid_caution(model: Model) -> Iterator[str]:
    if model.spec.time.evaluate == "left" and not (model.hazards.stepwise and not model.hazards.switches):
        yield (
            "The fit took hazards at the left ends of intervals, but this solves them in continuous time, which is "
            "not quite the model that was fitted. Refit with `time.grid: exact`, or ask for `--piece`."
        )
