"""The likelihood of a semi-Markov history on any graph, by following cohorts through cells; and its adjoint.

`cohort_lists.py` says what legs and cohorts are. An arrow's hazard is level(cell) * shape(time in state), and G is the
integral of the shape. In a cell [u, v]:

1. A cohort has D_a = level_a * (the mean over its times of entry w of G_a(v - w) - G_a(u - w)) for each arrow a out of
   its state, and D = Σ D_a. It keeps exp(-D) of its mass, and sends D_a (1 - exp(-D)) / D along a.
2. Those who arrive are the cell's own cohorts, and may move on within it. With b the arrivals from older cohorts, and F
   the chances of moving on, the new masses solve g = b + g F.

A record multiplies each cohort by P(record | its state). Taking means over w, where a simpler scheme would take the
middle, keeps the error of second order even if a hazard is infinite at entry. The means come from the second integral
of the shape, which is tabulated as a quartic in each bin of durations.

The backward pass carries the `worth` of each cohort: d log L / d its mass.

The file runs: the arguments; means from the tables; the kernel; the forward pass; the backward pass. It is one file
because a kernel's cache is renewed only when its own file changes. Throughout, `here` = leg * n_states + state names
one list of cohorts, `step` is a leg's place among its subject's, and `place` a cohort's among its leg's.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.kernels.cohort_lists import CohortLists, Course
from msm_cli.kernels.compiling import kernel, part

GUIDE_SHIFT = 44  # of a double's 64 bits, this leaves the exponent and eight more: 256 entries of a guide to an octave
NARROW = 1e-5  # times its age: a narrower cohort is taken at its middle, since differences would lose their digits
JUST_BEFORE = 1 - 1e-10  # an exact entry takes the hazard's left limit
NEARLY_ONE = 1 - 1e-12  # keeps a cycle of instant moves solvable
SMALL = 0.1  # a D under which a series is as exact as exp, and quicker
TINY = 1e-3  # a D under which a difference over D needs a series


class Arrows(NamedTuple):
    """In the order of their sources. A *term* is a part of a log-shape, whose factor needs a score."""

    state_arrows: Ints  # [state + 1]: the first arrow out of each, and then their number
    target: Ints  # [arrow]
    state_terms: Ints  # [state + 1]
    term_arrow: Ints  # [term]


class Bins(NamedTuple):
    knots: Floats  # [bin + 1]: durations, from 0
    guide: Ints  # from the leading bits of a duration, less `least_bits`, to its bin or one shortly before
    least_bits: int


class Rates(NamedTuple):
    levels: Floats  # [slot, arrow]
    shapes: Floats  # [table, bin, arrow, power]: the second integral, in powers of the duration past the bin's start
    derivatives: Floats  # [table, bin, term, power]: the same of shape * the term's column
    emission: Floats  # [leg, state]: P(record | state); 1 where there is no record


class LegSlots(NamedTuple):
    table: Ints  # [leg]
    slot: Ints  # [edge]: of the levels in the cell that it begins; for a leg's last edge, at its exact entry
    is_opening: Bools  # [leg]: it ends at the first row, where each state's cohorts are scaled to add up to 1


class Slopes(NamedTuple):
    """What the backward pass fills in. It is skipped if these are empty."""

    by_level: Floats  # [slot, arrow]: d log L / d level, added to what is there
    by_term: Floats  # [subject, term]: d log L / d factor, likewise
    posterior: Floats  # [leg, state]: at its end, given all the records


class Sizes(NamedTuple):
    """The most that there are, for the size of the working arrays."""

    pairs: int  # of a subject
    cells: int  # of a subject
    legs: int  # of a subject
    cohorts: int  # of a leg
    arrows: int  # out of a state


class _Work(NamedTuple):
    """A *pair* is a cohort in a cell. Pairs, cells and legs are numbered within the subject."""

    mass: Floats  # [cohort]: at the end of its leg, once that is done
    worth: Floats  # [cohort]
    means: Floats  # [2, cohort in its leg, row of a table]: at the even edges and at the odd ones
    at_older_edge: Floats  # [row of a table]
    pair_mass: Floats  # [pair]: as the cell begins
    pair_leaves: Floats  # [pair]: (1 - exp(-D)) / D
    pair_keeps: Floats  # [pair]: exp(-D)
    pair_gain: Floats  # [pair, arrow out of its state]: D_a / level_a
    onward: Floats  # [cell, from, to]: F
    matrix: Floats  # [state, state]
    by_state: Floats  # [state]: arrivals in a cell, or their worth
    by_arrow: Floats  # [arrow]
    total: Floats  # [leg, state]: the mass at its end, before any record
    factor: Floats  # [leg, state]: what multiplies that, as it is handed on


def _inlined(function: Callable[..., Any]) -> Any:
    """A `part` with so many arrays that passing them would cost as much as its work."""
    compiled = part(function)
    compiled.targetoptions["forceinline"] = True
    return compiled


@part
def _index(number: int) -> int:
    """Tells the compiler that it is not negative, which spares every use of it the test for counting from the end."""
    return max(number, 0)


# Means from the tables. A `table` is [bin, row, power], where a row is an arrow or a term.


@part
def _bin_of(bins: Bins, duration: float) -> int:
    """The leading bits of a double rise with its logarithm, so they find its bin with no search."""
    entry = (np.float64(duration).view(np.int64) >> GUIDE_SHIFT) - bins.least_bits
    found = _index(bins.guide[_index(entry)])
    while duration > bins.knots[found + 1]:
        found += 1
    return _index(found)


@part
def _polynomial(table: Floats, its_bin: int, row: int, x: float, derivative: int) -> float:
    """At x past the start of a bin: the quartic ∫G, its first derivative G, or its second, which is the shape."""
    linear = table[its_bin, row, 1]
    square = table[its_bin, row, 2]
    cube = table[its_bin, row, 3]
    fourth = table[its_bin, row, 4]
    if derivative == 0:
        return float(table[its_bin, row, 0] + x * (linear + x * (square + x * (cube + x * fourth))))
    if derivative == 1:
        return float(linear + x * (2 * square + x * (3 * cube + x * 4 * fourth)))
    return float(2 * square + x * (6 * cube + x * 12 * fourth))


@_inlined
def _fill_means(
    table: Floats,
    rows: tuple[int, int],
    bins: Bins,
    earliest: Floats,
    latest: Floats,
    now: float,
    derivative: int,
    at_older_edge: Floats,
    means: Floats,
) -> None:
    """means[cohort, row], over its times of entry: of G now, or with a `derivative` of 1 of the shape itself.

    With P the integral of what is averaged, the mean is  (P(now - earliest) - P(now - latest)) / (latest - earliest).
    """
    low = _index(rows[0])
    high = rows[1]
    if low == high:
        return
    edge_known = np.nan  # neighbours share an edge
    for cohort in range(len(earliest)):
        oldest = now - earliest[cohort]
        width = latest[cohort] - earliest[cohort]
        if width <= NARROW * oldest:
            age = oldest - width / 2
            its_bin = _bin_of(bins, age * JUST_BEFORE)
            for row in range(low, high):
                means[cohort, row] = _polynomial(table, its_bin, row, age - bins.knots[its_bin], derivative + 1)
            continue
        if earliest[cohort] != edge_known:
            its_bin = _bin_of(bins, oldest)
            for row in range(low, high):
                at_older_edge[row] = _polynomial(table, its_bin, row, oldest - bins.knots[its_bin], derivative)
        edge_known = latest[cohort]
        youngest = now - edge_known
        its_bin = _bin_of(bins, youngest)
        past_knot = youngest - bins.knots[its_bin]
        per_width = 1 / width
        for row in range(low, high):
            at_younger_edge = _polynomial(table, its_bin, row, past_knot, derivative)
            means[cohort, row] = (at_older_edge[row] - at_younger_edge) * per_width
            at_older_edge[row] = at_younger_edge


# Arithmetic within a cell.


@part
def _leaving(total: float) -> float:
    """r = (1 - exp(-D)) / D = 1 - D / 2! + D² / 3! - ..."""
    if total >= SMALL:
        return (1 - math.exp(-total)) / total
    square = total * total  # in pairs of terms, which the processor can work on side by side
    early = (1 - total * (1 / 2)) + square * (1 / 6 - total * (1 / 24))
    late = (1 / 120 - total * (1 / 720)) + square * (1 / 5040 - total * (1 / 40320) + square * (1 / 362880))
    return early + square * square * late


@part
def _slope_of_leaving(total: float, leaves: float, keeps: float) -> float:
    """dr/dD = (exp(-D) - r) / D = -1/2 + D / 3 - D² / 8 + ..."""
    if total > TINY:
        return (keeps - leaves) / total
    return total * (1 / 3 - total / 8) - 0.5


@_inlined
def _solve(matrix: Floats, vector: Floats) -> None:
    """In place, by Gauss and Jordan's elimination. I - F is diagonally dominant, so needs no pivots."""
    size = len(vector)
    for pivot in range(size):
        for row in range(size):
            if row != pivot and matrix[row, pivot] != 0:
                multiple = matrix[row, pivot] / matrix[pivot, pivot]
                for column in range(pivot + 1, size):
                    matrix[row, column] -= multiple * matrix[pivot, column]
                vector[row] -= multiple * vector[pivot]
    for row in range(size):
        vector[row] /= matrix[row, row]


# The kernel.


@kernel
def follow_cohorts(
    course: Course,
    lists: CohortLists,
    legs: LegSlots,
    arrows: Arrows,
    bins: Bins,
    rates: Rates,
    most: Sizes,
    loglik: Floats,
    slopes: Slopes,
) -> None:
    """Fills loglik[subject], and the `slopes`."""
    n_states = len(arrows.state_arrows) - 1
    n_rows = max(len(arrows.target), len(arrows.term_arrow))
    work = _Work(
        mass=np.empty(len(lists.earliest)),
        worth=np.empty(len(lists.earliest)),
        means=np.empty((2, most.cohorts, n_rows)),
        at_older_edge=np.empty(n_rows),
        pair_mass=np.empty(most.pairs),
        pair_leaves=np.empty(most.pairs),
        pair_keeps=np.empty(most.pairs),
        pair_gain=np.empty((most.pairs, most.arrows)),
        onward=np.empty((most.cells, n_states, n_states)),
        matrix=np.empty((n_states, n_states)),
        by_state=np.empty(n_states),
        by_arrow=np.empty(len(arrows.target)),
        total=np.empty((most.legs, n_states)),
        factor=np.empty((most.legs, n_states)),
    )
    _follow_each(course, lists, legs, arrows, bins, rates, work, loglik, slopes)


@part
def _follow_each(
    course: Course,
    lists: CohortLists,
    legs: LegSlots,
    arrows: Arrows,
    bins: Bins,
    rates: Rates,
    work: _Work,
    loglik: Floats,
    slopes: Slopes,
) -> None:
    """A part, because a kernel would count the references to every array at every call."""
    for subject in range(len(loglik)):
        first_leg = course.subject_legs[subject]
        end_leg = course.subject_legs[subject + 1]
        pair = 0
        for leg in range(first_leg, end_leg):
            _take_masses(course, lists, work, leg, leg - first_leg)
            pair = _through_cells(course, lists, legs, arrows, bins, rates, work, subject, leg, pair)
            if leg == first_leg or legs.is_opening[leg]:  # the likelihood is conditional on all before the first row
                loglik[subject] = 0.0
            loglik[subject] += _end_leg(course, lists, legs, arrows, bins, rates, work, leg, leg - first_leg)
        if len(slopes.posterior) and math.isfinite(loglik[subject]):
            for leg in range(end_leg - 1, first_leg - 1, -1):
                _back_through_end(course, lists, legs, arrows, bins, rates, work, slopes, subject, leg)
                pair = _back_through_cells(course, lists, legs, arrows, bins, rates, work, slopes, subject, leg, pair)


# Forwards.


@_inlined
def _take_masses(course: Course, lists: CohortLists, work: _Work, leg: int, step: int) -> None:
    """From the leg before. In a first leg, people have been entering at a rate of 1, or else one has just entered."""
    n_states = len(work.by_state)
    for state in range(n_states):
        here = leg * n_states + state
        for cohort in range(lists.first[here], lists.first[here] + lists.n_handed[here]):
            if step == 0:
                width = lists.latest[cohort] - lists.earliest[cohort]
                work.mass[cohort] = width if width > 0 else 1.0
            elif course.jump[leg - 1]:
                work.mass[cohort] = work.total[step - 1, state] * work.factor[step - 1, state]
            else:
                work.mass[cohort] = 0.0
        for link in range(lists.first_link[here], lists.first_link[here + 1]):
            given = work.mass[lists.giver[link]] * lists.share[link]
            work.mass[lists.taker[link]] += given * work.factor[step - 1, state]


@_inlined
def _means_at_edge(
    course: Course,
    lists: CohortLists,
    table: Floats,
    state_rows: Ints,
    bins: Bins,
    work: _Work,
    leg: int,
    edge: int,
    from_entry: bool,
) -> None:
    """`work.means` at this edge of the leg, for the cohorts that have entered, and 0 for the one that is about to.

    If `from_entry`, the leg's one cell takes each cohort all the way from its entry, so all begin at 0.
    """
    n_states = len(work.by_state)
    means = work.means[edge & 1]
    now = course.edges[course.leg_edges[leg] + edge]
    for state in range(n_states):
        here = leg * n_states + state
        first = lists.first[here]
        end = min(first + lists.n_handed[here] + edge, lists.first[here + 1])
        offset = lists.first[leg * n_states]
        rows = (state_rows[state], state_rows[state + 1])
        first_at_zero = first if from_entry and edge == 0 else end
        if first_at_zero > first:
            earliest = lists.earliest[first:end]
            latest = lists.latest[first:end]
            _fill_means(table, rows, bins, earliest, latest, now, 0, work.at_older_edge, means[first - offset :])
        for cohort in range(first_at_zero, min(end + 1, lists.first[here + 1])):
            for row in range(state_rows[state], state_rows[state + 1]):
                means[cohort - offset, row] = 0.0


@part
def _has_past(course: Course, subject: int, leg: int) -> bool:
    """Whether this leg stands for a stationary past."""
    return bool(
        leg == course.subject_legs[subject] and course.subject_pasts[subject + 1] > course.subject_pasts[subject]
    )


@part
def _newest(lists: CohortLists, here: int, cell: int) -> int:
    """The cohort that enters in this cell. It is past the end of the list if the state cannot be entered."""
    return int(lists.first[here] + lists.n_handed[here] + cell)


@part
def _n_present(lists: CohortLists, here: int, cell: int) -> int:
    """How many of a list's cohorts have entered by the end of this cell."""
    return int(min(lists.n_handed[here] + cell + 1, lists.first[here + 1] - lists.first[here]))


@part
def _first_cell(course: Course, subject: int, leg: int) -> int:
    """Its number among the subject's cells. Each leg has one cell fewer than it has edges."""
    first_leg = course.subject_legs[subject]
    return int(course.leg_edges[leg] - course.leg_edges[first_leg] - (leg - first_leg))


@_inlined
def _through_cells(
    course: Course,
    lists: CohortLists,
    legs: LegSlots,
    arrows: Arrows,
    bins: Bins,
    rates: Rates,
    work: _Work,
    subject: int,
    leg: int,
    pair: int,
) -> int:
    """Steps 1 and 2 for each cell of a leg. Returns the number of the next pair."""
    n_states = len(work.by_state)
    n_cells = course.leg_edges[leg + 1] - course.leg_edges[leg] - 1
    if n_cells == 0:
        return pair
    table = rates.shapes[legs.table[leg]]
    offset = lists.first[leg * n_states]
    enterable = course.enterable[leg]
    from_entry = _has_past(course, subject, leg)
    arrivals = work.by_state
    _means_at_edge(course, lists, table, arrows.state_arrows, bins, work, leg, 0, from_entry)
    for cell in range(n_cells):
        _means_at_edge(course, lists, table, arrows.state_arrows, bins, work, leg, cell + 1, from_entry)
        before = work.means[cell & 1]
        after = work.means[(cell + 1) & 1]
        levels = rates.levels[legs.slot[course.leg_edges[leg] + cell]]
        onward = work.onward[_first_cell(course, subject, leg) + cell]
        for state in range(n_states):
            arrivals[state] = 0.0
            for target in range(n_states):
                onward[state, target] = 0.0

        # Step 1. Older cohorts add to the arrivals b. The newest has no mass yet, and gives its row of F.
        first_pair = pair
        for state in range(n_states):
            here = leg * n_states + state
            low = _index(arrows.state_arrows[state])
            high = arrows.state_arrows[state + 1]
            newest = _newest(lists, here, cell)
            for cohort in range(_index(lists.first[here]), min(newest + 1, lists.first[here + 1])):
                place = _index(cohort - offset)
                pair = _index(pair)
                total = 0.0
                for arrow in range(low, high):
                    gain = after[place, arrow] - before[place, arrow]
                    if gain < 0:  # by rounding
                        gain = 0.0
                    work.pair_gain[pair, _index(arrow - low)] = gain
                    total += levels[arrow] * gain
                leaves = _leaving(total)
                keeps = 1 - total * leaves if total < 1 else math.exp(-total)  # the first spares an exp
                work.pair_leaves[pair] = leaves
                work.pair_keeps[pair] = keeps
                if cohort == newest:
                    for arrow in range(low, high):
                        if enterable >> arrows.target[arrow] & 1:
                            moves = levels[arrow] * work.pair_gain[pair, _index(arrow - low)] * leaves
                            onward[state, arrows.target[arrow]] += NEARLY_ONE * moves
                else:
                    mass = work.mass[cohort]
                    work.pair_mass[pair] = mass
                    work.mass[cohort] = mass * keeps
                    for arrow in range(low, high):
                        if enterable >> arrows.target[arrow] & 1:
                            moves = levels[arrow] * work.pair_gain[pair, _index(arrow - low)] * leaves
                            arrivals[_index(arrows.target[arrow])] += mass * moves
                pair += 1

        # Step 2. Solving (I - F)' g = b turns the arrivals into g, the masses of the newest cohorts.
        for state in range(n_states):
            for source in range(n_states):
                work.matrix[state, source] = -onward[source, state]
            work.matrix[state, state] += 1.0
        _solve(work.matrix, arrivals)
        past_state = first_pair  # one past the last pair of each state in turn
        for state in range(n_states):
            here = leg * n_states + state
            past_state += _n_present(lists, here, cell)
            if enterable >> state & 1:
                newest_pair = past_state - 1
                work.pair_mass[newest_pair] = arrivals[state]
                work.mass[_newest(lists, here, cell)] = arrivals[state] * work.pair_keeps[newest_pair]
    return pair


@_inlined
def _shapes_at_end(
    course: Course, lists: CohortLists, table: Floats, state_rows: Ints, bins: Bins, work: _Work, leg: int, side: int
) -> None:
    """`work.means[side]`: the mean of the shape itself for each cohort, as the leg ends."""
    n_states = len(work.by_state)
    now = course.edges[course.leg_edges[leg + 1] - 1]
    for state in range(n_states):
        first = lists.first[leg * n_states + state]
        end = lists.first[leg * n_states + state + 1]
        rows = (state_rows[state], state_rows[state + 1])
        means = work.means[side][first - lists.first[leg * n_states] :]
        _fill_means(
            table, rows, bins, lists.earliest[first:end], lists.latest[first:end], now, 1, work.at_older_edge, means
        )


@_inlined
def _end_leg(
    course: Course,
    lists: CohortLists,
    legs: LegSlots,
    arrows: Arrows,
    bins: Bins,
    rates: Rates,
    work: _Work,
    leg: int,
    step: int,
) -> float:
    """Any exact entry, and then the record. Returns log P, for their probability P given all that came before.

    total[s] is the mass in s; or, at an exact entry, the density  Σ mass * level * mean shape  over the arrows into s.
    P = Σ total[s] P(record | s),  and factor[s] = P(record | s) / P  makes the masses add up to 1 again.
    """
    n_states = len(work.by_state)
    total = work.total[step]
    factor = work.factor[step]
    offset = lists.first[leg * n_states]
    for state in range(n_states):
        total[state] = 0.0
    if course.jump[leg]:
        _shapes_at_end(course, lists, rates.shapes[legs.table[leg]], arrows.state_arrows, bins, work, leg, 0)
    for state in range(n_states):
        for cohort in range(lists.first[leg * n_states + state], lists.first[leg * n_states + state + 1]):
            if not course.jump[leg]:
                total[state] += work.mass[cohort]
                continue
            levels = rates.levels[legs.slot[course.leg_edges[leg + 1] - 1]]
            for arrow in range(arrows.state_arrows[state], arrows.state_arrows[state + 1]):
                total[arrows.target[arrow]] += work.mass[cohort] * levels[arrow] * work.means[0, cohort - offset, arrow]

    probability = 0.0
    for state in range(n_states):
        factor[state] = 0.0
        if course.after[leg] >> state & 1:
            factor[state] = 1 / total[state] if legs.is_opening[leg] else rates.emission[leg, state]
            probability += total[state] * factor[state]
    if legs.is_opening[leg]:
        return 0.0 if math.isfinite(probability) else -math.inf
    for state in range(n_states):
        factor[state] /= probability
    return math.log(probability) if probability > 0 else -math.inf


# Backwards.


@_inlined
def _back_through_end(
    course: Course,
    lists: CohortLists,
    legs: LegSlots,
    arrows: Arrows,
    bins: Bins,
    rates: Rates,
    work: _Work,
    slopes: Slopes,
    subject: int,
    leg: int,
) -> None:
    """The adjoint of `_end_leg` and `_take_masses`: each cohort's worth as the leg ends, from those of the next leg.

    worth = factor * Σ share * the taker's worth,  over its links. A state's posterior is  Σ worth * mass.
    """
    n_states = len(work.by_state)
    step = leg - course.subject_legs[subject]
    is_last = leg == course.subject_legs[subject + 1] - 1
    entry_worth = work.by_state
    for state in range(n_states):
        here = leg * n_states + state
        following = here + n_states
        factor = work.factor[step, state]
        if course.jump[leg]:
            entry_worth[state] = factor
            if not is_last:
                entry_worth[state] = factor * work.worth[lists.first[following]] if lists.n_handed[following] else 0.0
            slopes.posterior[leg, state] = entry_worth[state] * work.total[step, state]
            continue
        for cohort in range(lists.first[here], lists.first[here + 1]):
            work.worth[cohort] = factor if is_last else 0.0
        if not is_last:
            for link in range(lists.first_link[following], lists.first_link[following + 1]):
                work.worth[lists.giver[link]] += factor * lists.share[link] * work.worth[lists.taker[link]]
        posterior = 0.0
        for cohort in range(lists.first[here], lists.first[here + 1]):
            posterior += work.worth[cohort] * work.mass[cohort]
        slopes.posterior[leg, state] = posterior
        if legs.is_opening[leg]:  # more mass in one cohort leaves a smaller share for the others
            for cohort in range(lists.first[here], lists.first[here + 1]):
                work.worth[cohort] -= posterior * factor
    if not course.jump[leg]:
        return

    # At an exact entry,  worth = Σ level * mean shape * the worth of entering the arrow's target.
    _shapes_at_end(course, lists, rates.shapes[legs.table[leg]], arrows.state_arrows, bins, work, leg, 0)
    _shapes_at_end(course, lists, rates.derivatives[legs.table[leg]], arrows.state_terms, bins, work, leg, 1)
    slot = legs.slot[course.leg_edges[leg + 1] - 1]
    offset = lists.first[leg * n_states]
    for state in range(n_states):
        for cohort in range(lists.first[leg * n_states + state], lists.first[leg * n_states + state + 1]):
            mass = work.mass[cohort]
            work.worth[cohort] = 0.0
            for arrow in range(arrows.state_arrows[state], arrows.state_arrows[state + 1]):
                per_level = entry_worth[arrows.target[arrow]] * work.means[0, cohort - offset, arrow]
                work.worth[cohort] += per_level * rates.levels[slot, arrow]
                slopes.by_level[slot, arrow] += per_level * mass
            for term in range(arrows.state_terms[state], arrows.state_terms[state + 1]):
                arrow = arrows.term_arrow[term]
                per_shape = mass * entry_worth[arrows.target[arrow]] * rates.levels[slot, arrow]
                slopes.by_term[subject, term] += per_shape * work.means[1, cohort - offset, term]


@_inlined
def _back_through_cells(
    course: Course,
    lists: CohortLists,
    legs: LegSlots,
    arrows: Arrows,
    bins: Bins,
    rates: Rates,
    work: _Work,
    slopes: Slopes,
    subject: int,
    leg: int,
    pair: int,
) -> int:
    """The adjoint of `_through_cells`. `pair` is one past the leg's last, and its first is returned.

    With r = (1 - exp(-D)) / D, c_a the worth of an arrival by arrow a, and V = Σ c_a D_a, a cohort that ends the
    cell with the worth x began it with x exp(-D) + r V. So d log L / d D_a = mass (c_a r - x exp(-D) + V dr/dD).
    """
    n_states = len(work.by_state)
    n_cells = course.leg_edges[leg + 1] - course.leg_edges[leg] - 1
    if n_cells == 0:
        return pair
    table = rates.derivatives[legs.table[leg]]
    offset = lists.first[leg * n_states]
    from_entry = _has_past(course, subject, leg)
    arrival_worth = work.by_state
    by_term = slopes.by_term[subject]
    _means_at_edge(course, lists, table, arrows.state_terms, bins, work, leg, n_cells, from_entry)
    for cell in range(n_cells - 1, -1, -1):
        _means_at_edge(course, lists, table, arrows.state_terms, bins, work, leg, cell, from_entry)
        before = work.means[cell & 1]
        after = work.means[(cell + 1) & 1]
        slot = legs.slot[course.leg_edges[leg] + cell]
        levels = rates.levels[slot]
        by_level = slopes.by_level[slot]
        onward = work.onward[_first_cell(course, subject, leg) + cell]

        # An arrival either stays to the cell's end or moves on:  c = x exp(-D) + F c.
        for state in range(n_states - 1, -1, -1):
            here = leg * n_states + state
            arrival_worth[state] = 0.0
            if course.enterable[leg] >> state & 1:
                newest = _newest(lists, here, cell)
                arrival_worth[state] = work.worth[newest] * work.pair_keeps[pair - 1]
            pair -= _n_present(lists, here, cell)
            for target in range(n_states):
                work.matrix[state, target] = -onward[state, target]
            work.matrix[state, state] += 1.0
        _solve(work.matrix, arrival_worth)

        # Each cohort's worth as the cell began, and its part in the slopes. `total` is D, and `moving_worth` V.
        current = pair
        for state in range(n_states):
            here = leg * n_states + state
            low = _index(arrows.state_arrows[state])
            high = arrows.state_arrows[state + 1]
            newest = _newest(lists, here, cell)
            for cohort in range(_index(lists.first[here]), min(newest + 1, lists.first[here + 1])):
                place = _index(cohort - offset)
                current = _index(current)
                total = 0.0
                moving_worth = 0.0
                for arrow in range(low, high):
                    mass_of_hazard = levels[arrow] * work.pair_gain[current, _index(arrow - low)]
                    total += mass_of_hazard
                    moving_worth += mass_of_hazard * arrival_worth[_index(arrows.target[arrow])]
                leaves = work.pair_leaves[current]
                keeps = work.pair_keeps[current]
                staying_worth = work.worth[cohort] * keeps
                work.worth[cohort] = staying_worth + leaves * moving_worth
                for_any_arrow = moving_worth * _slope_of_leaving(total, leaves, keeps) - staying_worth
                for arrow in range(low, high):
                    for_this_arrow = arrival_worth[_index(arrows.target[arrow])] * leaves
                    slope = work.pair_mass[current] * (for_this_arrow + for_any_arrow)
                    by_level[arrow] += slope * work.pair_gain[current, _index(arrow - low)]
                    work.by_arrow[arrow] = slope * levels[arrow]
                for term in range(_index(arrows.state_terms[state]), arrows.state_terms[state + 1]):
                    gain = after[place, term] - before[place, term]
                    by_term[term] += work.by_arrow[_index(arrows.term_arrow[term])] * gain
                current += 1
    return pair
