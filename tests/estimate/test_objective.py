"""Estimation on an objective that is no multi-state model, with no spec and no panel: a Poisson regression."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import optimize, stats

from msm_cli.estimate.covariance import covariance_at
from msm_cli.estimate.maxima import best_maximum, under_penalty_of
from msm_cli.estimate.objective import Evaluation, Objective
from msm_cli.estimate.optimise import Maximisation, maximise
from msm_cli.estimate.penalties import Roughness
from msm_cli.estimate.polish import polish
from msm_cli.estimate.sampling import Sampling
from msm_cli.estimate.smoothing import smooth
from msm_cli.estimate.uncertainty.bootstrap import BootstrapRefit
from msm_cli.estimate.uncertainty.metropolis import RandomWalk
from msm_cli.estimate.uncertainty.pooling import pool


@dataclass(frozen=True)
class Poisson(Objective):
    """log mean = Xβ. Each coefficient has a normal prior about 0, which is flat if its precision is 0."""

    columns: np.ndarray
    counts: np.ndarray
    multiplicity: np.ndarray | float = 1.0
    precision: float = 0.0

    @property
    def weights(self):
        return self.multiplicity * np.ones(len(self.counts))

    def by_subject(self, free):
        linear = self.columns @ free
        return self.counts * linear - np.exp(linear), self.columns * (self.counts - np.exp(linear))[:, None]

    def value(self, free):
        return self.evaluate(free).value

    def evaluate(self, free, score_products=False):
        logliks, scores = self.by_subject(free)
        value = self.weights @ logliks - self.precision * free @ free / 2
        gradient = self.weights @ scores - self.precision * free
        products = (scores.T * self.weights) @ scores + self.precision * np.eye(len(free))
        return Evaluation(value, gradient, products if score_products else None)

    def information(self, free, gradient, axes):
        of_data = (self.columns.T * self.weights * np.exp(self.columns @ free)) @ self.columns
        return axes.T @ (of_data + self.precision * np.eye(len(free))) @ axes

    def resampled(self, multiplicity):
        return replace(self, multiplicity=multiplicity)


# Two groups of 100, each with a log mean of its own. The counts vary more than a Poisson's, so the sandwich matters.
COUNTS = np.random.default_rng(5).negative_binomial(2, [[0.4], [0.2]], (2, 100))
TOTALS = COUNTS.sum(axis=1)
TWO_GROUPS = Poisson(np.repeat(np.eye(2), 100, axis=0), COUNTS.ravel())
SINGLY = Sampling.of(np.ones(200))


def unpenalised(objective, **options):
    size = objective.columns.shape[1]
    return Maximisation(objective, np.eye(size), np.zeros((size, size)), **options)


def fitted(objective, **options):
    return polish(maximise(unpenalised(objective, **options), np.zeros(2)))


@pytest.mark.parametrize("method", ["auto", "scoring", "bfgs"])
def test_the_maximum_and_its_information_have_their_closed_forms(method):
    maximum, information = fitted(TWO_GROUPS, method=method)
    assert maximum.converged
    assert maximum.free == pytest.approx(np.log(COUNTS.mean(axis=1)), abs=1e-4)
    observed = covariance_at(maximum, information, "observed", SINGLY)
    np.testing.assert_allclose(observed, np.diag(1 / TOTALS), rtol=1e-4, atol=1e-12)


@pytest.mark.parametrize("cluster_size", [1, 5])
def test_the_sandwich_is_the_variance_of_the_log_of_a_total(cluster_size):
    subject = np.arange(200)
    sampling = Sampling.of(np.ones(200), cluster=subject // cluster_size, strata=subject // 100)
    by_cluster = COUNTS.reshape(2, -1, cluster_size).sum(axis=2)
    variances = by_cluster.shape[1] * by_cluster.var(axis=1, ddof=1) / TOTALS**2
    sandwich = covariance_at(*fitted(TWO_GROUPS), "sandwich", sampling)
    np.testing.assert_allclose(sandwich, np.diag(variances), rtol=1e-3, atol=1e-12)


def test_an_objective_may_hold_a_prior():
    maximum, _ = fitted(replace(TWO_GROUPS, precision=50.0))
    for mode, total in zip(maximum.free, TOTALS, strict=True):
        expected = optimize.brentq(lambda beta, total=total: total - 100 * np.exp(beta) - 50 * beta, -5, 5)
        assert mode == pytest.approx(expected, abs=1e-4)


def test_the_bootstrap_finds_the_error_of_the_log_of_a_mean():
    maximum, information = fitted(TWO_GROUPS)
    refit = BootstrapRefit(maximum.maximisation, maximum.free, information.positive, SINGLY, seed=1)
    replicates = np.array([refit(index)["free"] for index in range(300)])
    assert replicates.std(axis=0) == pytest.approx(stats.variation(COUNTS, axis=1) / 10, rel=0.15)


def test_metropolis_draws_the_gamma_posterior_of_each_mean():
    maximum, _ = fitted(TWO_GROUPS)
    walk = RandomWalk(maximum.maximisation, maximum.free, np.diag(TOTALS**-0.5), length=800, seed=1)
    means = np.exp(walk(0)["draws"])
    assert means.mean(axis=0) == pytest.approx(TOTALS / 100, rel=0.01)
    assert means.std(axis=0) == pytest.approx(np.sqrt(TOTALS) / 100, rel=0.15)


def test_reml_finds_the_variance_of_random_effects():
    rng = np.random.default_rng(6)
    effects = 0.5 * rng.standard_normal(20)
    indicators = np.repeat(np.eye(20), 100, axis=0)
    objective = Poisson(indicators, rng.poisson(np.exp(indicators @ effects)))
    ridge = Roughness(np.eye(20), rank=20, covered=range(20), candidates=(np.nan,))
    smoothed = smooth(unpenalised(objective), np.zeros(20), [ridge], "reml")
    assert 1 / smoothed.lambdas[0] == pytest.approx(np.mean(effects**2), rel=0.2)


def test_rubin_s_rules_on_numbers_worked_by_hand():
    pooled = pool(np.array([[1.0], [2.0], [6.0]]), np.array([[[1.0]], [[2.0]], [[3.0]]]))
    assert pooled.estimate[0] == pytest.approx(3)
    assert pooled.covariance[0, 0] == pytest.approx(2 + 4 / 3 * 7)


@dataclass(frozen=True)
class Coarse(Poisson):
    """Its first check removes a bias in the counts, and leaves an error. `checks` gathers where it was checked."""

    bias: float = 0.0
    error: float = 0.0
    error_left: float = 0.0
    tolerance: float = 1.0
    checks: list = None

    def by_subject(self, free):
        return Poisson(self.columns, self.counts * (1 + self.bias)).by_subject(free)

    def adapted(self, free, slack=1.0):
        if slack > 1:
            return self
        self.checks.append(free)
        return replace(self, bias=0.0, error=self.error_left) if self.bias else self


@pytest.mark.parametrize(
    ("bias", "error_left", "n_checks"),
    [(0.001, 0.1, 1), (0.1, 0.1, 2), (0.001, 0.9, 2)],
    ids=["hardly moved", "moved", "no room to spare"],
)
def test_a_refined_objective_is_checked_again_unless_its_maximum_stayed_put(bias, error_left, n_checks):
    objective = Coarse(TWO_GROUPS.columns, TWO_GROUPS.counts, bias=bias, error_left=error_left, checks=[])
    maximum = maximise(unpenalised(objective), np.zeros(2))
    assert maximum.free == pytest.approx(np.log(TOTALS / 100), abs=1e-5)
    assert len(objective.checks) == n_checks


class TwoHills(Objective):
    """log L = -(θ² - 1)² + θ, which has a low maximum near -0.84 and a high one near 1.11."""

    weights = np.ones(1)

    def evaluate(self, free, score_products=False):
        (theta,) = free
        gradient = np.array([1 - 4 * theta * (theta**2 - 1)])
        return Evaluation(theta - (theta**2 - 1) ** 2, gradient, np.full((1, 1), 8.0) if score_products else None)


@pytest.mark.parametrize(("other_start", "converged"), [(0.8, False), (-1.2, True)])
def test_a_maximum_is_not_trusted_below_a_climb_that_ran_out_of_steps(other_start, converged):
    low = maximise(Maximisation(TwoHills(), np.eye(1), np.zeros((1, 1))), np.array([-1.0]))
    with_one_step = replace(low, maximisation=replace(low.maximisation, max_iterations=1))
    best, _ = best_maximum(with_one_step, [np.array([other_start])], is_hasty=False, finish=lambda run: run)
    assert best.converged == converged


@pytest.mark.parametrize(("penalty", "starts"), [(0.5, [2, 1]), (3.0, [3])])
def test_maxima_are_listed_at_the_penalty_of_the_reported_one(penalty, starts):
    plain = Maximisation(TwoHills(), np.eye(1), np.zeros((1, 1)))
    high = [np.array([0.8]), np.array([1.5])]
    best, maxima = best_maximum(maximise(plain, np.array([-1.0])), high, is_hasty=False, finish=lambda run: run)
    reported = maximise(replace(plain, penalty=np.full((1, 1), penalty)), best.free)
    listed = under_penalty_of(reported, maxima)
    roots = np.roots([-4, 0, 4 - penalty, 1])  # of the penalised gradient
    tops = np.sort(roots[np.isreal(roots)].real)[::-2]
    assert [local.starts for local in listed] == starts
    assert [local.loglik for local in listed] == pytest.approx(tops - (tops**2 - 1) ** 2, abs=0.01)
