"""Measures a signal's level over time and in frequency bands."""

import numpy as np
from scipy import fft, ndimage

from labd.dsp.arrays import Mask, Matrix, Signal
from labd.dsp.signals import blocks, fade

BAND_EDGES_HZ = (150, 400, 800, 1600, 3200, 6400, 12800)
TICK_S = 0.08
"""The longest that a click or a pop lasts. An echo of the marker is twice as long."""
_TICK_OVER_NOISE = 4.0


def block_rms(signal: Signal, size: int) -> Signal:
    """Return the RMS of each whole block of `size` samples, as (blocks,), in the signal's unit."""
    rows = blocks(signal, size)
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows) / size))


def without_ticks(levels: Signal, block_s: float) -> Signal:
    """Remove every peak shorter than `TICK_S` from levels in blocks of `block_s`, by a morphological opening.

    Decays and longer sounds stay as they are.
    """
    return np.asarray(ndimage.grey_opening(levels, size=round(TICK_S / block_s) + 1, mode="nearest"))


def steady_part(noise: Signal, size: int) -> Signal:
    """Return a stretch of noise without the blocks of `size` samples in which something clicked."""
    levels = block_rms(noise - np.median(noise), size)
    is_steady = levels <= _TICK_OVER_NOISE * np.median(levels)
    return noise if is_steady.all() else blocks(noise, size)[is_steady].ravel()


def band_rms(rows: Matrix, rate: int) -> Matrix:
    """Return the RMS in each band of `BAND_EDGES_HZ` that the rate allows: (..., samples) to (..., bands)."""
    size = rows.shape[-1]
    window = np.hanning(size + 2)[1:-1].astype(rows.dtype)
    centred = rows - rows.mean(axis=-1, keepdims=True)
    power = np.abs(fft.rfft(centred * window)) ** 2 * (2 / (size * np.sum(window**2)))
    edges = [round(hz * size / rate) for hz in BAND_EDGES_HZ if hz < 0.45 * rate]
    return np.asarray(np.sqrt(np.add.reduceat(power, edges, axis=-1)[..., :-1]))


def runs(mask: Mask, least_length: int = 1) -> list[tuple[int, int]]:
    """Return the start and the stop of each run of at least `least_length` true values."""
    step = 1 << 20
    inner = [at + 1 + np.flatnonzero(np.diff(mask[at : at + step + 1])) for at in range(0, len(mask), step)]
    edges = np.concatenate([np.flatnonzero(mask[:1]), *inner, len(mask) + np.flatnonzero(mask[-1:])]).reshape(-1, 2)
    is_long = edges[:, 1] - edges[:, 0] >= least_length
    return [(int(start), int(stop)) for start, stop in edges[is_long]]


def spliced(signal: Signal, kept: Mask, rate: int) -> Signal:
    """Join the kept stretches end to end, for listening. Each fades in and out over 5 ms, so no joint clicks."""
    parts = (signal[start:stop] for start, stop in runs(kept))
    return np.concatenate([fade(part, *[min(rate // 200, len(part) // 2)] * 2) for part in parts])
