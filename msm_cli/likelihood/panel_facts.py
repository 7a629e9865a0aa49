"""Reading off a panel the facts that make a spec concrete: levels, knots, ranges and means."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats, Ints, is_single
from msm_cli.data.life_table_file import read_life_table
from msm_cli.data.panel import Panel, stacked
from msm_cli.likelihood.at_risk import at_risk
from msm_cli.likelihood.risk_sets import risk_sets
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.facts import DataFacts, Histogram, level_name, matching_level
from msm_cli.model.first_row_bounds import first_row_terms, term_bounds
from msm_cli.model.splines import knots_key, place_knots, place_log_knots, state_for_knots, zero_of
from msm_cli.spec.hazard_blocks import Smooth, SplineSettings
from msm_cli.spec.schema import TIME_IN_STATE, Spec

FEW_VALUES = 12  # a number with no more than this many has its shares saved, like a factor
MOST_LEVELS = 2000  # of a categorical covariate
BINS = 40  # in a histogram
TIMES_SAMPLED = 100_000  # about the most that go into a typical time
VALUES_AT_ONCE = 30_000  # binned together, so that the temporary arrays stay in the processor's cache
FEWEST_FOR_A_SPLINE = 3  # distinct values


@dataclass(frozen=True)
class _ColumnSummaries:
    """By column. Means and shares are over the subjects' first rows, with their weights."""

    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    means: dict[str, float] = field(default_factory=dict)
    shares: dict[str, dict[str, float]] = field(default_factory=dict)
    texts: dict[str, tuple[str, ...]] = field(default_factory=dict)


def data_facts(spec: Spec, panel: Panel) -> DataFacts:
    """Those of the panel, and the life table that the spec names."""
    life_table = read_life_table(spec)
    return facts_of_panel(spec, panel).model_copy(update={"life_table": life_table})


def facts_of_panel(spec: Spec, panel: Panel) -> DataFacts:
    """Completed data sets share theirs, which are those of all the sets together."""
    if not panel.later_sets:
        return _facts(spec, panel)
    sets = panel.completed_sets
    facts = _facts(spec, stacked(sets))
    histograms = {axis: _for_one_set(histogram, len(sets)) for axis, histogram in facts.histograms.items()}
    at_risk_in_one = {
        state: {clock: _for_one_set(histogram, len(sets)) for clock, histogram in by_clock.items()}
        for state, by_clock in facts.risk_sets.items()
    }
    return facts.model_copy(update={"histograms": histograms, "risk_sets": at_risk_in_one})


def _for_one_set(histogram: Histogram, n_sets: int) -> Histogram:
    counts = tuple(math.ceil(count / n_sets) for count in histogram.counts)
    return histogram.model_copy(update={"counts": counts})


def _facts(spec: Spec, panel: Panel) -> DataFacts:
    entered = _rough_entries(spec, panel) if spec.semi_markov else None
    stays = np.ones(0) if entered is None else _rough_durations(spec, panel, entered)
    clock = panel.time[:: 1 + len(panel.time) // TIMES_SAMPLED] - spec.time.origin
    first_states = np.unique(panel.recorded[panel.first_rows])
    summaries = _summaries(spec, panel)
    facts = DataFacts(
        levels=_levels(spec, panel, stays),
        outcome_levels=_outcome_levels(spec, panel),
        knots=_knots(spec, panel, stays),
        first_states=_first_states(spec, panel, first_states),
        typical={"time": _typical(clock), TIME_IN_STATE: _typical(stays)},
        time_range=(panel.time.min(), panel.time.max()),
        longest_stay=stays.max() if len(stays) else None,
        at_risk=at_risk(spec.graph, panel, entered),
        risk_sets=risk_sets(spec.graph, panel, entered),
        varying=tuple(sorted(panel.varying)),
        rising=tuple(sorted(panel.rising)),
        histograms=_histograms(spec, panel, stays),
        ranges=summaries.ranges,
        moving_ranges=_moving_ranges(spec, panel),
        means=summaries.means,
        shares=summaries.shares,
        texts=summaries.texts,
    )
    if spec.initial_state is None:
        return facts
    first_rows = panel.first_rows[panel.weight > 0]
    points = points_at(spec, first_rows, panel.time[first_rows])
    terms = first_row_terms(spec, facts, CovariateTable(spec, panel.columns), points)
    return facts.model_copy(update={"first_row_bounds": term_bounds(terms)})


def _moving_ranges(spec: Spec, panel: Panel) -> dict[str, tuple[float, float]]:
    """Of the derived names that a prediction may hold still."""
    behind_hazards = spec.behind(spec.hazard_names)
    names = [name for name in spec.derive if name in behind_hazards and spec.depends_on_time(name)]
    names = [name for name in names if TIME_IN_STATE not in spec.sources(name)]
    if not names:
        return {}
    at_rows = CovariateTable(spec, panel.columns).lookup(points_at(spec, np.arange(len(panel.time)), panel.time))
    ranges = {}
    for name in names:
        column = at_rows(name)
        if isinstance(column, np.ndarray) and np.isfinite(column).any():
            finite = column[np.isfinite(column)]
            ranges[name] = (float(finite.min()), float(finite.max()))
    return ranges


def _first_states(spec: Spec, panel: Panel, recorded: Ints) -> tuple[str, ...]:
    """Those recorded first; and all that a first row allows, if it allows none of those or there is only one."""
    possible = np.unique(panel.possible[panel.first_rows])
    seen = sum(1 << int(state) for state in recorded if state < len(spec.graph.states))
    unmet = np.bitwise_or.reduce(possible[(possible & seen == 0) | (seen.bit_count() < 2)], initial=0)
    return tuple(spec.graph.names(seen | int(unmet)))


def _typical(values: Floats) -> float:
    """The geometric mean of those that are positive."""
    positive = values[values > 0]
    return float(np.exp(np.log(positive).mean())) if len(positive) else 1.0


def duration_states(spec: Spec) -> int:
    """The states whose hazards depend on the time spent in them."""
    moves = zip(spec.graph.moves, spec.graph.labels, strict=True)
    return sum({1 << source for (source, _), label in moves if spec.uses_time_in_state(label)})


def _rough_entries(spec: Spec, panel: Panel) -> Floats:
    """At each row, when the stay in its state began, taking an unseen entry to be halfway."""
    index = np.arange(len(panel.time))
    first = panel.starts[panel.subject] == index
    entry = np.where(panel.jump, panel.time, (panel.time + np.roll(panel.time, 1)) / 2)
    entry[first] = panel.time[first]
    if panel.healthy_at is not None and not spec.onset.first_row_is_entry:
        healthy = panel.possible[first] == 1 << spec.graph.origin
        entry[first] = np.where(healthy, panel.healthy_at, (entry[first] + panel.healthy_at) / 2)
    changes = first | (panel.possible != np.roll(panel.possible, 1))
    return entry[np.maximum.accumulate(np.where(changes, index, 0))]


def _rough_durations(spec: Spec, panel: Panel, entered: Floats) -> Floats:
    """0, and about how long stays in the `duration_states` had lasted at each later row."""
    rows = panel.interval_rows
    staying = rows[is_single(panel.possible[rows]) & (panel.possible[rows] & duration_states(spec) != 0)]
    rows = staying if len(staying) else rows
    return np.append(panel.time[rows + 1] - entered[rows], 0.0)


def _where_used(spec: Spec, panel: Panel, name: str, stays: Floats) -> Column:
    """A covariate's values wherever the model needs them."""
    if TIME_IN_STATE in spec.sources(name):
        rows = np.resize(panel.interval_rows, max(len(panel.interval_rows), len(stays)))
        points = points_at(spec, rows, panel.time[rows], np.resize(stays, len(rows)))
        return CovariateTable(spec, panel.columns).lookup(points)(name)
    if name in spec.record_names or (name in spec.interval_names and spec.depends_on_time(name)):
        return panel.columns[name]
    used = np.zeros(len(panel.time), bool)
    used[panel.interval_rows] = name in spec.interval_names
    used[panel.first_rows] |= name in spec.first_row_names
    return panel.columns[name][used]


def _distinct(column: Column) -> list:
    if isinstance(column, np.ndarray):
        values = np.sort(pd.unique(column))
        return values[np.isfinite(values)].tolist()
    levels = column.categories.tolist()
    return sorted(levels[code] for code in np.flatnonzero(np.bincount(column.codes[column.codes >= 0])))


def _levels(spec: Spec, panel: Panel, stays: Floats) -> dict[str, tuple[str, ...]]:
    levels = {}
    for name in spec.model_names:
        if name in spec.table_only_names:
            continue
        if isinstance(panel.columns.get(name), np.ndarray) and not spec.is_categorical(name):
            continue
        column = _where_used(spec, panel, name, stays)
        if isinstance(column, np.ndarray) and not spec.is_categorical(name):
            continue
        names = [level_name(value) for value in _distinct(column)]
        path = spec.covariate_path(name)
        if len(names) > MOST_LEVELS:
            message = f"{name} is categorical, with {len(names):,} levels; the limit is {MOST_LEVELS}. Group them."
            raise spec.error(path, message)
        if len(names) < 2:
            raise spec.error(path, f"{name} has only the level {''.join(names)} in the rows used. Remove it.")
        levels[name] = _reference_first(spec, name, names)
    return levels


def _outcome_levels(spec: Spec, panel: Panel) -> dict[str, tuple[str, ...]]:
    levels = {}
    for name, outcome in spec.outcomes.items():
        if outcome.family != "categorical":
            continue
        names = [level_name(value) for value in _distinct(panel.outcomes[name])]
        if not 2 <= len(names) <= MOST_LEVELS:
            message = f"A categorical outcome needs 2 to {MOST_LEVELS} levels, but {name} has {len(names):,}"
            raise spec.error(("outcomes", name), f"{message} in the rows used. Remove it, or change its family.")
        levels[name] = _reference_first(spec, name, names)
    return levels


def _reference_first(spec: Spec, name: str, levels: list[str]) -> tuple[str, ...]:
    wanted = spec.data.categorical.get(name, levels[0])
    reference = matching_level(wanted, levels)
    if reference is None:
        message = f"{name} has no level {wanted} in the rows used. Its levels: {', '.join(levels)}."
        raise spec.error(("data", "categorical", name), message)
    return (reference, *(level for level in levels if level != reference))


def _knots(spec: Spec, panel: Panel, stays: Floats) -> dict[str, tuple[float, ...]]:
    """For each spline whose knots the spec leaves to the data."""
    knots: dict[str, tuple[float, ...]] = {}
    for label in spec.transitions:
        for key, axis, settings in _splines_of(spec, label):
            state = state_for_knots(spec, label) if key == "hazard" else None
            name = knots_key(axis if key == "hazard" else f"smooth {axis}", settings, state)
            if settings.knots or name in knots:
                continue
            if state is not None:
                values: Column = _times_in(spec, panel, state)
            elif key == "hazard":
                values = stays if axis == TIME_IN_STATE else panel.time
            else:
                values = _where_used(spec, panel, axis, stays)
            if isinstance(values, np.ndarray):
                distinct = np.unique(values[np.isfinite(values)])
            else:  # text, which the model refuses with a better message
                distinct = np.arange(float(FEWEST_FOR_A_SPLINE))
            counted = "values"
            if settings.in_log:
                distinct = distinct[distinct > zero_of(spec, axis)]
                counted = f"values after {zero_of(spec, axis):g}"
            if len(distinct) < FEWEST_FOR_A_SPLINE:
                message = f"{axis} takes only {len(distinct)} {counted}, too few for a spline. Use a simpler term."
                raise spec.error(("transitions", label, key), message)
            if settings.in_log:
                knots[name] = place_log_knots(distinct, settings, zero_of(spec, axis))
            else:
                knots[name] = place_knots(distinct, settings)
    return knots


def _times_in(spec: Spec, panel: Panel, state: str) -> Floats:
    """Both ends of the intervals that may start in this state; or all the times, if it is hardly ever recorded."""
    rows = panel.interval_rows
    rows = rows[panel.possible[rows] >> spec.graph.states.index(state) & 1 == 1]
    times = np.union1d(panel.time[rows], panel.time[rows + 1])
    return times if len(times) > FEWEST_FOR_A_SPLINE else panel.time


def _splines_of(spec: Spec, label: str) -> Iterator[tuple[str, str, SplineSettings]]:
    """For each of a transition's splines: the key that it is under, what it is a function of, and its settings."""
    transition = spec.transitions[label]
    if transition.hazard.family.has_spline and transition.equals is None:
        yield "hazard", transition.clock, transition.hazard
    for term in transition.covariates:
        if isinstance(term, Smooth):
            yield "covariates", term.smooth, term


def _histograms(spec: Spec, panel: Panel, stays: Floats) -> dict[str, Histogram]:
    """Of whatever a hazard may be drawn against."""
    terms = (term for transition in spec.transitions.values() for term in transition.covariates)
    smoothed = dict.fromkeys(term.smooth for term in terms if isinstance(term, Smooth))
    axes: dict[str, Column] = {"time": panel.time, TIME_IN_STATE: stays[:-1]}
    axes |= {f"smooth({name})": _where_used(spec, panel, name, stays) for name in smoothed}
    histograms = {}
    for axis, column in axes.items():
        if not isinstance(column, np.ndarray):
            continue
        finite = np.isfinite(column)
        if finite.any():
            histograms[axis] = _histogram(column if finite.all() else column[finite])
    return histograms


def _histogram(values: Floats) -> Histogram:
    low = float(values.min())
    high = float(values.max())
    counts = np.zeros(BINS, np.int64)
    for part in np.array_split(values, 1 + len(values) // VALUES_AT_ONCE):
        bins = np.minimum((part - low) / (high - low or 1.0) * BINS, BINS - 1).astype(np.intp)
        counts += np.bincount(bins, minlength=BINS)
    return Histogram(low=low, high=high, counts=tuple(counts.tolist()))


def _summaries(spec: Spec, panel: Panel) -> _ColumnSummaries:
    summaries = _ColumnSummaries()
    for name, column in panel.columns.items():
        if spec.depends_on_time(name) or name == spec.data.subject:
            continue
        at_first = column[panel.first_rows]
        is_known = ~pd.isna(at_first)
        if not is_known.any():
            continue
        at_first = at_first[is_known]
        weight = panel.weight[is_known]
        is_number = isinstance(column, np.ndarray)
        if is_number:
            summaries.ranges[name] = (float(np.nanmin(column)), float(np.nanmax(column)))
            summaries.means[name] = float((at_first * weight).sum() / weight.sum())
        elif len(column.categories) <= MOST_LEVELS:
            summaries.texts[name] = tuple(_distinct(column))
        most_values = FEW_VALUES if is_number and not spec.is_categorical(name) else MOST_LEVELS
        shares = _shares(at_first, weight, most_values)
        if shares:
            summaries.shares[name] = shares
    return summaries


def _shares(column: Column, weight: Floats, most_values: int) -> dict[str, float] | None:
    """Each value's share of the weight; None if there are more values than this."""
    if len(column) > VALUES_AT_ONCE and len(pd.unique(column[:VALUES_AT_ONCE])) > most_values:
        return None  # telling a million values apart is slow
    codes, values = pd.factorize(column)
    if len(values) > most_values:
        return None
    totals = np.bincount(codes, weight, len(values))
    pairs = sorted(zip(values.tolist(), (totals / totals.sum()).tolist(), strict=True))
    return {level_name(value): share for value, share in pairs}
