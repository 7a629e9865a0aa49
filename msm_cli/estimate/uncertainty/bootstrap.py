"""The bootstrap over subjects or clusters. A replicate is the same compiled model with other multiplicities."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.estimate import covariance as cov
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.optimise import Problem, Stop, maximise
from msm_cli.model.fitted import BootstrapDraws
from msm_cli.parallel.streams import Stream
from msm_cli.parallel.tasks import Workers, run_tasks
from msm_cli.spec.schema import Spec

TOLERANCE = 1e-4  # leaves a replicate within about 0.01 standard errors of its maximum
SLACK = 5.0  # times the promised error of -2 log L: a replicate's estimates are wanted, not its likelihood
FEW_REPLICATES = 200


@dataclass(frozen=True)
class Replicate:
    problem: Problem
    free: Floats
    curvature: Floats
    sampling: cov.Sampling

    def multiplicities(self, index: int) -> Floats:
        """How many times each sampling unit counts in this replicate.

        A unit that is alone in its stratum would always be drawn, and add no variance. It counts a Poisson(1) number
        of times instead, as a unit of a large stratum does. That has mean 1 and variance 1, so it adds the square of
        its score about 0, which is what the sandwich gives it.
        """
        spec = self.problem.likelihood.model.spec
        rng = Stream.BOOTSTRAP.generator(spec.seed, index)
        is_survey = bool(spec.data.cluster or spec.data.strata)
        multiplicity = _drawn_within_strata(self.sampling.stratum, is_survey, rng)
        alone = self.sampling.is_alone
        while True:
            multiplicity[alone] = rng.poisson(1.0, alone.sum())
            if multiplicity.any():  # if every unit is alone, all may have been left out
                return multiplicity

    def __call__(self, index: int) -> dict[str, Any] | None:
        multiplicity = self.multiplicities(index)
        problem = replace(self.problem, likelihood=self.problem.likelihood.resampled(multiplicity[self.sampling.unit]))
        maximum = maximise(problem, self.free, self.curvature)
        if maximum.stop is not Stop.CONVERGED:
            return None
        result = {"free": maximum.at.free}
        if problem.likelihood.model.spec.bootstrap.type == "studentised":
            problem = maximum.problem
            bread = cov.Information.of(cov.observed_information(problem, maximum.at)).inverse
            totals = cov.score_totals(problem, maximum.at.free, self.sampling, multiplicity)
            result["root"] = _root(problem, totals @ bread)[0]
        return result


def _drawn_within_strata(stratum: Ints, is_survey: bool, rng: np.random.Generator) -> Floats:
    """Each unit's count. Under a survey design n - 1 of a stratum's n are drawn and scaled up (Rao and Wu 1988)."""
    sizes = np.bincount(stratum)
    n_drawn = np.where(sizes > 1, sizes - 1, sizes) if is_survey else sizes
    units_by_stratum = np.argsort(stratum, kind="stable")
    first_of_stratum = np.cumsum(sizes) - sizes
    stratum_of_draw = np.repeat(np.arange(len(sizes)), n_drawn)
    place_in_stratum = (rng.random(len(stratum_of_draw)) * sizes[stratum_of_draw]).astype(np.int64)
    drawn = units_by_stratum[first_of_stratum[stratum_of_draw] + place_in_stratum]
    scale = sizes / np.maximum(n_drawn, 1)
    return np.bincount(drawn, minlength=len(stratum)) * scale[stratum]


def _root(problem: Problem, influences: Floats) -> tuple[Floats, Floats]:
    """L, with L L' the sum of outer products of these whitened influences; and the map to L's coordinates."""
    values, vectors = np.linalg.eigh(influences.T @ influences)
    scale = np.sqrt(values.clip(0))
    return problem.whitening @ vectors * scale, vectors / np.where(scale > 1e-8 * scale.max(), scale, np.inf)


def bootstrap_sampling(spec: Spec, panel: Panel) -> cov.Sampling:
    """A cluster is drawn whole, so it must lie within one stratum."""
    strata = panel.bootstrap_strata
    sampling = cov.Sampling.of(panel, strata)
    if strata is not None and (astray := np.flatnonzero(sampling.stratum[sampling.unit] != strata)).size:
        other = np.flatnonzero((sampling.unit == sampling.unit[astray[0]]) & (strata != strata[astray[0]]))[0]
        raise spec.error(
            ("bootstrap", "strata"),
            f"Clusters are resampled whole, but {panel.place(panel.starts[astray[0]])} and "
            f"{panel.place(panel.starts[other])} share a cluster and differ in {spec.bootstrap.strata}. "
            "Remove this key, or name a column that is the same throughout each cluster.",
        )
    return sampling


def bootstrap(
    estimate: Estimate, workers: Workers, key: str
) -> tuple[BootstrapDraws | None, dict[str, Any], list[str]]:
    """The draws, a summary of the run, and warnings. λ stays at its estimate."""
    spec, free, panel = estimate.fitted.spec, estimate.fitted.free, estimate.problem.likelihood.panel
    assert estimate.information
    problem = replace(
        estimate.problem,
        likelihood=replace(estimate.problem.likelihood, jobs=1),
        method="bfgs",
        tolerance=max(TOLERANCE, estimate.problem.tolerance),
        max_iterations=max(200, estimate.problem.max_iterations),
        slack=SLACK,
    )
    sampling, kind, wanted = bootstrap_sampling(spec, panel), spec.bootstrap.type, spec.bootstrap.replicates
    task = Replicate(problem, free, estimate.information.positive, sampling)
    results = [result for result in run_tasks(task, wanted, workers, "Bootstrap", key) if result]
    summary = {"type": kind, "replicates": wanted, "failed": wanted - len(results)}
    warnings = []
    if spec.initial_state and spec.bootstrap.strata == "first_state":
        warnings.append(
            "`bootstrap.strata: first_state` holds the number in each first state fixed, so the bootstrap's intervals "
            "are too narrow for `initial_state` and for marginal expectancies. Remove that key."
        )
    if summary["failed"]:
        warnings.append(
            f"{summary['failed']} of {wanted} bootstrap replicates did not converge and are left out. "
            "If they are many, the intervals are too narrow: simplify the model."
        )
    if len(results) < 2:
        return None, summary, [*warnings, "There are too few bootstrap replicates for any interval."]
    if len(results) < FEW_REPLICATES:
        warnings.append(f"{len(results)} bootstrap replicates give only rough intervals. Use 500 or more for a report.")

    draws = BootstrapDraws(kind, np.array([result["free"] for result in results]))
    if kind != "percentile":
        influences = cov.score_totals(problem, free, sampling) @ estimate.information.inverse
        root, to_root = _root(problem, influences)
        if kind == "bca":
            z = influences @ to_root
            draws = replace(draws, root=root, skewness=np.array([(z.T * column) @ z for column in z.T]))
        else:
            draws = replace(draws, root=root, roots=np.array([result["root"] for result in results]))
    summary["extreme"], more = _extremes(estimate, draws.free)
    return draws, summary, warnings + more


def _extremes(estimate: Estimate, free: Floats) -> tuple[int, list[str]]:
    """A replicate without the few events behind a term sends it towards infinity. That is its maximum: it is kept."""
    fitted = estimate.fitted
    parameters = fitted.model.parameters
    far = np.abs(parameters.expand(free) - fitted.values) > 6 * fitted.std_errors + 1e-9
    far &= ~estimate.undetermined
    count = int(far.any(axis=1).sum())
    if not count:
        return 0, []
    targets = ", ".join(dict.fromkeys(parameters.coefficients[i].target for i in np.flatnonzero(far.any(axis=0))))
    return count, [
        f"In {count} of {len(free)} bootstrap replicates a term of {targets} ran far off, for want of events. They are "
        "kept, so for those terms read the interval and not `boot_std_error`."
    ]
