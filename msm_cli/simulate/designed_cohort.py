"""A cohort under the design in a spec's `simulate` block."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from msm_cli import limits
from msm_cli.arrays import Bools, Column, Floats, Ints
from msm_cli.data.records import Records
from msm_cli.errors import InputError
from msm_cli.expressions.evaluate import evaluate
from msm_cli.expressions.expression import Expression, parse
from msm_cli.expressions.parser import AGGREGATE_NAME
from msm_cli.likelihood.panel_facts import duration_states
from msm_cli.model.covariates import Covariates, Lookup, points_at
from msm_cli.model.facts import level_name
from msm_cli.model.fitted import Fitted
from msm_cli.model.segments import Stretches
from msm_cli.simulate.distributions import Sampler
from msm_cli.simulate.observing import VISIT, Contacts, Histories, is_assumed_continuous, observe
from msm_cli.simulate.pilot import PILOT_SUBJECTS, too_many_moves
from msm_cli.simulate.schedules import follow_up_ends
from msm_cli.simulate.trajectories import Process, Trajectories, draw_category
from msm_cli.spec.schema import covariate_names
from msm_cli.spec.simulation_blocks import Simulate

FEWEST_SURVIVORS = 0.002  # as a share of those drawn
MOST_CANDIDATES = 2_000_000  # at a time


@dataclass(frozen=True)
class Entrants:
    table: dict[str, Column]
    time: Floats
    state: Ints
    duration: Floats

    def take(self, index: Ints | slice) -> "Entrants":
        table = {name: column[index] for name, column in self.table.items()}
        return Entrants(table, self.time[index], self.state[index], self.duration[index])

    def joined(self, other: "Entrants") -> "Entrants":
        table = {name: _joined(column, other.table[name]) for name, column in self.table.items()}
        arrays = (np.append(getattr(self, name), getattr(other, name)) for name in ("time", "state", "duration"))
        return Entrants(table, *arrays)


def _joined(one: Column, other: Column) -> Column:
    return np.append(one, other) if isinstance(one, np.ndarray) else pd.api.types.union_categoricals([one, other])


class DesignedCohort:
    def __init__(self, fitted: Fitted, design: Simulate) -> None:
        self.model, self.spec, self.values, self.design = fitted.model, fitted.spec, fitted.values, design
        spec, first = self.spec, self.spec.initial_state
        self.first_from_model = first is not None and not (design.first_state or design.healthy_at)
        names = covariate_names(first.covariates) if first and self.first_from_model else ()
        self.names = (*spec.hazard_names, *spec.record_names, *names)
        self._check_size()

    def _check_size(self) -> None:
        subjects = self.design.subjects
        visits = len(self.design.visits.times) if self.design.visits else 0
        planned = subjects * (visits + 2)  # with entry, and the end of follow-up
        message: str | None
        if planned > limits.MAX_SIMULATED_ROWS:
            message = (
                f"That plans {planned:,} rows, for {subjects:,} subjects with {visits:,} visits each; "
                f"the limit is {limits.MAX_SIMULATED_ROWS:,}. Ask for fewer subjects or visits."
            )
        else:
            message = too_many_moves(self.spec, subjects, planned, self._pilot)
        if message:
            raise self.spec.error(("simulate", "subjects"), message)

    def _pilot(self, rng: np.random.Generator) -> Trajectories:
        people = self._entrants(PILOT_SUBJECTS, rng)
        _, ends = self._plan(people, rng)
        return self._paths(people, ends, rng)

    def draw(self, rng: np.random.Generator) -> tuple[Histories, dict[str, Column]]:
        """The histories, and the covariates that their rows refer to."""
        people = self._entrants(self.design.subjects, rng)
        process = self._process(people.table)
        plan, ends = self._plan(people, rng)
        paths = self._paths(people, ends, rng)
        undated = self._holds(self.spec.data.undated, people)
        return Histories(observe(process, plan, paths, undated, rng), paths, ends, undated), people.table

    def _paths(self, people: Entrants, ends: Floats, rng: np.random.Generator) -> Trajectories:
        spells = Stretches.of(np.arange(len(ends)), people.time, ends - people.time, people.duration)
        return self._process(people.table).draw(spells, people.state, rng)

    def _process(self, table: dict[str, Column]) -> Process:
        return Process(self.model, self.values, Covariates(self.spec, table))

    def _entrants(self, wanted: int, rng: np.random.Generator) -> Entrants:
        tried = wanted
        found = self._candidates(wanted, rng)
        while (count := len(found.time)) < wanted:
            if tried > 10 / FEWEST_SURVIVORS and count < FEWEST_SURVIVORS * tried:
                message = (
                    f"Only {count:,} of {tried:,} subjects live from then until entry. Check the hazards and times."
                )
                raise self.spec.error(("simulate", "healthy_at"), message)
            size = min(int(1.1 * (wanted - count) * tried / max(count, 1)) + 10, 10 * tried, MOST_CANDIDATES)
            found, tried = found.joined(self._candidates(size, rng)), tried + size
        return found.take(slice(wanted))

    def _candidates(self, size: int, rng: np.random.Generator) -> Entrants:
        """Those of `size` subjects who are alive at entry."""
        design, table, every = self.design, dict[str, Column](), np.arange(size)
        sampler = Sampler(self.spec, table, size, rng)
        for name, drawn in design.covariates.items():
            table[name] = sampler.draw(drawn, "covariates", name)
        time = sampler.numbers(design.entry, "entry") if design.entry else np.full(size, self.spec.time.origin)
        people = Entrants(table, time, np.full(size, self.model.graph.origin), np.zeros(size))
        self._check_levels(self._lookup(people, self.names))
        if not design.healthy_at:
            people = replace(people, state=self._first_states(people, rng))
            return replace(people, duration=self._durations(people))
        start = sampler.evaluate(design.healthy_at, "healthy_at")
        sampler.require(start <= time, "Some subjects enter before this time. Give `entry` a `min`.", "healthy_at")
        paths = self._process(table).draw(Stretches.of(every, start, time - start, 0.0), people.state, rng)
        last = paths.starts[1:] - 1
        people = Entrants(table, time, paths.state[last], time - paths.time[last])
        return people.take(np.flatnonzero(self.model.graph.living >> people.state & 1))

    def _lookup(self, people: Entrants, names: tuple[str, ...] | frozenset[str]) -> Lookup:
        """Values at entry. The calls of first() and last() that these names need are added to the table."""
        spec, size = self.spec, len(people.time)
        sources = sorted({source for name in names for source in spec.sources(name)})
        if spec.data.state in sources:
            raise InputError(f"A covariate or a time rests on {spec.data.state}, which is yet to be simulated.")
        for call in (name for name in sources if AGGREGATE_NAME.fullmatch(name) and name not in people.table):
            function, argument = parse(call).aggregates[call]
            if function == "last" and any(map(spec.depends_on_time, argument.names)):
                raise InputError(f"{call} depends on how a history ends, so it cannot be used to simulate one.")
            people.table[call] = evaluate(argument, self._lookup(people, argument.names), size)
        first_row = {"previous_missing": np.zeros(size), "time_since_previous": np.ones(size)}
        return Covariates(spec, people.table | first_row).lookup(points_at(spec, np.arange(size), people.time))

    def _check_levels(self, lookup: Lookup) -> None:
        """A level that the model does not know would pass for the reference."""
        for name in self.names:
            column, levels, path = lookup(name), self.model.facts.levels.get(name), ("simulate", "covariates", name)
            if levels is None and not isinstance(column, np.ndarray):
                raise self.spec.error(path, f"{name} is text here, but the model takes it as a number.")
            for level in sorted({*map(level_name, pd.unique(column).tolist())} - {*levels}) if levels else ():
                raise self.spec.error(
                    path, f"The model has no level {level} of {name}, only {', '.join(levels or ())}."
                )

    def _first_states(self, people: Entrants, rng: np.random.Generator) -> Ints:
        first, states, size = self.model.initial_state, self.model.graph.states, len(people.time)
        if first and self.first_from_model:
            designs = first.designs(
                Covariates(self.spec, people.table), points_at(self.spec, np.arange(size), people.time)
            )
            return draw_category(first.probabilities(self.values, designs), rng)
        shares = self.design.first_state or {self.model.graph.origin_name: 1.0}
        weights = np.array([shares.get(name, 0.0) for name in states])
        return rng.choice(len(states), size, p=weights / weights.sum())

    def _durations(self, people: Entrants) -> Floats:
        """As the fit will take them."""
        onset, timed = self.spec.onset, duration_states(self.spec)
        if onset.first_row_is_entry or not (timed >> people.state & 1).any():
            return people.duration
        if (timed >> people.state[people.state != self.model.graph.origin] & 1).any():
            raise self.spec.error(
                ("simulate", "first_state"),
                "Some subjects start in a state whose hazards depend on how long they have been in it. Give "
                "`simulate.healthy_at` in place of first states, or say `onset: {first_row_is_entry: true}`.",
            )
        return people.time - self._values(onset.healthy_at, people) if onset.healthy_at else people.duration

    def _values(self, expression: Expression, people: Entrants) -> Floats:
        return evaluate(expression, self._lookup(people, expression.names), len(people.time))

    def _holds(self, condition: Expression | None, people: Entrants) -> Bools:
        return self._values(condition, people) != 0 if condition else np.zeros(len(people.time), bool)

    def _ends(self, people: Entrants, rng: np.random.Generator) -> Floats | None:
        spec, design, every = self.spec, self.design, np.arange(len(people.time))
        sampler = Sampler(spec, people.table, len(every), rng)
        if spec.data.follow_up_end in spec.derive:
            self._lookup(people, (spec.data.follow_up_end,))
        stated = follow_up_ends(spec, people.table, every)
        if not np.isnan(stated).all():
            sampler.require(not design.follow_up, "data.follow_up_end already gives this. Remove one.", "follow_up")
            sampler.require(stated >= people.time, "Some subjects enter after data.follow_up_end.", "entry")
            return stated
        if design.follow_up:
            length = sampler.numbers(design.follow_up, "follow_up")
            sampler.require(length > 0, "This must be positive for every subject.", "follow_up")
            return people.time + length
        sampler.require(bool(design.visits), "Give `visits`, as in {every: 2, until: 12}, or `follow_up`, or both.")
        return None

    def _plan(self, people: Entrants, rng: np.random.Generator) -> tuple[Contacts, Floats]:
        """Entry, the visits before the end of follow-up, and that end: a visit if one is due, or if all is seen."""
        spec, visits, size = self.spec, self.design.visits, len(people.time)
        time = people.time[:, None] + np.array([0.0, *(visits.times if visits else ()), np.inf])
        if visits and visits.jitter:
            time[:, 1:-1] += rng.uniform(-visits.jitter, visits.jitter, (size, time.shape[1] - 2))
        ends = self._ends(people, rng)
        ends = time[:, -2].copy() if ends is None else ends
        slack = 1e-9 * (ends - people.time)[:, None]
        due = (np.abs(time - ends[:, None]) <= slack).any(axis=1)
        planned = time < ends[:, None] - slack
        time[:, -1], planned[:, -1] = ends, True
        subject, wave = np.nonzero(planned)

        continuous = self._holds(None if is_assumed_continuous(spec) else spec.data.continuous, people)
        record = np.where((wave == time.shape[1] - 1) & ~(due | continuous)[subject], Records(spec).alive, VISIT)
        errors = spec.misclassification
        certain = self._holds(errors.certain if errors else None, people)[subject]
        certain |= (wave == 0) & (errors is None or errors.first_state == "certain")
        return Contacts(subject, time[planned], subject, record, continuous[subject], certain), ends
