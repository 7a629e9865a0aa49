"""Fitting a model with random effects, and what is reported of them.

Splines and random effects take turns. The splines' λs are chosen by `fit.smoothing` with the variances held, and then
the variances by REML with the λs held, until neither has reason to change.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.estimate.optimise import Maximisation, maximise
from msm_cli.estimate.records import RandomFit
from msm_cli.estimate.settings import roughness_penalties, total_penalty
from msm_cli.estimate.smoothing import Smoothed, smooth
from msm_cli.estimate.variances import FIRST_SD, LEAST_SD, SETTLED, Variances, choose_variances
from msm_cli.model.model import Model
from msm_cli.notices import Notice

MOST_TURNS = 4
SAME_SD = 0.02  # a change too small to matter to a spline
FEW_LEVELS = 10  # with fewer, the normal's 95% interval for an effect between levels covers under 92%


def with_variances(unpenalised: Maximisation, start: Floats, model: Model) -> tuple[Smoothed, Variances]:
    """All the λs and the maximum at them; and the search for the variances."""
    penalties = roughness_penalties(model)
    is_random = np.array([penalty.is_random for penalty in penalties])
    lambdas = np.full(len(penalties), FIRST_SD**-2)
    if is_random.all():
        first = maximise(replace(unpenalised, penalty=total_penalty(model, lambdas)), start)
        variances = choose_variances(first, penalties, lambdas)
        return Smoothed(variances.maximum, variances.lambdas), variances

    for _ in range(MOST_TURNS):
        held = [
            replace(penalty, candidates=(float(lambda_),)) if penalty.is_random else penalty
            for penalty, lambda_ in zip(penalties, lambdas, strict=True)
        ]
        smoothed = smooth(unpenalised, start, held, model.spec.fit.smoothing)
        variances = choose_variances(smoothed.maximum, penalties, smoothed.lambdas)
        change = np.abs(variances.lambdas[is_random] ** -0.5 - lambdas[is_random] ** -0.5).max()
        lambdas = variances.lambdas
        start = variances.maximum.free
        if change < SAME_SD:
            break
    else:
        variances = replace(variances, settled=False)
    return replace(smoothed, maximum=variances.maximum, lambdas=lambdas), variances


def random_fits(model: Model, variances: Variances) -> tuple[RandomFit, ...]:
    fits = []
    for index, profile in variances.profiles.items():
        penalty = model.penalties[index]
        sd = float(variances.lambdas[index] ** -0.5)
        lower, upper = profile.interval(sd, model.spec.level)
        name = penalty.terms[0].name
        fits.append(RandomFit(penalty.target, name, len(penalty.free), sd, lower, upper, profile.edf(sd)))
    return tuple(fits)


def about_variances(fits: tuple[RandomFit, ...], settled: bool) -> Iterator[Notice]:
    if not settled:
        text = "The search for the sds of the random effects did not settle, so they are rough. Simplify the model."
        yield Notice("sd_unsettled", text)
    for fit in fits:
        if fit.sd < LEAST_SD + 2 * SETTLED:
            allowed = f"up to {fit.upper:.2g}" if np.isfinite(fit.upper) else "of any size"
            yield Notice(
                "random_effect_vanishes",
                f"The sd of {fit.term} on {fit.target} heads for zero: its levels differ no more than chance "
                f"explains, though the data allow an sd {allowed}. The other estimates are as they would be without "
                "it, and so are their intervals.",
            )
    for name, levels in {fit.term: fit.levels for fit in fits if fit.levels < FEW_LEVELS}.items():
        yield Notice(
            "few_random_levels",
            f"{name} has only {levels} levels, which say little about an sd. Intervals for the baseline, and for "
            f"covariates that are the same throughout a level, are too narrow. Consider {name} as a plain factor.",
        )
