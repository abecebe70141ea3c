"""The network's forward and backward passes over one piece of audio, vectorised over time. `Workspace` calls them."""

from typing import NamedTuple

import numpy as np

from labd.dsp.arrays import Indices, Signal, Vector
from labd.dsp.compiled import kernel, summing_kernel
from labd.models.families.neural.tiles import (
    LANES,
    TILE_SAMPLES,
    VECTORS,
    add,
    add_correlations,
    add_weighted,
    leak,
    load,
    store,
    zeros,
)

# A chunk of the gradient stays in the first-level cache while every tap is correlated with it.
_CHUNK_SAMPLES = 512
_MONO = (0,)


class Plan(NamedTuple):
    """The layout of the memory, whose rows are `stride` samples apart, with room for past samples ahead of each.

    Each product is a matrix as `add_weighted` takes it, or one for each layer. Those that are named `back` read the
    transposed weights.
    """

    like: tuple[int, ...]
    stride: int
    offsets: Indices
    reaches: Indices
    """From 0, the running total of how many past samples each layer reads, and last the head."""
    x: Indices
    z: Indices
    head: int
    output: int
    head_gradient: int
    x_gradient: int
    z_gradient: int
    spread: Indices
    convolutions: Indices
    mixes: Indices
    closing: Indices
    convolutions_back: Indices
    mixes_back: Indices
    closing_back: Indices


@kernel
def forward(plan: Plan, memory: Signal, weights: Vector, state: Vector, count: int) -> None:
    """Run the network on `count` samples, from the input's row of `memory` to the output's, and update `state`."""
    like = plan.like
    stride = plan.stride
    offsets = plan.offsets
    layers = len(plan.z)
    for t in range(0, count, TILE_SAMPLES):
        store(add_weighted(zeros(like), memory, t, offsets, weights, plan.spread), memory, plan.x[0] + t, stride)
    for layer in range(layers):
        convolution = plan.convolutions[layer]
        mix = plan.mixes[layer]
        _exchange_past(plan, memory, plan.x[layer], state, layer, count)
        for t in range(0, count, TILE_SAMPLES):
            z = add_weighted(zeros(like), memory, t, offsets, weights, convolution)
            z = leak(z, z)
            store(z, memory, plan.z[layer] + t, stride)
            if layer:
                z = add(z, load(like, memory, plan.head + t, stride))
            store(z, memory, plan.head + t, stride)
            if layer + 1 < layers:
                x = add_weighted(load(like, memory, plan.x[layer] + t, stride), memory, t, offsets, weights, mix)
                store(x, memory, plan.x[layer + 1] + t, stride)
    _exchange_past(plan, memory, plan.head, state, layers, count)
    for t in range(0, count, TILE_SAMPLES):
        store(add_weighted(zeros(_MONO), memory, t, offsets, weights, plan.closing), memory, plan.output + t, stride)


@kernel
def _exchange_past(plan: Plan, memory: Signal, row: int, state: Vector, layer: int, count: int) -> None:
    """Put a layer's past samples ahead of its input, and keep its latest ones in their place."""
    reach = plan.reaches[layer + 1] - plan.reaches[layer]
    for channel in range(len(plan.like)):
        kept = state[len(plan.like) * plan.reaches[layer] + channel * reach :]
        before = memory[row + channel * plan.stride - reach :]
        latest = before[count:]
        for n in range(reach):
            before[n] = kept[n]
        for n in range(reach):
            kept[n] = latest[n]


@kernel
def backward(plan: Plan, memory: Signal, transposed: Vector, gradient: Vector, count: int) -> None:
    """Fill `gradient`, after `forward`. The output's row must hold the loss's derivative, and zeros after it.

    The state counts as a constant, which is truncated backpropagation through time (Williams and Peng, 1990).
    """
    like = plan.like
    stride = plan.stride
    offsets = plan.offsets
    sums = np.zeros((plan.closing[1] + 1) * len(like) * LANES, np.float32)
    mix_sums = np.zeros_like(sums)
    _correlate(_MONO, plan, memory, plan.closing, plan.output, 0, count, sums)
    _collect(1, plan.closing, sums, gradient)
    for t in range(0, count, TILE_SAMPLES):
        tile = add_weighted(zeros(like), memory, t, offsets, transposed, plan.closing_back)
        store(tile, memory, plan.head_gradient + t, stride)
        store(zeros(like), memory, plan.x_gradient + t, stride)
    for layer in range(len(plan.z) - 1, -1, -1):
        convolution = plan.convolutions[layer]
        mix = plan.mixes[layer]
        convolution_back = plan.convolutions_back[layer]
        mix_back = plan.mixes_back[layer]
        # From the end, since x's gradient takes z's from later samples, and is replaced in place.
        for stop in range(count, 0, -_CHUNK_SAMPLES):
            start = max(stop - _CHUNK_SAMPLES, 0)
            for t in range(start, stop, TILE_SAMPLES):
                tile = load(like, memory, plan.head_gradient + t, stride)
                tile = add_weighted(tile, memory, t, offsets, transposed, mix_back)
                store(leak(tile, load(like, memory, plan.z[layer] + t, stride)), memory, plan.z_gradient + t, stride)
            _correlate(like, plan, memory, mix, plan.x_gradient, start, stop, mix_sums)
            _correlate(like, plan, memory, convolution, plan.z_gradient, start, stop, sums)
            for t in range(start, stop, TILE_SAMPLES):
                tile = load(like, memory, plan.x_gradient + t, stride)
                tile = add_weighted(tile, memory, t, offsets, transposed, convolution_back)
                store(tile, memory, plan.x_gradient + t, stride)
        _collect(len(like), mix, mix_sums, gradient)
        _collect(len(like), convolution, sums, gradient)
    _correlate(like, plan, memory, plan.spread, plan.x_gradient, 0, count, sums)
    _collect(len(like), plan.spread, sums, gradient)


@kernel
def _correlate(
    like: tuple[int, ...], plan: Plan, memory: Signal, matrix: Indices, row: int, start: int, stop: int, sums: Vector
) -> None:
    """Add each input of the matrix times each channel of the gradient at `row` to `sums`, lane by lane."""
    last = matrix[0] + matrix[1] - 1
    for index in range(0, matrix[1], VECTORS):
        first = plan.offsets[matrix[0] + index] + start
        second = plan.offsets[min(last, matrix[0] + index + 1)] + start
        place = index * len(like) * LANES
        tile = load(like, sums, place, TILE_SAMPLES)
        tile = add_correlations(tile, memory, row + start, plan.stride, first, second, stop - start)
        store(tile, sums, place, TILE_SAMPLES)


@summing_kernel
def _collect(channels: int, matrix: Indices, sums: Vector, gradient: Vector) -> None:
    """Add up the lanes of `sums` into the matrix's gradient, and clear them."""
    for index in range(matrix[1]):
        for channel in range(channels):
            place = np.uint64(((index // VECTORS * channels + channel) * VECTORS + index % VECTORS) * LANES)
            total = np.float32(0)
            for lane in range(LANES):
                total += sums[place + np.uint64(lane)]
            gradient[matrix[2] + index * channels + channel] = total
    sums[: (matrix[1] + 1) * channels * LANES] = 0
