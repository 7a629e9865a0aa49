"""Wald's test that a covariate has no effect on the hazards, over its levels and transitions. It needs no data.

The test is of the free parameters behind the coefficients, so a shared effect counts once and a fixed one not at all.
"""

from collections.abc import Iterator

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.diagnose.testing.hypotheses import ALL, Answer, Hypothesis, KindOfTest, Omitted
from msm_cli.diagnose.testing.joint_test import is_singular, joint_test
from msm_cli.model.coefficients import Role, unordered
from msm_cli.model.fitted import Fitted, square_root

FEWEST_COMPONENTS = 3  # of a smooth effect: roughly its line, its parabola and its cubic


def effect_tests(fitted: Fitted, design_df: int | None) -> Iterator[Answer]:
    """For each covariate: over all transitions, and then on each."""
    coefficients = fitted.model.parameters.coefficients
    by_covariate: dict[tuple[str, ...], list[int]] = {}
    for hazard in fitted.model.hazards.own:
        for index in range(hazard.effects_span.start, hazard.effects_span.stop):
            by_covariate.setdefault(unordered(coefficients[index].stem), []).append(index)

    for indices in by_covariate.values():
        term = coefficients[indices[0]].stem
        yield _wald_test(fitted, Hypothesis(KindOfTest.EFFECT, ALL, term), indices, design_df)
        for target in dict.fromkeys(coefficients[index].target for index in indices):
            on_target = [index for index in indices if coefficients[index].target == target]
            yield _wald_test(fitted, Hypothesis(KindOfTest.EFFECT, target, term), on_target, design_df)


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

    contrasts = _quantities(fitted, free)
    each = fitted.imputations
    estimates = each.free if each else fitted.free[None]
    covariances = each.covariance if each else fitted.covariance[None]
    return joint_test(hypothesis, estimates @ contrasts.T, contrasts @ covariances @ contrasts.T, design_df)


def _quantities(fitted: Fitted, free: Ints) -> Floats:
    """[quantity, parameter]: each of these parameters, but for those of a smooth effect its smoothest components."""
    each = np.eye(fitted.model.parameters.size)
    is_plain = np.ones(len(free), bool)
    components = []
    for penalty, weight in zip(fitted.model.penalties, fitted.lambdas, strict=True):
        if np.isin(penalty.free, free).all():
            is_plain &= ~np.isin(free, penalty.free)
            block = np.ix_(penalty.free, penalty.free)
            assert fitted.covariance is not None
            components.append(_smoothest(fitted.covariance[block], weight * penalty.matrix[block]) @ each[penalty.free])
    return np.vstack([each[free[is_plain]], *components])


def _smoothest(covariance: Floats, penalty: Floats) -> Floats:
    """[component, coefficient]: those of a spline that its penalty leaves to the data.

    The others are near 0 whatever the truth, and would only add degrees of freedom. The penalty takes a share s of
    each component, an eigenvalue of V S, and about Σ (1 - s²) are kept (Wood 2013). But a λ that was chosen from the
    data keeps a component just when it is large, which can reject too often. So a few are always kept.
    """
    root = square_root(covariance)
    shares, components = np.linalg.eigh(root.T @ penalty @ root)
    n_kept = max(FEWEST_COMPONENTS, round(float(np.sum(1 - shares.clip(0, 1) ** 2))))
    return components[:, :n_kept].T @ np.linalg.inv(root)
