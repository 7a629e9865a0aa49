"""All the lanes of a group as one value, which kernels can add and multiply.

    put(result, state, row(first, state) * row(second, (n, state)))

stands for a loop over lanes of  result[state, lane] = first[state, lane] * second[n, state, lane].

Before such a loop the compiler must check whether the arrays overlap, and after it every sum goes back to memory. In
the innermost loops that can double the time. A row is instead a vector of LLVM, which any processor keeps in as many of
its own registers as it takes. See "Low-level extension API" in numba's manual.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 64
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
FLOAT_BYTES = 8


class RowType(types.Type):
    pass


ROW = RowType("lane_row")


@register_model(RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row_type: RowType) -> None:
        super().__init__(manager, row_type, VECTOR)


def _for_kernels(function: Callable[..., Any]) -> Any:
    """It is given its arguments' types, and writes their code. Kernels call it without its first argument."""
    return intrinsic(function)


def _has_rows(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of array[index, 0], where those two are the first arguments."""
    array_type, index_type = signature.args[:2]
    array, index = arguments[:2]
    places = cgutils.unpack_tuple(builder, index) if isinstance(index_type, types.BaseTuple) else [index]
    first_lane = context.get_constant(types.intp, 0)
    fields = context.make_array(array_type)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, array_type, fields, [*places, first_lane])
    return builder.bitcast(pointer, VECTOR.as_pointer())


@_for_kernels
def row(typing: Any, array: Any, index: Any) -> Any:
    """array[index], for a contiguous array whose last axis is the lane. No index may be negative."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=FLOAT_BYTES)

    return (ROW(array, index), generate) if _has_rows(array) else None


@_for_kernels
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index] = value, under the rules of `row`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[-1], _address(context, builder, signature, arguments), align=FLOAT_BYTES)
        return context.get_dummy_value()

    return (types.none(array, index, ROW), generate) if _has_rows(array) else None


def _in_every_lane(builder: Any, number: Any) -> Any:
    in_first = builder.insert_element(ir.Constant(VECTOR, None), number, ir.IntType(32)(0))
    all_from_first = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return builder.shuffle_vector(in_first, in_first, all_from_first)


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """The operation between a row, on the left, and a row or a float."""

    @type_callable(operation)
    def result_type(typing: Any) -> Callable[[Any, Any], RowType | None]:
        return lambda left, right: ROW if left == ROW and right in (ROW, types.float64) else None

    @lower_builtin(operation, ROW, ROW)
    @lower_builtin(operation, ROW, types.float64)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        if signature.args[1] != ROW:
            right = _in_every_lane(builder, right)
        return getattr(builder, instruction)(left, right, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.mul, "fmul")
