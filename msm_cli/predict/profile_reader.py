"""From the texts that a user typed for one profile to its values, and from those to a row of covariates."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from msm_cli.arrays import Column
from msm_cli.callers import option, spelt
from msm_cli.errors import InputError
from msm_cli.expressions.tokens import is_number
from msm_cli.model.covariates import CovariateTable, Lookup, constant_column, points_at
from msm_cli.model.facts import level_name, matching_level
from msm_cli.model.model import Model
from msm_cli.model.observations.first_state import FirstStateModel
from msm_cli.model.random_effects import NEW_LEVEL
from msm_cli.predict.lineage import Lineage, quoted_texts
from msm_cli.predict.unrecorded.known import KNOWN_COLUMN
from msm_cli.spec.schema import TIME_IN_STATE, Spec, covariate_names
from msm_cli.wording import listed, suggestion

MEAN = "mean"
NEW = "new"  # a level that a random effect does not know
MOST_COMBINATIONS = 10_000  # of levels, over which one design column is averaged
TRUTH_VALUES = {"true": "1", "false": "0"}

Level = float | str
Shares = dict[Level, float]  # the mean of a factor
Value = Level | Shares


def covariates_needed(spec: Spec, first_state: bool) -> tuple[str, ...]:
    """Those of the hazards, of any classes and of any rewards that are counted; with `first_state`, its model's."""
    of_first_state = FirstStateModel.covariate_names(spec) if first_state else ()
    of_classes = covariate_names(spec.classes.covariates) if spec.classes else ()
    of_rewards = spec.covariates_in(spec.counted_payments)
    return tuple(dict.fromkeys((*spec.hazard_names, *of_classes, *of_rewards, *of_first_state)))


def unrecorded_name(model: Model) -> str:
    """By which a profile gives a frailty or a class. Empty if there is none. A covariate keeps its own name."""
    if model.heterogeneity is None:
        return ""
    spec = model.spec
    name = model.heterogeneity.part
    taken = Lineage(spec).ancestry([*covariates_needed(spec, first_state=True), *spec.covariates_in(spec.payments)])
    return f"latent_{name}" if name in taken else name


def class_numbers(model: Model) -> list[str]:
    heterogeneity = model.heterogeneity
    if heterogeneity is None or heterogeneity.is_quadrature:
        return []
    return [str(number) for number in range(1, heterogeneity.n_copies() + 1)]


def value_in_words(value: Value) -> str:
    if isinstance(value, dict):
        return "(" + ", ".join(f"{value_in_words(level)} {share:.0%}" for level, share in value.items()) + ")"
    return value if isinstance(value, str) else f"{value:.6g}"


class ProfileReader:
    def __init__(self, model: Model, profile_name: str, needed: Sequence[str]) -> None:
        self.model = model
        self.spec = model.spec
        self.facts = model.facts
        self.lineage = Lineage(model.spec)
        self.profile_name = profile_name
        self.needed = needed
        self.changed: set[str] = set()  # the names that the caller gave, and not the spec
        self.unrecorded = unrecorded_name(model)

    def read(self, base: Mapping[str, str], changes: Mapping[str, str]) -> tuple[dict[str, Value], frozenset[str]]:
        """The values on which the needed covariates rest, and the names that were given as `mean`."""
        texts = self._merged(base, changes)
        given = {name: self._value(name, text) for name, text in texts.items()}
        used = dict.fromkeys(source for name in self.needed for source in self.lineage.inputs(name, given))
        given |= {name: NEW_LEVEL for name in used if name not in given and self._may_be_new(name)}
        absent = [name for name in used if name not in given]
        if absent:
            raise self._incomplete(absent)
        values = {name: given[name] for name in [*used, self.unrecorded] if name in given}
        self._check_new_levels(values)
        means = frozenset(name for name, text in texts.items() if _is_mean(text))
        # The mean of a square is not the square of the mean, so means need not agree.
        self._check_agreement({name: value for name, value in given.items() if name not in means}, values)
        return values, means

    def _check_new_levels(self, values: Mapping[str, Value]) -> None:
        """Nothing can be derived from a level that is unknown."""
        for name in self.needed:
            new = [source for source in self.lineage.inputs(name, values) if values.get(source) == NEW_LEVEL]
            if new and new != [name]:
                raise self._error(f"{name} is derived from {new[0]}, so for a new {new[0]} it needs its own value.")

    def read_changes(self, base: Mapping[str, str], changes: Mapping[str, str]) -> dict[str, Value]:
        """The values of only some covariates, to be set for people who bring the others, and those of base's means."""
        stated = {name: text for name, text in base.items() if not _is_mean(text)}
        values = {name: self._value(name, text) for name, text in self._merged(stated, changes).items()}
        self._check_agreement(values, values)
        return values

    def covariates(
        self, values: Mapping[str, Value], columns: Mapping[str, Column] | None = None, size: int = 1
    ) -> CovariateTable:
        """A table of `size` rows, which share these values and differ in any `columns`.

        It has the calls such as `first(x)` that those determine.
        """
        mixtures = {name: value for name, value in values.items() if isinstance(value, dict)}
        table = {name: constant_column(value, size) for name, value in values.items() if not isinstance(value, dict)}
        table |= columns or {}
        if self.unrecorded in values:
            table[KNOWN_COLUMN] = table.pop(self.unrecorded)
        given = {*values, *table}
        covariates = CovariateTable(self.spec, table, mixtures)
        for call in self.lineage.aggregates.keys() - given:
            argument = self.lineage.aggregates[call]
            inputs = set(self.lineage.inputs(call, given))
            if inputs <= table.keys():
                table[call] = self._lookup(covariates, size).evaluate(argument)
            elif argument.text in mixtures:
                mixtures[call] = mixtures[argument.text]
            elif inputs <= given:
                raise self._error(f"{call} cannot be averaged over levels. Give {', '.join(inputs)} a value.")
        for name in self.needed:
            counts = [len(shares) for factor, shares in mixtures.items() if factor in self.spec.sources(name)]
            if math.prod(counts) > MOST_COMBINATIONS:
                raise self._error(f"{name} rests on too many levels to average over. Give some of them values.")
        return covariates

    def _error(self, message: str, name: str = "") -> InputError:
        """Placed in the spec, if that is where the fault is."""
        if self.profile_name not in self.spec.profiles or name in self.changed:
            return InputError(message)
        path = ("profiles", self.profile_name)
        return self.spec.error((*path, name) if name else path, message)

    def _merged(self, base: Mapping[str, str], changes: Mapping[str, str]) -> dict[str, str]:
        """Under the model's own names. A change displaces whatever in the base is derived from it."""
        self.changed = set(changes)  # as typed, for errors in the names themselves
        base = {self.settable_name(typed): text for typed, text in base.items()}
        changes = {self.settable_name(typed): text for typed, text in changes.items()}
        self.changed = set(changes)
        kept = {
            name: text for name, text in base.items() if self.lineage.ancestry([name]).isdisjoint(self.changed - {name})
        }
        return kept | changes

    def settable_name(self, typed: str) -> str:
        """As the model spells it. One that cannot be given a value is an error."""
        spec = self.spec
        known = self.lineage.ancestry(covariates_needed(spec, first_state=True))
        if typed not in self.changed:  # a profile serves for rewards too, but a change must have an effect now
            known |= self.lineage.ancestry(spec.covariates_in(spec.payments))
        if self.unrecorded:
            known |= {self.unrecorded}
        name = matching_level(typed, known | {spec.data.time, TIME_IN_STATE})
        if name is None:
            settable = sorted(other for other in known if not spec.depends_on_time(other))
            hint = suggestion(typed, settable) if settable else "It uses none."
            raise self._error(f"The model has no covariate {typed}. {hint}", typed)
        if name == TIME_IN_STATE:
            raise self._error(f"time_in_state is set by `{option('--time-in-state')}`, not in a profile.", typed)
        if spec.depends_on_time(name):
            held = spec.held_parts([name])
            if held:
                remedy = f"Give {', '.join(held)} instead."
            else:
                remedy = f"It follows from `{option('--from')}` or `{option('--at')}`."
            raise self._error(f"{name} moves with time, so a profile cannot hold it still. {remedy}", typed)
        return name

    def _value(self, name: str, text: str) -> Value:
        if name == self.unrecorded:
            return self._unrecorded_value(text)
        facts = self.facts
        levels = facts.texts.get(name) or facts.levels.get(name) or ()
        is_text = name in facts.texts or (name not in facts.means and not all(map(is_number, levels)))
        level = matching_level(text, levels)
        if level is not None:
            return level if is_text else float(level)
        if self._may_be_new(name):
            if _is_mean(text) or text.strip().lower() == NEW:
                return NEW_LEVEL
            hint = suggestion(text, levels) if levels != (NEW_LEVEL,) else ""
            raise self._error(f"{name} has no level {text}. For one that is unknown, give `{NEW}`. {hint}", name)
        in_table = self.model.life_table_levels(name)
        if _is_mean(text):
            return self._mean(name, is_text, is_factor=bool(levels or in_table))
        if in_table:
            level = matching_level(text, in_table)
            if level is None:
                raise self._error(f"The life table has no {name} {text}. It has: {listed(in_table)}.", name)
            return float(level) if is_number(level) else matching_level(level, quoted_texts(self.spec)) or level
        if levels:
            raise self._error(f"{name} has no level {text}. Its levels: {', '.join(levels)}.", name)
        number = TRUTH_VALUES.get(text.strip().lower(), text)
        if is_number(number):
            return float(number)
        if name in facts.means or (name in self.needed and name in self.spec.model_names):
            raise self._error(f"{name} must be a number or `mean`, not {text!r}.", name)
        return matching_level(text, quoted_texts(self.spec)) or text

    def _may_be_new(self, name: str) -> bool:
        """Whether it is a random effect, and no covariate that moves with time is worked out from it."""
        moving = [other for other in self.needed if self.spec.depends_on_time(other)]
        return name in self.spec.random_names and name not in self.spec.held_parts(moving)

    def _unrecorded_value(self, text: str) -> float:
        name = self.unrecorded
        classes = class_numbers(self.model)
        if not is_number(text) or (classes and float(text) not in map(float, classes)):
            wanted = f"one of {', '.join(classes)}" if classes else "a number, which is added to the log-hazards"
            raise self._error(f"{name} must be {wanted}, not {text!r}. Leave it out to average over it.", name)
        return float(text)

    def _mean(self, name: str, is_text: bool, is_factor: bool) -> Value:
        facts = self.facts
        if name not in facts.means and name not in facts.shares:
            example = spelt(f"--with {name}=VALUE", f"covariates={{{name!r}: VALUE}}")
            remedy = f"Give it a value in `profiles`; or, in a single prediction, with `{example}`."
            raise self._error(f"No mean is known for {name}, since there are no data for it. {remedy}", name)
        # The mean of `sex == 1` is not `mean(sex) == 1`.
        if name in facts.shares and (is_factor or self.lineage.is_compared(name)):
            return {level if is_text else float(level): share for level, share in facts.shares[name].items()}
        return facts.means[name]

    def _incomplete(self, absent: list[str]) -> InputError:
        wanted = []
        for name in absent:
            parts = sorted(self.lineage.parts(name))
            wanted.append(f"{name} (or {', '.join(parts)})" if parts else name)
        is_in_spec = self.profile_name in self.spec.profiles
        whose = f"The profile {self.profile_name}" if is_in_spec else f"`{option('--with')}`"
        return self._error(f"{whose} leaves out {', '.join(wanted)}. Give every covariate a value, or `mean`.")

    def _lookup(self, covariates: CovariateTable, size: int = 1) -> Lookup:
        return covariates.lookup(points_at(self.spec, np.arange(size), np.zeros(size)))

    def _check_agreement(self, given: Mapping[str, Value], values: Mapping[str, Value]) -> None:
        """A derived name and what it is derived from may both be given, but must then agree."""
        lineage = self.lineage
        plain = {name: value for name, value in given.items() if not isinstance(value, dict)}
        for name in values.keys() & lineage.definitions.keys() & plain.keys():
            peers = self.changed if name in self.changed else plain.keys()  # a change overrides the profile
            rest = {other: value for other, value in plain.items() if other != name and other in peers}
            is_implied = lineage.parts(name) and set(lineage.inputs(name, rest)) <= rest.keys()
            if not is_implied:
                continue
            (implied,) = self._lookup(self.covariates(rest))(name)
            agrees = implied == plain[name] if isinstance(implied, str) else np.isclose(implied, plain[name])
            if not agrees:
                others = ", ".join(sorted(lineage.ancestry([name]) & rest.keys()))
                message = (
                    f"{name} is given as {value_in_words(plain[name])}, but {others} makes it {level_name(implied)}."
                )
                raise self._error(f"{message} Give only one of them.", name)


def _is_mean(text: str) -> bool:
    return text.strip().lower() == MEAN
