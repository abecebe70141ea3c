"""The A2 shape, and where each weight lies in the flat vector that the kernels read.

The input is spread over the channels of x. Each layer computes z = leaky(conv(x) + m·input + b), adds z to the head,
and passes on x + W·z + c. The output is a convolution of the head, plus a bias.
"""

import functools
from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Indices, Vector

SAMPLE_RATE = 48000
FULL_CHANNELS = 8
LITE_CHANNELS = 3
# The most whose sums stay in the sixteen registers of AVX2.
WIDE_CHANNELS = 12
SIZE_NAMES = {LITE_CHANNELS: "A2-Lite", FULL_CHANNELS: "A2-Full", WIDE_CHANNELS: "a wide network"}
_CYCLE = (1, 3, 7, 17, 41, 101, 239)
DILATIONS = (*_CYCLE, *_CYCLE, 1, 13, *_CYCLE)
KERNEL_SIZES = (6,) * 14 + (15, 15) + (6,) * 7
HEAD_TAPS = 16
LAYERS = len(DILATIONS)
LAGS = [dilation * np.arange(taps)[::-1] for taps, dilation in zip(KERNEL_SIZES, DILATIONS, strict=True)]
"""Each layer's delays in samples, the oldest first."""
MEMORY_SAMPLES = int(sum(lags[0] for lags in LAGS)) + HEAD_TAPS - 1
"""How many samples before the present one reach the output."""
_NEAR_MS = 0.2


@dataclass(frozen=True)
class Shape:
    """Each matrix's indices into the weights, as (inputs, outputs). The last input is the bias, except in `spread`.

    A convolution's inputs are each channel's taps in turn, and then the network's input.
    """

    channels: int
    spread: Indices
    convolutions: list[Indices]
    mixes: list[Indices]
    head: Indices

    @property
    def size(self) -> int:
        """Return the number of weights."""
        return int(self.head.max()) + 1

    @property
    def matrices(self) -> list[Indices]:
        """Return all the matrices, each as indices into the weights."""
        return [self.spread, *self.convolutions, *self.mixes, self.head]

    @property
    def input_weights(self) -> Indices:
        """Return the indices of the weights that multiply the network's input."""
        return np.concatenate([self.spread[0], *(matrix[-2] for matrix in self.convolutions)])

    @functools.cached_property
    def file_order(self) -> Indices:
        """Return the indices in the order of a .nam file, without its last weight, which is the head's scale."""
        parts = [self.spread]
        for convolution, mix in zip(self.convolutions, self.mixes, strict=True):
            parts += [convolution[:-2].T, convolution[-1], convolution[-2], mix[:-1].T, mix[-1]]
        return np.concatenate([part.ravel() for part in [*parts, self.head]])

    @functools.cached_property
    def lags_ms(self) -> Vector:
        """Return for each weight how far back its layer's tap reaches."""
        lags = np.zeros(self.size, np.float32)
        for convolution, taps in zip(self.convolutions, LAGS, strict=True):
            lags[convolution[:-2]] = np.tile(taps, self.channels)[:, None]
        return lags * np.float32(1000 / SAMPLE_RATE)

    def random_weights(self, random: np.random.Generator) -> Vector:
        """Draw initial weights, uniform within 1/√inputs. Distant taps and the head, which sums all, start smaller."""
        weights = random.uniform(-1, 1, self.size) / (1 + self.lags_ms / _NEAR_MS)
        for matrix in self.matrices:
            weights[matrix] /= np.sqrt(len(matrix))
        weights[self.input_weights] = random.uniform(-1, 1, len(self.input_weights))
        weights[self.head] /= LAYERS
        return weights.astype(np.float32)


@functools.cache
def shape_of(channels: int) -> Shape:
    """Return the shape of a network with that many channels."""
    used = 0

    def matrix(inputs: int, outputs: int = channels) -> Indices:
        nonlocal used
        used += inputs * outputs
        return np.arange(used - inputs * outputs, used).reshape(inputs, outputs)

    return Shape(
        channels,
        spread=matrix(1),
        convolutions=[matrix(channels * taps + 2) for taps in KERNEL_SIZES],
        mixes=[matrix(channels + 1) for _ in KERNEL_SIZES],
        head=matrix(channels * HEAD_TAPS + 1, 1),
    )
