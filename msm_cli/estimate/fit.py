"""From a model and a panel to estimates: start, smooth, maximise, measure the information, and say what is amiss."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.estimate import remarks
from msm_cli.estimate.class_order import as_priors_prefer, with_classes_in_order
from msm_cli.estimate.covariance import Information, covariance_at
from msm_cli.estimate.edges import higher_edges
from msm_cli.estimate.fast_rates import too_fast
from msm_cli.estimate.heterogeneity_findings import about_first_states
from msm_cli.estimate.hidden_findings import Spreads, about_collapse, about_merging
from msm_cli.estimate.hidden_search import opening_curvature, promising_starts, serious_maxima, with_states_named
from msm_cli.estimate.identifiability import Identifiability, examine
from msm_cli.estimate.maxima import best_maximum, climb, under_penalty_of
from msm_cli.estimate.optimise import LOOSE, Maximisation, Maximum, Stop, iterate, maximise
from msm_cli.estimate.penalties import lost_degrees, lost_to_priors
from msm_cli.estimate.polish import polish
from msm_cli.estimate.posterior import likelihood_in, log_prior, with_priors
from msm_cli.estimate.random_fit import about_variances, random_fits, with_variances
from msm_cli.estimate.records import BootstrapRun, LambdaTrial, LocalMaximum, MetropolisRun, RandomFit, SplineFit
from msm_cli.estimate.settings import (
    covariance_kind,
    given_lambdas,
    roughness_penalties,
    survey_sampling,
    total_penalty,
)
from msm_cli.estimate.smoothing import Smoothed, smooth
from msm_cli.estimate.start import further_starts, has_guesses, spec_guesses, starting_values
from msm_cli.estimate.uncertainty.pooling import Pooled
from msm_cli.estimate.variances import Variances
from msm_cli.likelihood.build import build_likelihood
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.metric import Metric
from msm_cli.model.fitted import Fitted
from msm_cli.model.hazards.log_hazards import SplineTerm
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.progress import long_step

WILD = 20.0  # in log L a row: a guess that is this much worse than crude rates is no help
MANY_FAILED = 0.05  # of a run's refits: as many as lie outside a 95% interval


@dataclass(frozen=True)
class Estimate:
    fitted: Fitted
    maximisation: Maximisation  # as it was at the end, with its penalty and its refined likelihood
    loglik: float | None  # without penalties or priors; None once imputations are pooled
    penalised_loglik: float | None
    iterations: int
    converged: bool
    undetermined: Bools  # for each coefficient
    warnings: list[Notice]
    information: Information | None = None
    lost: Floats = field(default_factory=lambda: np.zeros(0))  # the degrees of freedom that each penalty takes
    lost_to_priors: float = 0.0
    profile_limits: Floats | None = None  # [coefficient, end]; NaN for one that was not profiled
    search: tuple[LambdaTrial, ...] = ()
    random: tuple[RandomFit, ...] = ()
    maxima: tuple[LocalMaximum, ...] = ()  # if several starts were tried
    bootstrap_run: BootstrapRun | None = None
    metropolis_run: MetropolisRun | None = None
    pooled: Pooled | None = None  # if it is made from the fits to several completed data sets

    @property
    def likelihood(self) -> Likelihood:
        return likelihood_in(self.maximisation.objective)

    @property
    def edf(self) -> float:
        return len(self.fitted.free) - float(self.lost.sum()) - self.lost_to_priors

    @property
    def splines(self) -> list[SplineFit]:
        penalties = self.fitted.model.penalties
        return [
            SplineFit(term.target, term.name, lambda_=float(weight), edf=len(penalty.free) - float(lost))
            for penalty, weight, lost in zip(penalties, self.fitted.lambdas, self.lost, strict=True)
            for term in penalty.terms
            if isinstance(term, SplineTerm)
        ]

    def for_one_thread(self) -> "Estimate":
        """For tasks that run side by side, a core each."""
        likelihood = replace(self.likelihood, jobs=1)
        return replace(self, maximisation=replace(self.maximisation, objective=with_priors(likelihood)))

    def with_warnings(self, *notices: Notice) -> "Estimate":
        return replace(self, warnings=[*self.warnings, *notices])

    def with_caveats(self, *notices: Notice) -> "Estimate":
        """Caveats are warnings that hold for predictions too."""
        fitted = replace(self.fitted, caveats=(*self.fitted.caveats, *notices))
        return replace(self, fitted=fitted).with_warnings(*notices)

    def with_failed_refits(self, notice: Notice, share: float) -> "Estimate":
        """If many failed, every interval that rests on the rest is in doubt."""
        return self.with_caveats(notice) if share > MANY_FAILED else self.with_warnings(notice)


@long_step("Fitting")
def estimate(model: Model, panel: Panel, jobs: int = 1) -> Estimate:
    options = model.spec.fit
    likelihood = build_likelihood(model, panel, jobs)
    if options.max_iterations == 0:
        return _evaluate_only(likelihood)
    metric = Metric(model, panel)
    likelihood, start, about_start = _opening(likelihood, metric)
    unpenalised = Maximisation(
        with_priors(likelihood),
        whitening=metric.whitening(start),
        penalty=np.zeros((len(start), len(start))),
        method=options.method,
        tolerance=options.tolerance,
        max_iterations=options.max_iterations,
        has_run_off=Spreads.of(model, panel).has_run_off,
    )

    variances = None
    if model.penalties:
        smoothed, variances = _choose_lambdas(unpenalised, start, model)
    else:
        curvature = opening_curvature(unpenalised, metric, panel, start)
        smoothed = Smoothed(climb(unpenalised, start, curvature), lambdas=np.zeros(0))
    maximum = smoothed.maximum
    if maximum.stop is Stop.NOT_FINITE:
        raise _not_finite(likelihood, maximum.free, "at the starting values")

    others = further_starts(metric, panel, start, unpenalised.whitening, maximum.free)
    maximum, maxima = best_maximum(
        maximum,
        [*others, *promising_starts(maximum, metric, panel)],
        is_hasty=model.spec.classes is not None,
        finish=partial(_named_by_priors, metric),
    )
    maximum, about_names = with_states_named(maximum, metric)
    # At another maximum, hidden groups have other members, and a random effect's sd and interval are others too.
    lambdas_are_local = model.outcomes or model.spec.classes or model.hazards.random
    if lambdas_are_local and model.penalties and maximum is not smoothed.maximum:
        smoothed, variances = _choose_lambdas(unpenalised, maximum.free, model)
        maximum = smoothed.maximum
        maxima = under_penalty_of(maximum, maxima)
    if model.spec.classes:
        maximum, maxima = with_classes_in_order(model, maximum, maxima)
    maximum, information = polish(maximum)
    maximum, information = _polish_where_hazards_are(maximum, information, metric)

    result = _conclude(maximum, information, metric, panel, start, smoothed.lambdas)
    random = random_fits(model, variances) if variances else ()
    return replace(result, search=smoothed.search, random=random, maxima=maxima).with_warnings(
        *remarks.about_accuracy(result.likelihood, maximum.stop),
        *remarks.about_likelihood(result.likelihood, maximum.free),
        *remarks.about_survey(model.spec, panel),
        *remarks.about_maxima(serious_maxima(model, maxima), are_expected=model.spec.classes is not None),
        *about_names,
        *about_first_states(model),
        *higher_edges(maximum, model, result.fitted.covariance),
        *remarks.about_smoothing(model, smoothed),
        *about_variances(random, settled=variances is None or variances.settled),
        *about_start,
    )


def _opening(likelihood: Likelihood, metric: Metric) -> tuple[Likelihood, Floats, list[Notice]]:
    """The likelihood on a mesh that serves at the start; that start; and a warning if it is not the spec's."""
    model = likelihood.model
    panel = likelihood.panel
    crude = starting_values(model, panel, metric, None)
    if not has_guesses(model):
        return likelihood, crude, []
    guessed = starting_values(model, panel, metric, spec_guesses(model))
    if likelihood.value(guessed) >= likelihood.value(crude) - WILD * len(panel.time):
        return likelihood.adapted(guessed, LOOSE), guessed, []
    text = "The spec's `start` or `values` fit far worse than crude rates, so the fit began there. Check their units."
    return likelihood, crude, [Notice("start_ignored", text)]


def _choose_lambdas(unpenalised: Maximisation, start: Floats, model: Model) -> tuple[Smoothed, Variances | None]:
    """All the λs and the maximum at them; and the search for the variances of any random effects."""
    if model.hazards.random:
        return with_variances(unpenalised, start, model)
    return smooth(unpenalised, start, roughness_penalties(model), model.spec.fit.smoothing), None


def _named_by_priors(metric: Metric, maximum: Maximum) -> Maximum:
    """Under priors, each naming of hidden states or classes has its own height, and would pass for another maximum."""
    if not (metric.model.priors and maximum.converged):
        return maximum
    named, _ = with_states_named(maximum, metric)
    return as_priors_prefer(metric.model, named)


def _polish_where_hazards_are(
    maximum: Maximum, information: Information, metric: Metric
) -> tuple[Maximum, Information]:
    """A direction may seem flat only because it is measured at times when the hazard has faded. So look again."""
    if not information.is_flat.any() or maximum.stop is Stop.SPIKE:
        return maximum, information
    focused = metric.where_hazards_are(maximum.free)
    if focused is metric:
        return maximum, information
    try:
        whitening = focused.whitening(maximum.free)
    except InputError:  # what is left cannot tell the terms apart, so they are flat indeed
        return maximum, information
    refit, refit_information = polish(maximise(replace(maximum.maximisation, whitening=whitening), maximum.free))
    if not refit.converged or refit_information.is_flat.sum() >= information.is_flat.sum():
        return maximum, information
    return refit.after(maximum), refit_information


def _conclude(
    maximum: Maximum, information: Information, metric: Metric, panel: Panel, start: Floats, lambdas: Floats
) -> Estimate:
    """The estimate at a polished maximum, with its covariance and its caveats."""
    model = metric.model
    reached = maximum.reached
    covariance = covariance_at(maximum, information, covariance_kind(model.spec), survey_sampling(panel))
    # A search that is still crawling along a flat ridge is as good as at its top.
    is_on_a_ridge = maximum.stop is not Stop.SPIKE and information.is_flat.any()
    fast = too_fast(maximum, information, metric, panel, covariance) if maximum.converged or is_on_a_ridge else []
    focused = metric.where_hazards_are(maximum.free)
    identifiability = examine(maximum, information, focused, panel, start, covariance, fast)
    undetermined = identifiability.undetermined
    collapsed = Spreads.of(model, panel).collapsed(maximum.free, maximum.converged, undetermined)
    result = Estimate(
        fitted=Fitted(
            _remembering(model, identifiability), maximum.free, covariance, undetermined=undetermined, lambdas=lambdas
        ),
        maximisation=maximum.maximisation,
        loglik=reached.unpenalised.value - log_prior(maximum.objective, maximum.free),
        penalised_loglik=reached.value,
        iterations=maximum.iterations,
        converged=maximum.converged and not collapsed,
        undetermined=undetermined,
        warnings=[],
        information=information,
        lost=lost_degrees(maximum.maximisation, reached.score_products, roughness_penalties(model), lambdas),
        lost_to_priors=lost_to_priors(maximum.maximisation, reached),
    )
    if collapsed:  # which is the cause of all else that is amiss
        return result.with_caveats(*about_collapse(collapsed))
    merging = about_merging(model, maximum)
    return result.with_caveats(*remarks.about_convergence(maximum.stop), *merging, *identifiability.warnings)


def _remembering(model: Model, identifiability: Identifiability) -> Model:
    """What the data leave open is kept among their facts, so that predictions can tell when they rest on it."""
    flat_directions = tuple(map(tuple, identifiability.flat_directions.tolist()))
    facts = model.facts.model_copy(update={"flat_directions": flat_directions, "too_fast": identifiability.too_fast})
    return model if facts == model.facts else Model(model.spec, facts)


def _evaluate_only(likelihood: Likelihood) -> Estimate:
    """The likelihood at the spec's `values`, with no search and no covariance."""
    model = likelihood.model
    free = model.require_values("`fit.max_iterations: 0`")
    likelihood = likelihood.settled(free).adapted(free)
    lambdas = given_lambdas(model)
    maximisation = Maximisation(with_priors(likelihood), np.eye(len(free)), total_penalty(model, lambdas))
    loglik = likelihood.value(free)
    if loglik == -np.inf:
        raise _not_finite(likelihood, free, "at these `values`")
    lost: Floats = np.zeros(0)
    to_priors = 0.0
    if model.penalties or model.priors:
        reached = iterate(maximisation, free, score_products=True)
        lost = lost_degrees(maximisation, reached.score_products, roughness_penalties(model), lambdas)
        to_priors = lost_to_priors(maximisation, reached)
    return Estimate(
        fitted=Fitted(model, free, lambdas=lambdas),
        maximisation=maximisation,
        loglik=loglik,
        penalised_loglik=maximisation.penalised_value(free),
        iterations=0,
        converged=False,
        undetermined=np.zeros(len(model.parameters.coefficients), bool),
        warnings=[*remarks.about_accuracy(likelihood), *remarks.about_likelihood(likelihood, free)],
        lost=lost,
        lost_to_priors=to_priors,
    )


def _not_finite(likelihood: Likelihood, free: Floats, where: str) -> InputError:
    return likelihood.model.spec.error(
        ("transitions",),
        f"The likelihood is 0 or infinite {where}, as for {likelihood.impossible_subject(free)}. "
        "Check that `values`, `start` and fixed terms suit the units of time and of the covariates.",
    )
