"""Some subjects' likelihood by cohorts, extrapolated from several sets of cells. Scores are extrapolated alike."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.likelihood.batch import BatchSums
from msm_cli.likelihood.emissions import Factors, emissions_for
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.likelihood.stays.cells import Cells, CohortPass, Spacing
from msm_cli.likelihood.stays.extrapolation import PARTS, ROUGH_PARTS, extrapolation_weights, order_of_error
from msm_cli.likelihood.stays.legs import legs_of
from msm_cli.likelihood.stays.shape_tables import ShapeTables, Sharing
from msm_cli.likelihood.stays.split_hazards import SplitHazards

FIRST_ORDER = 1.81  # of the error, until the hazards are known
CHECK_GROWTH = 1.5  # of the fineness, in the cells by which others are judged
# A stationary past goes back this many typical intervals, times the cube of the fineness, so that finer cells also
# test the part that was left out.
PAST_REACH = 100.0
MARGIN = 1.001  # by which the tables outreach the longest stay


@dataclass(frozen=True)
class _BySet:
    values: Floats  # the coefficients
    has_scores: bool
    passes: list[CohortPass]  # for each set of cells
    factors: Factors | None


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

    units_are_chains = False
    folding = None

    def __init__(
        self,
        histories: Histories,
        fineness: Ints | None = None,
        order: float = FIRST_ORDER,
        parts: tuple[int, ...] = PARTS,
    ) -> None:
        """fineness[subject] multiplies the cells in each of its legs. `order` is the p of extrapolation.py."""
        from msm_cli.kernels.cohort_flow import Arrows, Bins

        split = histories.split
        legs = histories.legs
        states = split.model.states
        self.histories = histories
        self.subject = histories.subject
        self.fineness = np.ones(len(self.subject), np.int64) if fineness is None else fineness
        self.order = order
        self.parts = parts
        self._last: _BySet | None = None

        past = np.where(legs.is_stationary, PAST_REACH * histories.interval * self.fineness**3, 0.0)
        reach = MARGIN * (histories.longest + past.max())
        table_fineness = 1 + int(np.log2(self.fineness.max()))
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
        self.cells = [Cells(*layout, multiple) for multiple in parts]
        self.cost = np.sum([cells.pairs for cells in self.cells], axis=0) + 1.0  # [subject]
        self.pieces = int(self.cost.sum())

    def order_at(self, point: ParameterVector) -> float:
        split = self.histories.split
        return order_of_error(self.tables.exponents(point), split.model.states.source[split.arrows])

    def with_order(self, order: float) -> "CohortBatch":
        if order == self.order:
            return self
        other = copy.copy(self)
        other.order = order
        other._last = self._last  # which `__getstate__` keeps out of a copy; its passes serve for any order
        vars(other).pop("wider", None)  # it has the old order
        return other

    def finer(self) -> "CohortBatch":
        return CohortBatch(self.histories, np.ceil(CHECK_GROWTH * self.fineness).astype(np.int64), self.order)

    @cached_property
    def kept_finer(self) -> "CohortBatch":
        return self.finer()

    @cached_property
    def wider(self) -> "CohortBatch":
        """With half the fineness, as far as that can be."""
        if (self.fineness == 1).all():
            return self
        return CohortBatch(self.histories, (self.fineness + 1) // 2, self.order)

    @cached_property
    def rough(self) -> "CohortBatch":
        """About a tenth of the work, for what need not be accurate."""
        return CohortBatch(self.histories, (self.fineness + 1) // 2, self.order, ROUGH_PARTS)

    def _by_set(self, point: ParameterVector, scores: bool, allowed: Floats | None) -> _BySet:
        """The last answer is kept, since a search asks again at the point that it has reached."""
        from msm_cli.kernels.cohort_flow import Rates

        last = self._last
        if allowed is None and last and np.array_equal(last.values, point.values) and (last.has_scores or not scores):
            return last
        histories = self.histories
        factors = histories.emissions.at(point.values) if histories.emissions else None
        emission = np.ones((len(histories.legs), point.model.states.n_states))
        if factors:
            emission *= factors.relative[:, :, 0]
        if allowed is not None:
            emission *= allowed
        rates = Rates(np.empty((0, 0)), *self.tables.at(point, derivatives=scores), emission)
        passes = [cells.run(point, self.arrows, self.bins, rates, scores) for cells in self.cells]
        by_set = _BySet(point.values, scores, passes, factors)
        if allowed is None:
            self._last = by_set
        return by_set

    def __getstate__(self) -> dict[str, object]:
        """The observations' scores are closures, which cannot be sent to another process."""
        return self.__dict__ | {"_last": None}

    def run(self, point: ParameterVector, scores: bool, allowed: Floats | None = None) -> CohortPass:
        """allowed[leg, state], of ones and zeros, narrows what the records allow."""
        firsts = self.histories.legs.subject_legs
        weights = extrapolation_weights(self.order, self.parts)
        with np.errstate(all="ignore"):
            by_set = self._by_set(point, scores, allowed)
            factors = by_set.factors
            loglik = weights @ [one.loglik for one in by_set.passes]
            loglik[~np.isfinite(loglik)] = -np.inf
            if factors and factors.log_scale is not None:
                loglik += np.add.reduceat(factors.log_scale[:, 0], firsts[:-1])
            if not scores:
                return CohortPass(loglik, np.zeros((0, len(loglik))), np.zeros((0, 0)))
            by_term = np.tensordot(weights, [one.scores for one in by_set.passes], 1)
            posterior = np.tensordot(weights, [one.posterior for one in by_set.passes], 1)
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
            score_products = np.dot(scores * weight, scores.T) if products else np.zeros(0)
            return BatchSums(float(by_subject.loglik[used] @ weight), scores @ weight, score_products, rescued=0)

    def by_subject(self, point: ParameterVector) -> tuple[Ints, Floats, Floats]:
        """The subjects, their log L, and their scores as [score, subject]; unweighted."""
        by_subject = self.run(point, scores=True)
        return self.subject, by_subject.loglik, by_subject.scores
