"""Rendering of audio of any length, a piece at a time."""

import numpy as np
import soxr

from labd.dsp.arrays import Signal
from labd.dsp.signals import advance
from labd.models.model import Model


class LongRender:
    """A renderer that returns in pieces what `Model.render` returns at once, for `length` samples at `rate` Hz."""

    def __init__(self, model: Model, rate: int, length: int) -> None:
        self._process = model.stream()
        self._latency = self._to_skip = model.latency_samples
        self._to_take = self._to_give = length
        ways = ((rate, model.sample_rate), (model.sample_rate, rate)) if rate != model.sample_rate else ()
        self._resamplers = [soxr.ResampleStream(*way, 1, "float64", "VHQ") for way in ways]

    def __call__(self, piece: Signal) -> Signal:
        """Take the next piece in volts, and return the output that is ready. The last piece flushes the rest."""
        self._to_take -= len(piece)
        is_last = self._to_take == 0
        piece = self._resampled(0, np.ascontiguousarray(piece, float), is_last)
        piece = np.pad(piece, (0, self._latency * is_last))
        output = self._process(piece) if len(piece) else piece
        skipped = min(self._to_skip, len(output))
        self._to_skip -= skipped
        output = self._resampled(1, output[skipped:], is_last)
        output = advance(output, 0, self._to_give) if is_last else output
        self._to_give -= len(output)
        return output

    def _resampled(self, way: int, piece: Signal, is_last: bool) -> Signal:
        return self._resamplers[way].resample_chunk(piece, is_last) if self._resamplers else piece
