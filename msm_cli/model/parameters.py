"""The one converter between the coefficients that users see and the free parameters that are estimated.

Constraints are a linear map:  coefficients = spread @ free + offset.

On top of it, a family with a `level_shift`, such as the Weibull, has as its free intercept its level at a typical time,
not at t = 1. That straightens a curved ridge of the likelihood, and makes normal draws independent of the unit of time.

The order and meaning of the free parameters are part of the saved format.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.coefficients import Coefficient
from msm_cli.model.constraints import apply_constraints
from msm_cli.model.hazards.family import HazardFamily, LevelShift
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class Bend:
    """A baseline whose free intercept may be its level at a typical time."""

    family: HazardFamily
    span: slice  # its coefficients, the intercept first
    typical: float

    @property
    def intercept(self) -> int:
        return self.span.start

    def shift(self, values: Floats) -> LevelShift:
        shift = self.family.level_shift(values[..., self.span], self.typical)
        assert shift is not None
        return shift


class Parameters:
    def __init__(self, spec: Spec, coefficients: Sequence[Coefficient], bends: Sequence[Bend]) -> None:
        self.coefficients = tuple(coefficients)
        ties = apply_constraints(spec, self.coefficients)
        free_groups = np.array(sorted(set(ties.groups) - ties.fixed.keys()), dtype=int)
        self.size = len(free_groups)
        self.groups = np.array(ties.groups)  # [coefficient]: the same number for those that are equal or opposite
        self.signs = np.array(ties.signs)  # [coefficient]: -1 for one that is opposite to the first of its group
        self.rests_on = self.groups[:, None] == free_groups  # [coefficient, free]
        self.spread = np.where(self.rests_on, self.signs[:, None], 0.0)  # [coefficient, free]
        self.offset = self.signs * [ties.fixed.get(group, 0.0) for group in ties.groups]  # [coefficient]
        self.is_fixed = ~np.isin(self.groups, free_groups)  # [coefficient]
        self.bends = [bend for bend in bends if self._applies(bend)]

    def _applies(self, bend: Bend) -> bool:
        """A constraint on an intercept is about the intercept itself, so such a one is left alone."""
        is_shared = np.count_nonzero(self.groups == self.groups[bend.intercept]) > 1
        if is_shared or self.is_fixed[bend.intercept]:
            return False
        return bend.family.level_shift(self.offset[bend.span], bend.typical) is not None

    def expand(self, free: Floats) -> Floats:
        """[..., coefficient] from [..., free]."""
        values = free @ self.spread.T + self.offset
        for bend in self.bends:
            values[..., bend.intercept] -= bend.shift(values).value
        return values

    def jacobian(self, values: Floats) -> Floats:
        """d coefficients / d free, at these coefficients, as [coefficient, free]."""
        jacobian = self.spread.copy() if self.bends else self.spread
        for bend in self.bends:
            jacobian[bend.intercept] -= bend.shift(values).gradient @ self.spread[bend.span]
        return jacobian

    def reduce(self, values: Floats) -> Floats:
        """The inverse of `expand`. Coefficients that are constrained to be equal are averaged."""
        group_sizes = self.rests_on.sum(axis=0)
        constrained = (values @ self.spread / group_sizes) @ self.spread.T + self.offset
        for bend in self.bends:
            constrained[..., bend.intercept] += bend.shift(constrained).value
        return constrained @ self.spread / group_sizes

    def given(self, spec: Spec, path: KeyPath, part: str, target: str, terms: Mapping[str, float]) -> Floats:
        """Numbers that a spec gives for one target, as a vector of coefficients with NaN elsewhere."""
        places = {
            coefficient.term: index
            for index, coefficient in enumerate(self.coefficients)
            if coefficient.part == part and coefficient.target == target
        }
        if not places:
            targets = dict.fromkeys(coefficient.target for coefficient in self.coefficients if coefficient.part == part)
            raise spec.error(path, f"{target} has no coefficients here. Those that do: {', '.join(targets)}.")
        values = np.full(len(self.coefficients), np.nan)
        for term, value in terms.items():
            if term not in places:
                message = f"{target} has no term {term}. Its terms: {', '.join(places)}."
                if path[-1] in ("start", "values"):
                    key = ".".join(map(str, path))
                    message += f" If these numbers were for another model, remove them, or set `{key}=null`."
                raise spec.error((*path, term), message)
            values[places[term]] = value
        return values

    def complete(self, values: Floats) -> Floats:
        """These coefficients, with the NaNs that constraints determine filled in."""
        values = np.where(np.isnan(values) & self.is_fixed, self.offset, values)
        is_known = ~np.isnan(values)
        value_of_group = dict(zip(self.groups[is_known], (self.signs * values)[is_known], strict=True))
        return np.where(is_known, values, self.signs * [value_of_group.get(group, np.nan) for group in self.groups])
