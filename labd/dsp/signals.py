"""Small operations on sampled signals."""

from collections.abc import Iterable

import numpy as np
from scipy import fft, ndimage

from labd.dsp.arrays import Indices, Mask, Matrix, Signal

TINY = 1e-30


def to_db(amplitude: float) -> float:
    """Convert an amplitude to decibels, `20·log10(amplitude)`, with a floor at -300 dB."""
    return float(20 * np.log10(max(amplitude, 1e-15)))


def from_db(level_db: float) -> float:
    """Convert decibels to an amplitude, `10^(level_db/20)`."""
    return float(10 ** (level_db / 20))


def rms(signal: Signal) -> float:
    """Return the root mean square in the signal's unit, or 0 if there are no samples."""
    return float(np.sqrt(np.mean(np.square(signal)))) if signal.size else 0.0


def peak(signal: Signal) -> float:
    """Return the largest magnitude in the signal's unit, or 0 if there are no samples."""
    return float(np.max(np.abs(signal), initial=0.0))


def advance(signal: Signal, samples: int, length: int) -> Signal:
    """Return `signal[samples : samples + length]`, with zeros wherever that lies outside the signal."""
    result = np.zeros(length, signal.dtype)
    start = max(0, samples)
    stop = min(len(signal), samples + length)
    if stop > start:
        result[start - samples : stop - samples] = signal[start:stop]
    return result


def realigned(signal: Signal, delay: int, jumps: Indices, start: int, stop: int) -> Signal:
    """Return `signal[n + delay]` for n from `start` up to `stop`, where the delay may change along the way.

    Each row of `jumps`, (jumps, 2), holds an n and the delay from there on.
    """
    result = advance(signal, start + delay, stop - start)
    edges = np.clip([*jumps[:, 0], stop], start, stop)
    for first, last, later in zip(edges[:-1], edges[1:], jumps[:, 1], strict=True):
        result[first - start : last - start] = advance(signal, first + later, last - first)
    return result


def marked(spans: Iterable[Iterable[int]], length: int) -> Mask:
    """Return a mask of that length, which is true from each span's start up to its stop."""
    mask = np.zeros(length, bool)
    for start, stop in spans:
        mask[max(0, start) : max(0, stop)] = True
    return mask


def blocks(signal: Signal, size: int) -> Matrix:
    """Reshape (samples, ...) to (blocks, size, ...), dropping the samples that do not fill a block."""
    return signal[: len(signal) // size * size].reshape(-1, size, *signal.shape[1:])


def pieces(signal: Signal, size: int = 1 << 18) -> list[Signal]:
    """Split the signal into views of at most `size` rows. Working through them bounds temporary memory."""
    return [signal[start : start + size] for start in range(0, len(signal), size)]


def spread(signal: Signal) -> float:
    """Return the standard deviation in the signal's unit, without making a copy of the signal."""
    mean = signal.mean(dtype=float)
    return float(np.sqrt(sum(np.sum((piece - mean) ** 2) for piece in pieces(signal)) / len(signal)))


def fade(signal: Signal, in_samples: int, out_samples: int) -> Signal:
    """Return a copy with raised-cosine fades over these many samples at its start and at its end."""
    faded = signal.copy()
    faded[:in_samples] *= np.sin(np.linspace(0, np.pi / 2, in_samples)) ** 2
    faded[len(faded) - out_samples :] *= np.cos(np.linspace(0, np.pi / 2, out_samples)) ** 2
    return faded


def convolve(first: Signal, second: Signal) -> Signal:
    """Return the full convolution, `len(first) + len(second) - 1` samples long, computed by FFT.

    This is `scipy.signal.fftconvolve`. That package is slow to import, and every hardware session starts a process.
    """
    length = len(first) + len(second) - 1
    size = fft.next_fast_len(length, real=True)
    return np.asarray(fft.irfft(fft.rfft(first, size) * fft.rfft(second, size), size)[:length])


def filter_long(signal: Signal, taps: Signal) -> Signal:
    """Return the same as `convolve`, by overlap-add, which is quicker if the signal is far longer than the taps."""
    size = fft.next_fast_len(8 * len(taps), real=True)
    hop = size - len(taps)
    pieces = np.pad(signal, (0, -len(signal) % hop + hop)).reshape(-1, hop)
    filtered = fft.irfft(fft.rfft(pieces, size) * fft.rfft(taps, size), size)
    filtered[1:, : len(taps)] += filtered[:-1, hop:]
    return np.asarray(filtered[:, :hop].ravel()[: len(signal) + len(taps) - 1])


def low_pass(signal: Signal, corner_hz: float, rate: int) -> Signal:
    """Apply a zero-phase filter with the gain `1/(1 + (f/corner_hz)⁴)`. The result is as long as the signal."""
    size = fft.next_fast_len(len(signal) + rate // 100, real=True)
    gains = 1 / (1 + (fft.rfftfreq(size, 1 / rate) / corner_hz) ** 4)
    return np.asarray(fft.irfft(fft.rfft(signal, size) * gains, size)[: len(signal)])


def flat_tops(signal: Signal, full_scale: float = 1.0) -> Mask:
    """Mark the runs of three or more equal samples at full scale, which show that a converter clipped.

    PCM's largest value reads just under 1, and one sample at the top is only normalisation.
    """
    at_top = np.abs(np.abs(signal) / full_scale - 1) < 0.01
    level = np.abs(np.diff(signal)) < 1e-7 * full_scale
    middle = at_top[1:-1] & level[1:] & level[:-1]
    return np.asarray(ndimage.binary_dilation(np.pad(middle, 1)[: len(signal)]))
