"""The linear responses that the nonlinear families start from."""

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.deconvolution import LOOKAHEAD_SAMPLES, deconvolve, wiener_filter, window_response
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import TINY, fade
from labd.models.blocks.fir import Fir
from labd.models.fitting.data_split import DataSplit, Excerpt

RESPONSE_S = 0.085
_NEGLIGIBLE_SHARE = 1e-4


def response_taps(rate: int) -> int:
    """Return the length of a measured response, 85 ms, in samples at `rate` Hz."""
    return round(RESPONSE_S * rate)


def as_filter(taps: Signal) -> Fir:
    """Return a FIR for taps that start `LOOKAHEAD_SAMPLES` early, and make it causal unless the early taps matter.

    They do when converters ring ahead of the impulse, or when the alignment was a little too eager.
    """
    fir = Fir.fixed(taps, LOOKAHEAD_SAMPLES)
    size = 4 * len(taps)
    # Compare where a guitar has its energy: the edge of the sweep's band rings too, but nobody plays there.
    audible = slice(0, size // 6)
    whole, early = (np.abs(np.fft.rfft(part, size)[audible]) ** 2 for part in (taps, taps[:LOOKAHEAD_SAMPLES]))
    return fir if early.sum() > _NEGLIGIBLE_SHARE * whole.sum() else fir.causal()


def swept_response(sweep: Passage, rate: int) -> Signal:
    """Return the linear impulse response from a sine sweep. The harmonics' responses precede it, and are cut off."""
    return window_response(deconvolve(sweep.dry, sweep.wet), LOOKAHEAD_SAMPLES, response_taps(rate))


def best_linear_response(excerpts: list[Excerpt], rate: int) -> Signal:
    """Return the taps of the excerpts' Wiener filter, regularised in the bands that the input leaves empty."""
    edge = min(rate // 50, min(len(excerpt.target) for excerpt in excerpts) // 4)
    dry = np.concatenate([fade(e.passage.dry[e.start : e.stop], edge, edge) for e in excerpts])
    wet = np.concatenate([fade(e.target, edge, edge) for e in excerpts])
    taps = wiener_filter(dry, wet, -LOOKAHEAD_SAMPLES, 512, floor=1e-3)
    return np.pad(window_response(taps, 0, len(taps)), (0, response_taps(rate) - len(taps)))


def excerpts_by_level(data_split: DataSplit, loud: bool, piece_s: float = 0.1) -> list[Excerpt]:
    """Return the softest or the loudest quarter of the guitar input, in pieces of `piece_s` seconds."""
    size = round(piece_s * data_split.rate)
    pieces = [
        Excerpt(whole.passage, start, min(start + size, whole.stop))
        for whole in data_split.training(20)
        for start in range(whole.start, max(whole.start + 1, whole.stop - size // 2), size)
    ]
    levels = np.array([piece.passage.dry[piece.start : piece.stop].std() for piece in pieces])
    ranked = [pieces[index] for index in np.argsort(levels) if levels[index] > 3e-3 * levels.max()]
    count = max(1, len(ranked) // 4)
    return ranked[-count:] if loud else ranked[:count]


def small_signal_response(recording: Recording, data_split: DataSplit) -> Signal:
    """Return the impulse response from the quiet sine sweep or, without one, from the softest playing."""
    if recording.has("sweep-low"):
        return swept_response(recording.part("sweep-low", with_tail=True), recording.sample_rate)
    return best_linear_response(excerpts_by_level(data_split, loud=False), recording.sample_rate)


def peak_gain(taps: Signal, rate: int) -> float:
    """Return the largest magnitude of the frequency response from 30 Hz to 15 kHz, for taps at `rate` Hz."""
    frequencies_hz = np.fft.rfftfreq(4 * len(taps), 1 / rate)
    audible = (frequencies_hz > 30) & (frequencies_hz < min(15000, 0.45 * rate))
    return float(np.abs(np.fft.rfft(taps, 4 * len(taps)))[audible].max()) + TINY
