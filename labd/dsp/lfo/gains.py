"""Follows a moving gain."""

from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Vector
from labd.dsp.lfo.frames import RATE, Frames, Mix, unfolded
from labd.dsp.signals import TINY, peak

_ROUNDS = 6


@dataclass(frozen=True)
class GainTrack:
    """The movement of a tremolo: `curve` holds one LFO cycle, with a mean of 0 and a peak of 1.

    `mix` holds the filters on the input and on its product with the curve.
    """

    rate_hz: float
    curve: Vector
    mix: Mix


def track_gain(frames: Frames, rate_hz: float) -> GainTrack:
    """Find the gain curve and the filter that best explain the movement, by alternating least squares."""
    response, weights = frames.folded_response(rate_hz)
    moving = response - frames.still.filters[:, 0]
    shape = moving[np.argmax(np.sum(weights * np.abs(moving) ** 2, axis=1))]
    for _ in range(_ROUNDS):
        evidence = weights @ np.abs(shape) ** 2
        curve = (weights * moving @ shape.conj()).real / (evidence + 1e-3 * evidence.mean() + TINY)
        centred = curve[:, None] - curve @ weights / (weights.sum(axis=0) + TINY)
        shape = np.sum(weights * centred * response, axis=0) / (np.sum(weights * centred**2, axis=0) + TINY)
        moving = response - np.sum(weights * (response - np.outer(curve, shape)), axis=0) / (weights.sum(axis=0) + TINY)
    curve = (curve - curve.mean()) / (peak(curve - curve.mean()) + TINY)
    copy = frames.dry * unfolded(curve, rate_hz * np.arange(len(frames.dry)) / RATE)
    return GainTrack(rate_hz, curve, frames.mix([frames.played, frames.spectra(copy)]))
