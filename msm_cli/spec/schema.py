"""The checked, frozen Spec, and what follows from it without data. Its keys are in `top_level`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr

from msm_cli.errors import InputError
from msm_cli.expressions.expression import Expression
from msm_cli.expressions.slope import constant_slope
from msm_cli.expressions.tree import Name
from msm_cli.spec.document import Document, KeyPath, Problem
from msm_cli.spec.equalities import Equality, solve_equalities
from msm_cli.spec.graph import StateGraph
from msm_cli.spec.hazard_blocks import (
    Covariate,
    Transition,
)
from msm_cli.spec.heterogeneity_blocks import ClassSettings, FrailtySettings
from msm_cli.spec.labels import ends
from msm_cli.spec.life_table_block import TableUse
from msm_cli.spec.random_block import RandomEffect
from msm_cli.spec.reward_blocks import SCENARIO, Payment, payments_of
from msm_cli.spec.top_level import SharedKeys

TIME_IN_STATE = "time_in_state"


class Spec(SharedKeys):
    """A spec that has passed every check, with `defaults` worked in and wildcards expanded."""

    transitions: dict[str, Transition]  # by label, "well -> ill"

    _document: Document = PrivateAttr(default_factory=Document)
    _counts_rewards: bool = PrivateAttr(False)

    @property
    def text(self) -> str:
        """YAML that loads as this Spec."""
        return self._document.text

    @property
    def name(self) -> str:
        return self._document.name

    @property
    def folder(self) -> Path:
        """From which the files that it names are found. For a spec that is no file, the working directory."""
        return self._document.folder

    def with_overrides(self, overrides: Sequence[str]) -> "Spec":
        from msm_cli.spec.load import spec_from_document

        return spec_from_document(self._document, overrides)

    def error(self, path: KeyPath, message: str) -> InputError:
        """An error that shows the line of this key, or of the nearest key above it that was written."""
        return self._document.error([Problem(path, message)])

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Forgets what was worked out from the old fields. `text` is not rewritten: for that use `with_overrides`."""
        copy = super().model_copy(update=update, deep=deep)
        for cached in copy.__dict__.keys() - Spec.model_fields.keys():
            del copy.__dict__[cached]
        return copy

    @cached_property
    def graph(self) -> StateGraph:
        states = tuple(self.states)
        moves = tuple((states.index(source), states.index(target)) for source, target in map(ends, self.transitions))
        return StateGraph(states, moves)

    @cached_property
    def exact_entry(self) -> int:
        """The states whose time of entry is recorded exactly, as a bit mask."""
        return self.graph.mask(self.data.exact_entry)

    @cached_property
    def equalities(self) -> dict[str, Equality]:
        """For each `equals` transition: log q = constant + the sum of power * log q over ordinary transitions."""
        return solve_equalities(self.transitions, self.constants, self.error)

    @property
    def heterogeneity(self) -> FrailtySettings | ClassSettings | None:
        """The block that says how people differ in ways that nobody recorded."""
        return self.frailty or self.classes

    def using_life_table(self, *uses: TableUse) -> list[str]:
        """The labels of the transitions that use it in one of these ways, or in any."""
        users = {
            label: transition.life_table for label, transition in self.transitions.items() if transition.life_table
        }
        return [label for label, use in users.items() if use in uses or not uses]

    @cached_property
    def row_expressions(self) -> dict[KeyPath, Expression]:
        """Those that are worked out on the rows of the data, besides `derive`'s and a layout's, by their places."""
        expressions: dict[KeyPath, Expression] = {}
        for block in ("data", "onset", "misclassification", "prompted_visits"):
            for key, value in getattr(self, block) or ():
                if isinstance(value, Expression):
                    expressions[block, key] = value
        for event, condition in self.data.event_conditions.items():
            expressions["data", "events", event, "if"] = condition
        return expressions

    def covariate_lists(self) -> Iterator[tuple[KeyPath, Sequence[Covariate]]]:
        """Every list of covariates, with its place in the spec."""
        for label, transition in self.transitions.items():
            yield ("transitions", label, "covariates"), transition.covariates
        if self.life_table:
            for clock, name in self.life_table.clocks.items():
                yield ("life_table", clock), (name,)
            yield ("life_table", "by"), self.life_table.by
        for state, settings in self.missing.states.items():
            yield ("missing", "states", state, "covariates"), settings.covariates
        for name in ("missing", "misclassification", "prompted_visits", "initial_state", "classes", "onset"):
            block = getattr(self, name)
            if block:
                yield (name, "covariates"), block.covariates
        for name, outcome in self.outcomes.items():
            yield ("outcomes", name, "covariates"), outcome.covariates

    def covariate_path(self, name: str) -> KeyPath:
        """The place of the first covariate that uses this name: alone, in an interaction or in a smooth."""
        for path, terms in self.covariate_lists():
            for index, term in enumerate(terms):
                if name in covariate_names([term]):
                    return (*path, index)
        return ()

    def _names_in(self, *blocks: str) -> tuple[str, ...]:
        lists = (terms for (block, *_), terms in self.covariate_lists() if block in blocks)
        return covariate_names(term for terms in lists for term in terms)

    @cached_property
    def hazard_names(self) -> tuple[str, ...]:
        """The names in the covariates of transitions, and those that pick the life table's row."""
        return self._names_in("transitions", "life_table")

    @cached_property
    def interval_names(self) -> tuple[str, ...]:
        """Those that act all through an interval: the `hazard_names`, and the covariates of prompted visits."""
        return tuple(dict.fromkeys((*self.hazard_names, *self._names_in("prompted_visits"))))

    @cached_property
    def random_names(self) -> tuple[str, ...]:
        """The covariates whose levels have random effects."""
        terms = (term for transition in self.transitions.values() for term in transition.covariates)
        return covariate_names(term for term in terms if isinstance(term, RandomEffect))

    def is_categorical(self, name: str) -> bool:
        """Whether the spec says so, as it must of a column of numbers."""
        return name in self.data.categorical or name in self.random_names

    @cached_property
    def table_only_names(self) -> frozenset[str]:
        """Those that pick the life table's row, and have no coefficients anywhere."""
        with_coefficients = (
            *self._names_in("transitions", "prompted_visits"),
            *self.record_names,
            *self.first_row_names,
        )
        return frozenset(self.hazard_names).difference(with_coefficients)

    @cached_property
    def held_names(self) -> tuple[str, ...]:
        """What the hazards take from a row, and hold at that value until the next."""
        return self.held_parts(self.hazard_names)

    def held_parts(self, names: Iterable[str]) -> tuple[str, ...]:
        """Those of these names that do not depend on time, and such parts of those that do."""
        parts = (part for name in names for part in sorted(self.expanded(name).names))
        held = (part for part in parts if not self.depends_on_time(part) and part not in self.constants)
        return tuple(dict.fromkeys(held))

    @cached_property
    def record_names(self) -> tuple[str, ...]:
        """The covariates of whether, and how, a state is recorded."""
        return self._names_in("missing", "misclassification", "outcomes")

    @cached_property
    def first_row_names(self) -> tuple[str, ...]:
        """The covariates that are taken on a subject's first row."""
        return self._names_in("initial_state", "classes", "onset")

    @cached_property
    def model_names(self) -> tuple[str, ...]:
        """The covariates of every part of the model."""
        return tuple(dict.fromkeys((*self.interval_names, *self.record_names, *self.first_row_names)))

    @property
    def trials_names(self) -> tuple[str, ...]:
        """Those that hold the trials of binomial outcomes."""
        return tuple(outcome.trials_column for outcome in self.outcomes.values() if outcome.trials_column)

    @property
    def reads_states(self) -> bool:
        """Whether the data have a state column. With no code to look for, outcomes alone tell of the states."""
        return any(self.states.values()) or bool(self.data.censored or self.missing.codes or self.data.given("state"))

    @property
    def hides_living_states(self) -> bool:
        """Whether outcomes stand in for the living states, none of which has a code."""
        return bool(self.outcomes) and not any(self.states[name] for name in self.graph.names(self.graph.living))

    @cached_property
    def payments(self) -> tuple[Payment, ...]:
        return tuple(payments_of(self.rewards))

    def counting_rewards(self) -> "Spec":
        """For a prediction of rewards, which alone needs the covariates that only they use."""
        copy = self.model_copy()
        copy._counts_rewards = True
        return copy

    @property
    def counted_payments(self) -> tuple[Payment, ...]:
        return self.payments if self._counts_rewards else ()

    @cached_property
    def scenario_is_built_in(self) -> bool:
        """A covariate or a constant of that name keeps its meaning in rewards."""
        return SCENARIO not in {*self.behind(self.model_names), *self.derive, *self.constants, self.data.time}

    @property
    def rewards_use_scenario(self) -> bool:
        return self.scenario_is_built_in and any(SCENARIO in paid.amount.names for paid in self.counted_payments)

    def covariates_in(self, payments: Iterable[Payment]) -> tuple[str, ...]:
        """The names in them that rest on a profile's values."""
        others = {*self.inputs, *self.constants, self.data.time, TIME_IN_STATE}
        if self.scenario_is_built_in:
            others.add(SCENARIO)
        return tuple(dict.fromkeys(name for payment in payments for name in sorted(payment.amount.names - others)))

    @property
    def states_with_timed_rewards(self) -> int:
        """Those in which a reward that is counted depends on the time in state, as a bit mask."""
        timed = [
            payment
            for payment in self.counted_payments
            if any(TIME_IN_STATE in self.sources(name) for name in payment.amount.names)
        ]
        return self.graph.mask({state for payment in timed for state in payment.states(self.graph)})

    @cached_property
    def panel_names(self) -> tuple[str, ...]:
        """What the data must supply on each row."""
        used = (*self.model_names, *self.trials_names)
        sources = set().union(*map(self.sources, used))
        names = dict.fromkeys([*used, *sorted(sources)])
        return tuple(name for name in names if name not in self.constants and TIME_IN_STATE not in self.sources(name))

    @cached_property
    def _derived_sources(self) -> dict[str, frozenset[str]]:
        uses = {name: definition.names for name, definition in self.derive.items() if name != self.data.time}
        return _with_indirect_uses(uses)

    def sources(self, name: str) -> frozenset[str]:
        """The name and all that it is derived from. The time column and calls such as first(x) are leaves."""
        return self._derived_sources.get(name) or frozenset([name])

    @cached_property
    def _behind(self) -> dict[str, frozenset[str]]:
        return _with_indirect_uses({name: definition.all_names for name, definition in self.derive.items()})

    def behind(self, names: Iterable[str]) -> frozenset[str]:
        """These names and all they rest on. Unlike `sources`, also behind time and inside calls such as first(x)."""
        return frozenset().union(*(self._behind.get(name, [name]) for name in names))

    def rests_on_function(self, names: Iterable[str], function: str) -> bool:
        """Whether any of these names is derived with this function, directly or not."""
        return any(self.derive[name].calls(function) for name in self.behind(names) if name in self.derive)

    def depends_on_time(self, name: str) -> bool:
        return not self.sources(name).isdisjoint((self.data.time, TIME_IN_STATE))

    def speed_of(self, name: str) -> float | None:
        """How much this name rises in one unit of time. None unless that is the same for everyone, at all times."""
        return constant_slope(self.expanded(name).tree, self.data.time, self.constants)

    def uses_time_in_state(self, label: str) -> bool:
        """Whether this transition's hazard does: as its clock, in a covariate, or through `equals`."""
        if label in self.equalities:
            return any(map(self.uses_time_in_state, self.equalities[label].powers))
        transition = self.transitions[label]
        names = covariate_names(transition.covariates)
        return transition.clock == TIME_IN_STATE or any(TIME_IN_STATE in self.sources(name) for name in names)

    @cached_property
    def semi_markov(self) -> bool:
        estimated = (label for label, transition in self.transitions.items() if transition.equals is None)
        return any(map(self.uses_time_in_state, estimated))

    @cached_property
    def _expansions(self) -> dict[str, Expression]:
        expansions: dict[str, Expression] = {}
        for name in filter(self.depends_on_time, self._derived_sources):
            try:
                expansions[name] = self.derive[name].substitute(expansions)
            except InputError as error:
                raise self.error(("derive", name), f"{error} That counts the derived names that it uses.") from None
        return expansions

    def expanded(self, name: str) -> Expression:
        """A name that depends on time, in terms of time, `time_in_state` and held names. Any other is just itself."""
        return self._expansions.get(name) or Expression.of(Name(name))


def _with_indirect_uses(uses: Mapping[str, frozenset[str]]) -> dict[str, frozenset[str]]:
    """For each derived name: itself, the names that it uses, and all that those use. Each uses only earlier ones."""
    complete: dict[str, frozenset[str]] = {}
    for name, direct in uses.items():
        indirect = (complete.get(used, ()) for used in direct)
        complete[name] = direct.union([name], *indirect)
    return complete


def covariate_names(covariates: Iterable[Covariate]) -> tuple[str, ...]:
    """The names that these covariates use, each once."""
    groups = (term.split(":") if isinstance(term, str) else term.names for term in covariates)
    return tuple(dict.fromkeys(name for group in groups for name in group))
