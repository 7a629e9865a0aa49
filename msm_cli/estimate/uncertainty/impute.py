"""Multiple imputation of unknown times of entry, by normal interval regression, pooled by Rubin's rules."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.estimate.covariance import covariance_at
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.optimise import Stop, maximise
from msm_cli.estimate.polish import polish
from msm_cli.likelihood.onsets import methods as semi_markov
from msm_cli.likelihood.onsets.routes import Onsets
from msm_cli.model.covariates import Covariates, points_at
from msm_cli.model.design import Product, design, products
from msm_cli.model.fitted import square_root
from msm_cli.parallel.streams import Stream
from msm_cli.parallel.tasks import Workers, run_tasks

FEW_IMPUTATIONS = 20


def _log_between(low: Floats, high: Floats) -> Floats:
    """log P(low < Z < high), accurate far into either tail."""
    from scipy.special import log_ndtr

    low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
    return log_ndtr(high) + np.log(-np.expm1(log_ndtr(low) - log_ndtr(high)))


def interval_regression(columns: Floats, low: Floats, high: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The coefficients then log sd of a normal outcome known to lie in (low, high), and their covariance."""
    from scipy.optimize import approx_fprime, minimize

    def deviance(parameters: Floats) -> tuple[float, Floats]:
        mean, sd = columns @ parameters[:-1], np.exp(parameters[-1])
        z = np.array([low - mean, high - mean]) / sd
        log_mass = _log_between(*z)
        density = np.exp(-0.5 * z**2 - 0.5 * np.log(2 * np.pi) - log_mass) * [[1], [-1]] * weight
        return -float(weight @ log_mass), -np.append(density.sum(axis=0) @ columns / sd, (density * z).sum())

    middle = (low + high) / 2
    start = np.linalg.lstsq(columns, middle, rcond=None)[0]
    spread = np.sqrt(np.mean((middle - columns @ start) ** 2 + (high - low) ** 2 / 12))
    with np.errstate(all="ignore"):
        best = minimize(deviance, np.append(start, np.log(spread)), jac=True, method="BFGS").x
        information = approx_fprime(best, lambda parameters: deviance(parameters)[1], 1e-6)
    values, vectors = np.linalg.eigh(information + information.T)
    # Where the intervals all overlap the sd heads for 0 and has no information: the floor keeps the draws finite.
    return best, vectors * (2 / np.maximum(values, 2.0)) @ vectors.T


@dataclass(frozen=True)
class Imputation:
    exact: Estimate
    onsets: Onsets
    windows: semi_markov.Windows
    columns: Floats  # [subject, predictor], orthonormal among those seen ill
    centre: float  # the regression is on (time - centre) / unit
    unit: float
    regression: Floats
    root: Floats

    def _draw(self, rng: np.random.Generator) -> Floats:
        from scipy.stats import truncnorm

        fitted, windows = self.exact.fitted, self.windows
        ill = windows.certain.copy()
        if fitted.spec.onset.unseen == "impute":
            assert fitted.covariance is not None
            free = fitted.free + square_root(fitted.covariance) @ rng.standard_normal(len(fitted.free))
            subject, _, probability = semi_markov.onset_posterior(self.exact.problem.likelihood, free)
            ill |= rng.random(len(ill)) < np.bincount(subject, probability, len(ill))
        parameters = self.regression + self.root @ rng.standard_normal(len(self.regression))
        mean, sd = self.centre + self.unit * self.columns[ill] @ parameters[:-1], self.unit * np.exp(parameters[-1])
        low, high = windows.low[ill], windows.high[ill]
        drawn = truncnorm.ppf(rng.random(len(low)), (low - mean) / sd, (high - mean) / sd, mean, sd)
        onset = np.full(len(ill), np.nan)
        onset[ill] = np.clip(drawn, low + 1e-6 * (high - low), high - 1e-6 * (high - low))
        return onset

    def __call__(self, index: int) -> dict[str, Any] | None:
        exact = self.exact
        onset = self._draw(Stream.IMPUTATION.generator(exact.fitted.spec.seed, index))
        problem = replace(exact.problem, likelihood=semi_markov.completed(self.onsets, onset, 1))
        maximum, information = polish(maximise(problem, exact.fitted.free))
        if maximum.stop is not Stop.CONVERGED:
            return None
        return {"free": maximum.at.free, "covariance": covariance_at(maximum, information)}


def _prepare(exact: Estimate) -> Imputation:
    model, panel = exact.fitted.model, exact.problem.likelihood.panel
    onsets, spec, rows = Onsets(model, panel), model.spec, panel.first_rows
    windows = semi_markov.windows(onsets)
    sets = [Product(), *(product for name in spec.onset.covariates for product in products(name, model.facts))]
    columns = design(sets, Covariates(spec, panel.columns), points_at(spec, rows, panel.time[rows])).T
    seen = windows.certain
    if seen.sum() < len(sets) + 5:
        message = (
            f"Only {seen.sum()} subjects are known to have an unseen onset: too few to impute from. Use `integrate`."
        )
        raise spec.error(("onset", "method"), message)
    columns = columns / np.maximum(np.abs(columns[seen]).max(axis=0), 1e-300)
    _, singular, vectors = np.linalg.svd(columns[seen] / np.sqrt(seen.sum()), full_matrices=False)
    if singular[-1] < 1e-8:
        terms = ", ".join(each.terms[0] for each, load in zip(sets, vectors[-1], strict=True) if abs(load) > 1e-5)
        raise spec.error(("onset", "covariates"), f"Among those seen ill, these are collinear: {terms}. Remove one.")
    columns = columns @ vectors.T / singular
    low, high = windows.low[seen], windows.high[seen]
    centre, unit = float(np.mean(low + high) / 2), float(np.std([low, high]))
    regression, covariance = interval_regression(
        columns[seen], (low - centre) / unit, (high - centre) / unit, panel.weight[seen]
    )
    alone = replace(exact, problem=replace(exact.problem, likelihood=replace(exact.problem.likelihood, jobs=1)))
    return Imputation(alone, onsets, windows, columns, centre, unit, regression, square_root(covariance))


def impute(exact: Estimate, workers: Workers, key: str) -> Estimate:
    """`exact` is the fit by `integrate`. It gives starting values, λ, and the chance of an onset that nobody saw."""
    wanted = exact.fitted.spec.onset.imputations
    results = [result for result in run_tasks(_prepare(exact), wanted, workers, "Imputations", key) if result]
    warnings = list(exact.warnings)
    if len(results) < wanted:
        warnings.append(f"{wanted - len(results)} of {wanted} imputed data sets did not converge and are left out.")
    if len(results) < 2:
        return replace(exact, converged=False, warnings=warnings, loglik=None, penalised_loglik=None)
    if len(results) < FEW_IMPUTATIONS:
        warnings.append(f"{len(results)} imputations give rough intervals, which are too narrow. Use 100 for a report.")
    free = np.array([result["free"] for result in results])
    within = np.mean([result["covariance"] for result in results], axis=0)
    covariance = within + (1 + 1 / len(free)) * np.atleast_2d(np.cov(free, rowvar=False))
    fitted = replace(exact.fitted, free=free.mean(axis=0), covariance=covariance)
    return replace(exact, fitted=fitted, warnings=warnings, loglik=None, penalised_loglik=None)
