"""Some subjects' likelihood by cohorts, extrapolated from two sets of cells.

The error of the cells is of second order in their width, so with l(m) from m cells a leg,

    log L = (4 l(2m) - l(m)) / 3       (Richardson 1911).

Plain cells are not quite a distribution, and an optimiser would exploit that. Scores are extrapolated alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.likelihood.batch import BatchSums
from msm_cli.likelihood.emissions import emissions_for
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.likelihood.stays.cells import Cells, Spacing
from msm_cli.likelihood.stays.legs import legs_of
from msm_cli.likelihood.stays.shape_tables import ShapeTables, Sharing
from msm_cli.likelihood.stays.split_hazards import SplitHazards

FIRST_FINENESS = 2  # cells in a leg, in the coarser of the two sets
FINE_WEIGHT = 4 / 3
COARSE_WEIGHT = -1 / 3
# A stationary past goes back this many typical intervals, times the cube of the fineness, so that finer cells also
# test the part that was left out.
PAST_REACH = 30.0
MARGIN = 1.001  # by which the tables outreach the longest stay


@dataclass(frozen=True)
class CohortPass:
    loglik: Floats  # [subject]
    scores: Floats  # [score, subject]; empty unless asked for
    posterior: Floats  # [leg, state]; likewise


class Histories:
    """What a batch's subjects have, however fine their cells."""

    def __init__(self, split: SplitHazards, panel: Panel, subjects: slice, interval: float) -> None:
        self.split = split
        self.panel = panel
        self.interval = interval
        self.subject = np.arange(subjects.start, subjects.stop)
        self.legs = legs_of(split.model, panel, subjects, interval)
        used = np.flatnonzero(self.legs.has_hazards)
        self.longest = max(float(np.bincount(self.legs.subject, self.legs.stretches.length).max()), interval)
        split.check_separable(panel, self.legs.stretches.take(used), self.longest)
        self.sharing = Sharing.of(split, panel, self.legs.stretches, used)
        self.emissions = emissions_for(split.model, panel, self.legs.record[:, None], self.legs.after[:, None])


class CohortBatch:
    """It stands where a `Batch` does in a `Likelihood`. Each subject is one unit."""

    has_one_design = False
    folding = None

    def __init__(self, histories: Histories, fineness: Ints | None = None) -> None:
        """fineness[subject] is the number of cells in each of its legs, in the coarser set."""
        from msm_cli.kernels.cohort_flow import Arrows, Bins

        split = histories.split
        legs = histories.legs
        states = split.model.states
        self.histories = histories
        self.subject = histories.subject
        self.fineness = np.full(len(self.subject), FIRST_FINENESS) if fineness is None else fineness

        past = np.where(legs.is_stationary, PAST_REACH * histories.interval * self.fineness**3, 0.0)
        reach = MARGIN * (histories.longest + past.max())
        table_fineness = int(np.log2(self.fineness.max()))
        self.tables = ShapeTables(
            split, histories.panel, histories.sharing, histories.interval, histories.longest, reach, table_fineness
        )
        self.bins = Bins(self.tables.knots, self.tables.guide, self.tables.least_bits)
        every_state = np.arange(states.n_states + 1)
        source = states.source[split.arrows]
        self.arrows = Arrows(
            state_arrows=np.searchsorted(source, every_state),
            target=states.target[split.arrows],
            state_terms=np.searchsorted(source[split.shape.arrow], every_state),
            term_arrow=split.shape.arrow,
        )

        spacing = Spacing(self.fineness, histories.interval, past)
        smooth_after = float(self.tables.jumps.max(initial=0.0))
        layout = (split, histories.panel, legs, histories.sharing.table, spacing, smooth_after)
        self.coarse = Cells(*layout, halved=False)
        self.fine = Cells(*layout, halved=True)
        self.cost = self.coarse.pairs + self.fine.pairs + 1.0  # [subject]
        self.pieces = int(self.cost.sum())

    @cached_property
    def halved(self) -> "CohortBatch":
        return CohortBatch(self.histories, 2 * self.fineness)

    @cached_property
    def rough(self) -> "CohortBatch":
        """With cells twice as wide, if they have been refined."""
        fineness = np.maximum((self.fineness + 1) // 2, FIRST_FINENESS)
        return self if (fineness == self.fineness).all() else CohortBatch(self.histories, fineness)

    def run(self, point: ParameterVector, scores: bool, allowed: Floats | None = None) -> CohortPass:
        """allowed[leg, state], of ones and zeros, narrows what the records allow."""
        from msm_cli.kernels.cohort_flow import Rates

        histories = self.histories
        firsts = histories.legs.subject_legs
        with np.errstate(all="ignore"):
            factors = histories.emissions.at(point.values) if histories.emissions else None
            emission = np.ones((len(histories.legs), point.model.states.n_states))
            if factors:
                emission *= factors.relative[:, :, 0]
            if allowed is not None:
                emission *= allowed
            rates = Rates(np.empty((0, 0)), *self.tables.at(point, derivatives=scores), emission)
            coarse = self.coarse.run(point, self.arrows, self.bins, rates, scores)
            fine = self.fine.run(point, self.arrows, self.bins, rates, scores)
            loglik, by_term, posterior = (
                FINE_WEIGHT * of_fine + COARSE_WEIGHT * of_coarse
                for of_fine, of_coarse in zip(fine, coarse, strict=True)
            )
            loglik[~np.isfinite(loglik)] = -np.inf
            if factors and factors.log_scale is not None:
                loglik += np.add.reduceat(factors.log_scale[:, 0], firsts[:-1])
            if not scores:
                return CohortPass(loglik, by_term, posterior)
            all_scores = np.zeros((point.n_scores, len(loglik), 1))
            all_scores[: len(by_term), :, 0] = by_term
            if factors:
                factors.fill_scores(posterior[:, :, None], firsts, all_scores[point.by_coefficient])
        return CohortPass(loglik, all_scores[:, :, 0], posterior)

    def unit_logliks(self, point: ParameterVector) -> Floats:
        return self.run(point, scores=False).loglik

    def sums(self, point: ParameterVector, weights: Floats, gradient: bool, products: bool = False) -> BatchSums:
        """As `Batch.sums`."""
        by_subject = self.run(point, scores=gradient)
        used = weights[self.subject] > 0  # subjects left out of a replicate must not spoil it
        weight = weights[self.subject][used]
        scores = by_subject.scores[:, used]
        with np.errstate(all="ignore"):
            score_products = (scores * weight) @ scores.T if products else np.zeros(0)
            return BatchSums(float(by_subject.loglik[used] @ weight), scores @ weight, score_products, rescued=0)

    def by_subject(self, point: ParameterVector) -> tuple[Ints, Floats, Floats]:
        """The subjects, their log L, and their scores as [score, subject]; unweighted."""
        by_subject = self.run(point, scores=True)
        return self.subject, by_subject.loglik, by_subject.scores
