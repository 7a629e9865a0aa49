"""Whom a prediction is for. Every covariate must be given, and nothing that is given may go unused."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.errors import InputError
from msm_cli.expressions.evaluate import evaluate
from msm_cli.expressions.tree import Text, walk
from msm_cli.model.covariates import Covariates, Lookup, constant_column, points_at
from msm_cli.model.facts import level_name, matching_level
from msm_cli.model.model import Model
from msm_cli.spec.schema import TIME_IN_STATE, Spec, covariate_names
from msm_cli.wording import suggestion

MEAN = "mean"
MOST_SCENARIOS = 10_000
Shares = dict[float | str, float]
Value = float | str | Shares


@dataclass(frozen=True)
class Profile:
    name: str
    values: dict[str, Value]
    covariates: Covariates  # a table of one row
    means: frozenset[str] = frozenset()  # the names that were given as `mean`

    @property
    def description(self) -> str:
        return "; ".join(f"{name}={_shown(value)}" for name, value in self.values.items())


def _shown(value: Value) -> str:
    if isinstance(value, dict):
        return "(" + ", ".join(f"{_shown(level)} {share:.0%}" for level, share in value.items()) + ")"
    return value if isinstance(value, str) else f"{value:.6g}"


def quoted_texts(spec: Spec) -> set[str]:
    """Without data, the only levels that are known are those that the spec's expressions name."""
    return {node.value for each in spec.derive.values() for node in walk(each.tree) if isinstance(node, Text)}


def covariates_needed(spec: Spec, first_state: bool) -> tuple[str, ...]:
    extra = covariate_names(spec.initial_state.covariates) if first_state and spec.initial_state else ()
    return tuple(dict.fromkeys((*spec.hazard_names, *extra)))


def resolve_profiles(
    model: Model, names: Sequence[str] = (), changes: Mapping[str, object] | None = None, first_state: bool = True
) -> list[Profile]:
    """The spec's profiles, or those named, with `changes` made to each. `first_state`: its model will be used too."""
    spec, typed = model.spec, {name: str(value) for name, value in (changes or {}).items()}
    needed = covariates_needed(spec, first_state)
    defined: dict[str, dict[str, str]] = dict(spec.profiles) or {"given" if typed else "average": {}}
    if not spec.profiles and (not typed or "average" in names):
        defined = {"average": dict.fromkeys(spec.held_parts(needed), MEAN)}
    for name in names:
        if name not in defined:
            raise InputError(
                f"There is no profile {name}. The profiles are: {', '.join(defined)}. They come from the spec; "
                "without refitting, use `--with NAME=VALUE` or `--contrast NAME=A,NAME=B`."
            )
    return [_Resolver(model, name, needed).resolve(defined[name], typed) for name in dict.fromkeys(names or defined)]


def contrasted(
    model: Model, sides: Sequence[str], base: Sequence[str], changes: Mapping[str, object], first_state: bool
) -> list[Profile]:
    """Two profiles by name; or one profile, the `base`, with each of two changes such as `sex=male`."""
    if all(side in model.spec.profiles or "=" not in side for side in sides):
        if base:
            raise InputError("--contrast names the profiles itself. Leave out --profile.")
        return resolve_profiles(model, sides, changes, first_state)
    base = base or list(model.spec.profiles) or ["average"] * (not changes)
    if len(base) > 1:
        raise InputError(f"--contrast by a covariate needs one --profile for the others: {' or '.join(base)}.")
    found = []
    for side in sides:
        name, equals, value = (part.strip() for part in side.partition("="))
        if not equals or name in changes:
            raise InputError(f"--contrast takes two profiles, or NAME=A,NAME=B for a name not in --with; not {side}.")
        found.append(replace(resolve_profiles(model, base, {**changes, name: value}, first_state)[0], name=side))
    return found


def with_values(model: Model, profile: Profile, changes: Mapping[str, Value]) -> Profile:
    """With other values for some of the names that it has."""
    values = {**profile.values, **changes}
    return replace(profile, values=values, covariates=_Resolver(model, profile.name, ()).covariates(values))


def rests_on(model: Model, names: Iterable[str]) -> set[str]:
    """These names, and all that a profile can give in their place."""
    resolver = _Resolver(model, "", ())
    return {source for name in names for source in resolver.ancestry(name)}


class _Resolver:
    def __init__(self, model: Model, name: str, needed: Sequence[str]) -> None:
        self.model, self.spec, self.name, self.needed = model, model.spec, name, needed
        self.definitions = {name: each for name, each in self.spec.derive.items() if name != self.spec.data.time}
        self.aggregates = {
            call: argument for each in self.spec.derive.values() for call, (_, argument) in each.aggregates.items()
        }
        self.changed: set[str] = set()

    def error(self, name: str, message: str) -> InputError:
        if self.name in self.spec.profiles and name not in self.changed:
            return self.spec.error(("profiles", self.name, *filter(None, [name])), message)
        return InputError(message)

    def parts(self, name: str) -> frozenset[str]:
        """What a name can be worked out from. For one subject, first(x) and last(x) are x, unless x moves."""
        if name in self.aggregates and not any(map(self.spec.depends_on_time, self.aggregates[name].names)):
            return self.aggregates[name].names - self.spec.constants.keys()
        return self.definitions[name].names - self.spec.constants.keys() if name in self.definitions else frozenset()

    def ancestry(self, name: str) -> set[str]:
        found, queue = {name}, [name]
        for each in queue:
            queue += (fresh := self.parts(each) - found)
            found |= fresh
        return found

    def resolve(self, base: Mapping[str, str], changes: Mapping[str, str]) -> Profile:
        known = {name for root in covariates_needed(self.spec, True) for name in self.ancestry(root)}
        self.changed = set(changes)
        base, changes = (
            {self._canonical(name, known): text for name, text in given.items()} for given in (base, changes)
        )
        self.changed = set(changes)
        kept = {name: text for name, text in base.items() if self.ancestry(name).isdisjoint(changes.keys() - {name})}
        given = {name: self._value(name, text) for name, text in (kept | changes).items()}
        used = list(dict.fromkeys(found for name in self.needed for found in self._inputs(name, given)))
        if absent := [name for name in used if name not in given]:
            raise self._incomplete(absent)
        values = {name: given[name] for name in used}
        means = {name for name, text in (kept | changes).items() if text.strip().lower() == MEAN}
        # The mean of a square is not the square of the mean, so means need not agree.
        self._check_agreement({name: value for name, value in given.items() if name not in means}, values)
        return Profile(self.name, values, self.covariates(values), frozenset(means))

    def _canonical(self, typed: str, known: set[str]) -> str:
        spec = self.spec
        name = matching_level(typed, known | {spec.data.time, TIME_IN_STATE})
        if name is None:
            settable = sorted(each for each in known if not spec.depends_on_time(each))
            hint = suggestion(typed, settable) if settable else "It uses none."
            raise self.error(typed, f"The model has no covariate {typed}. {hint}")
        if name == TIME_IN_STATE:
            raise self.error(typed, "time_in_state is set by `--time-in-state`, not in a profile.")
        if spec.depends_on_time(name):
            held = spec.held_parts([name])
            remedy = f"Give {', '.join(held)} instead." if held else "It follows from `--from` or `--at`."
            raise self.error(typed, f"{name} moves with time, so a profile cannot hold it still. {remedy}")
        return name

    def _value(self, name: str, text: str) -> Value:
        facts = self.model.facts
        levels = facts.texts.get(name) or facts.levels.get(name)
        is_text = name in facts.texts or (name not in facts.means and not all(map(_is_number, levels or ["0"])))
        if levels and (level := matching_level(text, levels)) is not None:
            return level if is_text else float(level)
        if text.strip().lower() == MEAN:
            return self._mean(name, is_text, bool(levels))
        if levels:
            raise self.error(name, f"{name} has no level {text}. Its levels: {', '.join(levels)}.")
        number = {"true": "1", "false": "0"}.get(text.strip().lower(), text)
        if _is_number(number):
            return float(number)
        if name in facts.means or name in self.needed:
            raise self.error(name, f"{name} must be a number or `mean`, not {text!r}.")
        return matching_level(text, quoted_texts(self.spec)) or text

    def _mean(self, name: str, is_text: bool, is_factor: bool) -> Value:
        facts = self.model.facts
        if name not in facts.means and name not in facts.shares:
            remedy = f"Give it a value, with `--with {name}=VALUE` or in `profiles`."
            raise self.error(name, f"No mean is known for {name}, since there are no data for it. {remedy}")
        # The mean of `sex == 1` is not `mean(sex) == 1`.
        compared = any(name in switch.names for each in self.definitions.values() for switch in each.switches())
        if name in facts.shares and (is_factor or compared):
            return {level if is_text else float(level): share for level, share in facts.shares[name].items()}
        return facts.means[name]

    def _inputs(self, name: str, given: Mapping[str, Value]) -> Iterator[str]:
        """The given names that this one rests on, and the absent ones that it needs."""
        if name in (self.spec.data.time, TIME_IN_STATE):
            return
        if name not in given and (self.spec.depends_on_time(name) or not self.ancestry(name).isdisjoint(given)):
            for part in sorted(self.parts(name)):
                yield from self._inputs(part, given)
        else:
            yield name

    def _incomplete(self, absent: list[str]) -> InputError:
        options = [
            name + (f" (or {', '.join(sorted(parts))})" if (parts := self.parts(name)) else "") for name in absent
        ]
        whose = f"The profile {self.name}" if self.name in self.spec.profiles else "`--with`"
        message = f"{whose} leaves out {', '.join(options)}. Give every covariate a value, or `mean`."
        return self.error("", message)

    def covariates(self, values: Mapping[str, Value]) -> Covariates:
        mixtures = {name: value for name, value in values.items() if isinstance(value, dict)}
        table = {name: constant_column(value, 1) for name, value in values.items() if not isinstance(value, dict)}
        covariates = Covariates(self.spec, table, mixtures)
        for call in self.aggregates.keys() - values.keys():
            argument, inputs = self.aggregates[call], set(self._inputs(call, values))
            if inputs <= table.keys():
                table[call] = evaluate(argument, self._lookup(covariates), 1)
            elif argument.text in mixtures:
                mixtures[call] = mixtures[argument.text]
            elif inputs <= values.keys():
                raise self.error("", f"{call} cannot be averaged over levels. Give {', '.join(inputs)} a value.")
        for name in self.needed:
            counts = [len(shares) for each, shares in mixtures.items() if each in self.spec.sources(name)]
            if math.prod(counts) > MOST_SCENARIOS:
                raise self.error("", f"{name} rests on too many levels to average over. Give some of them values.")
        return covariates

    def _lookup(self, covariates: Covariates) -> Lookup:
        return covariates.lookup(points_at(self.spec, np.zeros(1, np.int64), np.zeros(1)))

    def _check_agreement(self, given: Mapping[str, Value], values: Mapping[str, Value]) -> None:
        """A derived name and what it is derived from may both be given, but must then agree."""
        plain = {name: value for name, value in given.items() if not isinstance(value, dict)}
        for name in values.keys() & self.definitions.keys() & plain.keys():
            peers = self.changed if name in self.changed else plain.keys()  # a change overrides the profile
            rest = {each: value for each, value in plain.items() if each != name and each in peers}
            if self.parts(name) and set(self._inputs(name, rest)) <= rest.keys():
                implied = self._lookup(self.covariates(rest))(name)[0]
                same = implied == plain[name] if isinstance(implied, str) else np.isclose(implied, plain[name])
                if not same:
                    others = ", ".join(sorted(self.ancestry(name) & rest.keys()))
                    message = f"{name} is given as {_shown(plain[name])}, but {others} makes it {level_name(implied)}."
                    raise self.error(name, f"{message} Give only one of them.")


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False
