"""The likelihood by cohorts as a `Likelihood`: how it is built, and how its cells are made fine enough.

Each subject's error is judged against finer cells. Those errors have either sign, so the bound on their sum is

    |Σ e| + 2 sqrt(Σ e²),

whose second term keeps chance cancellation from passing for accuracy, and also bounds how far the estimates can move.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.likelihood.batch import Batch
from msm_cli.likelihood.counted import CountedLikelihood
from msm_cli.likelihood.likelihood import STILL_ACCURATE, Likelihood
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.likelihood.refine import UNKNOWN_ERROR
from msm_cli.likelihood.stays.cohort_batch import CohortBatch, Histories
from msm_cli.likelihood.stays.legs import typical_interval
from msm_cli.likelihood.stays.split_hazards import SplitHazards
from msm_cli.model.model import Model
from msm_cli.parallel.threads import in_threads
from msm_cli.refining import Attempt, refine

MOST_IN_A_BATCH = 500  # subjects: each is so much work that half as many are worth a thread
OWN_TABLES_IN_A_BATCH = 256  # subjects, where their shapes rest on covariates: each may then have a table
SAFETY = 2.0  # the finer cells have an error too
ORDER = 2.5  # an extrapolated error falls as about this power of the fineness
OVERSHOOT = 1.5  # refine by more than is needed, so that it is seldom needed again
LEAST_GROWTH = 0.2  # a fineness that is wanted is rounded up, unless it is within this of a whole number
MOST_GROWTH = 2.0  # in one round, since the error of coarse cells does not yet follow its order
NEARLY_AS_COSTLY = 0.85
MOST_FINENESS = 24
MOST_ROUNDS = 6
MOST_PAIRS = 40_000_000  # in a batch
KEEP_FINER = 5_000  # subjects, above which the finer cells are remade for each check to save memory
UNMOVED = 0.02  # a step that changes no subject's log L by more cannot change the error much

Batches = tuple[CohortBatch, ...]


@dataclass(frozen=True)
class CohortLikelihood(Likelihood):
    """Its `batches` are `CohortBatch`es."""

    @property
    def cohort_batches(self) -> Batches:
        return cast(Batches, self.batches)

    def _with(self, batches: Batches) -> "CohortLikelihood":
        return replace(self, batches=cast(tuple[Batch, ...], batches))

    @property
    def adapts(self) -> bool:
        return True

    def information(self, free: Floats, gradient: Floats, axes: Floats) -> Floats:
        """From cells twice as wide, which leave about 1% in a standard error. Rough ones would leave 10%."""
        wider = self._with(tuple(batch.wider for batch in self.cohort_batches))
        return Likelihood.information(wider, free, wider.evaluate(free).gradient, axes)

    def adapted(self, free: Floats, slack: float = 1.0) -> "CohortLikelihood":
        allowance = slack * self.tolerance
        if self.error <= allowance and self._is_near_last_check(free):
            return self

        def bound(errors: Floats) -> float:
            return abs(float(errors.sum())) + 2 * float(np.linalg.norm(errors))

        attempts = ever_finer_cells(self.cohort_batches, self.point(free), self.weights, bound, allowance, self.jobs)
        best = refine(attempts, allowance).best
        checked_at = free if best.error < STILL_ACCURATE * self.tolerance else None
        return replace(self._with(best.version), error=best.error, checked_at=checked_at)

    def _is_near_last_check(self, free: Floats) -> bool:
        if self.checked_at is None:
            return False
        here = self.point(free)
        there = self.point(self.checked_at)
        coarsest = (batch.rough for batch in self.cohort_batches)
        with np.errstate(invalid="ignore"):
            changes = [batch.unit_logliks(here) - batch.unit_logliks(there) for batch in coarsest]
        return bool(np.abs(np.concatenate(changes)).max() < UNMOVED)


@dataclass(frozen=True, kw_only=True)
class CountedCohortLikelihood(CountedLikelihood, CohortLikelihood):
    """For subjects who are repeated by `data.count`."""


def cohort_likelihood(model: Model, panel: Panel, jobs: int = 1) -> CohortLikelihood:
    split = SplitHazards(model)
    interval = typical_interval(panel)
    most = OWN_TABLES_IN_A_BATCH if split.shape_names else MOST_IN_A_BATCH
    edges = np.linspace(0, panel.n_subjects, math.ceil(panel.n_subjects / most) + 1)
    runs = [slice(low, high) for low, high in itertools.pairwise(edges.astype(int).tolist())]
    batches = in_threads(lambda subjects: CohortBatch(Histories(split, panel, subjects, interval)), runs, jobs)
    return CohortLikelihood(model, panel, cast(tuple[Batch, ...], tuple(batches)), panel.weight, jobs)


def ever_finer_cells(
    batches: Batches,
    point: ParameterVector,
    weights: Floats,
    bound: Callable[[Floats], float],
    allowance: float,
    jobs: int = 1,
) -> Iterator[Attempt[Batches]]:
    """These batches, and then others that are finer for the subjects who had the error.

    `bound` makes one error of the subjects' own in -2 log L, which are signed and weighted.
    """
    keep = len(weights) <= KEEP_FINER
    order = min(batch.order_at(point) for batch in batches)

    def of_finer(batch: CohortBatch) -> Floats:
        finer = batch.kept_finer if keep else batch.finer()
        finer.unit_logliks(point)  # its passes are kept with it, and serve for any order
        return finer.with_order(order).unit_logliks(point)

    def with_fineness(wanted: tuple[CohortBatch, Ints]) -> CohortBatch:
        batch, fineness = wanted
        if (fineness == batch.fineness).all():
            return batch
        if keep and _serves_for(batch.kept_finer, fineness):
            return batch.kept_finer.with_order(order)
        return CohortBatch(batch.histories, fineness, order)

    def errors_of(batches: Batches, finer: Floats) -> Floats:
        logliks = np.concatenate(list(in_threads(lambda batch: batch.unit_logliks(point), batches, jobs)))
        with np.errstate(invalid="ignore"):
            change = finer - logliks
        their_weights = np.concatenate([weights[batch.subject] for batch in batches])
        return 2 * SAFETY * np.where(np.isfinite(change), change, UNKNOWN_ERROR) * their_weights

    for rounds in range(MOST_ROUNDS + 1):
        finer = np.concatenate(list(in_threads(of_finer, batches, jobs)))
        if any(batch.order != order for batch in batches):  # the order is held still for as long as it serves
            yield Attempt(version=batches, error=bound(errors_of(batches, finer)), coarser=batches)
            batches = tuple(batch.with_order(order) for batch in batches)
        errors = errors_of(batches, finer)
        error = bound(errors)
        yield Attempt(version=batches, error=error, coarser=batches)
        if rounds == MOST_ROUNDS or max(batch.pieces for batch in batches) > MOST_PAIRS:
            return
        fineness = np.concatenate([batch.fineness for batch in batches])
        cost = np.concatenate([batch.cost for batch in batches])
        needed = _fineness_needed(fineness, np.abs(errors), cost, allowance / OVERSHOOT / error)
        if (needed == fineness).all():
            return
        by_batch = np.split(needed, np.cumsum([len(batch.subject) for batch in batches])[:-1])
        batches = tuple(in_threads(with_fineness, list(zip(batches, by_batch, strict=True)), jobs))


def _serves_for(made: CohortBatch, fineness: Ints) -> bool:
    """Whether these cells are as fine as is wanted, and so little finer that it would not pay to make others."""
    cost_of_wanted = made.cost @ (fineness / made.fineness) ** 2
    return bool((made.fineness >= fineness).all() and cost_of_wanted > NEARLY_AS_COSTLY * made.cost.sum())


def _fineness_needed(fineness: Ints, errors: Floats, cost: Floats, share: float) -> Ints:
    """That which leaves this share of the errors at the least cost.

    A subject whose cells grow f-fold costs f² as much, and has error / f^ORDER. By a Lagrange multiplier, f is then
    proportional to (error / cost)^(1 / (ORDER + 2)).
    """
    shape = (errors / cost) ** (1 / (ORDER + 2))
    scale = (float(shape**2 @ cost) / (share * errors.sum())) ** (1 / ORDER)
    growth = np.minimum(scale * shape, MOST_GROWTH)
    needed = np.maximum(np.ceil(fineness * growth - LEAST_GROWTH), fineness)
    return np.minimum(needed, MOST_FINENESS).astype(np.int64)
