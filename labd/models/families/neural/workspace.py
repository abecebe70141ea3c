"""The memory in which one thread runs the network on a piece of audio."""

import numpy as np

from labd.dsp.arrays import Indices, Signal, Vector
from labd.dsp.signals import pieces
from labd.models.blocks.simd import WIDTH, blank
from labd.models.families.neural.kernels import Plan, backward, forward
from labd.models.families.neural.shape import HEAD_TAPS, LAGS, LAYERS, MEMORY_SAMPLES, Shape

# The same on every CPU, and a multiple of any tile.
_ROUNDING_SAMPLES = 32
_PAGE_SAMPLES = 1024
_PAST_SAMPLES = -(-max(int(lags[0]) for lags in LAGS) // _ROUNDING_SAMPLES) * _ROUNDING_SAMPLES


class Workspace:
    """The memory for pieces of up to `samples`, a multiple of 32. Unless it `trains`, layers share their rows."""

    def __init__(self, shape: Shape, samples: int, trains: bool = False) -> None:
        self._shape = shape
        self._samples = samples
        # The backward pass reads zeros beyond a row's end, which are the next row's unused past.
        # An odd stride keeps rows out of each other's cache sets.
        self._stride = -(-(_PAST_SAMPLES + samples) // _PAGE_SAMPLES) * _PAGE_SAMPLES + 9 * WIDTH
        self._rows = 0
        self._offsets: list[int] = []
        self._transposed: list[Indices] = []
        self._ones = self._new_rows(1)
        self._input = self._new_rows(1)
        self._plan = self._make_plan(trains)
        self._transposition = np.concatenate([matrix.ravel() for matrix in self._transposed])
        self._memory = blank(1, (self._rows + 1) * self._stride // WIDTH).ravel()
        self._memory[self._ones : self._ones + samples] = 1

    def state_after(self, weights: Vector, signal: Signal) -> Vector:
        """Return the layers' past samples once a signal has played. They are exact after `MEMORY_SAMPLES` of it."""
        state = np.zeros(self._shape.channels * MEMORY_SAMPLES, np.float32)
        for piece in pieces(signal, self._samples):
            self.forward(weights, piece, state)
        return state

    def forward(self, weights: Vector, signal: Signal, state: Vector) -> Signal:
        """Return the output for the next piece as a view that is valid until the next call, and update `state`."""
        self._memory[self._input : self._input + len(signal)] = signal
        forward(self._plan, self._memory, weights, state, len(signal))
        return self._memory[self._plan.output : self._plan.output + len(signal)]

    def transposed(self, weights: Vector) -> Vector:
        """Return the weights as `backward` takes them."""
        return np.asarray(weights[self._transposition])

    def backward(self, transposed: Vector, derivative: Signal) -> Vector:
        """Return the loss's gradient, given its derivative by each sample of the last output, a full piece."""
        self._memory[self._plan.output : self._plan.output + self._samples] = derivative
        gradient = np.empty(self._shape.size, np.float32)
        backward(self._plan, self._memory, transposed, gradient, self._samples)
        return gradient

    def _new_rows(self, count: int) -> int:
        self._rows += count
        return (self._rows - count) * self._stride + _PAST_SAMPLES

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
        return Plan(
            like=(0,) * channels,
            stride=self._stride,
            offsets=np.array(self._offsets),
            reaches=np.cumsum([0, *(lags[0] for lags in LAGS), head_lags[0]]),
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
