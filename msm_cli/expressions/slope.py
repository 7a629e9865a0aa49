"""How fast an expression rises with one name, if it is a straight line in that name."""

from collections.abc import Mapping

from msm_cli.expressions.tree import Name, Node, Number, Operation, walk


def constant_slope(node: Node, name: str, constants: Mapping[str, float]) -> float | None:
    """d node / d name, if numbers and constants alone determine it. Otherwise None."""
    if Name(name) not in walk(node):
        return 0.0
    match node:
        case Name():
            return 1.0
        case Operation("negate", (operand,)):
            return _product(-1.0, constant_slope(operand, name, constants))
        case Operation("+" | "-" as operator, (left, right)):
            return _combined(operator, constant_slope(left, name, constants), constant_slope(right, name, constants))
        case Operation("*", (left, right)) if Name(name) in walk(right):
            return _product(_known_value(left, constants), constant_slope(right, name, constants))
        case Operation("*" | "/" as operator, (left, right)):
            return _combined(operator, constant_slope(left, name, constants), _known_value(right, constants))
    return None


def _known_value(node: Node, constants: Mapping[str, float]) -> float | None:
    """Of arithmetic on numbers and constants."""
    match node:
        case Number(value):
            return value
        case Name(name):
            return constants.get(name)
        case Operation("negate", (operand,)):
            return _product(-1.0, _known_value(operand, constants))
        case Operation("+" | "-" | "*" | "/" as operator, (left, right)):
            return _combined(operator, _known_value(left, constants), _known_value(right, constants))
    return None


def _product(left: float | None, right: float | None) -> float | None:
    return _combined("*", left, right)


def _combined(operator: str, left: float | None, right: float | None) -> float | None:
    if left is None or right is None:
        return None
    if operator == "+":
        return left + right
    if operator == "-":
        return left - right
    if operator == "*":
        return left * right
    return left / right if right else None
