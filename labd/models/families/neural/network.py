"""A trained A2 network as a block."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from labd.dsp.arrays import Signal, Tangents, Vector
from labd.dsp.signals import pieces
from labd.models.blocks.block import Block, Limits, Stream
from labd.models.families.neural.shape import MEMORY_SAMPLES, shape_of
from labd.models.families.neural.workspace import Workspace

_PIECE_SAMPLES = 1 << 14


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
        scaled[shape.head[-1]] -= Workspace(shape, 1).forward(scaled, np.zeros(MEMORY_SAMPLES + 1))
        return cls(np.zeros(0), channels, np.append(scaled[shape.file_order], np.float32(volts[1])), lookahead)

    @property
    def latency_samples(self) -> int:
        return self.lookahead

    def limits(self) -> Limits:
        return {}

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        assert first_lane is None, "a network is trained by its own backward pass"
        shape = shape_of(self.channels)
        weights = np.empty(shape.size, np.float32)
        weights[shape.file_order] = self.weights[:-1]
        workspace = Workspace(shape, _PIECE_SAMPLES)
        past = np.zeros(MEMORY_SAMPLES)

        def process(signal: Signal, tangents: Tangents) -> Signal:
            nonlocal past
            outputs = [np.zeros(0)]
            for piece in pieces(signal, _PIECE_SAMPLES):
                joined = np.concatenate([past, piece])
                past = joined[len(piece) :]
                outputs.append(workspace.forward(weights, joined) * self.weights[-1])
            return np.concatenate(outputs)

        return process
