"""Comparing fits of which one or both have a frailty or latent classes."""

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.diagnose.comparing.probes import Probes
from msm_cli.model.heterogeneity.classes import LatentClasses
from msm_cli.model.heterogeneity.frailty import Frailty
from msm_cli.model.model import Model

NUMBER_OF_CLASSES = (
    "between numbers of classes the statistic is not chi-square, since an empty class has no coefficients to estimate"
)


def why_not_within(small: Model, large: Model) -> str | None:
    """Why `small` is no special case of `large`, whatever their hazards."""
    mine = small.heterogeneity
    theirs = large.heterogeneity
    if mine is None:
        return "this holds its frailty or its share of stayers fixed" if _cannot_vanish(large) else None
    if theirs is None or theirs.block != mine.block:
        return f"only that has `{mine.block}`"
    if mine.healthy_at != theirs.healthy_at:
        return "they assume different things about the time before the first row (`healthy_at`)"
    if isinstance(mine, LatentClasses) and isinstance(theirs, LatentClasses):
        if set(mine.stayers) != set(theirs.stayers):
            return "their `stayers` differ"
        if mine.number != theirs.number:
            return NUMBER_OF_CLASSES
    return None


def _cannot_vanish(model: Model) -> bool:
    """The first coefficient of a frailty is its log sd, and that of stayers is their intercept."""
    part = model.heterogeneity
    return part is not None and not _has_shifted_classes(model) and bool(model.parameters.is_fixed[part.span.start])


def _has_shifted_classes(model: Model) -> bool:
    return isinstance(model.heterogeneity, LatentClasses) and not model.heterogeneity.stayers


def adds_classes(small: Model, large: Model) -> bool:
    mine = small.heterogeneity
    theirs = large.heterogeneity
    if isinstance(mine, LatentClasses) and isinstance(theirs, LatentClasses):
        return mine.number < theirs.number
    return mine is None and _has_shifted_classes(large)


def boundary_note(small: Model, large: Model) -> str | None:
    """If `small` is `large` with an sd of 0 or with no stayers: what to say of the test's p-value."""
    part = large.heterogeneity
    if part is None or small.heterogeneity is not None:
        return None
    null = "an sd of 0" if isinstance(part, Frailty) else "having no stayers"
    if large.parameters.size - small.parameters.size == 1:
        return f"p is halved, since {null} is on the boundary"
    note = f"p is the mean of those on df and df - 1, since {null} is on the boundary"
    has_idle_terms = bool(part.estimated) if isinstance(part, Frailty) else len(part.coefficients) > 1
    return f"{note}; approximate, as other terms then mean nothing" if has_idle_terms else note


def boundary_p_value(statistic: float, df: float) -> float:
    """With one parameter on its boundary, the statistic is half chi-square on df, and half on df - 1.

    That is from Self and Liang (1987). On 1 df it halves the usual p-value.
    """
    from scipy.special import chdtrc

    with_one_fewer = chdtrc(df - 1, statistic) if df > 1 else 0.0
    return float(chdtrc(df, statistic) + with_one_fewer) / 2


def copy_predictors(model: Model, values: Floats, probes: Probes, labels: list[str]) -> dict[str, Floats]:
    """By name, and each as [row]: what two models of one kind must share to be the same. `labels` are of the moves."""
    part = model.heterogeneity
    living = model.graph.members(model.graph.living)
    first_state = np.resize(living, len(probes.points))
    predictors = {}
    if isinstance(part, Frailty):
        means = np.array([part.mean(values, state) for state in range(len(model.graph.states))])[first_state]
        for label, loading in zip(labels, part.arrow_loadings(values), strict=False):
            predictors[f"the frailty's sd on {label}"] = np.full(len(means), part.sd(values) * loading)
            predictors[f"the frailty's mean on {label}"] = means * loading
    elif isinstance(part, LatentClasses):
        log_odds = part.log_odds(values) @ part.membership(probes.covariates, probes.points, first_state)
        shifts = np.nan_to_num(part.shifts(values, model.graph.origin), neginf=0.0)  # both have the same stayers
        for index in range(1, part.number):
            predictors[f"the share of class {index + 1}"] = log_odds[index]
            for label, shift in zip(labels, shifts[index], strict=False):
                predictors[f"class {index + 1} on {label}"] = np.full(len(first_state), shift)
    return predictors
