"""The one interface to every model's likelihood: value, gradient, scores and weights.

    log L = the sum over subjects of weight * (the sum over the subject's units of log L of the unit)

A known state cuts a Markov history into independent factors, the units (chains.py). kernels/forward_backward.py has
the product that gives a chain's L, and onsets/likelihoods.py the integral over an unknown time of entry.
With a frailty or latent classes the units are independent only given those, and copies/ sums over whole subjects.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeVar

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.likelihood.batch import Batch
from msm_cli.likelihood.chains import Units
from msm_cli.likelihood.copies.copy_batch import batch_for
from msm_cli.likelihood.information import information_along
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.likelihood.refine import refined
from msm_cli.model.model import Model
from msm_cli.parallel.threads import in_threads

Result = TypeVar("Result")
MOST_IN_A_BATCH = 4096  # subjects
MOST_IN_A_LIGHT_BATCH = 16_384  # subjects, who each take little memory
FEWEST_LIGHT_BATCHES = 32  # batches grow only while there are this many to share out
LIGHT_TERMS = 32  # in the log-hazards: each has a score for every chain
WORTH_A_BATCH = 700  # subjects: twice as many are split in two, for a second thread
FEWEST_THINNED = 4  # batches, from different parts of the file, which may be sorted
THREADS_PAY = 20_000  # pieces, below which starting threads costs more than it saves
KEEP_HALVED = 20_000  # subjects, above which the halved meshes are remade for each check to save memory
TOLERANCE = 0.01  # in -2 log L, for up to TOLERANCE_SUBJECTS; beyond that it grows as the sampling error does
TOLERANCE_SUBJECTS = 1000
STILL_ACCURATE = 3  # times the tolerance: within this, a mesh counts as checked at those parameters
CHECKED_FIRST = 2  # batches: on the way to a maximum, if these need no refining the rest are not checked


@dataclass(frozen=True)
class Evaluation:
    value: float  # log L
    gradient: Floats
    score_products: Floats | None = None  # the weighted sum of score * score' over the units
    rescued: int = 0  # pieces too stiff for the fast kernel


def subject_batches(n_subjects: int, are_light: bool = False) -> list[slice]:
    """Their sizes do not depend on the number of threads, so neither do the results.

    Threads take turns with the interpreter's lock between NumPy's steps, and gain little unless those are long.
    So batches are larger where subjects `are_light` in memory.
    """
    most = MOST_IN_A_BATCH
    if are_light:
        most = max(most, min(n_subjects // FEWEST_LIGHT_BATCHES, MOST_IN_A_LIGHT_BATCH))
    fewest = 2 if n_subjects >= 2 * WORTH_A_BATCH else 1
    count = max(fewest, math.ceil(n_subjects / most))
    edges = np.linspace(0, n_subjects, count + 1).astype(int).tolist()
    return [slice(low, high) for low, high in itertools.pairwise(edges)]


def _is_light(model: Model) -> bool:
    """Whether an interval is one piece, with few scores."""
    spec = model.spec
    hazards = model.followed.hazards
    if hazards.moving or spec.time.grid != "exact" or spec.semi_markov or model.observations or model.heterogeneity:
        return False
    return len(hazards.terms) <= LIGHT_TERMS


@dataclass(frozen=True)
class Likelihood:
    """It never changes, so a bootstrap replicate or a finer version shares the arrays that it can."""

    model: Model
    panel: Panel
    batches: tuple[Batch, ...]
    weights: Floats  # of each subject: survey weight * multiplicity
    jobs: int = 1
    error: float = 0.0  # in -2 log L, when the mesh was last checked
    checked_at: Floats | None = None  # where it was last found accurate

    @classmethod
    def of(cls, model: Model, panel: Panel, units_of: Callable[[slice], Units], jobs: int = 1) -> "Likelihood":
        """From a function that gives the units of a run of subjects."""

        def build(subjects: slice) -> Batch | None:
            units = units_of(subjects)
            return batch_for(model, panel, units) if len(units.subject) else None

        runs = subject_batches(panel.n_subjects, _is_light(model))
        batches = tuple(filter(None, in_threads(build, runs, jobs)))
        return cls(model, panel, batches, panel.weight, jobs)

    def map_batches(self, work: Callable[[Batch], Result]) -> Iterator[Result]:
        """The result for each batch, in order."""
        busy = self.jobs > 1 and self.pieces > THREADS_PAY
        return in_threads(work, self.batches, self.jobs if busy else 1)

    def point(self, free: Floats) -> ParameterVector:
        with np.errstate(all="ignore"):
            return ParameterVector(self.model, free)

    def value(self, free: Floats) -> float:
        """log L, or -inf wherever it is not finite."""
        point = self.point(free)
        sums = self.map_batches(lambda batch: batch.sums(point, self.weights, gradient=False))
        value = sum(part.value for part in sums)
        return value if math.isfinite(value) else -math.inf

    def evaluate(self, free: Floats, score_products: bool = False) -> Evaluation:
        """log L and its gradient. The value is -inf wherever anything asked for is not finite."""
        point = self.point(free)
        sums = list(
            self.map_batches(lambda batch: batch.sums(point, self.weights, gradient=True, products=score_products))
        )
        with np.errstate(all="ignore"):
            jacobian = point.jacobian()
            value = sum(part.value for part in sums)
            gradient = reduce(np.add, (part.gradient for part in sums)) @ jacobian
            everything = value + gradient.sum()
            products = None
            if score_products:
                products = jacobian.T @ reduce(np.add, (part.score_products for part in sums)) @ jacobian
                everything += products.sum()
        if not math.isfinite(everything):
            value = -math.inf
        return Evaluation(value, gradient, products, rescued=sum(part.rescued for part in sums))

    def information(self, free: Floats, gradient: Floats, axes: Floats) -> Floats:
        """-A' H A for the Hessian H and A = axes[parameter, axis], by forward differences of the exact gradient."""
        return information_along(self, free, gradient, axes)

    def by_subject(self, free: Floats) -> tuple[Floats, Floats]:
        """Each subject's log L, and its score as [subject, parameter]; unweighted."""
        point = self.point(free)
        jacobian = point.jacobian()
        loglik = np.zeros(len(self.weights))
        scores = np.zeros((len(self.weights), len(free)))

        def work(batch: Batch) -> tuple[Ints, Floats, Floats]:
            subjects, values, by_term = batch.by_subject(point)
            return subjects, values, by_term.T @ jacobian

        for subjects, their_loglik, their_scores in self.map_batches(work):
            loglik[subjects] += their_loglik
            scores[subjects] += their_scores
        return loglik, scores

    def impossible_subject(self, free: Floats) -> str:
        """Where in the data to find a subject whose likelihood is not finite."""
        loglik, _ = self.by_subject(free)
        return self.panel.place(self.panel.starts[np.argmin(np.isfinite(loglik))])

    def resampled(self, multiplicity: Floats) -> "Likelihood":
        """A bootstrap replicate: the same compiled model, with each subject counted this many times."""
        return replace(self, weights=self.panel.weight * multiplicity)

    def thinned(self, share: float) -> "Likelihood":
        """About this share of the subjects, for starting values."""
        stride = min(round(1 / share), len(self.batches) // FEWEST_THINNED)
        return replace(self, batches=self.batches[:: max(1, stride)])

    @property
    def pieces(self) -> int:
        return sum(batch.pieces for batch in self.batches)

    @property
    def adapts(self) -> bool:
        """Whether it has a mesh that could be finer."""
        return any(batch.refinable for batch in self.batches)

    @property
    def tolerance(self) -> float:
        """The error in -2 log L that is promised."""
        return TOLERANCE * max(1.0, math.sqrt(self.panel.n_subjects / TOLERANCE_SUBJECTS))

    def adapted(self, free: Floats, slack: float = 1.0) -> "Likelihood":
        """This likelihood on a mesh that is accurate at these parameters, to `slack` times the promised error."""
        if not self.adapts:
            return self
        point = self.point(free)
        keep = len(self.weights) <= KEEP_HALVED
        per_unit = slack * self.tolerance / sum(len(batch.subject) for batch in self.batches)

        def work(batch: Batch) -> tuple[Batch, float]:
            return refined(batch, point, self.weights, per_unit * len(batch.subject), keep)

        first_few = self.batches[:CHECKED_FIRST]
        checked = list(replace(self, batches=first_few).map_batches(work))
        were_refined = tuple(batch for batch, _ in checked) != first_few
        if slack <= 1 or were_refined:
            checked += replace(self, batches=self.batches[CHECKED_FIRST:]).map_batches(work)
        batches, errors = zip(*checked, strict=True)
        unchecked = self.batches[len(batches) :]
        error = sum(errors) * len(self.batches) / len(batches)
        checked_at = free if error < STILL_ACCURATE * self.tolerance else None
        return replace(self, batches=batches + unchecked, error=error, checked_at=checked_at)

    def same_as(self, other: "Likelihood") -> bool:
        """Whether adapting one into the other changed nothing."""
        return self.batches == other.batches

    def settled(self, free: Floats) -> "Likelihood":
        """Called at a maximum: a likelihood that rests on the estimates themselves returns its next version."""
        return self
