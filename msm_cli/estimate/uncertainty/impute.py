"""Multiple imputation of unknown times of onset: draw them from a regression, fit each completed data set, and pool."""

from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate.covariance import covariance_at
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.optimise import maximise
from msm_cli.estimate.polish import polish
from msm_cli.estimate.posterior import with_priors
from msm_cli.estimate.settings import covariance_kind, survey_sampling
from msm_cli.estimate.uncertainty.interval_regression import interval_regression
from msm_cli.estimate.uncertainty.pooling import pool
from msm_cli.likelihood.onsets.likelihoods import completed
from msm_cli.likelihood.onsets.posterior import onset_posterior
from msm_cli.likelihood.onsets.routes import Onsets
from msm_cli.likelihood.onsets.windows import Windows
from msm_cli.likelihood.onsets.windows import windows as windows_of
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.design import Product, design, products
from msm_cli.model.fitted import square_root
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.parallel.streams import Stream
from msm_cli.parallel.tasks import Workers, run_tasks

FEW_IMPUTATIONS = 20
SPARE_SUBJECTS = 5  # that the regression needs, beyond one for each term
COLLINEAR = 1e-8  # the least singular value of the predictors, each scaled to at most 1
INVOLVED = 1e-5  # a term's loading on that singular vector
INSIDE = 1e-6  # the share of its window by which an onset keeps off either end


class CompletedFit(TypedDict):
    """It travels as JSON, so its arrays come back as lists."""

    free: Floats
    covariance: Floats


@dataclass(frozen=True)
class OnsetRegression:
    """A normal regression of (onset - centre) / unit, fitted to those who are known to have had one."""

    columns: Floats  # [subject, predictor], orthonormal among those
    centre: float
    unit: float
    estimates: Floats  # the coefficients, then log sd
    root: Floats  # of their covariance

    def draw(self, rng: np.random.Generator, who: Bools, low: Floats, high: Floats) -> Floats:
        """An onset in each window. The parameters are drawn first, which makes the imputation proper (Rubin 1987)."""
        from scipy.stats import truncnorm

        parameters = self.estimates + self.root @ rng.standard_normal(len(self.estimates))
        mean = self.centre + self.unit * self.columns[who] @ parameters[:-1]
        sd = self.unit * np.exp(parameters[-1])
        drawn = truncnorm.ppf(rng.random(len(low)), (low - mean) / sd, (high - mean) / sd, mean, sd)
        margin = INSIDE * (high - low)
        return np.clip(drawn, low + margin, high - margin)


@dataclass(frozen=True)
class Imputation:
    """The task that completes one data set and fits it."""

    exact: Estimate
    onsets: Onsets
    windows: Windows
    regression: OnsetRegression

    def __call__(self, index: int) -> CompletedFit | None:
        """None if it does not converge."""
        spec = self.exact.fitted.spec
        rng = Stream.IMPUTATION.generator(spec.seed, index)
        fell_ill = self._who_fell_ill(rng)
        onset = np.full(len(fell_ill), np.nan)
        onset[fell_ill] = self.regression.draw(rng, fell_ill, self.windows.low[fell_ill], self.windows.high[fell_ill])

        likelihood = completed(self.onsets, onset, 1)
        maximisation = replace(self.exact.maximisation, objective=with_priors(likelihood))
        maximum, information = polish(maximise(maximisation, self.exact.fitted.free))
        if not maximum.converged:
            return None
        covariance = covariance_at(maximum, information, covariance_kind(spec), survey_sampling(likelihood.panel))
        return CompletedFit(free=maximum.free, covariance=covariance)

    def _who_fell_ill(self, rng: np.random.Generator) -> Bools:
        """For each subject. An onset that nobody saw has its chance under a draw from the exact fit."""
        fitted = self.exact.fitted
        certain = self.windows.certain
        if fitted.spec.onset.unseen != "impute":
            return certain
        assert fitted.covariance is not None
        free = fitted.free + square_root(fitted.covariance) @ rng.standard_normal(len(fitted.free))
        subject, _, probability = onset_posterior(self.exact.likelihood, free)
        return certain | (rng.random(len(certain)) < np.bincount(subject, probability, len(certain)))


def impute(exact: Estimate, panel: Panel, workers: Workers, key: str) -> Estimate:
    """`exact` is the fit by `integrate`. It gives starting values, λ, and the chance of an onset that nobody saw."""
    model = exact.fitted.model
    wanted = model.spec.onset.imputations
    onsets = Onsets(model, panel)
    windows = windows_of(onsets)
    task = Imputation(exact.for_one_thread(), onsets, windows, _onset_regression(model, panel, windows))
    fits = [fit for fit in run_tasks(task, wanted, workers, "Imputations", key) if fit]

    result = replace(exact, loglik=None, penalised_loglik=None)
    if len(fits) < wanted:
        text = f"{wanted - len(fits)} of {wanted} imputed data sets did not converge and are left out."
        result = result.with_failed_refits(Notice("imputations_failed", text), share=1 - len(fits) / wanted)
    if len(fits) < 2:
        text = (
            "The fit did not converge: too few imputed data sets did to be pooled. These estimates are those of "
            "`onset.method: integrate`. Use that method, or simplify the model."
        )
        return replace(result, converged=False).with_caveats(Notice("not_converged", text))
    if len(fits) < FEW_IMPUTATIONS:
        text = f"{len(fits)} imputations give rough intervals, which are too narrow. Use 100 for a report."
        result = result.with_warnings(Notice("few_imputations", text))
    pooled = pool(np.array([fit["free"] for fit in fits]), np.array([fit["covariance"] for fit in fits]))
    fitted = replace(result.fitted, free=pooled.estimate, covariance=pooled.covariance)
    return replace(result, fitted=fitted, pooled=pooled)


def _onset_regression(model: Model, panel: Panel, windows: Windows) -> OnsetRegression:
    certain = windows.certain
    columns = _predictors(model, panel, certain)
    low = windows.low[certain]
    high = windows.high[certain]
    centre = float(np.mean(low + high) / 2)
    unit = float(np.std([low, high]))
    estimates, covariance = interval_regression(
        columns[certain], (low - centre) / unit, (high - centre) / unit, panel.weight[certain]
    )
    return OnsetRegression(columns, centre, unit, estimates, square_root(covariance))


def _predictors(model: Model, panel: Panel, certain: Bools) -> Floats:
    """[subject, predictor]: an intercept and `onset.covariates` at the first row, orthonormal among the `certain`."""
    spec = model.spec
    rows = panel.first_rows
    terms = [Product(), *(product for name in spec.onset.covariates for product in products(name, model.facts))]
    columns = design(terms, CovariateTable(spec, panel.columns), points_at(spec, rows, panel.time[rows])).T
    count = certain.sum()
    if count < len(terms) + SPARE_SUBJECTS:
        message = f"Only {count} subjects are known to have an unseen onset: too few to impute from. Use `integrate`."
        raise spec.error(("onset", "method"), message)
    columns = columns / np.maximum(np.abs(columns[certain]).max(axis=0), 1e-300)
    _, singular, vectors = np.linalg.svd(columns[certain] / np.sqrt(count), full_matrices=False)
    if singular[-1] < COLLINEAR:
        loadings = zip(terms, vectors[-1], strict=True)
        names = ", ".join(term.terms[0] for term, loading in loadings if abs(loading) > INVOLVED)
        raise spec.error(("onset", "covariates"), f"Among those seen ill, these are collinear: {names}. Remove one.")
    return columns @ vectors.T / singular
