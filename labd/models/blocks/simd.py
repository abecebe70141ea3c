"""Sixteen single-precision lanes, or four double-precision ones, as one value inside a kernel.

A Jacobian travels through the blocks as `tangents[group, sample, lane]`, a parameter to a lane. Numba's own
vectoriser keeps a recursive filter's state in memory; with this type it stays in registers, on any CPU.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from labd.dsp.arrays import Jacobian, Matrix, Tangents
from labd.dsp.compiled import kernel

WIDTH = 16
# Keeps decaying states out of the subnormal range, where some CPUs slow down a hundredfold.
KEEP_NORMAL = 1e-18
DOUBLE_WIDTH = 4


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, vector: Any) -> None:
        self.element = element
        self.vector = vector
        super().__init__(name=f"Lanes({element})")


_LANES = {
    types.float32: _Lanes(types.float32, ir.VectorType(ir.FloatType(), WIDTH)),
    types.float64: _Lanes(types.float64, ir.VectorType(ir.DoubleType(), DOUBLE_WIDTH)),
}
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, arguments[0])
    indices = [context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)]
    indices.append(context.get_constant(types.intp, 0))
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(pointer, _LANES[array_type.dtype].vector.as_pointer())


def _load(_: Any, array: Any, group: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _LANES[array.dtype](array, group, row), generate


def _store(_: Any, array: Any, group: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, group, row, lanes), generate) if lanes == _LANES[array.dtype] else None


def _shift_in(_: Any, number: Any, lanes: Any) -> Any:
    """Move each lane up by one, and put the number into the first."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count = lanes.vector.count
        order = ir.VectorType(ir.IntType(32), count)([count, *range(count - 1)])
        return builder.shuffle_vector(arguments[1], _as_vector(context, builder, arguments[0], number, lanes), order)

    return lanes(number, lanes), generate


shift_in: Any = intrinsic(_shift_in)
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    if kind == lanes:
        return value
    scalar = context.cast(builder, value, kind, lanes.element)
    single = builder.insert_element(lanes.vector(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), lanes.vector.count)(None))


def _define_operator(operation: Any, instruction: str) -> None:
    def typed(_: Any, left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, _Lanes) else right

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            vectors = [_as_vector(context, builder, value, kind, lanes) for value, kind in pairs]
            return getattr(builder, instruction)(*vectors, flags=["contract"])

        return lanes(left, right), generate

    apply = intrinsic(typed)

    def chosen(left: Any, right: Any) -> Any:
        has_lanes = isinstance(left, _Lanes) or isinstance(right, _Lanes)
        return (lambda left, right: apply(left, right)) if has_lanes else None

    overload(operation, strict=False)(chosen)


def _define_function(function: Any, name: str) -> None:
    def typed(_: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            whole_name = f"llvm.{name}.v{lanes.vector.count}f{lanes.element.bitwidth}"
            kind = ir.FunctionType(lanes.vector, [lanes.vector])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, whole_name), arguments)

        return lanes(lanes), generate

    apply = intrinsic(typed)
    overload(function)(lambda lanes: (lambda lanes: apply(lanes)) if isinstance(lanes, _Lanes) else None)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
_define_function(math.sqrt, "sqrt")
_define_function(abs, "fabs")


def groups_for(lanes: int) -> int:
    """Return the number of groups that it takes to hold that many lanes."""
    return -(-lanes // WIDTH)


def _on_a_cache_line(memory: Tangents, groups: int, rows: int) -> Tangents:
    start = -memory.__array_interface__["data"][0] // 4 % WIDTH
    return memory[start : start + groups * rows * WIDTH].reshape(groups, rows, WIDTH)


def blank(groups: int, rows: int) -> Tangents:
    """Return zeroed tangents, (groups, rows, 16), aligned to a cache line. A load across two takes twice as long."""
    return _on_a_cache_line(np.zeros((groups * rows + 1) * WIDTH, np.float32), groups, rows)


def aligned(array: Matrix) -> Matrix:
    """Return a copy of a double-precision array that is aligned to a cache line."""
    copy = blank(1, groups_for(2 * array.size)).ravel().view(float)[: array.size].reshape(array.shape)
    copy[:] = array
    return copy


def copied(tangents: Tangents) -> Tangents:
    """Return a copy of the tangents that is aligned to a cache line."""
    copy = _on_a_cache_line(np.empty(tangents.size + WIDTH, np.float32), *tangents.shape[:2])
    copy[:] = tangents
    return copy


def place(derivatives: Matrix, first_lane: int | None) -> Tangents:
    """Lay `derivatives`, (rows, parameters), out as tangents from `first_lane` on. None gives no lanes."""
    rows, count = derivatives.shape
    if first_lane is None:
        return blank(0, rows)
    lanes = blank(groups_for(first_lane + count), rows)
    add_columns(lanes, first_lane, np.ascontiguousarray(derivatives, float))
    return lanes


@kernel
def add_columns(tangents: Tangents, first_lane: int, columns: Matrix) -> None:
    """Add `columns`, (samples, parameters), to the lanes from `first_lane` on, in place."""
    for n in range(columns.shape[0]):
        for column in range(columns.shape[1]):
            lane = first_lane + column
            tangents[lane // WIDTH, n, lane % WIDTH] += columns[n, column]


def as_matrix(tangents: Tangents, count: int) -> Jacobian:
    """Return the first `count` lanes as a Jacobian, (samples, parameters)."""
    return tangents.transpose(1, 0, 2).reshape(tangents.shape[1], -1)[:, :count]
