"""The scores of added columns at a fit, and their variance, with the fit's own parameters allowed for.

The information is  I = (M + 2 H) / 3,  where M sums the products of scores and H is minus the Hessian. Either would do
in a large sample. But if a column meets O events where E are expected, the score is O - E, M is about O and H is E.
So with few events M alone rejects too often when O is low, and H alone when it is high. With (O + 2 E) / 3 the
statistic agrees with the likelihood ratio's to the next order in O - E.

A penalty S is added to both, and it includes any priors' precision. That allows for what a spline, a random effect
or a shrunken coefficient could absorb.
"""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.panel import Panel
from msm_cli.diagnose.testing.widening import WiderModel
from msm_cli.errors import require
from msm_cli.estimate.covariance import Information
from msm_cli.estimate.posterior import prior_of
from msm_cli.estimate.settings import survey_sampling, tests_by_design, total_penalty
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.metric import Metric
from msm_cli.model.fitted import Fitted

HESSIAN_SHARE = 2 / 3
LEAST_PRODUCTS = 1e-12  # as a share of the information, to keep a ratio finite


@dataclass(frozen=True)
class Scores:
    """Of some quantities, which are at first parameters and then combinations of them."""

    total: Floats  # [quantity]
    information: Floats  # I + S
    products: Floats  # M + S
    by_design: Floats | None  # U'U + S, where U'U is the design's variance of the total

    def along(self, axes: Floats) -> "Scores":
        """For the combinations axes[quantity, new quantity]."""
        return Scores(
            total=self.total @ axes,
            information=axes.T @ self.information @ axes,
            products=axes.T @ self.products @ axes,
            by_design=None if self.by_design is None else axes.T @ self.by_design @ axes,
        )

    def allowing_for(self, nuisance: Floats, tested: Floats) -> "Scores":
        """Those of `tested`, less their regression on those of `nuisance`; both are axes, as for `along`."""
        inverse = Information.of(nuisance.T @ self.information @ nuisance).inverse
        slopes = inverse @ nuisance.T @ self.information @ tested
        return self.along(tested - nuisance @ slopes)

    @property
    def variance(self) -> Floats:
        """Of `total`. The design's variance is a sum of products too, so it is corrected as M is to give I."""
        if self.by_design is None:
            return self.information
        from scipy.linalg import eigh

        shares, axes = eigh(self.products, self.information)  # axes' I axes = 1, and axes' M axes = shares
        correction = self.information @ axes / np.sqrt(shares.clip(LEAST_PRODUCTS)) @ axes.T
        return correction @ self.by_design @ correction.T


def added_scores(fitted: Fitted, panel: Panel, wider: WiderModel, likelihood: Likelihood) -> Scores:
    """Those of `wider.columns`, from the wider model's likelihood of one completed data set."""
    free = wider.free(fitted.free)
    own = np.ix_(wider.own, wider.own)
    axes = np.eye(len(free))  # a step along any of these changes the log-hazards by about 1
    axes[own] = Metric(fitted.model, panel).whitening(fitted.free)
    penalty = np.zeros_like(axes)
    penalty[own] = total_penalty(fitted.model, fitted.lambdas)
    prior = prior_of(fitted.model)
    if prior:
        root = prior.root(fitted.free)
        penalty[own] += root.T @ root

    evaluation = likelihood.evaluate(free, score_products=True)
    require(bool(np.isfinite(evaluation.value)), "the scores are not finite")
    assert evaluation.score_products is not None
    # At the fit, a penalty balances its parameters' scores. The others' are 0 but for numerical error.
    gradient = np.where(np.diag(penalty) > 0, 0.0, evaluation.gradient)
    penalty = axes.T @ penalty @ axes
    products = axes.T @ evaluation.score_products @ axes + penalty
    curvature = _without_negatives(likelihood.information(free, evaluation.gradient, axes) + penalty)

    by_design = None
    if tests_by_design(fitted.spec):
        _, by_subject = likelihood.by_subject(free)
        totals = survey_sampling(panel).centred_totals(np.nan_to_num(by_subject @ axes) * panel.weight[:, None])
        by_design = totals.T @ totals + penalty
    information = HESSIAN_SHARE * curvature + (1 - HESSIAN_SHARE) * products
    each = np.eye(len(free))
    scores = Scores(gradient @ axes, information, products, by_design)
    return scores.allowing_for(each[:, wider.own], each[:, wider.added])


def _without_negatives(curvature: Floats) -> Floats:
    """The wider model is not at its maximum, so its log-likelihood may curve upwards in some direction."""
    values, vectors = np.linalg.eigh(curvature)
    return vectors * values.clip(0) @ vectors.T
