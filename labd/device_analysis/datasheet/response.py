"""Measures gain and phase by frequency from sweeps, and finds their corners and centres."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.signal import find_peaks

from labd.device_analysis.modulation import CLICK_WINDOW_S
from labd.dsp.arrays import Signal, Vector
from labd.dsp.correlation import parabolic_peak
from labd.dsp.deconvolution import deconvolve
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, advance, fade, peak, rms

STEPS_PER_OCTAVE = 24
HZ = np.geomspace(20, 20000, 241)
# The harmonics of the quickest sweep arrive 0.1 s ahead of its linear response.
_EARLY_S = 0.05
_LATE_S = 0.8
_LOWEST_CLICK_HZ = 40
_HALF_POWER_DB = 10 * np.log10(2)
_LEAST_PROMINENCE_DB = 1.0
_MOST_CENTRES = 4


@dataclass(frozen=True)
class Response:
    """Each array has a value at each of `HZ`, or NaN where nothing is known."""

    input_volts: float
    gain_db: Vector
    phase_degrees: Vector
    """Unwrapped."""
    floor_db: Vector
    """The gain that the noise alone would show."""
    spread_db: Vector
    """How far sweeps that followed each other were apart."""

    @property
    def uncertainty_db(self) -> Vector:
        """Return by how much the gain may differ in another measurement of the same thing."""
        return np.asarray(20 * np.log10(1 + 2 * 10 ** ((self.floor_db - self.gain_db) / 20)) + self.spread_db)

    def at(self, hz: float) -> float:
        """Return the gain in dB at that frequency."""
        return float(np.interp(np.log(hz), np.log(HZ), self.gain_db))

    def through(self, cable: "Response") -> "Response":
        """Take out a plain cable's response. Its gain at 1 kHz and its polarity are the calibration's business."""
        relative_db = cable.gain_db - cable.at(1000)
        half_turns = np.rint(np.interp(1000, HZ, cable.phase_degrees) / 180)
        return replace(
            self,
            gain_db=self.gain_db - relative_db,
            floor_db=self.floor_db - relative_db,
            phase_degrees=self.phase_degrees - cable.phase_degrees + 180 * half_turns,
        )

    def delayed(self, delay_s: float) -> "Response":
        """Return the response with that much more delay."""
        return replace(self, phase_degrees=self.phase_degrees - 360 * HZ * delay_s)


def _spectrum(dry: Signal, wet: Signal, rate: int) -> NDArray[np.complex128]:
    """Return the linear part's spectrum in steps of 0.25 Hz. The same window on the input alone cancels its ripple."""
    early, late = round(_EARLY_S * rate), round(_LATE_S * rate)

    def windowed(signal: Signal) -> NDArray[np.complex128]:
        response = np.roll(deconvolve(dry, signal, floor_db=-50), early)[: early + late]
        return np.asarray(fft.rfft(fade(response, early // 2, late // 2), 4 * rate))

    return np.asarray(windowed(wet) / (windowed(dry) + TINY))


def _band_means(values: NDArray[np.inexact], octaves: float = 1 / STEPS_PER_OCTAVE) -> NDArray[np.inexact]:
    """Average such a spectrum over a band of that width around each of `HZ`."""
    edges = np.arange(len(values) + 1) / 4 - 1 / 8
    sums = np.concatenate([[0], np.cumsum(values)])
    low, high = HZ * 2 ** (-octaves / 2), HZ * 2 ** (octaves / 2)
    return np.asarray((np.interp(high, edges, sums) - np.interp(low, edges, sums)) / (4 * (high - low)))


def smoothed(values: Vector, octaves: float) -> Vector:
    """Average values at `HZ` over that width. A NaN stays, and counts for nothing."""
    is_known = np.isfinite(values)
    size = 2 * round(octaves * STEPS_PER_OCTAVE / 2) + 1
    sums, counts = (
        ndimage.uniform_filter1d(one, size, mode="constant") for one in (np.where(is_known, values, 0), 1.0 * is_known)
    )
    return np.where(is_known, sums / (counts + TINY), np.nan)


def with_loose_ripple(response: Response) -> Response:
    """Count the ripple that an echo or a reverb leaves as uncertain, because the least change of timing moves it."""
    ripple_db = np.nan_to_num(np.abs(smoothed(response.gain_db, 1 / 6) - smoothed(response.gain_db, 2 / 3)))
    return replace(response, spread_db=response.spread_db + ndimage.maximum_filter1d(ripple_db, STEPS_PER_OCTAVE // 2))


def measure_response(sweeps: Sequence[Passage], silence: Signal, rate: int, low_hz: float) -> Response:
    """Measure the mean response to some equal sweeps with their tails, from `low_hz` up."""

    def level_db(power: NDArray[np.inexact]) -> Vector:
        return np.where((low_hz <= HZ) & (0.455 * rate > HZ), 10 * np.log10(np.abs(power) + 1e-24), np.nan)

    spectra = [_spectrum(sweep.dry, sweep.wet, rate) for sweep in sweeps]
    powers = [_band_means(np.abs(spectrum) ** 2) for spectrum in spectra]
    noise = _spectrum(sweeps[0].dry, np.resize(silence, len(sweeps[0])), rate)
    # Beyond the sweep's end the noise is boosted, and must stay out of the wide bands.
    noise[round(4 * 0.46 * rate) :] = noise[round(4 * 0.46 * rate)]
    # A narrow band keeps the peaks of hum, and a wide one steadies the hiss.
    floor = np.maximum(*(_band_means(np.abs(noise) ** 2, octaves) for octaves in (1 / STEPS_PER_OCTAVE, 1 / 2)))
    gain_db = level_db(np.mean(powers, axis=0))
    spread_db = smoothed(np.ptp([level_db(power) for power in powers], axis=0), 1 / 3)
    # Three sweeps may meet an LFO alike in one band by chance.
    spread_db = np.maximum(spread_db, 2 * np.nanmedian(spread_db))
    phase = _phase_degrees(np.mean(spectra, axis=0))
    return Response(peak(sweeps[0].dry), gain_db, phase + 0 * gain_db, level_db(floor), spread_db)


def mean_response(clicks: Passage, silence: Signal, rate: int) -> Response:
    """Measure a moving effect's response, averaged in power over its clicks and over thirds of an octave."""
    early, late = (round(time_s * rate) for time_s in CLICK_WINDOW_S)
    size = peak(clicks.dry)

    def spectrum(signal: Signal, moment: int) -> NDArray[np.complex128]:
        piece = np.pad(
            fade(advance(signal, moment - early, early + late), early // 2, late // 4), (0, 4 * rate - early - late)
        )
        return np.asarray(fft.rfft(np.roll(piece, -early)) / size)

    def level_db(power: NDArray[np.inexact]) -> Vector:
        return np.where((HZ >= _LOWEST_CLICK_HZ) & (0.4 * rate > HZ), 10 * np.log10(np.abs(power) + 1e-24), np.nan)

    powers, total = [], np.zeros(2 * rate + 1, complex)
    for moment in np.flatnonzero(clicks.dry > size / 2):
        total += (one := spectrum(clicks.wet, int(moment)))
        powers.append(_band_means(np.abs(one) ** 2, 1 / 3))
    # A part of a cycle too many shifts the mean by about as much as it sets the two halves apart.
    halves_db = [level_db(half.mean(axis=0)) for half in np.array_split(np.array(powers), 2)]
    scatter_db = 10 * np.log10(1 + np.std(powers, axis=0) / (np.mean(powers, axis=0) + TINY) / len(powers) ** 0.5)
    spread_db = smoothed(np.ptp(halves_db, axis=0) / 2, 1) + 2 * scatter_db
    gain_db = level_db(np.mean(powers, axis=0))
    floor = _band_means(np.abs(spectrum(silence, early)) ** 2, 1 / 2)
    return Response(size, gain_db, _phase_degrees(total) + 0 * gain_db, level_db(floor), spread_db)


def _phase_degrees(spectrum: NDArray[np.complex128]) -> Vector:
    """Return the unwrapped phase at `HZ`, within half a turn of 0 at 1 kHz."""
    phase = np.degrees(np.unwrap(np.angle(_band_means(spectrum))))
    return np.asarray(phase - 360 * np.rint(np.interp(1000, HZ, phase) / 360))


def clear_gain_db(response: Response) -> Vector:
    """Return the gain, with NaN where it is less than 10 dB out of the noise."""
    return np.where(response.gain_db > response.floor_db + 10, response.gain_db, np.nan)


def _shape(response: Response) -> tuple[Vector, Vector]:
    """Return the frequencies and gains that are clear, and smoother if they are noisy."""
    gain_db = clear_gain_db(response)
    known = np.isfinite(gain_db)
    is_noisy = known.any() and rms(np.minimum(response.uncertainty_db[known], 3)) > 0.3
    return HZ[known], (smoothed(gain_db, 1 / 3) if is_noisy else gain_db)[known]


def corners_hz(response: Response) -> list[float]:
    """Return where the gain crosses the level 3 dB under its highest."""
    hz, gain_db = _shape(response)
    over_db = gain_db - gain_db.max(initial=-np.inf) + _HALF_POWER_DB
    # A crossing within the ripple is none.
    (sure,) = np.nonzero((np.abs(over_db) > 0.15) | np.isin(hz, hz[[0, -1]] if len(hz) else []))
    spans = [(a, b) for a, b in pairwise(sure) if over_db[a] * over_db[b] < 0]
    return [float(hz[a] * (hz[b] / hz[a]) ** (over_db[a] / (over_db[a] - over_db[b]))) for a, b in spans]


def centres_hz(response: Response) -> list[float]:
    """Return the frequencies of the plainest peaks and dips, which stand out by 1 dB or more on both sides."""
    hz, gain_db = _shape(response)
    found: list[tuple[float, float]] = []
    for curve in (gain_db, -gain_db):
        places, about = find_peaks(curve, prominence=_LEAST_PROMINENCE_DB)
        # The flat top between a high-pass and a low-pass that are far apart is no peak.
        reach = 3 * STEPS_PER_OCTAVE // 2
        is_narrow = curve[places] - ndimage.minimum_filter1d(curve, 2 * reach + 1)[places] > _LEAST_PROMINENCE_DB
        places, prominences = places[is_narrow], about["prominences"][is_narrow]
        offsets, _ = parabolic_peak(curve[places - 1], curve[places], curve[places + 1])
        found += zip(prominences, hz[places] * (HZ[1] / HZ[0]) ** offsets, strict=True)
    return sorted(float(centre) for _, centre in sorted(found)[-_MOST_CENTRES:])
