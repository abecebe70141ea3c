"""A tile is a few channels over a few samples, held in vector registers inside a kernel.

Numba's own vectoriser does not keep that many sums in registers. All signals lie in one flat float32 `memory`, so a
delayed channel is just another offset. A tile gets its number of channels from the length of a tuple, `like`.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, registry
from numba.extending import intrinsic, models, register_model

_HAS_AVX512 = "+avx512f" in registry.cpu_target.target_context.codegen().magic_tuple()[2]
LANES = 16 if _HAS_AVX512 else 8
# Eight channels then fill half of the CPU's vector registers.
VECTORS = 2 if _HAS_AVX512 else 1
TILE_SAMPLES = LANES * VECTORS
NEGATIVE_SLOPE = 0.01
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Tile(types.Type):  # type: ignore[misc]
    def __init__(self, channels: int) -> None:
        self.channels = channels
        super().__init__(name=f"Tile({channels})")


register_model(_Tile)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.ArrayType(_VECTOR, kind.channels * VECTORS))
)


class _Code:
    """A writer of the LLVM instructions of one operation. A tile is a list of vectors here, channel by channel."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def address(self, data: Any, *offsets: Any) -> Any:
        for offset in offsets:
            data = self.builder.gep(data, [cgutils.intp_t(offset) if isinstance(offset, int) else offset])
        return data

    def scalar(self, data: Any, *offsets: Any) -> Any:
        return self.builder.load(self.address(data, *offsets))

    def vector(self, data: Any, *offsets: Any) -> Any:
        return self.builder.load(self.builder.bitcast(self.address(data, *offsets), _VECTOR.as_pointer()), align=4)

    def spread(self, value: Any) -> Any:
        single = self.builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
        return self.builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), LANES)(None))

    def rows(self, data: Any, start: Any, stride: Any, channels: int) -> list[Any]:
        return [self.address(data, start, self.builder.mul(stride, stride.type(row))) for row in range(channels)]

    def add_product(self, slot: Any, left: Any, right: Any) -> None:
        product = self.builder.fmul(left, right, flags=["contract"])
        self.builder.store(self.builder.fadd(self.builder.load(slot), product, flags=["contract"]), slot)

    def variables(self, tile: list[Any]) -> list[Any]:
        return [cgutils.alloca_once_value(self.builder, vector) for vector in tile]


def _operation(write: Callable[..., list[Any] | None], *kinds: Any, returns_tile: bool = True) -> Any:
    """Return an intrinsic's signature and generator. `write` gets arrays as pointers, and `like` as its length."""
    channels = len(kinds[0]) if isinstance(kinds[0], types.BaseTuple) else kinds[0].channels

    def unpacked(context: Any, builder: Any, value: Any, kind: Any) -> Any:
        if isinstance(kind, _Tile):
            return cgutils.unpack_tuple(builder, value)
        if isinstance(kind, types.Array):
            return context.make_array(kind)(context, builder, value).data
        return len(kind) if isinstance(kind, types.BaseTuple) else context.cast(builder, value, kind, types.intp)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [unpacked(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True)]
        tile = write(_Code(builder), *values)
        return context.get_dummy_value() if tile is None else cgutils.pack_array(builder, tile)

    return (_Tile(channels) if returns_tile else types.void)(*kinds), generate


def _zeros(_: Any, like: Any) -> Any:
    return _operation(lambda code, channels: [_VECTOR(None)] * (channels * VECTORS), like)


def _load(_: Any, like: Any, memory: Any, start: Any, stride: Any) -> Any:
    """Load a tile whose channel c begins at `start + c·stride`."""

    def write(code: _Code, channels: int, *place: Any) -> list[Any]:
        data, first, step = place
        return [code.vector(row, LANES * n) for row in code.rows(data, first, step, channels) for n in range(VECTORS)]

    return _operation(write, like, memory, start, stride)


def _store(_: Any, tile: Any, memory: Any, start: Any, stride: Any) -> Any:
    def write(code: _Code, vectors: list[Any], data: Any, first: Any, step: Any) -> None:
        rows = code.rows(data, first, step, len(vectors) // VECTORS)
        for index, vector in enumerate(vectors):
            address = code.address(rows[index // VECTORS], LANES * (index % VECTORS))
            code.builder.store(vector, code.builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return _operation(write, tile, memory, start, stride, returns_tile=False)


def _add(_: Any, left: Any, right: Any) -> Any:
    return _operation(lambda code, ours, theirs: list(map(code.builder.fadd, ours, theirs)), left, right)


def _leak(_: Any, tile: Any, signs: Any) -> Any:
    """Scale by the negative slope wherever `signs` is negative. This is the leaky ReLU, or its derivative."""

    def write(code: _Code, vectors: list[Any], deciders: list[Any]) -> list[Any]:
        builder = code.builder
        slope = _VECTOR([NEGATIVE_SLOPE] * LANES)
        return [
            builder.select(builder.fcmp_ordered("<", decider, _VECTOR(None)), builder.fmul(vector, slope), vector)
            for vector, decider in zip(vectors, deciders, strict=True)
        ]

    return _operation(write, tile, signs)


def _add_weighted(_: Any, tile: Any, memory: Any, time: Any, offsets: Any, weights: Any, matrix: Any) -> Any:
    """Add `Σ weight[p, c]·memory[offset[p] + time]` to channel c.

    `matrix` holds the index of its first offset, its number of rows, and the index of its first weight.
    """

    def write(code: _Code, vectors: list[Any], data: Any, at: Any, table: Any, values: Any, place: Any) -> list[Any]:
        channels = len(vectors) // VECTORS
        first_row, rows, first_weight = (code.scalar(place, n) for n in range(3))
        sums = code.variables(vectors)
        with cgutils.for_range(code.builder, rows) as loop:
            signal = code.address(data, at, code.scalar(table, first_row, loop.index))
            inputs = [code.vector(signal, LANES * n) for n in range(VECTORS)]
            row = code.address(values, first_weight, code.builder.mul(loop.index, rows.type(channels)))
            for channel in range(channels):
                weight = code.spread(code.scalar(row, channel))
                for n, vector in enumerate(inputs):
                    code.add_product(sums[channel * VECTORS + n], weight, vector)
        return list(map(code.builder.load, sums))

    return _operation(write, tile, memory, time, offsets, weights, matrix)


def _add_correlations(
    _: Any, tile: Any, memory: Any, start: Any, stride: Any, first: Any, second: Any, count: Any
) -> Any:
    """Add the products of `count` samples of each channel with those from `first`, lane by lane.

    A channel's second vector, if it has one, gets the products with those from `second`.
    """

    def write(code: _Code, vectors: list[Any], data: Any, at: Any, step: Any, *rest: Any) -> list[Any]:
        *others, length = rest
        rows = code.rows(data, at, step, len(vectors) // VECTORS)
        sums = code.variables(vectors)
        with cgutils.for_range_slice(code.builder, length.type(0), length, length.type(LANES)) as (time, _):
            inputs = [code.vector(data, other, time) for other in others[:VECTORS]]
            for channel, row in enumerate(rows):
                own = code.vector(row, time)
                for n, vector in enumerate(inputs):
                    code.add_product(sums[channel * VECTORS + n], own, vector)
        return list(map(code.builder.load, sums))

    return _operation(write, tile, memory, start, stride, first, second, count)


zeros: Any = intrinsic(_zeros)
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
add: Any = intrinsic(_add)
leak: Any = intrinsic(_leak)
add_weighted: Any = intrinsic(_add_weighted)
add_correlations: Any = intrinsic(_add_correlations)
