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
    """The length of a measured response, 85 ms, in samples at `rate` Hz."""
    return round(RESPONSE_S * rate)


def as_filter(taps: Signal) -> Fir:
    """Taps that start `LOOKAHEAD_SAMPLES` early, made causal unless the early ones matter.

    They do when converters ring ahead of the impulse, or when the alignment was a little too eager.
    """
    fir = Fir.fixed(taps, LOOKAHEAD_SAMPLES)
    size = 4 * len(taps)
    # Judged where a guitar has its energy: the edge of the sweep's band rings too, but nobody plays there.
    audible = slice(0, size // 6)
    whole, early = (np.abs(np.fft.rfft(part, size)[audible]) ** 2 for part in (taps, taps[:LOOKAHEAD_SAMPLES]))
    return fir if early.sum() > _NEGLIGIBLE_SHARE * whole.sum() else fir.causal()


def swept_response(sweep: Passage, rate: int) -> Signal:
    """The linear part of the response to a sweep. The harmonics' responses fall before it, and are cut off."""
    return window_response(deconvolve(sweep.dry, sweep.wet), LOOKAHEAD_SAMPLES, response_taps(rate))


def best_linear_response(excerpts: list[Excerpt], rate: int) -> Signal:
    """The filter that best explains some playing, held back in the bands that the guitar input leaves empty."""
    edge = min(rate // 50, min(len(excerpt.target) for excerpt in excerpts) // 4)
    dry = np.concatenate([fade(e.passage.dry[e.start : e.stop], edge, edge) for e in excerpts])
    wet = np.concatenate([fade(e.target, edge, edge) for e in excerpts])
    taps = wiener_filter(dry, wet, -LOOKAHEAD_SAMPLES, 512, floor=1e-3)
    return np.pad(window_response(taps, 0, len(taps)), (0, response_taps(rate) - len(taps)))


def excerpts_by_level(data_split: DataSplit, loud: bool, piece_s: float = 0.1) -> list[Excerpt]:
    """The softest or the loudest quarter of the guitar input, in short pieces."""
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
    """From the quiet sweep, or failing that from the softest playing."""
    if recording.has("sweep-low"):
        return swept_response(recording.part("sweep-low", with_tail=True), recording.sample_rate)
    return best_linear_response(excerpts_by_level(data_split, loud=False), recording.sample_rate)


def peak_gain(taps: Signal, rate: int) -> float:
    """The largest magnitude of the frequency response from 30 Hz to 15 kHz."""
    frequencies_hz = np.fft.rfftfreq(4 * len(taps), 1 / rate)
    audible = (frequencies_hz > 30) & (frequencies_hz < min(15000, 0.45 * rate))
    return float(np.abs(np.fft.rfft(taps, 4 * len(taps)))[audible].max()) + TINY
