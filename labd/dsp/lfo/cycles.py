"""Takes a track apart into two LFOs, for the pedals that mix a slow one with a fast one."""

from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Matrix, Signal, Vector
from labd.dsp.lfo.rates import LEAST_CYCLES
from labd.dsp.signals import TINY

_FASTEST_HZ = 12.0
_GREATER_HARMONICS = 7
_LESSER_HARMONICS = 3
_POINTS = 128
_LEAST_REFINED_CYCLES = 1.1
_LEAST_RATIO = 2.5
# Of what the greater LFO leaves. One overtone of a sharp corner is less.
_LEAST_SHARE = 0.4
_OUTLIER_SPREADS = 4


@dataclass(frozen=True)
class Cycle:
    """One LFO. `curve` holds one cycle of it, in the unit of the track, with a mean of zero."""

    rate_hz: float
    curve: Vector


@dataclass(frozen=True)
class TwoCycles:
    """A track described as `centre` plus two LFOs, of which `greater` has the larger swing."""

    centre: float
    greater: Cycle
    lesser: Cycle


def two_cycles(track: Signal, times_s: Signal, weights: Signal) -> TwoCycles | None:
    """Split a track into two LFOs, or return None if a second rate explains little of what the first leaves.

    All three arguments have the shape (frames,).
    """
    fit = _HarmonicFit(track, times_s, weights)
    first_hz = fit.strongest(track)
    harmonics = [_GREATER_HARMONICS]
    for _ in range(2):
        (first_hz,) = fit.refined([first_hz], harmonics, 0)
        fit.distrust_outliers(fit.residual([first_hz], harmonics))
    alone = fit.residual([first_hz], harmonics)
    rates_hz = [first_hz, fit.strongest(alone)]
    ratio = max(rates_hz) / min(rates_hz)
    if ratio < _LEAST_RATIO:
        return None
    harmonics = [min(_GREATER_HARMONICS, int(0.7 * ratio)), _LESSER_HARMONICS]
    for which in (1, 0, 1, 0):
        rates_hz = fit.refined(rates_hz, harmonics, which)
    if fit.cost(fit.residual(rates_hz, harmonics)) > (1 - _LEAST_SHARE) * fit.cost(alone):
        return None
    centre, *parts = np.split(fit.solve(rates_hz, harmonics), [1, 1 + 2 * harmonics[0]])
    turns = np.arange(_POINTS) / _POINTS
    cycles = [Cycle(hz, _waves(turns, len(part) // 2) @ part) for hz, part in zip(rates_hz, parts, strict=True)]
    return TwoCycles(float(centre[0]), *cycles)


def _waves(turns: Signal, harmonics: int) -> Matrix:
    angles = 2 * np.pi * np.outer(turns, np.arange(1, harmonics + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])


class _HarmonicFit:
    """Fits the first few harmonics of some rates to a track, by weighted least squares."""

    def __init__(self, track: Signal, times_s: Signal, weights: Signal) -> None:
        self._track = track
        self._times_s = times_s
        self._given_weights = self._weights = weights
        self._resolution_hz = 1 / float(np.ptp(times_s))

    def _basis(self, rates_hz: list[float], harmonics: list[int]) -> Matrix:
        waves = [_waves(hz * self._times_s, count) for hz, count in zip(rates_hz, harmonics, strict=True)]
        return np.hstack([np.ones((len(self._track), 1)), *waves])

    def _coefficients(self, basis: Matrix) -> Vector:
        weighted = basis.T * self._weights
        ridge = 1e-6 * self._weights.sum() * np.eye(len(weighted))
        return np.linalg.solve(weighted @ basis + ridge + TINY * np.eye(len(weighted)), weighted @ self._track)

    def solve(self, rates_hz: list[float], harmonics: list[int]) -> Vector:
        return self._coefficients(self._basis(rates_hz, harmonics))

    def residual(self, rates_hz: list[float], harmonics: list[int]) -> Signal:
        basis = self._basis(rates_hz, harmonics)
        return np.asarray(self._track - basis @ self._coefficients(basis))

    def cost(self, residual: Signal) -> float:
        return float(self._weights @ residual**2)

    def distrust_outliers(self, residual: Signal) -> None:
        typical = _OUTLIER_SPREADS * np.median(np.abs(residual)) + TINY
        self._weights = self._given_weights / (1 + (residual / typical) ** 4)

    def strongest(self, signal: Signal) -> float:
        """Return the frequency in Hz of the strongest sine in the signal."""
        centred = self._weights * (signal - self._weights @ signal / (self._weights.sum() + TINY))
        size = 16 * len(signal)
        hz = np.fft.rfftfreq(size, self._times_s[1] - self._times_s[0])
        is_offered = (hz >= LEAST_CYCLES * self._resolution_hz) & (hz < _FASTEST_HZ)
        return float(hz[np.argmax(np.abs(np.fft.rfft(centred, size)) * is_offered)])

    def refined(self, rates_hz: list[float], harmonics: list[int], which: int) -> list[float]:
        """Return the rates with the one at index `which` moved to the nearby value that fits best."""
        # A cycle as long as the track would fit anything.
        slowest_hz = _LEAST_REFINED_CYCLES * self._resolution_hz
        for reach in (0.16, 0.02):
            near_hz = rates_hz[which] + np.linspace(-reach, reach, 17) * self._resolution_hz
            trials = [[*rates_hz[:which], float(hz), *rates_hz[which + 1 :]] for hz in near_hz[near_hz >= slowest_hz]]
            rates_hz = min(trials, key=lambda trial: self.cost(self.residual(trial, harmonics)))
        return rates_hz
