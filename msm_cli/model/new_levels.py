"""The effects of levels that a model does not know: drawn for a simulation, or at the nodes of a quadrature."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Column, Floats
from msm_cli.model.design import level_numbers
from msm_cli.model.facts import level_name
from msm_cli.model.fitted import Fitted
from msm_cli.model.random_effects import NEW_LEVEL, RandomTerm, sd_term

NEGLIGIBLE_SD = 2e-3  # averaging over it would change a hazard by 2 parts in a million
# Gauss-Hermite nodes for each effect, by the number of effects.
NODES = {1: 21, 2: 11, 3: 7, 4: 5, 5: 4, 6: 3, 7: 3}


@dataclass(frozen=True)
class Spread:
    """One normal effect, which several transitions may share."""

    terms: tuple[RandomTerm, ...]
    sd: float
    known: tuple[str, ...]  # the levels that have coefficients
    signs: tuple[float, ...]  # for each term: -1 if a constraint makes it the opposite of the first

    @property
    def name(self) -> str:
        return self.terms[0].name

    def is_new(self, column: Column) -> Bools:
        return level_numbers(column, dict(zip(self.known, itertools.count()))) < 0

    def columns(self, effects: Floats) -> dict[str, Column]:
        """For a table of covariates whose rows have these effects."""
        return {term.at_new_level.key: sign * effects for term, sign in zip(self.terms, self.signs, strict=True)}


def spreads(fitted: Fitted) -> list[Spread]:
    """With the sds that were estimated; or those in `values`, if a spec stands in for the fit."""
    found = []
    for index, penalty in enumerate(fitted.model.penalties):
        terms = tuple(term for term in penalty.terms if isinstance(term, RandomTerm))
        if terms:
            sd = fitted.lambdas[index] ** -0.5 if len(fitted.lambdas) else _given_sd(fitted, terms)
            known = tuple(level for level in fitted.model.facts.levels[terms[0].name] if level != NEW_LEVEL)
            signs = tuple(float(fitted.model.parameters.spread[term.span.start].sum()) for term in terms)
            found.append(Spread(terms, float(sd), known, signs))
    return found


def _given_sd(fitted: Fitted, terms: tuple[RandomTerm, ...]) -> float:
    spec = fitted.spec
    key = sd_term(terms[0].name)
    all_values = [spec.transitions[term.target].values or {} for term in terms]
    given = {values[key] for values in all_values if key in values}
    path = ("transitions", terms[0].target, "values")
    if not given:
        raise spec.error(path, f"These `values` need the standard deviation of the random effect, as in `{key}: 0.5`.")
    if len(given) > 1:
        raise spec.error(path, f"These transitions share one effect, so they must have the same {key}.")
    return given.pop()


def quadrature(fitted: Fitted, unknown: list[Spread]) -> tuple[Floats, Floats]:
    """Effects[spread, node] and weights[node], for a mean over these independent normal effects."""
    if len(unknown) not in NODES:
        raise fitted.spec.error(
            fitted.spec.covariate_path(unknown[0].name),
            f"A new level has {len(unknown)} unknown effects, and at most {max(NODES)} can be averaged over. "
            "Name a level, or share effects between transitions with `constraints`.",
        )
    z, weights = np.polynomial.hermite_e.hermegauss(NODES[len(unknown)])
    node = np.indices([len(z)] * len(unknown)).reshape(len(unknown), -1)
    sds = np.array([spread.sd for spread in unknown])
    return sds[:, None] * z[node], (weights / weights.sum())[node].prod(axis=0)


class DrawnEffects:
    """Those of one simulated data set. A new level's is drawn when it is first met, and then kept."""

    def __init__(self, fitted: Fitted) -> None:
        self.spreads = spreads(fitted)
        self.by_level: list[dict[str, float]] = [dict.fromkeys(spread.known, 0.0) for spread in self.spreads]

    def columns(self, of_name: Mapping[str, Column], rng: np.random.Generator) -> dict[str, Column]:
        """For people at these levels. A known level adds nothing, since it has its coefficient."""
        columns: dict[str, Column] = {}
        for spread, by_level in zip(self.spreads, self.by_level, strict=True):
            codes, values = pd.factorize(of_name[spread.name])
            levels = [level_name(value) for value in values.tolist()]
            for level in levels:
                if level not in by_level:
                    by_level[level] = rng.normal(0.0, spread.sd)
            columns |= spread.columns(np.array([by_level[level] for level in levels])[codes])
        return columns
