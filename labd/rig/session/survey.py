"""Plays the marker many times over, to learn how a device's response varies by itself."""

import itertools
from dataclasses import dataclass

import numpy as np

from labd.dsp.alignment import find_arrival
from labd.dsp.envelopes import block_rms, runs
from labd.dsp.signals import TINY, to_db
from labd.dsp.stimuli.programme import marker_series
from labd.recording_faults.level_faults import FINE_BLOCK_S, Stretch
from labd.recording_faults.session.clock_drift import lateness_samples
from labd.recording_faults.session.marker_responses import (
    MarkerResponse,
    has_jump,
    read_response,
    variation,
    varies_slowly,
)
from labd.rig.session.aligner import Aligner, search_window
from labd.rig.session.attempt import Attempt
from labd.rig.session.player import Player

_MARKERS = 36
_PAUSES_S = (0.1, 0.25)
_LONGEST_SPACING_S = 0.4
_LONGEST_DIP_S = 1.5
_DEEPEST_DIP_DB = 5.0
_LONG_NOTCH_S = 0.3
_DEEPEST_LONG_NOTCH_DB = -38.0
_DEEPEST_NOTCH_DB = -52.0
_LEAST_UNLIKELY_NOTCH_DB = -25.0


@dataclass(frozen=True)
class Survey:
    responses: list[MarkerResponse]
    variation: float
    moves_in_time: bool
    """Whether its delay is modulated, as a vibrato's is."""
    longest_mute_s: float
    """For how long the device silences itself, as a deep tremolo does."""

    @property
    def varies(self) -> bool:
        return self.variation > 1

    def change_since(self, first: "Survey", tolerance_db: float) -> str | None:
        """Completes "the device ...". Single responses cannot show a change that stays within the LFO's own swing."""
        if first.variation > 10 and self.variation < min(1, first.variation / 30):
            return "stopped modulating, as if bypassed"
        before, now = (np.array([response.level for response in survey.responses]) for survey in (first, self))
        change_db = to_db(now.max() / (before.max() + TINY))
        # Neither survey need have met the very top of the cycle.
        slack_db = to_db(1 + (0.3 if varies_slowly(first.responses) else 0.15) * np.ptp(before) / (before.max() + TINY))
        return f"changed its level by {change_db:+.1f} dB" if abs(change_db) > tolerance_db + slack_db else None

    @property
    def _swing_db(self) -> float:
        levels = [response.level for response in self.responses]
        return to_db(max(levels) / (min(levels) + TINY))

    def makes_unlikely(self, stretch: Stretch) -> bool:
        """Return whether few modulated devices would do this: a step in the level, or a long and total silence."""
        if stretch.kind == "level":
            return stretch.is_step and not self.longest_mute_s
        duration_s = stretch.stop_s - stretch.start_s
        return duration_s > max(_LONG_NOTCH_S, self.longest_mute_s) and stretch.change_db < _LEAST_UNLIKELY_NOTCH_DB

    def accounts_for(self, stretch: Stretch) -> bool:
        """Return whether the device's own modulation explains the stretch. It may notch a tone out for a moment."""
        levels = [response.level for response in self.responses]
        duration_s = stretch.stop_s - stretch.start_s
        if stretch.kind == "level":
            return duration_s < _LONGEST_DIP_S or abs(stretch.change_db) < _DEEPEST_DIP_DB + self._swing_db
        # A notch sweeps through a tone, so the deeper it is the sooner it is over.
        deepest_db = _DEEPEST_LONG_NOTCH_DB if duration_s > _LONG_NOTCH_S else _DEEPEST_NOTCH_DB
        return duration_s < self.longest_mute_s or stretch.expected < max(levels) / 10 or stretch.change_db > deepest_db


def take_survey(player: Player, aligner: Aligner, rings: bool) -> Survey | None:
    """Play a series of markers, and return their responses. Return None if something went wrong meanwhile."""
    survey = _play_series(player, aligner, rings, _MARKERS)
    if survey and survey.varies and varies_slowly(survey.responses):
        return _play_series(player, aligner, rings, 2 * _MARKERS)
    return survey


def _play_series(player: Player, aligner: Aligner, rings: bool, count: int) -> Survey | None:
    rate = player.rig.rate
    series = marker_series(rate, player.rig.top_volts, count, _PAUSES_S)
    played = player.in_full_scale(series)
    returned = player.play("watching the device", played, counts=False)
    attempt = Attempt("survey", series, played, len(played), returned.recorded, None, 0.0, 0.0)
    if returned.dropouts or not np.isfinite(returned.recorded).all():
        return None
    if returned.direct is not None:
        # Only within one stream is the round trip that of the take before.
        arrival = find_arrival(attempt.opening, search_window(attempt, returned.direct), rate)
        if not arrival.is_clear:
            return None
        attempt.latency = arrival.peak
    delay = aligner.delay(attempt)
    marker = played[attempt.marker]
    starts = [segment.start + delay for name, segment in series.segments.items() if name != "silence"]
    responses = [read_response(marker, returned.recorded, start, rate) for start in starts]
    if has_jump(responses):
        return None
    lateness = [
        lateness_samples(returned.recorded, slice(start, start + len(marker)), later - start, rate)
        for start, later in itertools.pairwise(starts)
    ]
    moves_in_time = sum(samples is None or abs(samples) > 0.3 for samples in lateness) > len(lateness) / 3
    return Survey(
        responses,
        variation(responses, rings),
        moves_in_time,
        _longest_mute_s(responses, rate),
    )


def _longest_mute_s(responses: list[MarkerResponse], rate: int) -> float:
    envelopes = np.array([block_rms(response.waveform, round(FINE_BLOCK_S * rate)) for response in responses])
    is_muted = envelopes < envelopes.max() / 15
    if not is_muted.any():
        return 0.0
    longest = max((stop - start for start, stop in runs(is_muted.all(axis=1))), default=0)
    return (longest + 2) * _LONGEST_SPACING_S
