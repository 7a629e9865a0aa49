"""Telling whether two specs compute a name in the same way, whatever they call it and its parts."""

from msm_cli.expressions.expression import Expression
from msm_cli.expressions.tree import Aggregate, Name, Node, Number, Operation
from msm_cli.spec.schema import Spec


def definitions(spec: Spec) -> dict[str, int]:
    """For each constant and derived name, a hash that two specs share only if they compute it in the same way."""
    known = {name: _hash_of_number(value) for name, value in spec.constants.items()}
    for name, expression in spec.derive.items():
        known[name] = definition_of(expression.tree, known)
    return known


def definition_of(node: Node, known: dict[str, int]) -> int:
    """The same hash for a part of an expression, given the `definitions` of its spec."""
    if isinstance(node, Name):
        return known.get(node.name, hash(("column", node.name.casefold())))
    if isinstance(node, Number):
        return _hash_of_number(node.value)
    if isinstance(node, Aggregate):
        return hash((node.function, definition_of(node.argument, known)))
    if isinstance(node, Operation):
        return hash((node.operator, *(definition_of(operand, known) for operand in node.operands)))
    return hash(node)


def meaning(spec: Spec, expression: Expression | None) -> int | None:
    """The same hash for a setting of the spec, which may be absent."""
    return None if expression is None else definition_of(expression.tree, definitions(spec))


def _hash_of_number(value: float) -> int:
    return hash(repr(float(value)))  # as text, since hash(-1.0) == hash(-2.0)
