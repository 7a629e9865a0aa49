"""Wald's test that a covariate has no effect on the hazards, over its levels and transitions. It needs no data.

The test is of the free parameters behind the coefficients, so a shared effect counts once and a fixed one not at all.
"""

from collections.abc import Iterator

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.diagnose.testing.hypotheses import ALL, Answer, Hypothesis, Omitted, Question
from msm_cli.diagnose.testing.joint_test import is_singular, joint_test
from msm_cli.estimate.penalties import weighted_penalty
from msm_cli.estimate.settings import spline_penalties
from msm_cli.model.coefficients import Role, unordered
from msm_cli.model.fitted import Fitted, square_root


def effect_tests(fitted: Fitted, design_df: int | None) -> Iterator[Answer]:
    """For each covariate: over all transitions, and then on each."""
    coefficients = fitted.model.parameters.coefficients
    by_covariate: dict[tuple[str, ...], list[int]] = {}
    for hazard in fitted.model.hazards.own:
        for index in range(hazard.effects_span.start, hazard.effects_span.stop):
            by_covariate.setdefault(unordered(coefficients[index].stem), []).append(index)

    for indices in by_covariate.values():
        term = coefficients[indices[0]].stem
        yield _wald_test(fitted, Hypothesis(Question.EFFECT, ALL, term), indices, design_df)
        for target in dict.fromkeys(coefficients[index].target for index in indices):
            on_target = [index for index in indices if coefficients[index].target == target]
            yield _wald_test(fitted, Hypothesis(Question.EFFECT, target, term), on_target, design_df)


def _wald_test(fitted: Fitted, hypothesis: Hypothesis, indices: list[int], design_df: int | None) -> Answer:
    assert fitted.covariance is not None
    parameters = fitted.model.parameters
    if any(parameters.coefficients[index].role is Role.RANDOM for index in indices):
        return Omitted(hypothesis, "a random effect is judged by the interval of its standard deviation")
    if fitted.undetermined is not None and fitted.undetermined[indices].any():
        # Its standard error grows faster than it does, so the strongest effect would pass for none.
        return Omitted(hypothesis, "a coefficient is not determined, and Wald's test then fails (use `msm compare`)")
    free = np.flatnonzero(parameters.rests_on[indices].any(axis=0))
    if not len(free):
        return Omitted(hypothesis, "the effect is fixed")
    if is_singular(fitted.covariance[np.ix_(free, free)]):
        return Omitted(hypothesis, "the covariance is singular")

    contrasts = np.eye(parameters.size)[free]  # [quantity, parameter]
    if any(parameters.coefficients[index].penalised for index in indices):
        contrasts = _least_smoothed(fitted, free) @ contrasts
    each = fitted.imputations
    estimates = each.free if each else fitted.free[None]
    covariances = each.covariance if each else fitted.covariance[None]
    return joint_test(hypothesis, estimates @ contrasts.T, contrasts @ covariances @ contrasts.T, design_df)


def _least_smoothed(fitted: Fitted, free: Ints) -> Floats:
    """[quantity, one of `free`]: the components of a smooth effect that the penalty leaves to the data.

    The others are near 0 whatever the truth, and would only add degrees of freedom. The penalty takes a share s of
    each component, an eigenvalue of V S. As in Wood (2013), about Σ (1 - s²) components are kept.
    """
    assert fitted.covariance is not None
    model = fitted.model
    block = np.ix_(free, free)
    penalty = weighted_penalty(spline_penalties(model), fitted.lambdas, model.parameters.size)[block]
    root = square_root(fitted.covariance[block])
    shares, components = np.linalg.eigh(root.T @ penalty @ root)
    n_kept = max(1, round(float(np.sum(1 - shares.clip(0, 1) ** 2))))
    return components[:, :n_kept].T @ np.linalg.inv(root)
