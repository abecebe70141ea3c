"""Cuts a pair into short-time spectra, within each of which a moving response stands nearly still."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import soxr
from scipy import fft, sparse

from labd.dsp.arrays import Matrix, Signal, Vector
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY
from labd.dsp.spectra import stft

RATE = 8000
"""In Hz. A guitar has little above half of this."""
SIZE = 256
HOP = 64
HOP_S = HOP / RATE
_BAND_HZ = (50, 3600)
_QUIETEST_FRAME = 1e-3
_QUIETEST_BIN = 1e-4
_PHASES = (12, 96)


@dataclass(frozen=True)
class Mix:
    """The least-squares filter for each of some copies of the input, (bins, copies), and the unexplained share."""

    filters: Matrix
    unexplained: float


class Frames:
    """The short-time spectra of a passage's input (`played`) and output (`heard`), each as (frames, bins).

    `weights` go half of the way to making all frames and bins count alike, so that no loud note decides alone.
    """

    def __init__(self, passage: Passage, rate: int) -> None:
        self.dry, self.wet = (soxr.resample(one - one.mean(), rate, RATE) for one in (passage.dry, passage.wet))
        self.played = self.spectra(self.dry)
        self.heard = self.spectra(self.wet)
        self.hz = fft.rfftfreq(SIZE, 1 / RATE)
        self.times_s = (np.arange(len(self.played)) * HOP + SIZE / 2) / RATE
        spoiled = np.append(0, np.cumsum(~passage.usable))
        edges = np.clip(np.rint((self.times_s[:, None] + [-SIZE / RATE, SIZE / RATE]) * rate), 0, len(passage))
        is_usable = np.diff(spoiled[edges.astype(int)])[:, 0] == 0
        self.counts = np.outer(is_usable, (self.hz > _BAND_HZ[0]) & (self.hz < _BAND_HZ[1]))
        self.power = np.abs(self.played) ** 2 * self.counts
        by_frame = self.power.mean(axis=1)
        by_bin = self.power.mean(axis=0)
        typical = np.outer(by_frame + _QUIETEST_FRAME * by_frame.mean(), by_bin + _QUIETEST_BIN * by_bin.max())
        self.weights = self.counts / np.sqrt(typical + TINY)
        floor = 1e-4 * self.power.max(axis=1, keepdims=True) + 1e-6 * self.power.mean() + TINY
        self.trust = self.power / (self.power + floor)
        """From 0 to 1: how far a bin of the input stands above leakage and noise."""
        self.still = self.mix([self.played])
        """The best response that does not move."""

    @property
    def duration_s(self) -> float:
        """Return the passage's length in seconds."""
        return len(self.dry) / RATE

    def spectra(self, signal: Signal) -> Matrix:
        """Return the short-time spectra, (frames, bins), of a signal that is sampled at `RATE`."""
        return stft(signal.astype(np.float32), SIZE, HOP)

    def mix(self, copies: Sequence[Matrix]) -> Mix:
        """Find the least-squares filters with which these spectra, each (frames, bins), add up to the output."""
        stacked = np.stack(copies, axis=-1).transpose(1, 0, 2).astype(complex)
        weighted = (stacked.conj() * self.weights.T[..., None]).transpose(0, 2, 1)
        gram = weighted @ stacked
        cross = weighted @ self.heard.T[..., None]
        ridge = (1e-6 * np.einsum("bii->bi", gram).real + TINY)[..., None] * np.eye(len(copies))
        filters = np.linalg.solve(gram + ridge, cross)
        energy = np.sum(self.weights * np.abs(self.heard) ** 2) + TINY
        return Mix(filters[..., 0], float(1 - np.sum(filters.conj() * cross).real / energy))

    def phase_count(self, rate_hz: float) -> int:
        """Return into how many phases one cycle of an LFO at this rate is divided."""
        return int(np.clip(1 / (rate_hz * HOP_S), *_PHASES))

    def fold(self, values: Matrix, rate_hz: float) -> Matrix:
        """Sum the frames at each phase of the LFO: (frames, ...) to (phases, ...). Phase 0 is at time 0."""
        count = self.phase_count(rate_hz)
        before, share = np.divmod(self.times_s * rate_hz * count, 1)
        rows = (np.append(before, before + 1) % count).astype(int)
        columns = np.tile(np.arange(len(share)), 2)
        shares = np.append(1 - share, share).astype(np.float32)
        return np.asarray(sparse.csr_array((shares, (rows, columns)), (count, len(share))) @ values)

    def folded_response(self, rate_hz: float) -> tuple[Matrix, Matrix]:
        """Return the complex frequency response at each phase of the LFO, and its weight, as (phases, bins)."""
        weights = self.fold(self.weights * self.power, rate_hz)
        return self.fold(self.weights * self.heard * self.played.conj(), rate_hz) / (weights + TINY), weights


def unfolded(curve: Vector, turns: Signal) -> Signal:
    """Interpolate a curve, given at evenly spaced phases of one cycle, at these phases in turns."""
    places = turns * len(curve) % len(curve)
    return np.asarray(np.interp(places, np.arange(len(curve) + 1), np.append(curve, curve[0])))
