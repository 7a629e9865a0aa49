"""An estimate as tables: its coefficients, its splines, and what searches found."""

import math
from typing import Any

import numpy as np
import pandas as pd

from msm_cli import limits
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.uncertainty.intervals import NORMAL, Scale, intervals


def estimates_table(estimate: Estimate) -> pd.DataFrame:
    fitted = estimate.fitted
    parameters, values = fitted.model.parameters, fitted.values
    table = pd.DataFrame(
        [(c.part, c.target, c.term) for c in parameters.coefficients], columns=["part", "target", "term"]
    )
    blank = np.where(estimate.undetermined | parameters.is_fixed, np.nan, 1.0)
    errors = fitted.std_errors * blank
    margin = NORMAL.inv_cdf((1 + fitted.spec.level) / 2) * errors
    probit = fitted.spec.missing.link == "probit"
    has_ratio = [not (c.penalised or (probit and c.part == "observed")) for c in parameters.coefficients]
    with np.errstate(all="ignore"):
        p_values = [math.erfc(abs(z) / math.sqrt(2)) for z in values / errors]
        table = table.assign(
            estimate=values, std_error=errors, lower=values - margin, upper=values + margin, p_value=p_values
        )
        for name, column in (("ratio", "estimate"), ("ratio_lower", "lower"), ("ratio_upper", "upper")):
            table[name] = np.exp(table[column]).where(has_ratio)
    for prefix, method, draws in (
        ("boot", "bootstrap", fitted.bootstrap),
        ("metropolis", "metropolis", fitted.metropolis),
    ):
        if draws is not None:
            found = intervals(fitted, parameters.expand, Scale.LINEAR, method, limits.MAX_DRAWS)  # all that there are
            for name in ("std_error", "lower", "upper"):
                table[f"{prefix}_{name}"] = getattr(found, name) * blank
    return table


def spline_summaries(estimate: Estimate) -> list[dict[str, Any]]:
    """A spline's edf leaves out the intercept, so a straight line has 1."""
    return [
        {"target": term.target, "term": term.name, "lambda": float(weight), "edf": len(penalty.free) - float(lost)}
        for penalty, weight, lost in zip(estimate.fitted.model.penalties, estimate.lambdas, estimate.lost, strict=True)
        for term in penalty.terms
    ]


def search_table(estimate: Estimate) -> pd.DataFrame:
    """A row for each set of λs that was tried."""
    names = [f"lambda: {penalty}" for penalty in estimate.fitted.model.penalties]
    rows = [(*lambdas, deviance, edf, deviance + 2 * edf) for lambdas, deviance, edf in estimate.search]
    return pd.DataFrame(rows, columns=[*names, "minus2loglik", "edf", "aic"])


def maxima_table(estimate: Estimate) -> pd.DataFrame:
    parameters = estimate.fitted.model.parameters
    rows = [
        (number, -2 * found.loglik, found.starts, c.part, c.target, c.term, value)
        for number, found in enumerate(estimate.maxima, 1)
        for c, value in zip(parameters.coefficients, parameters.expand(found.free), strict=True)
    ]
    return pd.DataFrame(rows, columns=["maximum", "minus2loglik", "starts", "part", "target", "term", "estimate"])
