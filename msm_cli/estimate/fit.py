"""From a spec and a panel to estimates: start, smooth, maximise, measure the information, and say what is amiss."""

from dataclasses import dataclass, field, replace

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate import covariance as cov
from msm_cli.estimate.fast_rates import too_fast
from msm_cli.estimate.identifiability import Findings, examine
from msm_cli.estimate.maxima import LocalMaximum, best_maximum, climb
from msm_cli.estimate.optimise import LOOSE, Maximum, Problem, Stop, maximise
from msm_cli.estimate.polish import polish, polish_where_hazards_are
from msm_cli.estimate.remarks import about_design, about_likelihood, about_smoothing
from msm_cli.estimate.smoothing import Smoothed, lost_degrees, smooth, total_penalty
from msm_cli.estimate.start import spec_guesses, starting_values
from msm_cli.likelihood.build import build_likelihood
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.metric import Metric
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model

WILD = 20.0  # in log L a row: a guess that is this much worse than crude rates is no help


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
    maxima: tuple[LocalMaximum, ...] = ()  # if several starts were tried

    @property
    def edf(self) -> float:
        return len(self.fitted.free) - float(self.lost.sum())


def estimate(model: Model, panel: Panel, jobs: int = 1) -> Estimate:
    spec, likelihood = model.spec, build_likelihood(model, panel, jobs)
    if spec.fit.max_iterations == 0:
        return _evaluate_only(likelihood)
    metric = Metric(model, panel)
    likelihood, start, about_start = _opening(likelihood, metric)
    options, size = spec.fit, len(start)
    problem = Problem(
        likelihood,
        metric.whitening(start),
        np.zeros((size, size)),
        options.method,
        options.tolerance,
        options.max_iterations,
    )

    smoothed = None
    if model.penalties:
        smoothed = smooth(problem, start)
        rough = smoothed.maximum
        problem = replace(problem, likelihood=rough.problem.likelihood, penalty=total_penalty(model, smoothed.lambdas))
        maximum = maximise(problem, rough.at.free)
        maximum = replace(maximum, iterations=rough.iterations + maximum.iterations)
    else:
        maximum = climb(problem, start)
    if maximum.stop is Stop.NOT_FINITE:
        raise spec.error(("transitions",), _not_finite(likelihood, maximum.at.free, "at the starting values"))
    maximum, maxima = best_maximum(maximum, metric, start)
    maximum, information = polish_where_hazards_are(*polish(maximum), metric)
    result = _conclude(maximum, information, metric, start, smoothed, maxima)
    return replace(result, warnings=[*result.warnings, *about_start])


def _opening(likelihood: Likelihood, metric: Metric) -> tuple[Likelihood, Floats, list[str]]:
    """Where to start, with a mesh that serves there, and a warning if that is not where the spec said."""
    model, panel = likelihood.model, likelihood.panel
    crude, given = starting_values(model, panel, metric, None), spec_guesses(model)
    if np.isnan(given[~model.parameters.is_fixed]).all():
        return likelihood, crude, []
    guessed = starting_values(model, panel, metric, given)
    if likelihood.value(guessed) >= likelihood.value(crude) - WILD * len(panel.time):
        return likelihood.adapted(guessed, LOOSE), guessed, []
    warning = (
        "The spec's `start` or `values` fit far worse than crude rates, so the fit began there. Check their units."
    )
    return likelihood, crude, [warning]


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
        message = "No λ can be chosen without iterating. Give `lambda` a number."
        raise model.spec.error(("fit", "max_iterations"), message)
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


def _with_findings(model: Model, findings: Findings) -> Model:
    """What the data leave open is kept among their facts, so that predictions can tell when they rest on it."""
    update = {"flat_directions": tuple(map(tuple, findings.flat_directions.tolist())), "too_fast": findings.too_fast}
    facts = model.facts.model_copy(update=update)
    return model if facts == model.facts else Model(model.spec, facts)


def _conclude(
    maximum: Maximum,
    information: cov.Information,
    metric: Metric,
    start: Floats,
    smoothed: Smoothed | None,
    maxima: tuple[LocalMaximum, ...],
) -> Estimate:
    problem, at, model = maximum.problem, maximum.at, metric.model
    assert at.found.outer is not None
    covariance = cov.covariance_at(maximum, information)
    # A search that is still crawling along a flat ridge is as good as at its top.
    at_the_top = maximum.stop is Stop.CONVERGED or (maximum.stop is not Stop.SPIKE and information.is_flat.any())
    fast = too_fast(maximum, information, metric, covariance) if at_the_top else []
    findings = examine(maximum, information, metric.where_hazards_are(at.free), start, covariance, fast)
    caveats = findings.warnings
    if maximum.stop is not Stop.CONVERGED:
        advice = "Do not use these estimates. Raise `fit.max_iterations`, try `fit.starts`, or simplify the model."
        caveats = [f"The fit did not converge: {maximum.stop.value}. {advice}", *caveats]
    warnings = [*caveats, *about_likelihood(problem.likelihood, at.free), *about_design(problem.likelihood)]
    if len(maxima) > 1:
        found = ", ".join(f"{-2 * each.loglik:.2f}" for each in maxima)
        warnings.append(f"The likelihood has several maxima, at -2 log L = {found}. The highest is reported.")
    lambdas = smoothed.lambdas if smoothed else np.zeros(0)
    return Estimate(
        fitted=Fitted(
            _with_findings(model, findings),
            at.free,
            covariance,
            caveats=tuple(caveats),
            undetermined=findings.undetermined,
        ),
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
        maxima=maxima,
    )
