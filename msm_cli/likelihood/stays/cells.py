"""Some subjects' legs cut into cells: the arguments of the cohort kernels, and the scores from what they return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, offsets, ragged
from msm_cli.data.panel import Panel
from msm_cli.likelihood.panel_facts import duration_states
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.likelihood.stays.legs import Legs
from msm_cli.likelihood.stays.split_hazards import SplitHazards
from msm_cli.model.mesh import exact_mesh, gaps_to_pole, natural_steps
from msm_cli.model.segments import Stretches

if TYPE_CHECKING:
    from msm_cli.kernels.cohort_flow import Arrows, Bins, Rates, Slopes

FEWEST_NODES = 3  # for merged cohorts; the fineness is added, up to MOST_NODES
MOST_NODES = 10
# A stationary past is cut at durations of  PAST_SCALE * interval * sinh(u)^2,  for u in even steps.
PAST_SCALE = 2.0
PAST_STEP = 0.6  # in u, at a fineness of 1


@dataclass(frozen=True)
class Spacing:
    """How some subjects' cells are laid out. Arrays are by subject."""

    fineness: Ints  # multiplies the cells in a leg
    interval: float  # the typical time between rows
    past: Floats  # the longest time in state at the first row that is allowed for, if that is stationary


@dataclass(frozen=True)
class CohortPass:
    loglik: Floats  # [subject]
    scores: Floats  # [score, subject]; empty unless asked for
    posterior: Floats  # [leg, state]; likewise


@dataclass(frozen=True)
class _Levels:
    """The points at which levels are taken, in the order of their slots. A slot's level is a weighted sum of them."""

    design: Floats  # [column, point]
    weight: Floats  # [point]
    slot: Ints  # [point]
    slot_of_edge: Ints  # as in the kernel's `LegSlots`
    subject: Ints  # [point]


class Cells:
    def __init__(
        self,
        split: SplitHazards,
        panel: Panel,
        legs: Legs,
        table: Ints,
        spacing: Spacing,
        smooth_after: float,
        parts: int,
    ) -> None:
        """`table` is each leg's, and shapes have no jump beyond `smooth_after`. `parts` multiplies the cells."""
        from msm_cli.kernels.cohort_flow import LegSlots, Sizes
        from msm_cli.kernels.cohort_lists import Course, list_cohorts

        model = split.model
        self.split = split
        self.n_subjects = len(legs.first_states)
        self.n_legs = len(legs)
        stretches = legs.stretches

        # Where nobody can arrive and no level moves, one cell is exact.
        needs_cells = (legs.enterable != 0) | split.level_moves
        n_cells = np.where(needs_cells, parts * spacing.fineness[legs.subject], 1)
        n_cells = np.where(stretches.length > 0, n_cells, legs.is_past.astype(np.int64))
        leg, place = ragged(n_cells + 1)
        fraction = _graded(place / np.maximum(n_cells, 1)[leg], legs.begins_sharply[leg], legs.jump[leg])
        elapsed = fraction * stretches.length[leg]
        first_time = panel.time[panel.starts[panel.subject[stretches.row]]]
        edges = (stretches.start - first_time)[leg] + elapsed
        leg_edges = offsets(n_cells + 1)
        # So that rounding leaves no gap between a leg's end and the next one's start.
        goes_on = np.flatnonzero(np.diff(legs.subject) == 0)
        edges[leg_edges[goes_on + 1] - 1] = edges[leg_edges[goes_on + 1]]

        subject_pasts, past = _stationary_pasts(legs, spacing, parts)
        self.course = Course(
            subject_legs=legs.subject_legs,
            first_states=legs.first_states,
            subject_pasts=subject_pasts,
            past=past,
            nodes=np.minimum(FEWEST_NODES + spacing.fineness, MOST_NODES),
            leg_edges=leg_edges,
            edges=edges,
            inside=legs.inside,
            enterable=legs.enterable,
            after=legs.after,
            jump=legs.jump,
        )
        n_states = model.states.n_states
        self.lists = list_cohorts(self.course, n_states, duration_states(model.spec), smooth_after)
        self.levels = _levels(split, panel, legs, leg, elapsed, parts * int(spacing.fineness.max()))
        self.slots = LegSlots(table, self.levels.slot_of_edge, legs.ends_opening)

        handed = self.lists.n_handed.reshape(-1, n_states).sum(axis=1)
        leg_pairs = handed * n_cells + np.bitwise_count(legs.enterable) * (n_cells * (n_cells + 1) // 2)
        firsts = legs.subject_legs[:-1]
        self.pairs = np.add.reduceat(leg_pairs, firsts)  # [subject]: of a cohort and a cell
        self.most = Sizes(
            pairs=int(self.pairs.max()),
            cells=int(np.add.reduceat(n_cells, firsts).max()),
            legs=int(np.diff(legs.subject_legs).max()),
            cohorts=int(np.diff(self.lists.first[::n_states]).max()),
            arrows=int(np.bincount(model.states.source).max()),
        )

    def run(self, point: ParameterVector, arrows: "Arrows", bins: "Bins", rates: "Rates", scores: bool) -> CohortPass:
        """Its scores are the hazards' alone. The levels in `rates` are replaced by those of these cells."""
        from msm_cli.kernels.cohort_flow import Slopes, follow_cohorts

        side = self.split.level
        levels = self.levels
        columns = side.columns(point, levels.design)
        weighted = side.hazards(point, columns, len(levels.weight)) * levels.weight  # [arrow, point]
        by_slot = np.stack([np.bincount(levels.slot, of_arrow) for of_arrow in weighted], axis=1).astype(float)
        slopes = Slopes(
            by_level=np.zeros(by_slot.shape),
            by_term=np.zeros((self.n_subjects, len(arrows.term_arrow))),
            posterior=np.zeros((self.n_legs if scores else 0, rates.emission.shape[1])),
        )
        loglik = np.empty(self.n_subjects)
        layout = (self.course, self.lists, self.slots, arrows, bins)
        follow_cohorts(*layout, rates._replace(levels=by_slot), self.most, loglik, slopes)
        if not scores:
            return CohortPass(loglik, np.zeros((0, self.n_subjects)), slopes.posterior)
        return CohortPass(loglik, self._scores(slopes, weighted, columns), slopes.posterior)

    def _scores(self, slopes: "Slopes", weighted: Floats, columns: list[Floats]) -> Floats:
        """A level's term has  Σ over points of  d log L / d level * weight * hazard * column."""
        side = self.split.level
        scores = np.zeros((len(side.model.hazards.terms), self.n_subjects))
        scores[self.split.shape.terms] = slopes.by_term.T
        by_log_level = slopes.by_level.T[:, self.levels.slot] * weighted
        for term, arrow, column in zip(side.terms, side.arrow, columns, strict=True):
            scores[term] += np.bincount(self.levels.subject, by_log_level[arrow] * column, self.n_subjects)
        return scores


def _graded(fraction: Floats, at_start: Bools, at_end: Bools) -> Floats:
    """Even fractions of a leg, crowded towards an end at which a density may be infinite (Brunner 1985)."""
    towards_start = fraction**2
    towards_end = 1 - (1 - fraction) ** 2
    towards_both = fraction**2 * (3 - 2 * fraction)
    return np.select([at_start & at_end, at_start, at_end], [towards_both, towards_start, towards_end], fraction)


def _stationary_pasts(legs: Legs, spacing: Spacing, parts: int) -> tuple[Ints, Floats]:
    """Where each subject's edges start, and those edges: times before the first row, the earliest first."""
    scale = PAST_SCALE * spacing.interval
    extent = np.arcsinh(np.sqrt(spacing.past / scale))
    n_cohorts = parts * np.ceil(spacing.fineness * extent / PAST_STEP).astype(np.int64)
    n_edges = np.where(legs.is_stationary, n_cohorts + 1, 0)
    subject, place = ragged(n_edges)
    return offsets(n_edges), -scale * np.sinh(extent[subject] * (1 - place / n_cohorts[subject])) ** 2


def _levels(split: SplitHazards, panel: Panel, legs: Legs, leg: Ints, elapsed: Floats, fineness: int) -> _Levels:
    """From each edge's leg and the time into that. A slot for each leg, unless the levels move within them."""
    hazards = split.model.hazards
    stretches = legs.stretches
    if not split.level_moves:
        used = np.flatnonzero(legs.has_hazards)
        some = stretches.take(used)
        design = split.level_design(panel, some.points(hazards.spec.time.origin, some.length / 2))
        slot_of_leg = np.maximum(np.cumsum(legs.has_hazards) - 1, 0)
        return _Levels(design, np.ones(len(used)), np.arange(len(used)), slot_of_leg[leg], legs.subject[used])

    # A cell has the mean of its level. An exact entry, and a stationary past, have that of one moment.
    is_last_edge = np.diff(leg, append=len(legs)) != 0
    at_moments = np.flatnonzero(np.where(is_last_edge, legs.jump[leg], legs.is_past[leg]))
    at_cells = np.flatnonzero(~is_last_edge & ~legs.is_past[leg])
    of_cells = stretches.take(leg[at_cells])
    cells = Stretches.of(of_cells.row, of_cells.start + elapsed[at_cells], np.diff(elapsed)[at_cells])
    is_by_a_pole = gaps_to_pole(hazards, cells) < cells.length
    steps = np.where(is_by_a_pole, natural_steps(hazards, cells, np.inf).clip(1) * fineness, 1)
    mesh = exact_mesh(hazards, cells, cells, steps)
    share = mesh.weight / cells.length[mesh.owner]

    entries = stretches.take(leg[at_moments])
    moments = entries.just_before_end(hazards)
    is_past = legs.is_past[leg[at_moments]]
    at_first_rows = entries.points(hazards.spec.time.origin, np.zeros(len(entries)))
    moments = moments.followed_by(at_first_rows).take(np.arange(len(entries)) + np.where(is_past, len(entries), 0))

    edge = np.append(at_cells[mesh.owner], at_moments)
    design = split.level_design(panel, mesh.points.followed_by(moments))
    weight = np.append(share, np.ones(len(at_moments)))
    return _Levels(design, weight, edge, np.arange(len(leg)), legs.subject[leg[edge]])
