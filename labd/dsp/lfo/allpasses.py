"""Follows a chain of all-pass filters whose frequencies move together."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from labd.dsp.arrays import Matrix, Vector
from labd.dsp.lfo.frames import Frames, Mix, unfolded
from labd.dsp.lfo.paths import best_loop
from labd.dsp.signals import TINY

_LOG_HZ = np.linspace(np.log(25), np.log(20000), 96)
_FIRST_MIXES = ((1, 1), (1, -1), (0, 1))
_ROUNDS = 3
_STIFFNESS = 0.3


@dataclass(frozen=True)
class Ladder:
    """A chain of second-order all-passes with one Q, each `spacing` times as high as the last, inside a feedback loop.

    A Q of 0.5 makes a section two equal first-order stages, as most phasers have.
    """

    sections: int
    spacing: float
    q: float
    feedback: float

    @property
    def log_offsets(self) -> Vector:
        """Return the natural logarithm of each section's frequency over the chain's centre, as (sections,)."""
        return np.asarray(np.log(self.spacing) * (np.arange(self.sections) - (self.sections - 1) / 2))

    def response(self, log_centres_hz: Vector, hz: Vector) -> Matrix:
        """Return the complex frequency response at `hz` for each centre frequency, as (centres, frequencies)."""
        ratios = hz / np.exp(log_centres_hz[:, None] + self.log_offsets[:, None, None])
        chain = np.exp(-2j * np.arctan2(ratios / self.q, 1 - ratios**2).sum(axis=0))
        return np.asarray(chain / (1 - self.feedback * chain))


@dataclass(frozen=True)
class AllpassTrack:
    """The movement of a phaser: `log_hz` is the logarithm of the chain's centre frequency over one LFO cycle.

    `mix` holds the filters on the input and on the chain's output.
    """

    rate_hz: float
    ladder: Ladder
    log_hz: Vector
    mix: Mix


LADDERS = [
    Ladder(sections, spacing, q, feedback)
    for sections, spacing, q in itertools.product(range(1, 7), (1, 1.6, 4), (0.2, 0.5, 1.3))
    for feedback in (0, 0.35, -0.35, 0.7, -0.7)
    if (sections > 1 or spacing == 1) and spacing**sections < 300 and (q == 0.5 or sections < 5)
]
PLAIN_LADDERS = [one for one in LADDERS if (one.spacing, one.q) == (1, 0.5) and abs(one.feedback) != 0.35]


def track_allpasses(frames: Frames, rate_hz: float, ladders: list[Ladder], count: int) -> list[AllpassTrack]:
    """Find the best movement for each of the chains at this LFO rate, and return the best `count`, best first.

    No two of them have the same length and spacing.
    """
    response, weights = frames.folded_response(rate_hz)
    band = weights.sum(axis=0) > 0
    search = _PathSearch(response[:, band], weights[:, band], frames.hz[band])
    found = sorted(((*search.run(ladder), ladder) for ladder in ladders), key=lambda one: one[0])
    tracks: dict[tuple[int, float], AllpassTrack] = {}
    for _, log_hz, ladder in found:
        if len(tracks) < count and (ladder.sections, ladder.spacing) not in tracks:
            copy = frames.played * ladder.response(unfolded(log_hz, rate_hz * frames.times_s), frames.hz)
            mix = frames.mix([frames.played, copy])
            tracks[ladder.sections, ladder.spacing] = AllpassTrack(rate_hz, ladder, log_hz, mix)
    return sorted(tracks.values(), key=lambda track: track.mix.unexplained)


class _PathSearch:
    """Estimates the centre frequency's path and the dry and wet filters in turn (alternating least squares)."""

    def __init__(self, response: Matrix, weights: Matrix, hz: Vector) -> None:
        self._hz = hz
        energy = np.sum(weights * np.abs(response) ** 2) + TINY
        self._level = np.sqrt(energy / weights.sum())
        self._response = response.astype(np.complex64)
        self._weights = (weights / energy).astype(np.float32)
        # Filters that could be anything would make up for a wrong path.
        self._smooth = np.polynomial.legendre.legvander(np.interp(np.log(hz), np.log(hz[[0, -1]]), (-1, 1)), 2)

    def run(self, ladder: Ladder) -> tuple[float, Vector]:
        """Return the unexplained share of the response, and the logarithm of the centre frequency at each phase."""
        table = ladder.response(_LOG_HZ, self._hz).astype(np.complex64)
        flat = np.full(len(self._hz), self._level)
        tried = []
        for (dry, wet), sign in itertools.product(_FIRST_MIXES, (1, -1)):
            scale = sign * flat / np.sqrt(np.mean(np.abs(dry + wet * table) ** 2))
            tried.append(self._errors(table, dry * scale, wet * scale))
        best = sorted(tried, key=lambda errors: errors.min(axis=1).sum())[:2]
        error, columns = min((self._settle(table, errors) for errors in best), key=lambda one: one[0])
        smooth = ndimage.convolve1d(columns, [0.15, 0.7, 0.15], mode="wrap")
        return error, np.interp(smooth, np.arange(len(_LOG_HZ)), _LOG_HZ)

    def _settle(self, table: Matrix, errors: Matrix) -> tuple[float, Vector]:
        # A path across the whole table and back costs this share of what one that stands still would leave.
        stiffness = _STIFFNESS * errors.sum(axis=0).min() * len(errors) / (4 * len(_LOG_HZ) ** 2)
        for _ in range(_ROUNDS):
            columns = best_loop(-errors, float(stiffness), reach=24)
            chosen = np.rint(columns).astype(int).clip(0, len(table) - 1)
            errors = self._errors(table, *self._filters(table[chosen]))
        return float(errors[np.arange(len(chosen)), chosen].sum()), columns

    def _errors(self, table: Matrix, dry: Vector, wet: Vector) -> Matrix:
        """Return the weighted squared error of each centre frequency at each phase, as (phases, centres)."""
        wanted = self._response - dry.astype(np.complex64)
        offered = table * wet.astype(np.complex64)
        own = np.sum(self._weights * np.abs(wanted) ** 2, axis=1, keepdims=True)
        shared = (self._weights * wanted @ offered.conj().T).real
        return np.asarray(own - 2 * shared + self._weights @ (np.abs(offered) ** 2).T)

    def _filters(self, swept: Matrix) -> tuple[Vector, Vector]:
        paths = (np.ones(1), swept)

        def summed(first: Matrix, second: Matrix) -> Vector:
            return np.asarray(np.sum(self._weights * first.conj() * second, axis=0))

        gram = np.block([[self._smooth.T * summed(one, other) @ self._smooth for other in paths] for one in paths])
        cross = np.concatenate([summed(one, self._response) @ self._smooth for one in paths])
        solved = np.linalg.solve(gram + 1e-6 * np.trace(gram) * np.eye(len(gram)), cross)
        dry, wet = solved.reshape(2, -1) @ self._smooth.T
        return dry, wet
