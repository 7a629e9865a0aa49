"""The one interface to every model's likelihood: value, gradient, scores and weights."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeVar

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.likelihood.batch import Batch
from msm_cli.likelihood.chains import Units
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.likelihood.refine import refined
from msm_cli.model.model import Model

T = TypeVar("T")
R = TypeVar("R")
STEP = 1e-6  # in a log-hazard
THREADS_PAY = 20_000  # pieces, below which starting threads costs more than it saves
KEEP_HALVED = 20_000  # subjects, above which the halved meshes are remade for each check to save memory


@dataclass(frozen=True)
class Evaluation:
    value: float  # log L
    gradient: Floats
    outer: Floats | None = None  # M: the sum of outer products of the scores of the stretches between known states
    rescued: int = 0  # pieces too stiff for the fast kernel


def in_threads(work: Callable[[T], R], items: Sequence[T], jobs: int) -> Iterator[R]:
    """Results in order, so that sums over them do not depend on the number of threads."""

    def quietly(item: T) -> R:
        with np.errstate(all="ignore"):  # a wild trial step overflows, and is then rejected
            return work(item)

    if jobs == 1 or len(items) < 2:
        yield from map(quietly, items)
        return
    pool = ThreadPoolExecutor(jobs)
    try:
        yield from pool.map(quietly, items)
    finally:
        pool.shutdown(cancel_futures=True)


def subject_batches(n_subjects: int) -> list[slice]:
    """Their sizes depend on the data alone."""
    count = max(min(2, n_subjects // 700), math.ceil(n_subjects / 4096), 1)
    edges = np.linspace(0, n_subjects, count + 1).astype(int).tolist()
    return [slice(low, high) for low, high in zip(edges, edges[1:], strict=False)]


@dataclass(frozen=True)
class Likelihood:
    model: Model
    panel: Panel
    batches: tuple[Batch, ...]
    weights: Floats  # of each subject: survey weight * multiplicity
    jobs: int = 1
    error: float = 0.0  # in -2 log L, when the mesh was last checked
    checked_at: Floats | None = None  # where it was last found accurate

    @classmethod
    def of(cls, model: Model, panel: Panel, plan: Callable[[slice], Units], jobs: int = 1) -> "Likelihood":
        def build(subjects: slice) -> Batch | None:
            units = plan(subjects)
            return Batch(model, panel, units) if len(units.subject) else None

        batches = tuple(filter(None, in_threads(build, subject_batches(panel.n_subjects), jobs)))
        return cls(model, panel, batches, panel.weight, jobs)

    def each(self, work: Callable[[Batch], R]) -> Iterator[R]:
        busy = self.jobs > 1 and self.pieces > THREADS_PAY
        return in_threads(work, self.batches, self.jobs if busy else 1)

    def point(self, free: Floats) -> ParameterVector:
        with np.errstate(all="ignore"):
            return ParameterVector(self.model, free)

    def value(self, free: Floats) -> float:
        point = self.point(free)
        value = sum(part.value for part in self.each(lambda batch: batch.sums(point, self.weights, 0)))
        return value if math.isfinite(value) else -math.inf

    def evaluate(self, free: Floats, outer: bool = False) -> Evaluation:
        """The value is -inf wherever it or its gradient is not finite."""
        point = self.point(free)
        sums = list(self.each(lambda batch: batch.sums(point, self.weights, 1 + outer)))
        with np.errstate(all="ignore"):
            jacobian = point.jacobian()
            value, gradient = sum(part.value for part in sums), reduce(np.add, (s.gradient for s in sums)) @ jacobian
            products = jacobian.T @ reduce(np.add, (part.outer for part in sums)) @ jacobian if outer else None
            finite = math.isfinite(value + gradient.sum() + (0.0 if products is None else products.sum()))
        return Evaluation(value if finite else -math.inf, gradient, products, sum(part.rescued for part in sums))

    def information(self, free: Floats, gradient: Floats, axes: Floats) -> Floats:
        """Minus the Hessian in the coordinates of these columns, by forward differences of the analytic gradient."""
        if len(self.model.graph.moves) < axes.shape[1] and all(batch.has_one_design for batch in self.batches):
            point = self.point(free)
            to_terms = point.jacobian() @ axes
            change = (
                to_terms.T @ reduce(np.add, self.each(lambda b: b.information(point, self.weights, STEP))) @ to_terms
            )
        else:
            gradients = [self.evaluate(free + STEP * axis).gradient for axis in axes.T]
            change = (gradient - np.reshape(gradients, axes.shape[::-1])) @ axes / STEP
        return np.nan_to_num(change + change.T, nan=0.0, posinf=0.0, neginf=0.0) / 2

    def by_subject(self, free: Floats) -> tuple[Floats, Floats]:
        """Each subject's log L, and its score as [subject, parameter]; unweighted."""
        point = self.point(free)
        jacobian = point.jacobian()
        loglik, scores = np.zeros(self.panel.n_subjects), np.zeros((self.panel.n_subjects, len(free)))

        def work(batch: Batch) -> tuple[Ints, Floats, Floats]:
            subjects, values, by_term = batch.by_subject(point)
            return subjects, values, by_term.T @ jacobian

        for subjects, values, theirs in self.each(work):
            loglik[subjects] += values
            scores[subjects] += theirs
        return loglik, scores

    def impossible_subject(self, free: Floats) -> str:
        """Where in the data to find a subject whose likelihood is not finite."""
        return self.panel.place(self.panel.starts[np.argmin(np.isfinite(self.by_subject(free)[0]))])

    def resampled(self, multiplicity: Floats) -> "Likelihood":
        """A bootstrap replicate: the same compiled model, with each subject counted this many times."""
        return replace(self, weights=self.panel.weight * multiplicity)

    def thinned(self, share: float) -> "Likelihood":
        """About this share of the subjects, for starting values."""
        return replace(self, batches=self.batches[:: max(1, round(1 / share))])

    @property
    def pieces(self) -> int:
        return sum(batch.pieces for batch in self.batches)

    @property
    def adapts(self) -> bool:
        return any(batch.refinable for batch in self.batches)

    @property
    def tolerance(self) -> float:
        """The error in -2 log L that is promised."""
        return 0.01 * max(1.0, math.sqrt(self.panel.n_subjects / 1000))

    def adapted(self, free: Floats, slack: float = 1.0) -> "Likelihood":
        """This likelihood on a mesh that is accurate at these parameters, to `slack` times the promised error."""
        if not self.adapts:
            return self
        point, keep = self.point(free), self.panel.n_subjects <= KEEP_HALVED
        per_unit = slack * self.tolerance / sum(len(batch.subject) for batch in self.batches)

        def work(batch: Batch) -> tuple[Batch, float]:
            return refined(batch, point, self.weights, per_unit * len(batch.subject), keep)

        # On the way to a maximum, two batches that need no refining speak for the rest.
        checked = list(replace(self, batches=self.batches[:2]).each(work))
        if slack <= 1 or [batch for batch, _ in checked] != list(self.batches[:2]):
            checked += replace(self, batches=self.batches[2:]).each(work)
        batches, errors = zip(*checked, strict=True)
        error = sum(errors) * len(self.batches) / len(batches)
        checked_at = free if error < 3 * self.tolerance else None
        return replace(self, batches=batches + self.batches[len(batches) :], error=error, checked_at=checked_at)

    def same_as(self, other: "Likelihood") -> bool:
        """Whether adapting one into the other changed nothing."""
        return self.batches == other.batches

    def settled(self, free: Floats) -> "Likelihood":
        """Called at a maximum: a likelihood that rests on the estimates themselves returns its next version."""
        return self
