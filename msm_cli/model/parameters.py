"""The one converter between the coefficients that users see and the free parameters that are estimated.

Constraints are a linear map. On top of it, a Weibull's free intercept is its level at a typical time, not at t = 1:
that straightens a curved ridge of the likelihood, and makes normal draws independent of the unit of time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.hazards.family import Form
from msm_cli.spec.schema import Constraint, Spec


def _unordered(term: str) -> tuple[str, ...]:
    """a:b and b:a are one product."""
    return tuple(sorted(part.strip() for part in term.split(":")))


@dataclass(frozen=True)
class Coefficient:
    part: str  # "hazard", "initial_state", "observed" or "misclassification"
    target: str
    term: str
    family: str  # what a constraint calls it and its siblings: "dx" for "dx(IHD)", "spline" for "spline.3"
    penalised: bool = False

    @property
    def name(self) -> str:
        """Its term, or the whole spline that it is a part of."""
        return self.term.rpartition(".")[0] if self.penalised else self.term

    @property
    def aliases(self) -> list[tuple[str, ...]]:
        """What a constraint may call it."""
        return [_unordered(name) for name in (self.term, self.family, self.name)]

    def __str__(self) -> str:
        return f"{self.term} on {self.target}" + ("" if self.part == "hazard" else f" ({self.part})")


@dataclass(frozen=True)
class Bend:
    form: Form
    span: slice  # the form's coefficients, the intercept first
    typical: float


class Parameters:
    def __init__(self, spec: Spec, coefficients: Sequence[Coefficient], bends: Sequence[Bend]) -> None:
        self.coefficients = tuple(coefficients)
        groups, fixed = _apply_constraints(spec, self.coefficients)
        free_groups = sorted(set(groups) - fixed.keys())
        self.groups = np.array(groups)
        self.spread = (self.groups[:, None] == np.array(free_groups, dtype=int)).astype(float)  # coefficient x free
        self.offset = np.array([fixed.get(group, 0.0) for group in groups])
        self.is_fixed = ~self.spread.any(axis=1)
        self.size = len(free_groups)
        self.bends = [
            bend
            for bend in bends
            if bend.form.bend(self.offset[bend.span], bend.typical) is not None
            and groups.count(groups[bend.span.start]) == 1
            and not self.is_fixed[bend.span.start]
        ]

    def expand(self, free: Floats) -> Floats:
        """The coefficients; `free` may hold a row for each draw."""
        values = free @ self.spread.T + self.offset
        for bend in self.bends:
            values[..., bend.span.start] -= _bent(bend, values)[0]
        return values

    def jacobian(self, values: Floats) -> Floats:
        """d coefficients / d free, at these coefficients."""
        jacobian = self.spread.copy() if self.bends else self.spread
        for bend in self.bends:
            jacobian[bend.span.start] -= _bent(bend, values)[1] @ self.spread[bend.span]
        return jacobian

    def reduce(self, values: Floats) -> Floats:
        """The inverse of `expand`. Coefficients that are constrained to be equal are averaged."""
        counts = self.spread.sum(axis=0)
        values = (values @ self.spread / counts) @ self.spread.T + self.offset
        for bend in self.bends:
            values[..., bend.span.start] += _bent(bend, values)[0]
        return values @ self.spread / counts

    def given(
        self, spec: Spec, path: tuple[str | int, ...], part: str, target: str, terms: Mapping[str, float]
    ) -> Floats:
        """Numbers that a spec gives for one target, as a vector of coefficients with NaN elsewhere."""
        places = {c.term: i for i, c in enumerate(self.coefficients) if (c.part, c.target) == (part, target)}
        if not places:
            targets = ", ".join(dict.fromkeys(c.target for c in self.coefficients if c.part == part))
            raise spec.error(path, f"{target} has no coefficients here. Those that do: {targets}.")
        values = np.full(len(self.coefficients), np.nan)
        for term, value in terms.items():
            if term not in places:
                raise spec.error((*path, term), f"{target} has no term {term}. Its terms: {', '.join(places)}.")
            values[places[term]] = value
        return values

    def complete(self, values: Floats) -> Floats:
        """Fill in the NaNs that constraints determine."""
        values = np.where(np.isnan(values) & self.is_fixed, self.offset, values)
        known = dict(zip(self.groups[~np.isnan(values)], values[~np.isnan(values)], strict=True))
        return np.where(np.isnan(values), [known.get(group, np.nan) for group in self.groups], values)


def _bent(bend: Bend, values: Floats) -> tuple[Floats, Floats]:
    result = bend.form.bend(values[..., bend.span], bend.typical)
    assert result is not None
    return result


def _matches(spec: Spec, number: int, constraint: Constraint, coefficients: Sequence[Coefficient]) -> list[int]:
    name = constraint.equal or constraint.fix or ""
    path = ("constraints", number, "equal" if constraint.equal else "fix")
    chosen = constraint.transitions or tuple(spec.transitions)
    among = [(i, c) for i, c in enumerate(coefficients) if c.part == "hazard" and c.target in chosen]
    found = [i for i, c in among if _unordered(name) in c.aliases]
    if not found:
        names = ", ".join(dict.fromkeys(c.family for _, c in among))
        raise spec.error(path, f"None of these transitions has the term {name}. They have: {names}.")
    if any(coefficients[i].penalised and coefficients[i].term == name for i in found):
        family = coefficients[found[0]].family
        raise spec.error(path, f"A spline is constrained whole, not by its coefficients: write {family}.")
    if constraint.equal and len({coefficients[i].penalised for i in found}) > 1:
        message = f"{name} is smooth on some of these transitions and linear on others. List those that are alike."
        raise spec.error(path, message)
    if constraint.equal and len({coefficients[i].target for i in found}) < 2:
        only = coefficients[found[0]].target
        raise spec.error(path, f"Only {only} has the term {name}, so there is nothing for it to equal.")
    return found


def _apply_constraints(spec: Spec, coefficients: Sequence[Coefficient]) -> tuple[list[int], dict[int, float]]:
    """Each coefficient's group of equal ones, and the value of each group that is fixed."""
    groups = list(range(len(coefficients)))
    matches = [_matches(spec, number, rule, coefficients) for number, rule in enumerate(spec.constraints)]
    for rule, found in zip(spec.constraints, matches, strict=True):
        for term in {_unordered(coefficients[i].term) for i in found} if rule.equal else ():
            merged = {groups[i] for i in found if _unordered(coefficients[i].term) == term}
            groups = [min(merged) if group in merged else group for group in groups]
    fixed: dict[int, float] = {}
    for number, (rule, found) in enumerate(zip(spec.constraints, matches, strict=True)):
        for i in found if rule.fix else ():
            assert rule.value is not None
            if fixed.setdefault(groups[i], rule.value) != rule.value:
                message = f"{coefficients[i]} is already fixed at {fixed[groups[i]]:g}. Remove one of the constraints."
                raise spec.error(("constraints", number), message)
    return groups, fixed
