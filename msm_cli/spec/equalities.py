"""Hazards that `equals` defines from others, as linear maps on the log scale."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

from msm_cli import limits
from msm_cli.errors import InputError
from msm_cli.expressions.tree import Name, Node, Number, Operation, Rate, written
from msm_cli.spec.blocks import Transition
from msm_cli.spec.document import KeyPath
from msm_cli.wording import listed, shown, suggestion

Equality = tuple[float, dict[str, float]]  # the log of the constant factor, and the power of each transition


def solve_equalities(
    transitions: Mapping[str, Transition], constants: Mapping[str, float], error: Callable[[KeyPath, str], InputError]
) -> dict[str, Equality]:
    direct: dict[str, Equality] = {}
    solved: dict[str, Equality] = {}
    try:
        for label, transition in transitions.items():
            if transition.equals is not None:
                direct[label] = _linear(transition.equals.tree, transitions, constants)
        for label in TopologicalSorter({label: powers for label, (_, powers) in direct.items()}).static_order():
            if label in direct:
                solved[label] = _chained(direct[label], solved)
    except CycleError as cycle:
        circle = cycle.args[1][:-1]
        message = f"A hazard cannot be defined from itself, as happens through: {listed(circle)}."
        raise error(("transitions", circle[0], "equals"), message) from None
    except InputError as problem:
        raise error(("transitions", label, "equals"), str(problem)) from None
    return {label: solved[label] for label in direct}


def _factors(node: Node, power: float = 1.0) -> Iterator[tuple[Node, float]]:
    if isinstance(node, Operation) and node.operator in ("*", "/"):
        yield from _factors(node.operands[0], power)
        yield from _factors(node.operands[1], power if node.operator == "*" else -power)
    else:
        yield node, power


def _linear(tree: Node, transitions: Mapping[str, Transition], constants: Mapping[str, float]) -> Equality:
    log_factor, powers = 0.0, dict[str, float]()
    for node, power in _factors(tree):
        if not isinstance(node, Rate):
            log_factor += power * math.log(_constant(node, constants))
        elif (label := f"{node.source} -> {node.target}") in transitions:
            powers[label] = powers.get(label, 0.0) + power
        else:
            raise InputError(f"{shown(label)} is not one of the transitions. {suggestion(label, transitions)}")
    return log_factor, powers


def _constant(node: Node, constants: Mapping[str, float]) -> float:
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


def _chained(equality: Equality, solved: Mapping[str, Equality]) -> Equality:
    log_factor, powers = equality[0], defaultdict[str, float](float)
    for label, power in equality[1].items():
        inner_factor, inner_powers = solved.get(label, (0.0, {label: 1.0}))
        log_factor += power * inner_factor
        for base, inner_power in inner_powers.items():
            powers[base] += power * inner_power
    if not any(powers.values()):
        raise InputError("This product holds no other hazard. For a known rate, fix the intercept in 'constraints'.")
    if sum(map(abs, powers.values())) > limits.MAX_POWER:
        raise InputError(f"Written out, this is a product of more than {limits.MAX_POWER} hazards.")
    return log_factor, {base: power for base, power in powers.items() if power}
