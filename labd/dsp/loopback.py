"""Uses the loopback channel to take the interface out of a measurement (DAFx-17, section 3)."""

from dataclasses import replace

import numpy as np
from scipy import fft

from labd.dsp.arrays import Signal
from labd.dsp.deconvolution import deconvolve
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import TINY

COMPENSATION_TAPS = 8192
COMPENSATION_LOOKAHEAD = 256


def loopback_gain(passage: Passage, rate: int) -> float:
    """Return the signed gain from the played signal to the loopback channel, between 500 Hz and 2 kHz."""
    assert passage.direct is not None
    size = fft.next_fast_len(len(passage), real=True)
    band = slice(500 * size // rate, 2000 * size // rate)
    played = fft.rfft(passage.dry, size)[band]
    direct = fft.rfft(passage.direct, size)[band]
    sign = np.sign(np.vdot(played, direct).real)
    return float(sign * np.linalg.norm(direct) / (np.linalg.norm(played) + TINY))


def direct_as_input(passage: Passage, rate: int) -> Passage:
    """Return the passage with the loopback channel as its input, scaled to the level of the played signal."""
    if passage.direct is None:
        return passage
    return replace(passage, dry=passage.direct / loopback_gain(passage, rate))


def through_loopback(recording: Recording) -> Recording:
    """Return the recording with `direct_as_input` applied to every passage."""
    passages = {name: direct_as_input(passage, recording.sample_rate) for name, passage in recording.passages.items()}
    return replace(recording, passages=passages)


def compensation_filter(sweep: Passage, rate: int) -> Signal:
    """Return the regularised inverse of the loopback's response, as `COMPENSATION_TAPS` taps.

    Time zero is at tap `COMPENSATION_LOOKAHEAD`.
    """
    inverse = deconvolve(direct_as_input(sweep, rate).dry, sweep.dry, floor_db=-60)
    taps = np.roll(inverse, COMPENSATION_LOOKAHEAD)[:COMPENSATION_TAPS]
    edges = np.minimum(np.linspace(0, 64, len(taps)), np.linspace(4, 0, len(taps)))
    return np.asarray(taps * np.sin(np.minimum(1, edges) * np.pi / 2) ** 2)
