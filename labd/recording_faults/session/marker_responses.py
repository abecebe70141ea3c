"""Compares a device's responses to the marker, the burst of noise that opens and closes every take."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Signal, Vector
from labd.dsp.correlation import best_match
from labd.dsp.envelopes import band_rms
from labd.dsp.signals import TINY, advance, from_db, low_pass, to_db

STOPPED = "stopped responding"
LEAST_DIFFERENCE = 2e-4
"""Two responses that differ by less are the same."""
_BAND_TOLERANCE_DB = 1.5
_DRYNESS_TOLERANCE = 0.08
_BYPASS_DRYNESS = 0.95
_WEAKEST_BAND = 0.02
# A survey only samples an LFO's cycle, so its extremes lie a little further out.
_UNSEEN_SHARE_OF_RANGE = 0.3
_CORRELATION_BELOW_HZ = 4000
_ALIGNMENT_REACH_S = 0.01


@dataclass(frozen=True)
class MarkerResponse:
    """The last two thirds of one response to the marker. By then a gate has opened and a compressor has settled.

    `levels` holds the overall RMS and then each band's, in the recording's units. `background` holds the same for
    the moment before the marker: noise, hum, or the tail of an earlier sound. `dryness` is the correlation with
    the marker itself, from 0 to 1.
    """

    waveform: Signal
    levels: Vector
    background: Vector
    dryness: float

    @property
    def level(self) -> float:
        """Return the overall RMS, in the recording's units."""
        return float(self.levels[0])

    @property
    def levels_above_background(self) -> Vector:
        """Return the levels minus the most that the background can have added."""
        return np.asarray(np.sqrt(np.maximum(self.levels**2 - 2 * self.background**2, 0)))

    def difference(self, other: "MarkerResponse") -> float:
        """Return the power of the difference that noise cannot explain, as a share of the two responses' power."""
        residual = np.var(self.waveform - other.waveform)
        noise = 2 * (self.background[0] ** 2 + other.background[0] ** 2)
        return float(max(0.0, residual - noise) / (self.waveform.var() + other.waveform.var() + TINY))

    def gain_over(self, other: "MarkerResponse") -> float:
        """Return the least-squares gain from the other waveform to this one."""
        return float(self.waveform @ other.waveform / (other.waveform @ other.waveform + TINY))

    def correlation(self, other: "MarkerResponse") -> float:
        """Return the two waveforms' normalised correlation, from 0 to 1."""
        return best_match(np.pad(self.waveform, 2), other.waveform)[1]


def read_response(marker: Signal, recorded: Signal, start: int, rate: int) -> MarkerResponse:
    """Measure the response to `marker` that starts at sample `start` of `recorded`."""
    skipped = len(marker) // 3
    length = len(marker) - skipped
    reach = round(_ALIGNMENT_REACH_S * rate)
    around = advance(recorded, start + skipped - reach, length + 2 * reach).astype(float)
    around -= around.mean()
    waveform = around[reach:-reach]
    before = advance(recorded, start - length * 3 // 4 - reach, length * 3 // 4).astype(float)
    dry = low_pass(marker[skipped:].astype(float), _CORRELATION_BELOW_HZ, rate)
    _, dryness = best_match(low_pass(around, _CORRELATION_BELOW_HZ, rate), dry)
    return MarkerResponse(waveform, _levels(waveform, rate), _levels(before, rate), dryness)


def _levels(signal: Signal, rate: int) -> Signal:
    bands = band_rms(signal, rate)
    # From the bands, which leave out mains hum and a coupling capacitor's settling.
    return np.asarray([np.linalg.norm(bands), *bands])


@dataclass(frozen=True)
class ResponseRange:
    """The range of a healthy device's responses. It is narrow for a steady device, and wide for one that modulates."""

    lowest: Vector
    highest: Vector
    least_dryness: float
    most_dryness: float

    @classmethod
    def of(cls, responses: Sequence[MarkerResponse], tolerance_db: float) -> "ResponseRange":
        """Span the given responses, and allow the overall level to move by `tolerance_db` beyond them."""
        levels = np.array([response.levels for response in responses])
        background = np.median([response.background for response in responses], axis=0)
        slack = _UNSEEN_SHARE_OF_RANGE * np.ptp(levels, axis=0) + 0.3 * background
        slack[1:] += _WEAKEST_BAND * levels[:, 0].max()
        factor = np.full(levels.shape[1], from_db(tolerance_db + _BAND_TOLERANCE_DB))
        factor[0] = from_db(tolerance_db)
        dryness = [response.dryness for response in responses]
        dryness_slack = _DRYNESS_TOLERANCE + _UNSEEN_SHARE_OF_RANGE * float(np.ptp(dryness))
        return cls(
            lowest=levels.min(axis=0) / factor - slack,
            highest=levels.max(axis=0) * factor + slack,
            least_dryness=min(dryness) - dryness_slack,
            most_dryness=max(dryness) + dryness_slack,
        )

    def holds(self, response: MarkerResponse) -> bool:
        """Return whether the response lies within the range, allowing for its own background."""
        own_share = response.levels_above_background[0] / (response.level + TINY)
        return bool(
            np.all(response.levels + 0.3 * response.background >= self.lowest)
            and np.all(response.levels_above_background <= self.highest)
            and self.least_dryness * own_share <= response.dryness <= self.most_dryness
        )


def describe_change(first: MarkerResponse, now: MarkerResponse) -> str:
    """Describe how a response differs from the first, in words that complete "the device ..."."""
    change_db = to_db(now.level / (first.level + TINY))
    if change_db < -35 or (change_db < -6 and now.level < 1.5 * now.background[0] and now.correlation(first) < 0.2):
        return STOPPED
    if now.dryness > _BYPASS_DRYNESS and now.dryness - first.dryness > _DRYNESS_TOLERANCE / 2:
        return f"began to pass the signal straight through, as if bypassed ({change_db:+.1f} dB)"
    if now.correlation(first) > 0.95 or abs(change_db) > 3:
        return f"changed its level by {change_db:+.1f} dB"
    return f"changed its tone, and its level by {change_db:+.1f} dB"


def _steps(responses: Sequence[MarkerResponse]) -> Signal:
    """Return the distance of each response from the one before, over level, bands and dryness."""
    levels = np.array([response.levels for response in responses])
    shares = levels / (levels[:, 0].max() + TINY)
    # The dryness of a faint response is mostly chance.
    features = np.column_stack([shares, shares[:, 0] * [response.dryness for response in responses]])
    return np.asarray(np.linalg.norm(np.diff(features, axis=0), axis=1))


def has_jump(responses: Sequence[MarkerResponse]) -> bool:
    """Return whether a series of responses changes abruptly once or twice. An LFO changes it smoothly or often."""
    # The first responses lack the tails of earlier ones.
    steps = np.sort(_steps(responses[2:]))
    # A change in mid-response shows as two steps, so a fault's start and end make up to four.
    return bool(steps[-1] > 3 * steps[-5] + 0.03)


def variation(responses: Sequence[MarkerResponse], rings: bool) -> float:
    """Return how much a series of responses keeps changing, in units of the least that counts as modulation.

    If the device rings, each response lies under the tails of earlier ones, and only its share of the first tells.
    """
    if rings:
        return float(np.var([response.gain_over(responses[0]) for response in responses]) / 0.07**2)
    differences = [
        np.median([early.difference(late) for early, late in zip(responses, responses[lag:], strict=False)])
        for lag in (1, 3, len(responses) // 3)
    ]
    return float(max(differences) / LEAST_DIFFERENCE)


def varies_slowly(responses: Sequence[MarkerResponse]) -> bool:
    """Return whether the series may be shorter than one cycle of the LFO."""
    return bool(np.median(_steps(responses)) < 0.25 * np.max(_steps(responses[:: len(responses) // 5])))
