"""A trained A2 network as a block."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from labd.dsp.arrays import Signal, Tangents, Vector
from labd.dsp.signals import pieces
from labd.models.blocks.block import Block, Limits, Stream
from labd.models.families.neural.shape import MEMORY_SAMPLES, shape_of
from labd.models.families.neural.workspace import Workspace

_PIECE_SAMPLES = 2048


@dataclass(frozen=True, eq=False)
class WaveNet(Block):
    """An A2 network for volts in and out, with `weights` in the order of a .nam file. It has no solver `values`."""

    kind: ClassVar[str] = "wavenet"
    channels: int
    weights: Vector
    lookahead: int = 0

    @classmethod
    def from_training(cls, channels: int, weights: Vector, volts: tuple[float, float], lookahead: int) -> "WaveNet":
        """Build a network from weights in the kernels' order, trained on an input and output in units of `volts`."""
        shape = shape_of(channels)
        scaled = weights.copy()
        scaled[shape.input_weights] /= volts[0]
        # Silence must give silence.
        workspace = Workspace(shape, _PIECE_SAMPLES)
        at_rest = workspace.state_after(scaled, np.zeros(MEMORY_SAMPLES))
        scaled[shape.head[-1]] -= workspace.forward(scaled, np.zeros(1), at_rest)
        return cls(np.zeros(0), channels, np.append(scaled[shape.file_order], np.float32(volts[1])), lookahead)

    @property
    def kernel_weights(self) -> Vector:
        """Return the weights in the kernels' order. The output must still be multiplied by the last of `weights`."""
        shape = shape_of(self.channels)
        weights = np.empty(shape.size, np.float32)
        weights[shape.file_order] = self.weights[:-1]
        return weights

    def with_gains(self, input_gain: float, output_gain: float) -> "WaveNet":
        """Return the network with its input and its output multiplied by these."""
        shape = shape_of(self.channels)
        weights = self.kernel_weights
        weights[shape.input_weights] *= input_gain
        return replace(self, weights=np.append(weights[shape.file_order], np.float32(output_gain * self.weights[-1])))

    def for_training(self, volts: tuple[float, float]) -> Vector:
        """Return the weights in the kernels' order, for an input and output in units of `volts`."""
        scaled = self.with_gains(volts[0], 1 / volts[1])
        weights = scaled.kernel_weights
        weights[shape_of(self.channels).head] *= scaled.weights[-1]
        return weights

    def state_at_rest(self) -> Vector:
        """Return the past samples of each layer after silence, as `Workspace` keeps them."""
        workspace = Workspace(shape_of(self.channels), _PIECE_SAMPLES)
        return workspace.state_after(self.kernel_weights, np.zeros(MEMORY_SAMPLES))

    @property
    def latency_samples(self) -> int:
        return self.lookahead

    def limits(self) -> Limits:
        return {}

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        assert first_lane is None, "a network is trained by its own backward pass"
        weights = self.kernel_weights
        workspace = Workspace(shape_of(self.channels), _PIECE_SAMPLES)
        state = self.state_at_rest()

        def process(signal: Signal, tangents: Tangents) -> Signal:
            played = (workspace.forward(weights, piece, state) for piece in pieces(signal, _PIECE_SAMPLES))
            return np.concatenate([np.zeros(0), *(piece * self.weights[-1] for piece in played)])

        return process
