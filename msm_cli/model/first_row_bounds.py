"""Where the first rows lie, in their time and the terms of `initial_state` taken together.

A survey that recruits within a few years sees every age and every year of birth, but few of their combinations. So each
term is bounded twice: alone, and as a residual from its regression on the other terms. These bounds enclose the first
rows' convex hull, outside which a regression extrapolates (King and Zeng 2006). So they never accuse a point in it.
"""

import math

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.design import design, regression_columns
from msm_cli.model.facts import DataFacts, TermBounds
from msm_cli.spec.schema import Spec

MOST_TERMS = 100  # beyond this many, those of categorical covariates are left out
FEWEST_STEPS = 100  # in a range, to which its ends are rounded
COLLINEAR = 1e-10  # a combination of standardised terms with this share of the largest variance has none


def first_row_terms(spec: Spec, facts: DataFacts, covariates: CovariateTable, points: Points) -> dict[str, Floats]:
    """The time and each term of `initial_state`, as [point]."""
    assert spec.initial_state
    _, *effects = regression_columns(spec.initial_state.covariates, facts)
    if len(effects) > MOST_TERMS:
        effects = [product for product in effects if not any(product.levels)]
    names = [term for product in effects for term in product.terms]
    return {spec.data.time: points.time} | dict(zip(names, design(effects, covariates, points), strict=True))


def term_bounds(terms: dict[str, Floats]) -> tuple[TermBounds, ...]:
    """Of each term alone; and then of each that is no indicator, given the others."""
    names = list(terms)
    values = np.array(list(terms.values()))  # [term, row]
    values = values[:, np.isfinite(values).all(axis=0)]
    if not values.size:
        return ()
    alone = [_bounds(name, {}, row) for name, row in zip(names, values, strict=True)]

    varying = np.flatnonzero(np.ptp(values, axis=1) > 0)
    if len(varying) < 2:
        return tuple(alone)
    names = [names[term] for term in varying]
    values = values[varying]
    correlations = np.corrcoef(values)
    spreads = values.std(axis=1)
    given_others = []
    for term, name in enumerate(names):
        if np.isin(values[term], (0, 1)).all():
            continue
        others = np.delete(np.arange(len(names)), term)
        standardised, *_ = np.linalg.lstsq(correlations[np.ix_(others, others)], correlations[others, term], COLLINEAR)
        slopes = standardised * spreads[term] / spreads[others]
        residuals = values[term] - slopes @ values[others]
        by_name = {names[other]: slope for other, slope in zip(others, slopes.tolist(), strict=True)}
        given_others.append(_bounds(name, by_name, residuals))
    return (*alone, *given_others)


def _bounds(term: str, slopes: dict[str, float], values: Floats) -> TermBounds:
    """The ends are rounded outwards, so as not to be any subject's own values."""
    low = float(values.min())
    high = float(values.max())
    if high > low:
        step = 10.0 ** math.floor(math.log10((high - low) / FEWEST_STEPS))
        low = step * math.floor(low / step)
        high = step * math.ceil(high / step)
    return TermBounds(term=term, slopes=slopes, low=low, high=high)
