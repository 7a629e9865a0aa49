"""Who enters a study under the design in a spec's `simulate` block: with what covariates, when, and in which state."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Column, Floats, Ints
from msm_cli.errors import InputError
from msm_cli.expressions.expression import Expression, parse
from msm_cli.expressions.parser import AGGREGATE_NAME
from msm_cli.likelihood.panel_facts import duration_states
from msm_cli.likelihood.stays.choice import has_unseen_past
from msm_cli.model.covariates import CovariateTable, Lookup, points_at
from msm_cli.model.facts import level_name
from msm_cli.model.fitted import Fitted
from msm_cli.model.new_levels import DrawnEffects
from msm_cli.model.observations.multinomial import draw_category
from msm_cli.model.segments import Stretches
from msm_cli.predict.unrecorded.known import KNOWN_COLUMN
from msm_cli.simulate.distributions import Sampler
from msm_cli.simulate.time_spent import MidStays, durations_since_healthy
from msm_cli.simulate.trajectories import Process, is_among
from msm_cli.simulate.unrecorded_draws import UnrecordedDraws
from msm_cli.spec.schema import Spec, covariate_names
from msm_cli.spec.simulation_blocks import Simulate

FEWEST_SURVIVORS = 0.002  # as a share of those drawn; with fewer, the design is taken for a mistake
SURVIVORS_TO_JUDGE = 10  # that share is judged once it would have given this many
# A further batch of candidates is a little larger than the share of survivors suggests, so that it is likely the last.
SPARE_FACTOR = 1.1
SPARE_CANDIDATES = 10
MOST_GROWTH = 10  # a batch, over all those before it: a share from few survivors is rough
MOST_CANDIDATES = 2_000_000  # in a batch, for the sake of memory


@dataclass(frozen=True)
class Entrants:
    """Subjects at their entry. Every array is [subject]."""

    spec: Spec
    table: dict[str, Column]
    time: Floats
    state: Ints
    duration: Floats  # time in that state

    def __len__(self) -> int:
        return len(self.time)

    def take(self, index: Ints | slice) -> "Entrants":
        table = {name: column[index] for name, column in self.table.items()}
        return Entrants(self.spec, table, self.time[index], self.state[index], self.duration[index])

    def joined(self, other: "Entrants") -> "Entrants":
        return Entrants(
            spec=self.spec,
            table={name: _joined(column, other.table[name]) for name, column in self.table.items()},
            time=np.append(self.time, other.time),
            state=np.append(self.state, other.state),
            duration=np.append(self.duration, other.duration),
        )

    def add_aggregates(self, names: Collection[str]) -> None:
        """Put in the table the calls of first() and last() that these names need."""
        spec = self.spec
        sources = sorted({source for name in names for source in spec.sources(name)})
        if spec.data.state in sources:
            raise InputError(f"A covariate or a time rests on {spec.data.state}, which is yet to be simulated.")
        for call in filter(AGGREGATE_NAME.fullmatch, sources):
            if call in self.table:
                continue
            function, argument = parse(call).aggregates[call]
            if function == "last" and any(spec.depends_on_time(name) for name in argument.names):
                raise InputError(f"{call} depends on how a history ends, so it cannot be used to simulate one.")
            self.table[call] = self.evaluate(argument)

    def lookup(self, names: Collection[str]) -> Lookup:
        """For the values of these names at entry."""
        self.add_aggregates(names)
        size = len(self)
        first_row = {"previous_missing": np.zeros(size), "time_since_previous": np.ones(size)}
        covariates = CovariateTable(self.spec, self.table | first_row)
        return covariates.lookup(points_at(self.spec, np.arange(size), self.time))

    def evaluate(self, expression: Expression) -> Column:
        return self.lookup(expression.names).evaluate(expression)

    def meet(self, condition: Expression | None) -> Bools:
        """Who meets the condition at entry; no one, if there is none."""
        if condition is None:
            return np.zeros(len(self), bool)
        return self.evaluate(condition) != 0


def _joined(one: Column, other: Column) -> Column:
    return np.append(one, other) if isinstance(one, np.ndarray) else pd.api.types.union_categoricals([one, other])


class Recruitment:
    def __init__(self, fitted: Fitted, design: Simulate) -> None:
        self.fitted = fitted
        self.model = fitted.model
        self.spec = fitted.spec
        self.values = fitted.values
        self.design = design
        design_gives_first_states = design.first_state or design.healthy_at
        self.starting_mix = None if design_gives_first_states else self.model.starting_mix
        self.covariate_names = [*self.spec.interval_names, *self.spec.record_names]
        if self.spec.classes:
            self.covariate_names += covariate_names(self.spec.classes.covariates)
        if self.starting_mix:
            self.covariate_names += self.starting_mix.covariate_names(self.spec)

    def draw(self, wanted: int, rng: np.random.Generator) -> Entrants:
        """Candidates are drawn in batches until enough of them are alive at entry."""
        effects = DrawnEffects(self.fitted)
        people = self._survivors_among(wanted, effects, rng)
        tried = wanted
        while len(people) < wanted:
            alive = len(people)
            if tried > SURVIVORS_TO_JUDGE / FEWEST_SURVIVORS and alive < FEWEST_SURVIVORS * tried:
                count = f"Only {alive:,} of {tried:,} subjects live from then until entry."
                raise self.spec.error(("simulate", "healthy_at"), f"{count} Check the hazards and times.")
            needed = int(SPARE_FACTOR * (wanted - alive) * tried / max(alive, 1)) + SPARE_CANDIDATES
            size = min(needed, MOST_GROWTH * tried, MOST_CANDIDATES)
            people = people.joined(self._survivors_among(size, effects, rng))
            tried += size
        return people.take(slice(wanted))

    def _survivors_among(self, size: int, effects: DrawnEffects, rng: np.random.Generator) -> Entrants:
        """Those of `size` new candidates who are alive at entry."""
        design = self.design
        table: dict[str, Column] = {}
        sampler = Sampler(self.spec, table, size, rng)
        for name, distribution in design.covariates.items():
            table[name] = sampler.draw(distribution, "covariates", name)
        entry = sampler.numbers(design.entry, "entry") if design.entry else np.full(size, self.spec.time.origin)
        people = Entrants(self.spec, table, entry, np.full(size, self.model.graph.origin), duration=np.zeros(size))
        self._check_levels(people)
        lookup = people.lookup(self.spec.random_names)
        people.table.update(effects.columns({name: lookup(name) for name in self.spec.random_names}, rng))
        if not design.healthy_at:
            people = replace(people, state=self._first_states(people, rng))
            people = self._with_unrecorded(people, people.time, rng)
            return replace(people, duration=self._durations(people, rng))
        healthy_at = sampler.evaluate(design.healthy_at, "healthy_at")
        message = "Some subjects enter before this time. Give `entry` a `min`."
        sampler.require(healthy_at <= entry, message, "healthy_at")
        return self._survivors_since(healthy_at, self._with_unrecorded(people, healthy_at, rng), rng)

    def _with_unrecorded(self, people: Entrants, times: Floats, rng: np.random.Generator) -> Entrants:
        """With a frailty or a class for each, as for people who are in their states at these times."""
        if self.model.heterogeneity is None:
            return people
        draws = UnrecordedDraws(self.fitted, CovariateTable(self.spec, people.table), np.arange(len(people)), times)
        return replace(people, table=people.table | {KNOWN_COLUMN: draws.draw(people.state, rng)})

    def _survivors_since(self, healthy_at: Floats, people: Entrants, rng: np.random.Generator) -> Entrants:
        """Left truncation: lives run from `healthy_at`, and those that last until entry give its state and duration."""
        process = Process(self.model, self.values, CovariateTable(self.spec, people.table))
        until_entry = Stretches.of(np.arange(len(people)), healthy_at, people.time - healthy_at, 0.0)
        paths = process.draw(until_entry, people.state, rng)
        stay = paths.last_rows
        people = replace(people, state=paths.state[stay], duration=people.time - paths.time[stay])
        return people.take(np.flatnonzero(is_among(people.state, self.model.graph.living)))

    def _check_levels(self, people: Entrants) -> None:
        """A level that the model does not know would pass for the reference."""
        lookup = people.lookup(self.covariate_names)
        for name in self.covariate_names:
            if name in self.spec.table_only_names:  # the life table judges those
                continue
            if name in self.spec.random_names:  # a new level's effect is drawn
                continue
            column = lookup(name)
            levels = self.model.facts.levels.get(name)
            path = ("simulate", "covariates", name)
            if levels is None and not isinstance(column, np.ndarray):
                raise self.spec.error(path, f"{name} is text here, but the model takes it as a number.")
            if not levels:
                continue
            unknown = {level_name(value) for value in pd.unique(column).tolist()} - set(levels)
            if unknown:
                message = f"The model has no level {min(unknown)} of {name}, only {', '.join(levels)}."
                raise self.spec.error(path, message)

    def _first_states(self, people: Entrants, rng: np.random.Generator) -> Ints:
        graph = self.model.graph
        if self.starting_mix:
            points = points_at(self.spec, np.arange(len(people)), people.time)
            designs = self.starting_mix.designs(CovariateTable(self.spec, people.table), points)
            by_state = self.starting_mix.probabilities(self.values, designs)
            return draw_category(np.broadcast_to(by_state, (len(by_state), len(people))), rng)
        shares = self.design.first_state or {graph.origin_name: 1.0}
        weights = np.array([shares.get(name, 0.0) for name in graph.states])
        return rng.choice(len(graph.states), len(people), p=weights / weights.sum())

    def _durations(self, people: Entrants, rng: np.random.Generator) -> Floats:
        """Time in state at entry, as the fit will take it."""
        onset = self.spec.onset
        duration_matters = is_among(people.state, duration_states(self.spec))
        if onset.first_row_is_entry or not duration_matters.any():
            return people.duration
        if has_unseen_past(self.spec):
            durations = people.duration.copy()
            durations[duration_matters] = self._time_spent(people, np.flatnonzero(duration_matters), rng)
            return durations
        if (duration_matters & (people.state != self.model.graph.origin)).any():
            raise self.spec.error(
                ("simulate", "first_state"),
                "Some subjects start in a state whose hazards depend on how long they have been in it. Give "
                "`simulate.healthy_at` in place of first states, or say `onset: {first_row_is_entry: true}` or "
                "`onset: {stationary: true}`.",
            )
        if onset.healthy_at:
            return people.time - people.evaluate(onset.healthy_at)
        return people.duration

    def _time_spent(self, people: Entrants, chosen: Ints, rng: np.random.Generator) -> Floats:
        """By these people in their first states, under `onset.stationary` or since `onset.healthy_at`."""
        process = Process(self.model, self.values, CovariateTable(self.spec, people.table))
        times = people.time[chosen]
        states = people.state[chosen]
        if self.spec.onset.healthy_at is None:
            return MidStays(process, chosen, times, states).draw(rng)
        healthy_at = people.evaluate(self.spec.onset.healthy_at)[chosen]
        if (healthy_at > times).any():
            raise self.spec.error(("onset", "healthy_at"), "Some subjects enter before this time. Make it earlier.")
        return durations_since_healthy(process, chosen, healthy_at, times, states, rng)
