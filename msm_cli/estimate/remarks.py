"""Warnings about the way in which a fit was made."""

import math
from collections.abc import Iterator

from msm_cli.arrays import Floats
from msm_cli.estimate.covariance import Sampling, covariance_kind, has_design
from msm_cli.estimate.smoothing import Smoothed
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.panel_facts import duration_states
from msm_cli.model.model import Model

FEW_CLUSTERS = 30
LEAST_SHAPE = 0.02
# UBRE is "far wigglier" than REML if its edf is higher by this much, and this many times as high. In simulations that
# catches most straight hazards that UBRE overfits, and few that truly bend.
EXCESS_EDF = 2.0
EXCESS_EDF_RATIO = 2.0


def about_likelihood(likelihood: Likelihood, free: Floats) -> Iterator[str]:
    spec, panel = likelihood.model.spec, likelihood.panel
    if likelihood.error > likelihood.tolerance:
        yield (
            f"The hazards change too sharply to be integrated to the usual accuracy: -2 log L may be out by "
            f"{likelihood.error:.2g}, not {likelihood.tolerance:.2g}. Look for an extreme slope or shape."
        )
    model = likelihood.model
    for coefficient, value in zip(model.parameters.coefficients, model.parameters.expand(free), strict=True):
        if coefficient.term == "log_shape" and value < math.log(LEAST_SHAPE) and spec.time.grid == "exact":
            yield (
                f"The Weibull shape of {coefficient.target} is {math.exp(value):.2g}: its hazard is nearly all in the "
                "first instant, where it cannot be integrated accurately. Use another form."
            )
    grid = spec.time
    if (
        model.hazards.knots
        and (grid.grid, grid.evaluate, grid.step) == ("visits", "midpoint", None)
        and panel.jump.any()
    ):
        yield (
            "An exact entry moves its interval's midpoint, so a spline taken at midpoints can tell the outcome from "
            "the time, and is biased. Use `time.grid: exact`."
        )
    if not spec.semi_markov:
        return
    if duration_states(spec) >> spec.graph.origin & 1 and not spec.onset.first_row_is_entry:
        since = "their first row" if panel.healthy_at is None else "`onset.healthy_at`"
        yield (
            f"For those first seen in {spec.graph.origin_name}, `time_in_state` is counted from {since}. "
            "If everyone entered their first state at their first row, say `onset: {first_row_is_entry: true}`."
        )
    remarks = {
        "unconditional": "`onset.method: unconditional` counts the years before entry as survived, so it is biased.",
        "midpoint": "`onset.method: midpoint` treats guessed onsets as known, so it is biased and overconfident.",
        "em": "`onset.method: em` is biased towards no duration effect, and its standard errors ignore the imputed "
        "onsets: take intervals from a bootstrap.",
        "impute": "`onset.method: impute` draws onsets from a regression that is not the fitted model, so it is "
        "biased: it shrinks the effects of time and of duration after onset, and their intervals may miss.",
    }
    if spec.onset.method in remarks:
        yield f"{remarks[spec.onset.method]} `integrate` is exact."


def about_design(likelihood: Likelihood) -> Iterator[str]:
    spec, panel = likelihood.model.spec, likelihood.panel
    if has_design(spec) and covariance_kind(spec) != "sandwich":
        yield f"`fit.covariance: {spec.fit.covariance}` ignores the survey design. Leave it out for the sandwich."
    resamples_design = spec.bootstrap.replicates > 0 and bool(spec.data.cluster or spec.data.strata)
    if covariance_kind(spec) != "sandwich" and not resamples_design:
        return
    sampling = Sampling.of(panel, panel.strata)
    alone = int(sampling.is_alone.sum())
    if alone:
        yield f"{alone} of the strata have one sampling unit. Their variance is overstated: merge them with others."
    degrees = sampling.degrees_of_freedom
    if degrees < FEW_CLUSTERS:
        counted = "1 degree" if degrees == 1 else f"{degrees} degrees"
        yield f"The design has only {counted} of freedom (units less strata), so intervals may be too narrow."


def about_smoothing(model: Model, smoothed: Smoothed) -> Iterator[str]:
    if not smoothed.settled:
        yield "The automatic choice of λ did not settle. Try `fit.smoothing: reml`, or give `lambda` a list to search."
    for index in smoothed.at_limit:
        yield (
            f"The {model.penalties[index]} stopped at the least smoothing allowed: it bends sharply, or follows a few "
            "events. Look at its plot, and try `fit.smoothing: reml` or a smaller `size`."
        )
    for opinion in smoothed.second_opinions:
        is_far_wigglier = opinion.ubre_edf > max(opinion.reml_edf + EXCESS_EDF, opinion.reml_edf * EXCESS_EDF_RATIO)
        if is_far_wigglier and opinion.penalty not in smoothed.at_limit:
            yield (
                f"The {model.penalties[opinion.penalty]} is far wigglier by UBRE (edf {opinion.ubre_edf:.1f}) than it "
                f"would be by REML (about {opinion.reml_edf:.1f}), so its bends may be noise. "
                "Try `fit.smoothing: reml`."
            )
    for penalty, chosen in zip(model.penalties, smoothed.lambdas, strict=True):
        listed = penalty.terms[0].smoothing
        if isinstance(listed, tuple) and len(listed) > 2 and chosen in (min(listed), max(listed)):
            yield f"For the {penalty}, the best λ ({chosen:g}) is at the end of its list. A better one may lie beyond."
