"""The memory in which one thread runs the network on a piece of audio."""

import numpy as np

from labd.dsp.arrays import Indices, Signal, Vector
from labd.models.blocks.simd import WIDTH, blank
from labd.models.families.neural.kernels import Plan, backward, forward
from labd.models.families.neural.shape import HEAD_TAPS, LAGS, LAYERS, MEMORY_SAMPLES, Shape
from labd.models.families.neural.tiles import TILE_SAMPLES

# The same on every CPU, and a multiple of any tile.
_ROUNDING_SAMPLES = 32
_PAGE_SAMPLES = 1024


class Workspace:
    """The memory for pieces of up to `samples` outputs. Unless it `trains`, layers share rows and give no gradient."""

    def __init__(self, shape: Shape, samples: int, trains: bool = False) -> None:
        self._shape = shape
        self._length = -(-(MEMORY_SAMPLES + samples) // _ROUNDING_SAMPLES) * _ROUNDING_SAMPLES
        # The backward pass reads zeros beyond a row's end. An odd stride keeps rows out of each other's cache sets.
        padded = self._length + max(int(lags[0]) for lags in LAGS) + _ROUNDING_SAMPLES
        self._stride = -(-padded // _PAGE_SAMPLES) * _PAGE_SAMPLES + 9 * WIDTH
        self._rows = 0
        self._offsets: list[int] = []
        self._transposed: list[Indices] = []
        self._ones = self._new_rows(1)
        self._input = self._new_rows(1)
        self._plan = self._make_plan(trains)
        self._transposition = np.concatenate([matrix.ravel() for matrix in self._transposed])
        self._memory = blank(1, self._rows * self._stride // WIDTH).ravel()
        self._memory[self._ones : self._ones + self._length] = 1

    def forward(self, weights: Vector, signal: Signal) -> Signal:
        """Return the output for `signal` after its first `MEMORY_SAMPLES`, as a view valid until the next call."""
        self._memory[self._input : self._input + len(signal)] = signal
        length = -(-len(signal) // TILE_SAMPLES) * TILE_SAMPLES
        forward(self._plan._replace(length=length), self._memory, weights)
        return self._memory[self._plan.output + MEMORY_SAMPLES : self._plan.output + len(signal)]

    def backward(self, weights: Vector, derivative: Signal) -> Vector:
        """Return the loss's gradient, given its derivative by each sample of the last output."""
        row = self._memory[self._plan.output : self._plan.output + self._stride]
        row[:] = np.pad(derivative, (MEMORY_SAMPLES, self._stride - MEMORY_SAMPLES - len(derivative)))
        gradient = np.empty_like(weights)
        backward(self._plan, self._memory, weights[self._transposition], gradient)
        return gradient

    def _new_rows(self, count: int) -> int:
        self._rows += count
        return (self._rows - count) * self._stride

    def _delayed(self, row: int, lags: Indices, channels: int | None = None) -> list[int]:
        return [row + n * self._stride - int(lag) for n in range(channels or self._shape.channels) for lag in lags]

    def _product(self, offsets: list[int], first_weight: int) -> list[int]:
        self._offsets += offsets
        return [len(self._offsets) - len(offsets), len(offsets), first_weight]

    def _product_back(self, offsets: list[int], matrix: Indices) -> list[int]:
        """Plan the product with the transpose of `matrix`, which is the forward one without its input and bias."""
        channels = self._shape.channels
        first_weight = sum(one.size for one in self._transposed)
        self._transposed.append(matrix.reshape(channels, -1, matrix.shape[1]).transpose(2, 1, 0))
        return self._product(offsets, first_weight)

    def _make_plan(self, trains: bool) -> Plan:
        shape = self._shape
        channels = shape.channels
        x = np.resize([self._new_rows(channels) for _ in range(LAYERS if trains else 2)], LAYERS)
        z = np.resize([self._new_rows(channels) for _ in range(LAYERS if trains else 1)], LAYERS)
        head, head_gradient, x_gradient, z_gradient = (self._new_rows(channels) for _ in range(4))
        output = self._new_rows(1)
        now = np.zeros(1, int)
        head_lags = np.arange(HEAD_TAPS)[::-1]
        convolutions = []
        mixes = []
        convolutions_back = []
        mixes_back = []
        for layer, (convolution, mix) in enumerate(zip(shape.convolutions, shape.mixes, strict=True)):
            taps = self._delayed(x[layer], LAGS[layer])
            convolutions.append(self._product([*taps, self._input, self._ones], convolution[0, 0]))
            mixes.append(self._product([*self._delayed(z[layer], now), self._ones], mix[0, 0]))
            convolutions_back.append(self._product_back(self._delayed(z_gradient, -LAGS[layer]), convolution[:-2]))
            mixes_back.append(self._product_back(self._delayed(x_gradient, now), mix[:-1]))
        spread = self._product([self._input], shape.spread[0, 0])
        closing = self._product([*self._delayed(head, head_lags), self._ones], shape.head[0, 0])
        closing_back = self._product_back(self._delayed(output, -head_lags, 1), shape.head[:-1])
        starts = np.cumsum([0, *(lags[0] for lags in LAGS)]) // TILE_SAMPLES * TILE_SAMPLES
        return Plan(
            like=(0,) * channels,
            length=self._length,
            stride=self._stride,
            offsets=np.array(self._offsets),
            starts=starts,
            x=x,
            z=z,
            head=head,
            output=output,
            head_gradient=head_gradient,
            x_gradient=x_gradient,
            z_gradient=z_gradient,
            spread=np.array(spread),
            convolutions=np.array(convolutions),
            mixes=np.array(mixes),
            closing=np.array(closing),
            convolutions_back=np.array(convolutions_back),
            mixes_back=np.array(mixes_back),
            closing_back=np.array(closing_back),
        )
