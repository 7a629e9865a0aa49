"""The bootstrap over subjects or clusters. A replicate is the same objective with other multiplicities.

Resampling subjects leaves each centre's effect as it is, and so misses how the results would vary with other centres.
So a replicate also draws anew, from N(0, sd²), the values towards which the penalty pulls those effects (Bardsley and
others 2014). Its estimates then vary as (H + S)⁻¹ (U'U + S) (H + S)⁻¹, and every centre keeps its name.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NotRequired, TypedDict

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate.covariance import Information, observed_information, score_totals
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.optimise import Maximisation, iterate, maximise
from msm_cli.estimate.posterior import Posterior, with_prior_redrawn
from msm_cli.estimate.records import BootstrapRun
from msm_cli.estimate.sampling import Sampling
from msm_cli.estimate.settings import bootstrap_sampling, has_clusters_or_strata, roughness_penalties
from msm_cli.estimate.state_labels import Labelling
from msm_cli.estimate.uncertainty.naming import class_numbering, state_labelling
from msm_cli.model.fitted import BootstrapDraws
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.parallel.streams import Stream
from msm_cli.parallel.tasks import Workers, run_tasks

TOLERANCE = 1e-4  # leaves a replicate within about 0.01 standard errors of its maximum
SLACK = 5.0  # times the promised error of -2 log L: a replicate's estimates are wanted, not its likelihood
LEAST_ITERATIONS = 200  # that a replicate is allowed
FEW_REPLICATES = 200
FAR_OFF = 6  # standard errors
NO_VARIANCE = 1e-8  # a standard deviation that is this share of the largest


class ReplicateFit(TypedDict):
    """It travels as JSON, so its arrays come back as lists."""

    free: Floats
    root: NotRequired[Floats]  # L, with L L' the replicate's own sandwich


@dataclass(frozen=True)
class BootstrapRefit:
    """The task that fits one replicate, from the estimates and the curvature of the whole data."""

    maximisation: Maximisation
    free: Floats
    curvature: Floats
    sampling: Sampling
    seed: int
    rescaled: bool = False  # see `Sampling.multiplicities`
    studentised: bool = False
    relabelled: Callable[[Floats], Floats] | None = None  # gives latent classes the numbers that the estimates have
    labelling: Labelling | None = None  # if hidden states could swap their names
    effect_sds: Floats | None = None  # [parameter]: 0 but for random effects

    def __call__(self, index: int) -> ReplicateFit | None:
        """None if it does not converge."""
        rng = Stream.BOOTSTRAP.generator(self.seed, index)
        multiplicity = self.sampling.multiplicities(rng, self.rescaled)
        objective = with_prior_redrawn(self.maximisation.objective.resampled(multiplicity[self.sampling.unit]), rng)
        pulled_to = 0.0 if self.effect_sds is None else rng.normal(0.0, self.effect_sds)
        maximisation = replace(self.maximisation, objective=objective, pulled_to=pulled_to)
        maximum = maximise(maximisation, self.free, self.curvature)
        named = self.labelling.like(maximum.free, self.free) if self.labelling else maximum.free
        if named is not maximum.free:
            maximum = maximise(maximum.maximisation, named, self.curvature)
        if not maximum.converged:
            return None
        if self.relabelled:
            maximum = replace(maximum, reached=iterate(maximum.maximisation, self.relabelled(maximum.free)))
            if isinstance(objective, Posterior):  # a prior may tell the classes apart
                maximum = maximise(maximum.maximisation, maximum.free, self.curvature)
                if not maximum.converged:
                    return None
        if not self.studentised:
            return ReplicateFit(free=maximum.free)
        maximisation = maximum.maximisation
        bread = Information.of(observed_information(maximisation, maximum.reached)).inverse
        influences = self.totals(maximisation, maximum.free, multiplicity) @ bread
        return ReplicateFit(free=maximum.free, root=_Influences(influences).root(maximisation.whitening))

    def totals(self, maximisation: Maximisation, free: Floats, multiplicity: Floats | None = None) -> Floats:
        """`score_totals`, and for each random effect a pair of opposite rows that add its precision and no skewness."""
        totals = score_totals(maximisation, free, self.sampling, multiplicity)
        if self.effect_sds is None:
            return totals
        is_effect = self.effect_sds > 0
        of_effects = maximisation.whitening[is_effect] / self.effect_sds[is_effect, None] / np.sqrt(2)
        return np.vstack([totals, of_effects, -of_effects])


class _Influences:
    """Each unit's effect on the estimates, H⁻¹ times its score: the infinitesimal jackknife (Efron 1982)."""

    def __init__(self, by_unit: Floats) -> None:
        self.by_unit = by_unit  # [unit, whitened parameter]
        variances, self.axes = np.linalg.eigh(by_unit.T @ by_unit)
        self.deviations = np.sqrt(variances.clip(0))

    def root(self, whitening: Floats) -> Floats:
        """L[parameter, axis], with L L' the sandwich."""
        return whitening @ self.axes * self.deviations

    def skewness(self) -> Floats:
        """[axis, axis, axis]: Σ z_i z_j z_k over units, for influences z in the coordinates of L."""
        varies = self.deviations > NO_VARIANCE * self.deviations.max()
        standardised = self.by_unit @ (self.axes / np.where(varies, self.deviations, np.inf))
        return np.array([(standardised.T * column) @ standardised for column in standardised.T])


def bootstrap(estimate: Estimate, panel: Panel, workers: Workers, key: str) -> Estimate:
    """The estimate with its bootstrap draws. λ stays at its estimate, and so does the sd of a random effect."""
    spec = estimate.fitted.spec
    wanted = spec.bootstrap.replicates
    refit = _refit_task(estimate, panel)
    replicates = [replicate for replicate in run_tasks(refit, wanted, workers, "Bootstrap", key) if replicate]
    run = BootstrapRun(spec.bootstrap.type, wanted, failed=wanted - len(replicates))
    estimate = estimate.with_warnings(*_about_run(estimate.fitted.model, run))
    if run.failed:
        estimate = estimate.with_failed_refits(_about_failures(run), share=run.failed / wanted)
    if len(replicates) < 2:
        text = "There are too few bootstrap replicates for an interval, so any that is shown is a normal approximation."
        return replace(estimate, bootstrap_run=run).with_caveats(Notice("no_replicates", text))

    draws = _draws(estimate, refit, replicates)
    is_far = _is_far_off(estimate, draws.free)
    run = replace(run, extreme=int(is_far.any(axis=1).sum()))
    if run.extreme:
        estimate = estimate.with_warnings(_about_extremes(estimate, run, is_far))
    return replace(estimate, fitted=replace(estimate.fitted, bootstrap=draws), bootstrap_run=run)


def _refit_task(estimate: Estimate, panel: Panel) -> BootstrapRefit:
    assert estimate.information
    spec = estimate.fitted.spec
    whole = estimate.for_one_thread().maximisation
    maximisation = replace(
        whole,
        method="bfgs",
        tolerance=max(TOLERANCE, whole.tolerance),
        max_iterations=max(LEAST_ITERATIONS, whole.max_iterations),
        slack=SLACK,
    )
    return BootstrapRefit(
        maximisation,
        estimate.fitted.free,
        curvature=estimate.information.positive,
        sampling=bootstrap_sampling(spec, panel),
        seed=spec.seed,
        rescaled=has_clusters_or_strata(spec),
        studentised=spec.bootstrap.type == "studentised",
        relabelled=class_numbering(estimate),
        labelling=state_labelling(estimate),
        effect_sds=_effect_sds(estimate),
    )


def _effect_sds(estimate: Estimate) -> Floats | None:
    """[parameter]: the sd of each random effect, and 0 for the others. None if there are none."""
    fitted = estimate.fitted
    sds = np.zeros(len(fitted.free))
    for penalty, lambda_ in zip(roughness_penalties(fitted.model), fitted.lambdas, strict=True):
        if penalty.is_random:
            sds[list(penalty.covered)] = lambda_**-0.5
    return sds if sds.any() else None


def _draws(estimate: Estimate, refit: BootstrapRefit, replicates: list[ReplicateFit]) -> BootstrapDraws:
    """The replicates, and whatever else their kind of interval needs, so that it can be found without the data."""
    assert estimate.information
    kind = estimate.fitted.spec.bootstrap.type
    free = np.array([replicate["free"] for replicate in replicates])
    if kind == "percentile":
        return BootstrapDraws(kind, free)
    totals = refit.totals(refit.maximisation, refit.free)
    influences = _Influences(totals @ estimate.information.inverse)
    root = influences.root(refit.maximisation.whitening)
    if kind == "bca":
        return BootstrapDraws(kind, free, root, skewness=influences.skewness())
    return BootstrapDraws(kind, free, root, roots=np.array([replicate["root"] for replicate in replicates]))


def _is_far_off(estimate: Estimate, free: Floats) -> Bools:
    """[replicate, coefficient]. Without the few events behind it a term heads for infinity, which is its maximum."""
    fitted = estimate.fitted
    distance = np.abs(fitted.model.parameters.expand(free) - fitted.values)
    return (distance > FAR_OFF * fitted.std_errors + 1e-9) & ~estimate.undetermined


def _about_run(model: Model, run: BootstrapRun) -> Iterator[Notice]:
    if model.estimated_mix and model.spec.bootstrap.strata == "first_state":
        yield Notice(
            "bootstrap_fixes_first_states",
            "`bootstrap.strata: first_state` holds the number in each first state fixed, so the bootstrap's intervals "
            f"are too narrow for `{model.estimated_mix.block}` and for marginal expectancies. Remove that key.",
        )
    kept = run.replicates - run.failed
    if 2 <= kept < FEW_REPLICATES:
        text = f"{kept} bootstrap replicates give only rough intervals. Use 500 or more for a report."
        yield Notice("few_replicates", text)


def _about_failures(run: BootstrapRun) -> Notice:
    return Notice(
        "replicates_failed",
        f"{run.failed} of {run.replicates} bootstrap replicates did not converge and are left out. "
        "If they are many, the intervals are too narrow: simplify the model.",
    )


def _about_extremes(estimate: Estimate, run: BootstrapRun, is_far: Bools) -> Notice:
    coefficients = estimate.fitted.model.parameters.coefficients
    targets = ", ".join(dict.fromkeys(coefficients[index].target for index in np.flatnonzero(is_far.any(axis=0))))
    return Notice(
        "extreme_replicates",
        f"In {run.extreme} of {len(is_far)} bootstrap replicates a term of {targets} ran far off, for want of events. "
        "They are kept, so for those terms read the interval and not `boot_std_error`.",
    )
