"""Follows one or more copies of the input whose delays move."""

from dataclasses import dataclass, replace

import numpy as np
import soxr

from labd.dsp.arrays import Matrix, Vector
from labd.dsp.lfo.cycles import Cycle, two_cycles
from labd.dsp.lfo.frames import HOP_S, RATE, Frames, Mix, unfolded
from labd.dsp.lfo.lags import FIRST_MS, STEP_MS, lag_map, moving_part
from labd.dsp.lfo.paths import best_loop, best_path
from labd.dsp.signals import TINY, peak

# A slope is the delay's change per time, and so the share by which it bends the pitch. At these it costs a tenth of a
# perfect correlation.
_USUAL_SLOPES = (0.08, 0.012)
_STEEPEST_SLOPE = 0.15
_MOST_REACH = 48
_FINENESS = 4
_MOST_VOICES = 4
_GAIN_PER_VOICE = 0.8
_LEAST_APART_MS = 0.5
_STRETCHES = 12
_OFFSETS = 96
_TURNS = np.arange(256) / 256
_USUAL_CURVES = (np.cos(2 * np.pi * _TURNS), 4 * np.abs(_TURNS - 0.5) - 1)


@dataclass(frozen=True)
class Tap:
    """One delayed voice, whose delay is `centre_ms + depth_ms·curve(phase + offset_turns)`."""

    centre_ms: float
    depth_ms: float
    offset_turns: float = 0.0

    def delays_ms(self, curve: Vector, turns: Vector = _TURNS) -> Vector:
        """Return the delay in ms at each of these LFO phases, which are in turns."""
        return np.asarray(self.centre_ms + self.depth_ms * unfolded(curve, turns + self.offset_turns))


@dataclass(frozen=True)
class DelayTrack:
    """The movement of a chorus, flanger or vibrato.

    `curve` holds one LFO cycle, from -1 to 1, and a `second` LFO is added to it. `mix` holds the filter on the input,
    and then that on each tap.
    """

    rate_hz: float
    curve: Vector
    taps: tuple[Tap, ...]
    mix: Mix
    second: Cycle | None = None


class DelayTracker:
    """Finds ridges in the correlation of output and input, mapped over the LFO's phase and the lag."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self._fine_dry = soxr.resample(frames.dry, RATE, _FINENESS * RATE)
        # The still response takes away the dry sound, but also most of a voice that hardly moves.
        self._maps = [lag_map(frames, spectra) for spectra in (moving_part(frames), frames.heard)]

    def one_voice(self, rate_hz: float) -> DelayTrack:
        """Return the single voice that explains the output best at this LFO rate."""
        moving, whole = (self._folded(correlation, rate_hz) for correlation in self._maps)
        searches = [(moving, slope) for slope in _USUAL_SLOPES] + [(whole, _USUAL_SLOPES[0])]
        ridges = [_ridge(sign * folded, rate_hz, slope) for folded, slope in searches for sign in (1, -1)]
        return _best([self._along(rate_hz, ridge) for ridge in ridges])

    def sharpened(self, track: DelayTrack) -> DelayTrack:
        """Search for a single voice again, now that the dry sound and the voice's own filter are known."""
        dry_filter, own_filter = track.mix.filters.T
        unfiltered = (self._frames.heard - dry_filter * self._frames.played) * own_filter.conj()
        folded = self._folded(lag_map(self._frames, unfiltered), track.rate_hz)
        return _best([track, *(self._along(track.rate_hz, _ridge(folded, track.rate_hz, s)) for s in _USUAL_SLOPES)])

    def with_repeat(self, track: DelayTrack) -> DelayTrack:
        """Return the track with one more tap at twice the first one's delay, where feedback would put it."""
        first = track.taps[0]
        repeat = Tap(2 * first.centre_ms, 2 * first.depth_ms, first.offset_turns)
        return self._track(track.rate_hz, track.curve, (*track.taps, repeat), track.second)

    def with_two_lfos(self) -> DelayTrack | None:
        """Follow one voice from frame to frame. Return None unless its delay is the sum of two LFOs."""
        frames = self._frames
        correlation = self._maps[0]
        rows = np.arange(len(correlation))
        paths = [
            (sign * correlation, best_path(sign * correlation, *_path_limits(HOP_S, _USUAL_SLOPES[0])))
            for sign in (1, -1)
        ]
        along = [(scores[rows, np.rint(path).astype(int).clip(0, scores.shape[1] - 1)], path) for scores, path in paths]
        strengths, columns = max(along, key=lambda one: one[0].sum())
        found = two_cycles(FIRST_MS + STEP_MS * columns, frames.times_s, strengths.clip(0) ** 2)
        if found is None:
            return None
        depth_ms = peak(found.greater.curve) + TINY
        second = replace(found.lesser, curve=found.lesser.curve / depth_ms)
        return self._track(
            found.greater.rate_hz, found.greater.curve / depth_ms, (Tap(found.centre, depth_ms),), second
        )

    def all_voices(self, single: DelayTrack) -> DelayTrack:
        """Add voices on the same LFO curve for as long as each explains more of the output.

        Where voices cross, a ridge may change from one to the other. So a sine and a triangle are tried as well.
        """
        rate_hz = single.rate_hz
        folded = self._folded(self._maps[0], rate_hz)
        ridge = single.taps[0].delays_ms(single.curve, np.arange(len(folded)) / len(folded))
        firsts = [self._track(rate_hz, curve, (_tap_along(ridge, curve, folded),)) for curve in _USUAL_CURVES]
        best = _best([self._completed(first) for first in (single, *firsts)])
        return best if len(best.taps) > 1 else single

    def _completed(self, track: DelayTrack) -> DelayTrack:
        rate_hz = track.rate_hz
        while len(track.taps) < _MOST_VOICES:
            copies = self._copies(rate_hz, track.curve, track.taps)
            rest = self._frames.heard - sum(map(np.multiply, track.mix.filters.T, copies))
            folded = self._folded(lag_map(self._frames, rest), rate_hz)
            ridges = [_ridge(sign * folded, rate_hz, _USUAL_SLOPES[0]) for sign in (1, -1)]
            taps = [_tap_along(ridge, track.curve, folded) for ridge in ridges]
            fuller = [self._track(rate_hz, track.curve, (*track.taps, tap)) for tap in taps if _is_new(tap, track)]
            if not fuller or _best(fuller).mix.unexplained > _GAIN_PER_VOICE * track.mix.unexplained:
                break
            track = _best(fuller)
        return track

    def _folded(self, correlation: Matrix, rate_hz: float) -> Matrix:
        folded = self._frames.fold(correlation, rate_hz)
        return np.asarray(folded * len(folded) / len(correlation))

    def _copies(
        self, rate_hz: float, curve: Vector, taps: tuple[Tap, ...], second: Cycle | None = None
    ) -> list[Matrix]:
        frames = self._frames
        times_s = np.arange(len(frames.dry)) / RATE

        def delayed(tap: Tap) -> Matrix:
            delays_ms = tap.delays_ms(curve, rate_hz * times_s)
            if second:
                delays_ms += tap.depth_ms * unfolded(second.curve, second.rate_hz * times_s)
            places = np.rint((times_s - delays_ms / 1000) * _FINENESS * RATE)
            return frames.spectra(self._fine_dry.take(places.astype(int), mode="clip"))

        return [frames.played, *map(delayed, taps)]

    def _track(self, rate_hz: float, curve: Vector, taps: tuple[Tap, ...], second: Cycle | None = None) -> DelayTrack:
        return DelayTrack(rate_hz, curve, taps, self._frames.mix(self._copies(rate_hz, curve, taps, second)), second)

    def _along(self, rate_hz: float, ridge_ms: Vector) -> DelayTrack:
        tap = Tap(float(ridge_ms.min() + ridge_ms.max()) / 2, float(np.ptp(ridge_ms)) / 2)
        return self._track(rate_hz, (ridge_ms - tap.centre_ms) / (tap.depth_ms + TINY), (tap,))


def _path_limits(row_s: float, usual_slope: float) -> tuple[float, int]:
    """Return the stiffness and the longest step of a path through a map whose rows are `row_s` apart."""
    slope_per_column = STEP_MS / 1000 / row_s
    return 0.1 * (slope_per_column / usual_slope) ** 2, min(round(_STEEPEST_SLOPE / slope_per_column) + 1, _MOST_REACH)


def _ridge(folded: Matrix, rate_hz: float, usual_slope: float) -> Vector:
    """Return the lag in ms of the strongest ridge at each phase of the LFO."""
    return np.asarray(FIRST_MS + STEP_MS * best_loop(folded, *_path_limits(1 / (rate_hz * len(folded)), usual_slope)))


def _tap_along(ridge_ms: Vector, curve: Vector, folded: Matrix) -> Tap:
    """Fit a tap to each stretch of the ridge, and return the one with the most correlation over the whole cycle."""
    count = len(ridge_ms)
    phases = np.arange(count)
    offsets = np.arange(_OFFSETS) / _OFFSETS
    shapes = unfolded(curve, phases / count + offsets[:, None])
    stretches = [np.roll(phases, -count * n // _STRETCHES)[: max(4, count // 3)] for n in range(_STRETCHES)]
    scored = []
    for stretch in (phases, *stretches):
        centred = shapes[:, stretch] - shapes[:, stretch].mean(axis=1, keepdims=True)
        depths_ms = centred @ ridge_ms[stretch] / (np.sum(centred**2, axis=1) + 1e-6)
        centres_ms = ridge_ms[stretch].mean() - depths_ms * shapes[:, stretch].mean(axis=1)
        columns = np.rint((centres_ms[:, None] + depths_ms[:, None] * shapes - FIRST_MS) / STEP_MS).astype(int)
        correlation = np.abs(folded[phases, columns.clip(0, folded.shape[1] - 1)].sum(axis=1))
        best = int(np.argmax(correlation))
        scored.append((correlation[best], Tap(float(centres_ms[best]), float(depths_ms[best]), float(offsets[best]))))
    return max(scored, key=lambda one: one[0])[1]


def _is_new(tap: Tap, track: DelayTrack) -> bool:
    """Return whether the tap is more than a small correction to the dry sound or to another voice."""
    others = [np.zeros(1), *(other.delays_ms(track.curve) for other in track.taps)]
    return all(np.abs(tap.delays_ms(track.curve) - other).mean() > _LEAST_APART_MS for other in others)


def _best(tracks: list[DelayTrack]) -> DelayTrack:
    return min(tracks, key=lambda track: track.mix.unexplained)
