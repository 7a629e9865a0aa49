"""The rules that tie `life_table` to the rest of a spec. None needs the table's file."""

from collections.abc import Iterator

from msm_cli.spec.document import Problem
from msm_cli.spec.life_table_block import LifeTableSettings
from msm_cli.spec.schema import TIME_IN_STATE, Spec
from msm_cli.wording import shown

BLOCK = "life_table"


def life_table_problems(spec: Spec) -> Iterator[Problem]:
    settings = spec.life_table
    users = spec.using_life_table()
    if settings is None:
        for label in users:
            message = "There is no table. Add 'life_table: {file: FILE, age: NAME, rate: COLUMN}' at the top level."
            yield Problem(("transitions", label, BLOCK), message)
        return
    if not users:
        message = "No transition uses this table. Give one 'life_table: only', 'add' or 'multiply', or remove it."
        yield Problem((BLOCK,), message)
    if (settings.rate is None) == (settings.probability is None):
        message = "Name the table's column under either 'rate' (such as mx) or 'probability' (such as qx), not both."
        yield Problem((BLOCK,), message)
    for key, name in settings.clocks.items():
        yield from _clock_problems(spec, key, name)
    yield from _group_problems(spec, settings)
    yield from _sums_in_products(spec)


def _clock_problems(spec: Spec, key: str, name: str) -> Iterator[Problem]:
    """A clock must rise steadily. Its speed converts the table's rates to the unit of time, and places its jumps."""
    time = spec.data.time
    if TIME_IN_STATE in spec.sources(name):
        return  # which is refused with the other misplaced names
    speed = spec.speed_of(name)
    if not spec.depends_on_time(name):
        yield Problem(
            (BLOCK, key),
            f"{shown(name)} does not move with time, so nobody would reach the table's next row. Derive a name that "
            f"does, and give it here: `{key}_now: first({name}) + {time} - first({time})`, with the last two terms "
            f"converted if {time} is in another unit.",
        )
    elif speed is None or not speed > 0:
        yield Problem(
            (BLOCK, key),
            f"{shown(name)} must rise steadily with {time}, as `{key}0 + {time}` or `{key}0 + {time} / 12` does. "
            "Do not round or cap it: a row of the table holds until the next, and the last holds on.",
        )


def _group_problems(spec: Spec, settings: LifeTableSettings) -> Iterator[Problem]:
    if settings.year == settings.age:
        yield Problem((BLOCK, "year"), f"{shown(settings.age)} is the age. The year needs a name of its own.")
    for index, name in enumerate(settings.by):
        path = (BLOCK, "by", index)
        if ":" in name:
            yield Problem(path, "List the columns one by one, as in [sex, region].")
        elif name in settings.by[:index]:
            yield Problem(path, f"{shown(name)} is listed twice.")
        elif spec.depends_on_time(name):
            yield Problem(path, f"{shown(name)} moves with time, which only 'age' and 'year' may do.")


def _sums_in_products(spec: Spec) -> Iterator[Problem]:
    for label, equality in spec.equalities.items():
        for base in spec.using_life_table("add"):
            if base in equality.powers:
                yield Problem(
                    ("transitions", label, "equals"),
                    f"The hazard of {base} is a sum, by 'life_table: add', which 'equals' cannot take. Give this "
                    "transition 'life_table: add' too, and share the coefficients with 'constraints'.",
                )
