"""The covariate `{random: centre}`: log q gains u[level], and the u are independent and normal with mean 0.

Every level has a coefficient, under the penalty u'u / (2 sd²). That is a spline's penalty with S = I and λ = 1 / sd²
(Wood 2017, section 5.8). A level that the model does not know has no coefficient. Whoever needs one puts its effect in
the table of covariates, from where `NewLevelEffect` adds it to the log-hazard.
"""

from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.coefficients import Coefficient, Role
from msm_cli.model.design import NewLevelEffect, Product
from msm_cli.model.facts import DataFacts

NEW_LEVEL = "(averaged over new ones)"  # stands for any level that the model does not know


def sd_term(name: str) -> str:
    """What `values` and studies call the standard deviation of this covariate's effects."""
    return f"sd({name})"


@dataclass(frozen=True)
class RandomLevel(Product):
    """The indicator of one level. There is no reference, so an unknown level can pass for none."""

    at_unknown_level = 0.0

    def coefficient(self, part: str, target: str) -> Coefficient:
        return replace(super().coefficient(part, target), role=Role.RANDOM)


def random_levels(name: str, facts: DataFacts) -> list[RandomLevel]:
    levels = facts.levels[name]
    return [RandomLevel(((name, level),), (levels,)) for level in levels]


@dataclass(frozen=True)
class RandomTerm:
    """The effects of one covariate's levels on one transition."""

    target: str
    name: str
    span: slice  # its coefficients
    smoothing = "auto"

    @property
    def penalty(self) -> Floats:
        return np.eye(self.span.stop - self.span.start)

    @property
    def at_new_level(self) -> NewLevelEffect:
        return NewLevelEffect(self.name, self.target)
