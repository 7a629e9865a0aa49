"""`scenarios`: profiles whose hazards are multiplied, or wane to another's. Their keys, and the checks of them."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import AfterValidator, PlainValidator, WithJsonSchema, model_validator

from msm_cli.spec.document import KeyPath, Problem
from msm_cli.spec.fields import SCALAR, Block, Number, Text, key, number_or_name
from msm_cli.spec.input_blocks import Law
from msm_cli.spec.labels import with_standard_labels
from msm_cli.wording import shown, suggestion

if TYPE_CHECKING:
    from msm_cli.spec.schema import Spec

AVERAGE = "average"  # the profile of means, for a spec that has none
MOST_PARTS = 50  # profiles and scenarios behind one scenario, counting repeats: each is worked out in every draw


Multiplier = Annotated[float | str, PlainValidator(number_or_name), WithJsonSchema(SCALAR)]


class Wane(Block):
    start: Number = key("The time, on the data's scale, up to which the effect is whole.", alias="from")
    end: Number = key("The time by which it has gone. The same as `from`, for a sudden stop.", alias="to")
    towards: Text | None = key("The profile or scenario whose hazards then hold. Default: `profile`.", None)

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"`to` ({self.end:g}) is before `from` ({self.start:g}). Both are times, not lengths.")
        return self


class Scenario(Block):
    profile: Text = key("The profile, or other scenario, that it changes. Needed if the spec has profiles.", AVERAGE)
    multiply: Annotated[dict[str, Multiplier], AfterValidator(with_standard_labels)] = key(
        "from -> to: a number, a constant or an input, by which that hazard is multiplied.", {}
    )
    wane: Wane | None = key("Between two times, the log-hazards go linearly to those of another profile.", None)

    @property
    def towards(self) -> str:
        return (self.wane and self.wane.towards) or self.profile

    @property
    def parts(self) -> tuple[str, ...]:
        return (self.profile, self.towards) if self.wane else (self.profile,)


def multiplier_law(spec: "Spec", given: float | str) -> Law:
    if not isinstance(given, str):
        return Law("fixed", (), given)
    return spec.inputs[given].law if given in spec.inputs else Law("fixed", (), spec.constants[given])


def names_in_multipliers(spec: "Spec") -> set[str]:
    multipliers = (given for scenario in spec.scenarios.values() for given in scenario.multiply.values())
    return {given for given in multipliers if isinstance(given, str)}


def scenario_problems(spec: "Spec") -> Iterator[Problem]:
    for name, scenario in spec.scenarios.items():
        yield from _name_problems(spec, name)
        yield from _reference_problems(spec, ("scenarios", name), scenario)
        for label, given in scenario.multiply.items():
            yield from _multiplier_problems(spec, ("scenarios", name, "multiply", label), label, given)
    yield from _nesting_problems(spec)


def _profile_names(spec: "Spec") -> list[str]:
    return list(spec.profiles) or [AVERAGE]


def _name_problems(spec: "Spec", name: str) -> Iterator[Problem]:
    path = ("scenarios", name)
    if name in _profile_names(spec):
        yield Problem(path, f"{shown(name)} is also a profile. Rename the scenario.")
    if "," in name or "=" in name:
        yield Problem(path, "A scenario's name cannot hold a comma or an equals sign, which options take apart.")


def _reference_problems(spec: "Spec", path: KeyPath, scenario: Scenario) -> Iterator[Problem]:
    known = [*_profile_names(spec), *spec.scenarios]

    def unknown(name: str) -> str:
        return f"There is no profile or scenario {shown(name)}. {suggestion(name, known)}"

    if spec.profiles and not scenario.given("profile"):
        yield Problem(path, f"Say which `profile` this changes: {', '.join(spec.profiles)}, or another scenario.")
    elif scenario.profile not in known:
        yield Problem((*path, "profile"), unknown(scenario.profile))
    if scenario.wane is None:
        return
    if scenario.wane.towards and scenario.towards not in known:
        yield Problem((*path, "wane", "towards"), unknown(scenario.towards))
    if scenario.towards == scenario.profile and not scenario.multiply:
        message = f"{shown(scenario.profile)} would wane towards itself, to no effect. Name another with `towards`."
        yield Problem((*path, "wane"), message)


def _multiplier_problems(spec: "Spec", path: KeyPath, label: str, given: float | str) -> Iterator[Problem]:
    if label not in spec.transitions:
        yield Problem(path, f"{shown(label)} is not one of the transitions. {suggestion(label, spec.transitions)}")
    names = [*spec.inputs, *spec.constants]
    if isinstance(given, str) and given not in names:
        hint = suggestion(given, names) if names else "Define it under `inputs` or `constants`."
        yield Problem(path, f"{shown(given)} is not a number, a constant or an input. {hint}")
        return
    law = multiplier_law(spec, given)
    if law.name == "normal":
        yield Problem(path, f"{given} is normal, so it can be negative, and a hazard cannot. Make it lognormal.")
    elif law.can_be_negative:
        yield Problem(path, f"A hazard cannot be multiplied by {law.centre:g}. Give the ratio, not its logarithm.")


def _nesting_problems(spec: "Spec") -> Iterator[Problem]:
    parts = {name: scenario.parts for name, scenario in spec.scenarios.items()}
    try:
        parts_first = list(TopologicalSorter(parts).static_order())
    except CycleError as error:
        name, *others, _ = reversed(error.args[1])
        through = f", through {' and '.join(others)}" if others else ""
        yield Problem(("scenarios", name), f"{shown(name)} refers to itself{through}. It must rest on a profile.")
        return
    sizes: dict[str, int] = {}
    for name in parts_first:
        sizes[name] = sum(1 + sizes[part] for part in parts.get(name, ()))
        if sizes[name] > MOST_PARTS:
            yield Problem(("scenarios", name), f"This rests on over {MOST_PARTS} others, counting repeats. Use fewer.")
            return
