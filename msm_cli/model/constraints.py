"""A spec's `constraints`, as groups of coefficients that are equal, up to their signs, and groups that are fixed."""

from collections.abc import Sequence
from dataclasses import dataclass

from msm_cli.model.chosen_coefficients import chosen_coefficients
from msm_cli.model.coefficients import Coefficient, Role, unordered
from msm_cli.spec.schema import Spec


@dataclass
class Ties:
    groups: list[int]  # for each coefficient, the first of those that it is tied to
    signs: list[float]  # for each coefficient: 1 if it equals that first one, and -1 if it is its opposite
    fixed: dict[int, float]  # the value of the first coefficient of each group that is not estimated

    def tie(self, one: int, other: int, sign: float) -> bool:
        """Make coefficient `other` equal to `sign` times `one`. False if they are already tied with the other sign."""
        between_groups = sign * self.signs[one] * self.signs[other]
        earlier, later = sorted([self.groups[one], self.groups[other]])
        if earlier == later:
            return between_groups > 0
        for index, group in enumerate(self.groups):
            if group == later:
                self.groups[index] = earlier
                self.signs[index] *= between_groups
        return True


def apply_constraints(spec: Spec, coefficients: Sequence[Coefficient]) -> Ties:
    """All equalities are applied first, so that fixing a coefficient fixes those that it is tied to."""
    matches = [_matches(spec, number, coefficients) for number in range(len(spec.constraints))]
    ties = Ties(groups=list(range(len(coefficients))), signs=[1.0] * len(coefficients), fixed={})
    for number, rule in enumerate(spec.constraints):
        if rule.equal:
            _tie_term_by_term(spec, number, matches[number], ties)

    for number, rule in enumerate(spec.constraints):
        if not rule.fix:
            continue
        assert rule.value is not None
        for index, coefficient in matches[number].items():
            sign = ties.signs[index]
            value = sign * ties.fixed.setdefault(ties.groups[index], sign * rule.value)
            if value != rule.value:
                message = f"{coefficient} is already fixed at {value:g}. Remove one of the constraints."
                raise spec.error(("constraints", number), message)
    return ties


def _tie_term_by_term(spec: Spec, number: int, matched: dict[int, Coefficient], ties: Ties) -> None:
    """`equal: dx` ties dx(IHD) across transitions, but not to dx(CM)."""
    opposite = spec.constraints[number].opposite or ()
    signs = {index: -1.0 if coefficient.target in opposite else 1.0 for index, coefficient in matched.items()}
    first_with_term: dict[tuple[str, ...], int] = {}
    for index, coefficient in matched.items():
        first = first_with_term.setdefault(unordered(coefficient.term), index)
        if not ties.tie(first, index, signs[first] * signs[index]):
            message = f"{matched[first]} would be both equal and opposite to {coefficient}. Remove one constraint."
            raise spec.error(("constraints", number), message)


def _matches(spec: Spec, number: int, coefficients: Sequence[Coefficient]) -> dict[int, Coefficient]:
    """The coefficients that this constraint applies to, by their index."""
    rule = spec.constraints[number]
    name = rule.equal or rule.fix or ""
    path = ("constraints", number, "equal" if rule.equal else "fix")
    matched = chosen_coefficients(spec, path, rule, name, coefficients)
    if rule.opposite:
        of_opposites = rule.model_copy(update={"transitions": None, "targets": rule.opposite})
        opposites = chosen_coefficients(spec, ("constraints", number, "opposite"), of_opposites, name, coefficients)
        if matched.keys() <= opposites.keys():
            message = f"Every target with the term {name} is listed here, so there is nothing to be opposite to."
            raise spec.error(("constraints", number, "opposite"), message)
        matched |= opposites

    first = matched[min(matched)]
    is_random = first.role is Role.RANDOM
    if is_random and rule.fix:
        raise spec.error(path, "A random effect cannot be fixed. Leave it out of those transitions' covariates.")
    whole = "A random effect" if is_random else "A spline"
    if any(coefficient.penalised and coefficient.term == name for coefficient in matched.values()):
        raise spec.error(path, f"{whole} is constrained whole, not by its coefficients: write {first.stem}.")
    if rule.equal and any(coefficient.penalised != first.penalised for coefficient in matched.values()):
        message = f"{name} is smooth on some of these transitions and linear on others. List those that are alike."
        raise spec.error(path, message)
    if rule.equal and any(coefficient.on_time != first.on_time for coefficient in matched.values()):
        message = f"{name} acts on time in some of these transitions and on the hazard in others. List those alike."
        raise spec.error(path, message)
    if rule.equal and all(coefficient.target == first.target for coefficient in matched.values()):
        raise spec.error(path, f"Only {first.target} has the term {name}, so there is nothing for it to equal.")
    return matched
