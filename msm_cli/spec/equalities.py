"""Hazards that `equals` defines from others.

A product  q = c * q_1^p_1 * q_2^p_2 ...  is linear on the log scale:  log q = log c + sum_k p_k log q_k.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from msm_cli import limits
from msm_cli.errors import InputError
from msm_cli.expressions.tree import Name, Node, Number, Operation, Rate, written
from msm_cli.spec.document import KeyPath
from msm_cli.spec.hazard_blocks import Transition
from msm_cli.spec.labels import label_of
from msm_cli.wording import listed, shown, suggestion


class Equality(NamedTuple):
    log_constant: float  # log c
    powers: dict[str, float]  # p_k, by the label of transition k


def solve_equalities(
    transitions: Mapping[str, Transition], constants: Mapping[str, float], error: Callable[[KeyPath, str], InputError]
) -> dict[str, Equality]:
    """Each `equals` transition, by label, in terms of those that have coefficients of their own."""
    as_written: dict[str, Equality] = {}
    solved: dict[str, Equality] = {}
    try:
        for label, transition in transitions.items():
            if transition.equals is not None:
                as_written[label] = _on_log_scale(transition.equals.tree, transitions, constants)
        depends_on = {label: equality.powers for label, equality in as_written.items()}
        for label in TopologicalSorter(depends_on).static_order():
            if label in as_written:
                solved[label] = _substituted(as_written[label], solved)
    except CycleError as cycle:
        _, (*circle, first) = cycle.args  # the list ends where it began
        message = f"A hazard cannot be defined from itself, as happens through: {listed(circle)}."
        raise error(("transitions", first, "equals"), message) from None
    except InputError as problem:
        raise error(("transitions", label, "equals"), str(problem)) from None
    return {label: solved[label] for label in as_written}


def _factors(node: Node, power: float = 1.0) -> Iterator[tuple[Node, float]]:
    """Each factor of a product or quotient, with its power: 1, or -1 for a divisor."""
    match node:
        case Operation("*", (left, right)):
            yield from _factors(left, power)
            yield from _factors(right, power)
        case Operation("/", (numerator, denominator)):
            yield from _factors(numerator, power)
            yield from _factors(denominator, -power)
        case _:
            yield node, power


def _on_log_scale(tree: Node, transitions: Mapping[str, Transition], constants: Mapping[str, float]) -> Equality:
    log_constant = 0.0
    powers: dict[str, float] = {}
    for factor, power in _factors(tree):
        if isinstance(factor, Rate):
            label = label_of(factor.source, factor.target)
            if label not in transitions:
                raise InputError(f"{shown(label)} is not one of the transitions. {suggestion(label, transitions)}")
            powers[label] = powers.get(label, 0.0) + power
        else:
            log_constant += power * math.log(_positive_constant(factor, constants))
    return Equality(log_constant, powers)


def _positive_constant(node: Node, constants: Mapping[str, float]) -> float:
    if not isinstance(node, Name | Number):
        raise InputError(
            f"'equals' takes only products and quotients of q(from, to), numbers and constants, "
            f"not {shown(written(node))}."
        )
    if isinstance(node, Name) and node.name not in constants:
        raise InputError(f"{shown(node.name)} is not a constant. Add it to 'constants'; columns cannot be used here.")
    value = constants[node.name] if isinstance(node, Name) else node.value
    if value <= 0:
        raise InputError(f"A factor of a hazard must be positive, but {written(node)} is {value:g}.")
    return value


def _substituted(equality: Equality, solved: Mapping[str, Equality]) -> Equality:
    """The same hazard, with those of its factors that are themselves defined by `equals` written out."""
    log_constant = equality.log_constant
    powers: dict[str, float] = defaultdict(float)
    for label, power in equality.powers.items():
        factor = solved.get(label, Equality(log_constant=0.0, powers={label: 1.0}))
        log_constant += power * factor.log_constant
        for base, inner_power in factor.powers.items():
            powers[base] += power * inner_power
    if not any(powers.values()):
        raise InputError("This product holds no other hazard. For a known rate, fix the intercept in 'constraints'.")
    if sum(map(abs, powers.values())) > limits.MAX_POWER:
        raise InputError(f"Written out, this is a product of more than {limits.MAX_POWER} hazards.")
    return Equality(log_constant, {base: power for base, power in powers.items() if power})
