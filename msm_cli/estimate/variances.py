"""The variances of random effects, by REML with Laplace's approximation (Wood 2011).

For K effects u of variance v = 1 / λ, at the penalised maximum with observed information H, the criterion is

    V(v) = -2 log L + θ'Sθ + log|H + S| + K log v.

Near one fit, and with the other variances held, log L is quadratic. Let F be the information on u that is left once
the other parameters are estimated, with eigenvalues f; and let r be (F + λI) u along its eigenvectors. Then

    V(v) = Σ log(1 + v f) - Σ v r² / (1 + v f) + c edf(v),      edf(v) = Σ v f / (1 + v f),

up to a constant. The last term stands for the change in H as the estimates move with v: c makes its slope right at the
fit, so refitting until v settles finds the minimum of the criterion itself. The interval is where V is within the
chi-square quantile of that minimum.

Under weights w the score varies as Σ w² s s' over subjects, where H counts only Σ w s s'. With C = (H + S)⁻¹, that adds
δ = tr[C Σ (w² - w) s s' C], over the effects, to the mean of u'u. So c also adds λδ to the slope of V in log v, lest
that noise be taken for true differences. With equal weights δ is 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.estimate.covariance import Information
from msm_cli.estimate.optimise import Maximum, Stop, maximise
from msm_cli.estimate.penalties import Roughness, weighted_penalty
from msm_cli.estimate.posterior import likelihood_in

FIRST_SD = 0.3
LEAST_SD = 1e-3  # as good as 0
MOST_SD = 10.0
SDS = np.geomspace(LEAST_SD, MOST_SD, 200)  # on which the minimum and the ends of the interval are bracketed
SETTLED = 3e-4  # the change in any sd
MOST_ROUNDS = 30
NUDGE = 1e-2  # whitened: the step over which the change in H is measured
NO_INFORMATION = 1e-3  # in events: an f below this is 0 but for the error of differencing


@dataclass(frozen=True)
class VarianceProfile:
    """V as a function of one standard deviation."""

    information: Floats  # f
    response: Floats  # r
    drift: float  # c

    def edf(self, sd: float) -> float:
        return float(np.sum(1 - 1 / (1 + sd**2 * self.information)))

    def __call__(self, sd: float) -> float:
        inflation = 1 + sd**2 * self.information
        return float(np.sum(np.log(inflation) - sd**2 * self.response**2 / inflation)) + self.drift * self.edf(sd)

    def best(self) -> float:
        from scipy.optimize import minimize_scalar

        least = int(np.argmin([self(sd) for sd in SDS]))
        if least in (0, len(SDS) - 1):
            return float(SDS[least])
        return float(minimize_scalar(self, bounds=(SDS[least - 1], SDS[least + 1]), options={"xatol": 1e-7}).x)

    def interval(self, sd: float, level: float) -> tuple[float, float]:
        """Around the estimate. It starts at 0, or has no end, if the data allow that."""
        from scipy.optimize import brentq

        limit = self(sd) + NormalDist().inv_cdf((1 + level) / 2) ** 2

        def excess(trial: float) -> float:
            return self(trial) - limit

        lower = brentq(excess, 0.0, sd) if excess(0.0) > 0 else 0.0
        upper = brentq(excess, sd, MOST_SD) if excess(MOST_SD) > 0 else np.inf
        return lower, upper


@dataclass(frozen=True)
class Variances:
    maximum: Maximum
    lambdas: Floats  # of all the penalties
    profiles: dict[int, VarianceProfile]  # by the number of the penalty
    settled: bool


def choose_variances(maximum: Maximum, penalties: Sequence[Roughness], lambdas: Floats) -> Variances:
    """From a maximum at these λs. Those of splines are held."""
    random = [index for index, penalty in enumerate(penalties) if penalty.is_random]
    lambdas = lambdas.copy()
    iterations = maximum.iterations
    damping = np.ones(len(random))
    last_step = np.zeros(len(random))
    for rounds_left in reversed(range(MOST_ROUNDS)):
        if maximum.stop is Stop.NOT_FINITE:
            return Variances(maximum, lambdas, {}, settled=False)
        around = _Quadratic(maximum)
        profiles = {index: around.profile(penalties[index].covered, lambdas[index]) for index in random}
        sds = lambdas[random] ** -0.5
        step = np.array([profile.best() for profile in profiles.values()]) - sds
        settled = bool(np.abs(step).max() < SETTLED)
        if settled or not rounds_left:
            break
        damping = np.where(step * last_step < -(last_step**2) / 2, damping / 2, damping)  # which ends cycles
        last_step = step
        lambdas[random] = (sds + damping * step) ** -2
        penalty = weighted_penalty(penalties, lambdas, len(maximum.free))
        maximisation = replace(maximum.maximisation, penalty=penalty)
        curvature = around.information.positive + maximisation.whiten(penalty - maximum.maximisation.penalty)
        maximum = maximise(maximisation, maximum.free, curvature)
        iterations += maximum.iterations
    return Variances(replace(maximum, iterations=iterations), lambdas, profiles, settled)


class _Quadratic:
    """The penalised log-likelihood about a maximum."""

    def __init__(self, maximum: Maximum) -> None:
        self.maximum = maximum
        maximisation = maximum.maximisation
        self.whitening = maximisation.whitening
        gradient = maximum.reached.unpenalised.gradient
        self.hessian = maximum.objective.information(maximum.free, gradient, self.whitening)  # H, whitened
        self.information = Information.of(self.hessian + maximisation.whiten(maximisation.penalty))
        self.inverse = self.information.inverse
        self.excess = self._excess_variance()

    def _excess_variance(self) -> Floats:
        """C Σ (w² - w) s s' C, whitened."""
        objective = self.maximum.objective
        weight = likelihood_in(objective).panel.weight
        if (weight == 1).all():
            return np.zeros_like(self.inverse)
        _, scores = objective.by_subject(self.maximum.free)
        influences = np.nan_to_num(scores) @ (self.whitening @ self.inverse)  # [subject, whitened parameter]
        return influences.T * (weight**2 - weight) @ influences

    def profile(self, covered: Sequence[int], lambda_: float) -> VarianceProfile:
        to_effects = self.whitening[list(covered)]  # [effect, whitened parameter]
        # One more Newton step, since r magnifies any error in u by λ.
        effects = self.maximum.free[list(covered)] + to_effects @ (self.inverse @ self.maximum.reached.gradient)
        variances, vectors = np.linalg.eigh(to_effects @ self.inverse @ to_effects.T)  # of (F + λI)⁻¹
        precisions = 1 / np.maximum(variances, np.finfo(float).eps / lambda_)
        is_informed = precisions - lambda_ > NO_INFORMATION
        information = (precisions - lambda_)[is_informed]
        response = (precisions * (effects @ vectors))[is_informed]
        if not is_informed.any():
            return VarianceProfile(information, response, drift=0.0)

        # All these slopes are in log v.
        movement = lambda_ * self.inverse @ (effects @ to_effects)
        edf_slope = np.sum(lambda_ * information / (lambda_ + information) ** 2)
        of_weights = lambda_ * np.sum(to_effects @ self.excess * to_effects)
        drift = (self._determinant_slope(movement) + of_weights) / edf_slope
        return VarianceProfile(information, response, drift)

    def _determinant_slope(self, movement: Floats) -> float:
        """Of log|H + S| as the whitened parameters move this way, with S held: tr[(H + S)⁻¹ dH]."""
        length = np.linalg.norm(movement)
        if not length:
            return 0.0
        objective = self.maximum.objective
        nudged = self.maximum.free + self.whitening @ (movement * NUDGE / length)
        hessian = objective.information(nudged, objective.evaluate(nudged).gradient, self.whitening)
        return float(np.sum(self.inverse * (hessian - self.hessian)) * length / NUDGE)
