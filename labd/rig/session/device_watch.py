"""Checks that a device stays the same through a session: at each end of every take, and in between."""

from dataclasses import dataclass, replace

import numpy as np

from labd.device_analysis.probe import ladder_tones, tail_length_s
from labd.dsp.arrays import Signal
from labd.dsp.envelopes import band_rms, block_rms, without_ticks
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, advance, blocks, to_db
from labd.dsp.stimuli.programme import LADDER_DB, LONGEST_TAIL_S
from labd.errors import LabError
from labd.recording_faults import level_faults
from labd.recording_faults.level_faults import FINE_BLOCK_S, PlayingLevels, Stretch
from labd.recording_faults.session.level_references import deviations_between_sweeps, deviations_from_ladder
from labd.recording_faults.session.marker_responses import (
    LEAST_DIFFERENCE,
    STOPPED,
    MarkerResponse,
    ResponseRange,
    describe_change,
    read_response,
)
from labd.rig.session.aligner import Aligner
from labd.rig.session.attempt import ATTEMPTS, Attempt, Retake
from labd.rig.session.player import Player
from labd.rig.session.survey import Survey, take_survey

REST_S = 3.0
QUIET_MARKER = 0.03
"""Its level against the usual marker's."""
_TAIL_BLOCK_S = 0.02
_AUDIBLE_TAIL = 0.03
_LONGEST_SWELL_S = 0.5
_LEAST_EXPECTED = 1e-3
_PLAYING_SEGMENTS = ("guitar", "scoring")


@dataclass(frozen=True)
class _Observation:
    """An attempt's output as RMS in fine blocks, with the stretches that looked wrong."""

    attempt: Attempt
    heard: Signal
    expected: Signal
    suspects: list[Stretch]
    playing: PlayingLevels | None


class DeviceWatch:
    def __init__(self, player: Player, aligner: Aligner, tolerance_db: float) -> None:
        self.tail_s = 0.0
        """For how long the device rings on audibly."""
        self.recovery_s = 0.0
        """The rest after which it has forgotten a loud passage."""
        self.needs_quiet_marker = False
        """A compressor or a gate may respond to the loud marker just as its bypass does."""
        self._player = player
        self._aligner = aligner
        self._rate = player.rig.rate
        self._top = player.rig.top_volts / player.rig.played_volts
        self._tolerance_db = tolerance_db
        self._first: MarkerResponse | None = None
        self._ladder: Passage | None = None
        self._survey: Survey | None = None
        self._surveyed_s = 0.0
        self._tail_level = 0.0
        self._noise = 0.0
        self._gated_below = 0.0
        self._playing: PlayingLevels | None = None
        self._earlier: list[_Observation] = []
        """The attempts at the present take whose markers both got a good response."""
        self._last_good_s = 0.0

    @property
    def rest_s(self) -> float:
        """Return the seconds of silence that the device needs on either side of the closing marker."""
        return max(self.tail_s, self.recovery_s)

    @property
    def has_first_response(self) -> bool:
        return self._first is not None

    def started_late(self, attempt: Attempt) -> bool:
        """Return whether some of the opening response is missing, as when an interface is still muted."""
        length = attempt.marker.stop - attempt.marker.start
        opening, closing = (
            blocks(advance(attempt.recorded, start + attempt.delay, length), length // 5).std(axis=1)
            for start in (attempt.marker.start, attempt.closing_start)
        )
        return bool(opening[0] < 0.5 * closing[0] and opening[0] < 0.5 * max(opening[-1], closing[-1] / 10))

    def learn_first_response(self, attempt: Attempt) -> None:
        passage = attempt.passage
        self._first = self._response(attempt, attempt.marker.start)
        self._noise = float(passage.noise.std())
        self._ladder = passage.part("ladder") if "ladder" in passage.segments else None
        if self._ladder and self._first.dryness > 0.85:
            tones = dict(zip(LADDER_DB, ladder_tones(self._ladder, self._rate), strict=True))
            range_db = to_db(tones[-12].fundamental / (tones[-42].fundamental + TINY))
            self.needs_quiet_marker = abs(range_db - 30) > 3
        tail_s = tail_length_s(passage, self._rate)
        tail_level = self._tail_after(attempt, attempt.marker.stop, tail_s)
        if tail_level > max(_AUDIBLE_TAIL * self._first.level, 3 * self._noise):
            # One that outlasts the pause after the marker may be far longer.
            self.tail_s = tail_s * (2 if tail_s > 0.9 * LONGEST_TAIL_S else 1)
            self._tail_level = tail_level
            # What is left of earlier sounds adds to every response.
            self._tolerance_db += 1

    def moves_in_time(self, attempt: Attempt) -> bool:
        self._ensure_survey(attempt)
        return bool(self._survey and self._survey.moves_in_time)

    def review(self, attempt: Attempt, retakes: int) -> list[str]:
        """Raises `Retake` unless the attempt is good. Returns what was wrong with earlier ones, as far as it shows."""
        assert self._first
        opening = self._response(attempt, attempt.marker.start)
        closing = self._response(attempt, attempt.closing_start) if attempt.has_closing_response else opening
        seen = self._observe(attempt)
        is_odd = not (self._is_usual(opening) and self._is_usual(closing))
        if (is_odd or self._unexplained(seen)) and self._may_modulate(opening, closing, retakes):
            self._ensure_survey(attempt)
            seen = self._observe(attempt)
        self._check_markers(seen, opening, closing)
        unexplained = self._unexplained(seen)
        self._earlier.append(seen)
        if unexplained:
            raise Retake(None, self._failure(self._describe(attempt, unexplained[0]), "at other moments each time"))
        is_new_suspicion = retakes < ATTEMPTS - 1 and not any(map(self._suspicions, self._earlier[:-1]))
        if is_new_suspicion and (suspicions := self._suspicions(seen)):
            # A stepped LFO may do this by itself, so it costs one retake and is never held against the device.
            raise Retake(None, self._failure(self._describe(attempt, suspicions[0])))
        return self._accept(seen)

    def review_modulation(self, last: Attempt) -> None:
        """Survey a modulated device again at the end of a session, and raise `LabError` if it has changed."""
        if not (self._survey and self._survey.varies):
            return
        for _ in range(ATTEMPTS):
            survey = self._take_survey()
            change = survey.change_since(self._survey, self._tolerance_db) if survey else "kept cutting in and out"
            if change is None:
                return
        when = f"between {self._surveyed_s:.1f} s and {last.when(len(last.played) / self._rate)}"
        raise self._failure(f"{change} {when}", "and did not recover")

    def _check_markers(self, seen: _Observation, opening: MarkerResponse, closing: MarkerResponse) -> None:
        assert self._first
        attempt = seen.attempt
        if not self._is_usual(opening):
            change = describe_change(self._first, opening)
            event = f"{change} between {self._last_good_s:.1f} s and {attempt.when(attempt.marker.start / self._rate)}"
            raise Retake(None if self.tail_s else f"the device {event}", self._failure(event))
        self._last_good_s = attempt.start_s + attempt.marker.stop / self._rate
        if not self._is_usual(closing):
            change = describe_change(self._first, closing)
        elif self._has_lost_its_tail(attempt):
            change = "lost its echoes or its reverberation, as if bypassed"
        elif self._has_lost_its_dynamics(attempt, closing):
            change = "began to treat loud and quiet alike, as if bypassed"
        else:
            self._last_good_s = attempt.start_s + attempt.closing_start / self._rate
            return
        onset_s = _onset_s(self._unexplained(seen), to_db(closing.level / (self._first.level + TINY)))
        # A slow compressor or a long tail also spoils the closing response, until it is given a rest.
        self.recovery_s = min(self.recovery_s + REST_S, 2 * REST_S)
        if onset_s is not None:
            event = f"{change}, {attempt.when(onset_s)}"
        else:
            event = f"{change} between {self._last_good_s:.1f} s and {attempt.when(attempt.closing_start / self._rate)}"
        raise Retake(f"the device {event}" if change == STOPPED else None, self._failure(event))

    def _failure(self, event: str, outcome: str = "and two retakes were no better") -> LabError:
        rig = self._player.rig
        advice = "Check its cable and the interface's gains."
        if not rig.is_loopback:
            advice = "Check its power, cables, footswitch and knobs. If it is meant to, set steady = false in its file."
        return LabError(f"The session stopped: {rig.subject} {event}, {outcome}. {advice}")

    def _accept(self, seen: _Observation) -> list[str]:
        assert self._first
        events = [
            f"the device {self._describe(earlier.attempt, stretch)}"
            for earlier in self._earlier[:-1]
            for stretch in self._worth_a_retake(earlier.suspects)
            if not (self._recurs(stretch, earlier, seen) or self._may_be_a_swell(stretch))
        ]
        for stretch in seen.suspects:
            if stretch.kind == "silent" and stretch.expected < self._first.level / 4:
                self._gated_below = max(self._gated_below, 2 * stretch.expected)
        self._playing = self._playing or seen.playing
        self._earlier = []
        return events[:1]

    def _response(self, attempt: Attempt, start: int) -> MarkerResponse:
        return read_response(attempt.played[attempt.marker], attempt.recorded, start + attempt.delay, self._rate)

    def _known_responses(self) -> list[MarkerResponse]:
        assert self._first
        return [self._first, *(self._survey.responses if self._survey and self._survey.varies else ())]

    def _is_usual(self, response: MarkerResponse) -> bool:
        assert self._first
        # Echoes add to a response, but leave the first one whole within it.
        if (
            self.tail_s
            and abs(to_db(response.gain_over(self._first))) < self._tolerance_db
            and response.level > self._first.level
        ):
            return True
        return ResponseRange.of(self._known_responses(), self._tolerance_db).holds(response)

    def _may_modulate(self, opening: MarkerResponse, closing: MarkerResponse, retakes: int) -> bool:
        assert self._first
        if self.tail_s:
            # Its echoes would blur a survey, so a rest gets the first chance.
            return (retakes > 0 and opening.correlation(self._first) < 0.99) or retakes > 1
        return retakes > 0 or max(opening.difference(self._first), closing.difference(self._first)) > LEAST_DIFFERENCE

    def _take_survey(self) -> Survey | None:
        self._player.rest(self.rest_s)
        survey = take_survey(self._player, self._aligner, rings=self.tail_s > 0)
        self._player.rest(self.rest_s)
        return survey

    def _ensure_survey(self, attempt: Attempt) -> None:
        assert self._first
        if self._survey is None:
            survey = self._take_survey()
            # A survey of a device that has already changed says nothing of what is usual.
            if survey and ResponseRange.of(survey.responses, self._tolerance_db).holds(self._first):
                self._survey = survey
                self._surveyed_s = attempt.start_s

    def _tail_after(self, attempt: Attempt, sample: int, tail_s: float) -> float:
        size = round(_TAIL_BLOCK_S * self._rate)
        tail = advance(attempt.recorded, sample + attempt.delay + 2 * size, round(tail_s * self._rate) + 5 * size)
        levels = np.linalg.norm(band_rms(blocks(tail, size), self._rate), axis=1)
        return float(without_ticks(levels, _TAIL_BLOCK_S).max())

    def _has_lost_its_tail(self, attempt: Attempt) -> bool:
        stop = attempt.closing_start + attempt.marker.stop - attempt.marker.start
        was_recorded = len(attempt.played) - stop >= round(self.tail_s * self._rate)
        if not (self.tail_s and was_recorded):
            return False
        return self._tail_after(attempt, stop, self.tail_s) < max(
            self._tail_level / 8, min(self._tail_level / 2, 1.5 * self._noise)
        )

    def _has_lost_its_dynamics(self, attempt: Attempt, closing: MarkerResponse) -> bool:
        if attempt.quiet_start is None or (self._survey and self._survey.varies):
            return False
        quiet = self._response(attempt, attempt.quiet_start)
        return abs(to_db(quiet.gain_over(closing) / QUIET_MARKER)) < 0.2

    def _observe(self, attempt: Attempt) -> _Observation:
        rate = self._rate
        passage = attempt.passage
        dry = passage.dry[: len(attempt.programme)]
        wet = passage.wet[: len(dry)] - np.median(attempt.silence(attempt.recorded))
        typical = np.mean([response.levels for response in self._known_responses()], axis=0)
        marker = attempt.played[attempt.marker]
        band_gains = typical[1:] / band_rms(marker[len(marker) // 3 :], rate)
        # A device that clips gives no more for a louder input.
        expected = np.minimum(level_faults.expected_levels(dry, band_gains, rate), typical[0])
        heard = block_rms(wet, round(FINE_BLOCK_S * rate))
        suspects = level_faults.silent_stretches(heard, expected, self._noise, self._gated_below)
        suspects += level_faults.level_jumps(dry, wet, rate, self._noise)
        if not self.tail_s:
            # A sweep is a steady tone too, and steps where a digital device's band ends. Nothing is expected there.
            played = block_rms(dry, round(FINE_BLOCK_S * rate)) * (expected > _LEAST_EXPECTED * expected.max())
            suspects += level_faults.tone_steps(played, heard, self._noise)
        if not (self.tail_s or (self._survey and self._survey.varies)):
            suspects += deviations_between_sweeps(passage, rate, self._noise)
            suspects += deviations_from_ladder(passage, self._ladder, rate, self._noise) if self._ladder else []
        playing = None
        for segment in filter(None, map(passage.segments.get, _PLAYING_SEGMENTS)):
            part = slice(segment.start, segment.start + segment.length)
            offset_s = segment.start / rate
            playing = PlayingLevels.of(dry[part] / self._top, wet[part], rate, band_gains, self._noise)
            if stray := level_faults.find_level_outlier(playing, self._playing):
                suspects.append(replace(stray, start_s=stray.start_s + offset_s, stop_s=stray.stop_s + offset_s))
        return _Observation(attempt, heard, expected, sorted(suspects, key=lambda stretch: stretch.start_s), playing)

    def _worth_a_retake(self, suspects: list[Stretch]) -> list[Stretch]:
        survey = self._survey
        return [stretch for stretch in suspects if not (survey and survey.varies and survey.accounts_for(stretch))]

    def _may_be_a_swell(self, stretch: Stretch) -> bool:
        """Return whether it may be a reverb's modulated tail, which swells by itself and differently each time."""
        return self.tail_s > 0 and stretch.kind == "level" and stretch.stop_s - stretch.start_s < _LONGEST_SWELL_S

    def _suspicions(self, seen: _Observation) -> list[Stretch]:
        survey = self._survey
        return [stretch for stretch in seen.suspects if survey and survey.varies and survey.makes_unlikely(stretch)]

    def _unexplained(self, seen: _Observation) -> list[Stretch]:
        return [
            stretch
            for stretch in self._worth_a_retake(seen.suspects)
            if not any(self._recurs(stretch, seen, earlier) for earlier in self._earlier)
        ]

    @staticmethod
    def _recurs(stretch: Stretch, seen: _Observation, other: _Observation) -> bool:
        return not level_faults.differs(stretch, seen.heard, other.heard) or any(map(stretch.overlaps, other.suspects))

    @staticmethod
    def _describe(attempt: Attempt, stretch: Stretch) -> str:
        if stretch.kind == "silent":
            return f"stopped responding for {stretch.stop_s - stretch.start_s:.2f} s, {attempt.when(stretch.start_s)}"
        return f"changed its level by {stretch.change_db:+.1f} dB, {attempt.when(stretch.start_s)}"


def _onset_s(suspects: list[Stretch], change_db: float) -> float | None:
    """When a lasting change of that size began, if a stretch shows it."""
    for stretch in suspects:
        if stretch.kind == "silent" and change_db < -20:
            return stretch.start_s
        if stretch.kind == "level" and abs(abs(stretch.change_db) - abs(change_db)) < 0.7 * abs(change_db):
            # Where most of a take is faulty, it is the healthy start that stands out.
            return stretch.start_s if stretch.change_db * change_db > 0 else stretch.stop_s
    return None
