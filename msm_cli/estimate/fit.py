"""From a spec and a panel to estimates: start, smooth, maximise, measure the information, and say what is amiss."""

from dataclasses import dataclass, field, replace

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate import covariance as cov
from msm_cli.estimate.findings import examine
from msm_cli.estimate.optimise import Maximum, Problem, Stop, iterate, maximise
from msm_cli.estimate.remarks import about_design, about_likelihood, about_smoothing
from msm_cli.estimate.smoothing import Smoothed, lost_degrees, smooth, total_penalty
from msm_cli.estimate.start import guesses, starting_values
from msm_cli.likelihood.build import build_likelihood
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.metric import Metric
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model

SUBSAMPLE = 16_000  # subjects; a larger data set starts from a fit to about this many
SAME_MAXIMUM = 0.02  # in log L
POLISHED = 1e-5  # the gain from a Newton step below which the information need not be measured again


@dataclass(frozen=True)
class Estimate:
    fitted: Fitted
    problem: Problem
    loglik: float | None  # unpenalised
    penalised_loglik: float | None
    iterations: int
    converged: bool
    undetermined: Bools  # for each coefficient
    warnings: list[str]
    information: cov.Information | None = None
    lambdas: Floats = field(default_factory=lambda: np.zeros(0))
    lost: Floats = field(default_factory=lambda: np.zeros(0))  # the degrees of freedom that each penalty takes
    search: tuple[tuple[Floats, float, float], ...] = ()
    maxima: tuple[tuple[float, int, Floats], ...] = ()  # of several starts: log L, how many reached it, and where

    @property
    def edf(self) -> float:
        return len(self.fitted.free) - float(self.lost.sum())


def estimate(model: Model, panel: Panel, jobs: int = 1) -> Estimate:
    spec, likelihood = model.spec, build_likelihood(model, panel, jobs)
    if spec.fit.max_iterations == 0:
        return _evaluate_only(likelihood)
    metric = Metric(model, panel)
    start = starting_values(model, panel, metric)
    options, size = spec.fit, len(start)
    if any(move.start or move.values for move in spec.transitions.values()):
        likelihood = likelihood.adapted(start, 30.0)
    problem = Problem(
        likelihood,
        metric.whitening(start),
        np.zeros((size, size)),
        options.method,
        options.tolerance,
        options.max_iterations,
    )

    smoothed, near, iterations = None, start, 0
    if model.penalties:
        smoothed = smooth(problem, start)
        rough = smoothed.maximum
        problem = replace(problem, likelihood=rough.problem.likelihood, penalty=total_penalty(model, smoothed.lambdas))
        near, iterations = rough.at.free, rough.iterations
    elif panel.n_subjects > 2 * SUBSAMPLE:
        near = _from_subsample(problem, start)
    maximum = maximise(problem, near)
    if maximum.stop is Stop.NOT_FINITE:
        raise spec.error(("transitions",), _not_finite(likelihood, near, "at the starting values"))
    maximum, maxima = _other_starts(maximum, metric, start)
    maximum, information = polish(replace(maximum, iterations=maximum.iterations + iterations))
    return replace(_conclude(maximum, information, metric, start, smoothed, maxima), maxima=maxima)


def _not_finite(likelihood: Likelihood, free: Floats, where: str) -> str:
    return (
        f"The likelihood is 0 or infinite {where}, as for {likelihood.impossible_subject(free)}. "
        "Check that `values`, `start` and fixed terms suit the units of time and of the covariates."
    )


def _evaluate_only(likelihood: Likelihood) -> Estimate:
    model = likelihood.model
    free = model.require_values("`fit.max_iterations: 0`")
    likelihood = likelihood.settled(free).adapted(free)
    if any(isinstance(penalty.terms[0].smoothing, str | tuple) for penalty in model.penalties):
        raise model.spec.error(
            ("fit", "max_iterations"), "No λ can be chosen without iterating. Give `lambda` a number."
        )
    lambdas = np.array([penalty.terms[0].smoothing for penalty in model.penalties], dtype=float)
    problem = Problem(likelihood, np.eye(len(free)), total_penalty(model, lambdas))
    if (value := likelihood.value(free)) == -np.inf:
        raise model.spec.error(("transitions",), _not_finite(likelihood, free, "at these `values`"))
    outer = likelihood.evaluate(free, outer=True).outer if len(lambdas) else None
    return Estimate(
        fitted=Fitted(model, free),
        problem=problem,
        loglik=value,
        penalised_loglik=value - 0.5 * float(free @ problem.penalty @ free),
        iterations=0,
        converged=False,
        undetermined=np.zeros(len(model.parameters.coefficients), bool),
        warnings=list(about_likelihood(likelihood, free)),
        lambdas=lambdas,
        lost=np.zeros(0) if outer is None else lost_degrees(problem, outer, lambdas),
    )


def _from_subsample(problem: Problem, start: Floats) -> Floats:
    """Stopped early, so that an effect with no events in the subsample does not run far."""
    some = problem.likelihood.thinned(SUBSAMPLE / problem.likelihood.panel.n_subjects)
    return maximise(replace(problem, likelihood=some, tolerance=0.05, slack=None), start).at.free


def _other_starts(
    first: Maximum, metric: Metric, start: Floats
) -> tuple[Maximum, tuple[tuple[float, int, Floats], ...]]:
    problem = first.problem
    model, panel, wanted = metric.model, problem.likelihood.panel, metric.model.spec.fit.starts
    if not wanted:
        return first, ()
    if isinstance(wanted, int):
        noise = np.random.default_rng([model.spec.seed, 1]).standard_normal((wanted, len(start)))
        starts = list(start + noise @ problem.whitening.T * np.linspace(0.5, 2.0, wanted)[:, None])
    else:
        extras = (guesses(model, ("fit", "starts", number), targets) for number, targets in enumerate(wanted))
        starts = [starting_values(model, panel, metric, extra) for extra in extras]
    runs = [first, *(maximise(replace(problem, likelihood=problem.likelihood.adapted(s, 30.0)), s) for s in starts)]
    runs = sorted((run for run in runs if run.stop is Stop.CONVERGED), key=lambda run: -run.at.value) or [first]
    distinct: list[list[Maximum]] = []
    for run in runs:
        if distinct and distinct[-1][0].at.value - run.at.value < max(SAME_MAXIMUM, problem.likelihood.tolerance):
            distinct[-1].append(run)
        else:
            distinct.append([run])
    return runs[0], tuple((same[0].at.found.value, len(same), same[0].at.free) for same in distinct)


def polish(maximum: Maximum) -> tuple[Maximum, cov.Information]:
    """Measure the information, and go on from wherever it shows that the optimiser stopped short or at a saddle."""
    iterations = maximum.iterations
    for remaining in range(4, -1, -1):
        problem = maximum.problem
        at = iterate(problem, maximum.at.free, outer=True)
        assert at.found.outer is not None
        information = cov.Information.of(
            cov.observed_information(problem, at), problem.whiten(at.found.outer + problem.penalty)
        )
        maximum = replace(maximum, problem=problem, at=at, iterations=iterations)
        gain = 0.5 * at.gradient @ information.inverse @ at.gradient
        at_saddle = information.values.min(initial=0) < -max(0.02, 1e-5 * problem.whiten(at.found.outer).max(initial=0))
        done = gain < max(POLISHED, 10 * problem.tolerance, 1e-11 * abs(at.value)) and not at_saddle
        if done or maximum.stop in (Stop.ITERATIONS, Stop.SPIKE):
            return replace(
                maximum, stop=Stop.CONVERGED
            ) if done and maximum.stop is Stop.STALLED else maximum, information
        if remaining:
            uphill = information.vectors[:, 0] * np.copysign(0.3, information.vectors[:, 0] @ at.gradient) * at_saddle
            maximum = maximise(problem, at.free + problem.whitening @ uphill, information.positive)
            iterations += maximum.iterations
    return replace(maximum, stop=Stop.STALLED), information


def covariance_at(maximum: Maximum, information: cov.Information) -> Floats:
    problem, at = maximum.problem, maximum.at
    spec, panel = problem.likelihood.model.spec, problem.likelihood.panel
    whitened = information.inverse
    if cov.covariance_kind(spec) == "scoring":
        assert at.found.outer is not None
        kept = information.vectors[:, ~information.is_flat]
        whitened = (
            kept
            @ np.linalg.pinv(kept.T @ problem.whiten(at.found.outer + problem.penalty) @ kept, hermitian=True)
            @ kept.T
        )
    elif cov.covariance_kind(spec) == "sandwich":
        whitened = cov.sandwich(
            problem, whitened, cov.score_totals(problem, at.free, cov.Sampling.of(panel, panel.strata))
        )
    return problem.whitening @ whitened @ problem.whitening.T


def _conclude(
    maximum: Maximum,
    information: cov.Information,
    metric: Metric,
    start: Floats,
    smoothed: Smoothed | None,
    maxima: tuple,
) -> Estimate:
    problem, at, model = maximum.problem, maximum.at, metric.model
    assert at.found.outer is not None
    covariance = covariance_at(maximum, information)
    findings = examine(metric, problem.whitening, information, start, at.free, covariance)
    caveats = findings.warnings
    if maximum.stop is not Stop.CONVERGED:
        advice = "Do not use these estimates. Raise `fit.max_iterations`, try `fit.starts`, or simplify the model."
        caveats = [f"The fit did not converge: {maximum.stop.value}. {advice}", *caveats]
    warnings = [*caveats, *about_likelihood(problem.likelihood, at.free), *about_design(problem.likelihood)]
    if len(maxima) > 1:
        found = ", ".join(f"{-2 * value:.2f}" for value, _, _ in maxima)
        warnings.append(f"The likelihood has several maxima, at -2 log L = {found}. The highest is reported.")
    lambdas = smoothed.lambdas if smoothed else np.zeros(0)
    return Estimate(
        fitted=Fitted(model, at.free, covariance, caveats=tuple(caveats)),
        problem=problem,
        loglik=at.found.value,
        penalised_loglik=at.value,
        iterations=maximum.iterations,
        converged=maximum.stop is Stop.CONVERGED,
        undetermined=findings.undetermined,
        warnings=[*warnings, *(about_smoothing(model, smoothed) if smoothed else ())],
        information=information,
        lambdas=lambdas,
        lost=lost_degrees(problem, at.found.outer, lambdas),
        search=smoothed.search if smoothed else (),
    )
