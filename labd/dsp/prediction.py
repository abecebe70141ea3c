"""Predicts a device's output with a parallel Hammerstein model, which is quick enough to check a recording by."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from labd.dsp.arrays import Matrix, Signal
from labd.dsp.signals import TINY, advance, spread

Known = tuple[int, int, int]
"""A start and a stop in the dry file, and how many samples later the wet file responds there."""
_RESPONSE_S = 0.04
_DRIVES = (0.7, 5.0, 40.0)
_BASS_CUT_HZ = 700
_MOST_FRAMES = 1500
_RIDGE = 1e-4


def _branches(dry: Signal, level: float, rate: int) -> Matrix:
    """Return the input and six clipped copies, at three drives with and without bass, as (7, ..., samples)."""
    # Imported here because it is slow to load, and a classification of a session does not need it.
    from scipy.signal import lfilter

    pole = np.exp(-2 * np.pi * _BASS_CUT_HZ / rate)
    full = (dry / level).astype(np.float32)
    thin = lfilter(np.array([1, -1], np.float32), np.array([1, -pole], np.float32), full)
    return np.stack([full, *(np.tanh(drive * signal) for signal in (full, thin) for drive in _DRIVES)])


def rough_output(dry: Signal, wet: Signal, rate: int, known: Sequence[Known]) -> Signal:
    """Predict the output as the sum of the input and six clipped copies, each through a filter of 40 ms.

    In each bin, the filters are the least-squares solution `(XᴴX)⁻¹·Xᴴy` over Hann-windowed frames.

    Parameters
    ----------
    dry, wet
        The two files, (samples,), at `rate` Hz.
    known
        The stretches to learn from.

    Returns
    -------
    Signal
        Single precision, aligned with `dry` and as long, in the unit of `wet`.
    """
    level = spread(dry) + TINY
    gram = _gram(dry, wet, rate, level, known)
    gains = np.linalg.solve(_with_ridge(gram), gram[:, :-1, -1:])[:, :, 0]
    # A recorder's DC leaks into these.
    gains[:2] = 0
    size = _frame_size(rate)
    taps = np.roll(fft.irfft(gains.T, size), size // 2, axis=1) * np.hanning(size) ** 0.5
    return _filtered(dry, level, rate, taps.astype(np.float32))


def extra_delay(dry: Signal, wet: Signal, rate: int, first: Known, second: Known) -> float:
    """Return by how many samples the second stretch's delay must grow for one set of filters to suit both.

    With a = Xᴴy of each and G = XᴴX of both, that is the peak over d of `Σ Re(a₁ᴴ·G⁻¹·a₂·exp(jωd)) / N`, where N is the
    power that is left unexplained in each bin. It is searched within 10 samples either way.
    """
    level = spread(dry[first[0] : second[1]]) + TINY
    grams = [_gram(dry, wet, rate, level, [stretch])[2:] for stretch in (first, second)]
    reference, observed = (gram[:, :-1, -1] for gram in grams)
    inverse = np.linalg.inv(_with_ridge(grams[0] + grams[1]))

    def product(left: Matrix, right: Matrix) -> Signal:
        return np.asarray(np.einsum("fi,fij,fj->f", left.conj(), inverse, right))

    powers = (grams[0] + grams[1])[:, -1, -1].real
    unexplained = (
        powers - product(reference + observed, reference + observed).real + 1e-3 * powers + 1e-6 * powers.mean() + TINY
    )
    turns = 2 * np.pi * np.arange(2, 2 + len(powers)) / _frame_size(rate)
    delays = np.arange(-10, 10, 0.05)
    fits = (np.exp(1j * np.outer(delays, turns)) @ (product(reference, observed) / unexplained)).real
    return float(delays[np.argmax(fits)])


def _frame_size(rate: int) -> int:
    return 2 * int(fft.next_fast_len(round(_RESPONSE_S * rate / 2), real=True))


def _gram(dry: Signal, wet: Signal, rate: int, level: float, known: Sequence[Known]) -> Matrix:
    """Return the cross-spectra of the seven branches and the recording, as (bins, 8, 8)."""
    size = _frame_size(rate)
    frames = [
        (at, delay) for start, stop, delay in known for at in range(start, max(start + 1, stop - size), size // 2)
    ]
    frames = frames[:: -(-len(frames) // _MOST_FRAMES)]
    window = np.hanning(size).astype(np.float32)
    # The high-pass settles in the samples ahead of a frame.
    ahead = size // 8
    gram: Matrix = np.zeros((size // 2 + 1, 8, 8), complex)
    for first in range(0, len(frames), 64):
        batch = frames[first : first + 64]
        inputs = _branches(np.array([advance(dry, at - ahead, ahead + size) for at, _ in batch]), level, rate)
        outputs = np.array([[advance(wet, at + delay, size) for at, delay in batch]], np.float32)
        spectra = fft.rfft(np.concatenate([inputs[..., ahead:], outputs]) * window)
        spectra = np.ascontiguousarray(spectra.transpose(2, 0, 1), complex)
        gram += spectra.conj() @ spectra.transpose(0, 2, 1)
    return gram


def _with_ridge(gram: Matrix) -> Matrix:
    """Return the branches' part of the cross-spectra, with ridge regularisation on its diagonal."""
    powers = np.einsum("fii->fi", gram).real[:, :-1]
    return np.asarray(gram[:, :-1, :-1] + (_RIDGE * powers + 1e-7 * powers.mean(axis=0) + TINY)[:, :, None] * np.eye(7))


def _filtered(dry: Signal, level: float, rate: int, taps: Matrix) -> Signal:
    """Filter each branch by overlap-save, and add them up. Time zero is the middle tap."""
    margin = taps.shape[1]
    size = 16 * margin
    hop = size - 2 * margin
    responses = fft.rfft(taps, size)
    output = np.empty(len(dry), np.float32)
    # SciPy transforms four rows at once in SIMD lanes.
    for start in range(0, len(dry), 4 * hop):
        frames = np.array([advance(dry, at - margin, size) for at in range(start, len(dry), hop)[:4]])
        spectra = fft.rfft(_branches(frames, level, rate))
        pieces = fft.irfft((spectra * responses[:, None]).sum(axis=0), size)[:, margin + margin // 2 :][:, :hop]
        output[start : start + 4 * hop] = pieces.ravel()[: len(dry) - start]
    return output
