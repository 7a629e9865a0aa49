"""A spec's `constraints`, as groups of coefficients that are equal and groups that are fixed."""

from collections.abc import Sequence
from dataclasses import dataclass

from msm_cli.model.coefficients import Coefficient, unordered
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class Ties:
    groups: list[int]  # for each coefficient, the first of those that it equals
    fixed: dict[int, float]  # the value of each group that is not estimated


def apply_constraints(spec: Spec, coefficients: Sequence[Coefficient]) -> Ties:
    """All equalities are applied first, so that fixing a coefficient fixes those that it equals."""
    matches = [_matches(spec, number, coefficients) for number in range(len(spec.constraints))]
    groups = list(range(len(coefficients)))
    for rule, matched in zip(spec.constraints, matches, strict=True):
        if rule.equal:
            groups = _merged(groups, matched)

    fixed: dict[int, float] = {}
    for number, rule in enumerate(spec.constraints):
        if not rule.fix:
            continue
        assert rule.value is not None
        for index, coefficient in matches[number].items():
            value = fixed.setdefault(groups[index], rule.value)
            if value != rule.value:
                message = f"{coefficient} is already fixed at {value:g}. Remove one of the constraints."
                raise spec.error(("constraints", number), message)
    return Ties(groups, fixed)


def _merged(groups: list[int], matched: dict[int, Coefficient]) -> list[int]:
    """Term by term: `equal: dx` ties dx(IHD) across transitions, but not to dx(CM)."""
    by_term: dict[tuple[str, ...], list[int]] = {}
    for index, coefficient in matched.items():
        by_term.setdefault(unordered(coefficient.term), []).append(index)
    for indices in by_term.values():
        tied = {groups[index] for index in indices}
        groups = [min(tied) if group in tied else group for group in groups]
    return groups


def _matches(spec: Spec, number: int, coefficients: Sequence[Coefficient]) -> dict[int, Coefficient]:
    """The coefficients that this constraint applies to, by their index."""
    rule = spec.constraints[number]
    name = rule.equal or rule.fix or ""
    path = ("constraints", number, "equal" if rule.equal else "fix")
    transitions = rule.transitions or tuple(spec.transitions)
    candidates = {
        index: coefficient
        for index, coefficient in enumerate(coefficients)
        if coefficient.part == "hazard" and coefficient.target in transitions
    }
    matched = {index: coefficient for index, coefficient in candidates.items() if coefficient.answers_to(name)}
    if not matched:
        stems = ", ".join(dict.fromkeys(coefficient.stem for coefficient in candidates.values()))
        raise spec.error(path, f"None of these transitions has the term {name}. They have: {stems}.")

    first = matched[min(matched)]
    if any(coefficient.penalised and coefficient.term == name for coefficient in matched.values()):
        raise spec.error(path, f"A spline is constrained whole, not by its coefficients: write {first.stem}.")
    if rule.equal and any(coefficient.penalised != first.penalised for coefficient in matched.values()):
        message = f"{name} is smooth on some of these transitions and linear on others. List those that are alike."
        raise spec.error(path, message)
    if rule.equal and any(coefficient.on_time != first.on_time for coefficient in matched.values()):
        message = f"{name} acts on time in some of these transitions and on the hazard in others. List those alike."
        raise spec.error(path, message)
    if rule.equal and all(coefficient.target == first.target for coefficient in matched.values()):
        raise spec.error(path, f"Only {first.target} has the term {name}, so there is nothing for it to equal.")
    return matched
