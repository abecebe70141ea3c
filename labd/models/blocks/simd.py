"""Sixteen single-precision lanes as one value inside a kernel.

A Jacobian travels through the blocks as `tangents[group, sample, lane]`, a parameter to a lane. Numba's own
vectoriser keeps a recursive filter's state in memory; with this type it stays in registers, on any CPU.
"""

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
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_LANES = _Lanes(name="Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, arguments[0])
    indices = [context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)]
    indices.append(context.get_constant(types.intp, 0))
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _load(_: Any, array: Any, group: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_LANES(array, group, row), generate) if array.dtype == types.float32 else None


def _store(_: Any, array: Any, group: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, group, row, lanes), generate) if array.dtype == types.float32 else None


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    single = builder.insert_element(_VECTOR(None), context.cast(builder, value, kind, types.float32), ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(operation: Any, instruction: str) -> None:
    def typed(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vectors = [_as_vector(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True)]
            return getattr(builder, instruction)(*vectors, flags=["contract"])

        return _LANES(left, right), generate

    apply = intrinsic(typed)
    overload(operation)(
        lambda left, right: (lambda left, right: apply(left, right)) if _LANES in (left, right) else None
    )


for _operation, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_operation, _instruction)


def groups_for(lanes: int) -> int:
    """How many groups it takes to hold that many lanes."""
    return -(-lanes // WIDTH)


def blank(groups: int, rows: int) -> Tangents:
    """Zeroed lanes that start on a cache line."""
    memory = np.zeros((groups * rows + 1) * WIDTH, np.float32)
    start = -memory.ctypes.data // 4 % WIDTH
    return memory[start : start + groups * rows * WIDTH].reshape(groups, rows, WIDTH)


def place(derivatives: Matrix, first_lane: int | None) -> Tangents:
    """Lays `derivatives[row, parameter]` out as lanes, from `first_lane` on."""
    rows, count = derivatives.shape
    if first_lane is None:
        return blank(0, rows)
    lanes = blank(groups_for(first_lane + count), rows)
    add_columns(lanes, first_lane, np.ascontiguousarray(derivatives, float))
    return lanes


@kernel
def add_columns(tangents: Tangents, first_lane: int, columns: Matrix) -> None:
    """Adds `columns`, (samples, parameters), to the lanes from `first_lane` on, in place."""
    for n in range(columns.shape[0]):
        for column in range(columns.shape[1]):
            lane = first_lane + column
            tangents[lane // WIDTH, n, lane % WIDTH] += columns[n, column]


def as_matrix(tangents: Tangents, count: int) -> Jacobian:
    """The first `count` lanes as [sample, parameter]."""
    return tangents.transpose(1, 0, 2).reshape(tangents.shape[1], -1)[:, :count]
