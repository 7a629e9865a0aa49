"""Warnings about the way in which a fit was made."""

from collections.abc import Iterator, Sequence

from msm_cli.arrays import Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate.optimise import Stop
from msm_cli.estimate.records import LocalMaximum
from msm_cli.estimate.settings import (
    covariance_kind,
    has_clusters_or_strata,
    has_survey_design,
    roughness_penalties,
    survey_sampling,
)
from msm_cli.estimate.short_stays import about_short_stays
from msm_cli.estimate.smoothing import Smoothed
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.likelihood.stays.cohort_likelihood import CohortLikelihood
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.model import Model
from msm_cli.model.table_reach import beyond_the_table
from msm_cli.notices import Notice
from msm_cli.spec.schema import Spec

FEW_DEGREES = 30  # of a survey design: with fewer, t differs much from the normal that intervals use
# UBRE is "far wigglier" than REML if its edf is higher by this much, and this many times as high. In simulations that
# catches most straight hazards that UBRE overfits, and few that truly bend.
EXCESS_EDF = 2.0
EXCESS_EDF_RATIO = 2.0


def about_convergence(stop: Stop) -> Iterator[Notice]:
    if stop is not Stop.CONVERGED:
        yield Notice(
            "not_converged",
            f"The fit did not converge: {stop.value}. "
            "Do not use these estimates. Raise `fit.max_iterations`, try `fit.starts`, or simplify the model.",
        )


def about_maxima(maxima: Sequence[LocalMaximum], are_expected: bool = False) -> Iterator[Notice]:
    """Where lower maxima are to be expected, they matter only if one start alone found the highest."""
    if len(maxima) > 1 and not (are_expected and maxima[0].starts > 1):
        heights = ", ".join(f"{-2 * maximum.loglik:.2f}" for maximum in maxima)
        text = f"The likelihood has several maxima, at -2 log L = {heights}. The first is reported."
        yield Notice("several_maxima", text)


def about_accuracy(likelihood: Likelihood, stop: Stop | None = None) -> Iterator[Notice]:
    """A search that ran out of steps is still on the rough mesh that serves on the way, however tame the hazards."""
    if likelihood.error > likelihood.tolerance and stop is not Stop.ITERATIONS:
        yield Notice(
            "inexact_likelihood",
            "The hazards change too sharply to be integrated to the usual accuracy: -2 log L may be out by "
            f"{likelihood.error:.2g}, not {likelihood.tolerance:.2g}. Look for an extreme slope or shape.",
        )


def about_likelihood(likelihood: Likelihood, free: Floats) -> Iterator[Notice]:
    model = likelihood.model
    spec = model.spec
    yield from model.hazards.cautions(model.parameters.expand(free))
    yield from _about_life_table(model, likelihood.panel)
    at_midpoints = spec.time.grid == "visits" and spec.time.evaluate == "midpoint" and spec.time.step is None
    has_spline_in_time = any(term.is_baseline or spec.depends_on_time(term.axis) for term in model.hazards.splines)
    if has_spline_in_time and at_midpoints and likelihood.panel.jump.any():
        yield Notice(
            "spline_at_midpoints",
            "An exact entry moves its interval's midpoint, so a spline taken at midpoints can tell the outcome from "
            "the time, and is biased. Use `time.grid: exact`.",
        )
    yield from onset_method(spec).notices(spec, likelihood.panel)
    if isinstance(likelihood, CohortLikelihood) and spec.fit.max_iterations != 0:
        yield from about_short_stays(model, likelihood.panel, free)


def _about_life_table(model: Model, panel: Panel) -> Iterator[Notice]:
    if model.hazards.life_table:
        rows = panel.interval_rows
        ends = points_at(model.spec, rows, panel.time[rows + 1])
        covariates = CovariateTable(model.spec, panel.columns)
        yield from beyond_the_table(model.hazards.life_table, covariates, ends, seen_alive=True)


def about_survey(spec: Spec, panel: Panel) -> Iterator[Notice]:
    has_sandwich = covariance_kind(spec) == "sandwich"
    if has_survey_design(spec) and not has_sandwich:
        text = f"`fit.covariance: {spec.fit.covariance}` ignores the survey design. Leave it out for the sandwich."
        yield Notice("survey_design_ignored", text)
    resamples_design = spec.bootstrap.replicates > 0 and has_clusters_or_strata(spec)
    if not (has_sandwich or resamples_design):
        return
    sampling = survey_sampling(panel)
    alone = int(sampling.is_alone.sum())
    if alone:
        text = f"{alone} of the strata have one sampling unit. Their variance is overstated: merge them with others."
        yield Notice("lone_sampling_units", text)
    degrees = sampling.degrees_of_freedom
    if degrees < FEW_DEGREES:
        counted = "1 degree" if degrees == 1 else f"{degrees} degrees"
        text = f"The design has only {counted} of freedom (units less strata), so intervals may be too narrow."
        yield Notice("few_sampling_units", text)


def about_smoothing(model: Model, smoothed: Smoothed) -> Iterator[Notice]:
    if not smoothed.settled:
        text = "The automatic choice of λ did not settle. Try `fit.smoothing: reml`, or give `lambda` a list to search."
        yield Notice("lambda_unsettled", text)
    for index in smoothed.at_limit:
        yield Notice(
            "lambda_at_limit",
            f"The {model.penalties[index]} stopped at the least smoothing allowed: it bends sharply, or follows a few "
            "events. Look at its plot, and try `fit.smoothing: reml` or a smaller `size`.",
        )
    for opinion in smoothed.second_opinions:
        is_far_wigglier = opinion.ubre_edf > max(opinion.reml_edf + EXCESS_EDF, opinion.reml_edf * EXCESS_EDF_RATIO)
        if is_far_wigglier and opinion.penalty not in smoothed.at_limit:
            yield Notice(
                "wiggly_spline",
                f"The {model.penalties[opinion.penalty]} is far wigglier by UBRE (edf {opinion.ubre_edf:.1f}) than it "
                f"would be by REML (about {opinion.reml_edf:.1f}), so its bends may be noise. "
                "Try `fit.smoothing: reml`.",
            )
    for penalty, roughness, chosen in zip(model.penalties, roughness_penalties(model), smoothed.lambdas, strict=True):
        listed = roughness.candidates
        if len(listed) > 2 and chosen in (min(listed), max(listed)):
            yield Notice(
                "lambda_at_end_of_list",
                f"For the {penalty}, the best λ ({chosen:g}) is at the end of its list. A better one may lie beyond.",
            )
