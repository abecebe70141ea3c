"""Checks that no samples went missing from a take, and allows for an input on a clock of its own."""

import numpy as np
import soxr

from labd.dsp.alignment import find_arrival
from labd.dsp.arrays import Signal
from labd.dsp.stimuli.programme import marker_series
from labd.errors import LabError
from labd.recording_faults.session.clock_drift import clock_drift, lateness_samples
from labd.recording_faults.session.glitches import LOOPBACK_DISTORTION_DB, loopback_glitch
from labd.recording_faults.session.input_faults import zero_gap
from labd.rig.session.aligner import search_window
from labd.rig.session.attempt import ATTEMPTS, Attempt, Retake
from labd.rig.session.player import Player

_LEAST_SLIP_SAMPLES = 8
_LEAST_DRIFT = 1e-6
_DRIFT_WANDER = 5e-6


class Continuity:
    def __init__(self, player: Player, loopback_thd_db: float) -> None:
        self.warnings: list[str] = []
        self.drift = 0.0
        """The share by which the input's clock was fast in the last take."""
        self._player = player
        self._backend = player.rig.backend
        self._rate = player.rig.rate
        self._distortion_db = max(LOOPBACK_DISTORTION_DB, loopback_thd_db)
        self._clocks_compared = False

    def dropout(self, attempt: Attempt, offset_s: float | None = None) -> Retake:
        when = "" if offset_s is None else f" {attempt.when(offset_s)}"
        message = (
            f"The {attempt.name} take had dropouts {ATTEMPTS} times running{when and ', first'}{when}. "
            f"{self._backend.buffer_advice}, or take other load off the machine."
        )
        return Retake(f"it had a dropout{when}", LabError(message))

    def follow_clock(self, attempt: Attempt) -> None:
        """Puts the attempt's recordings on the output's clock."""
        if not self._backend.is_live or (self._clocks_compared and not self.drift):
            return
        channel = attempt.recorded if attempt.direct is None else attempt.direct
        arrival = find_arrival(attempt.opening, search_window(attempt, channel), self._rate)
        lateness = self._lateness(attempt, channel, arrival.peak) if arrival.is_clear else None
        distance = attempt.closing_start - attempt.marker.start
        if not self._clocks_compared and arrival.is_clear and (self._backend.is_split or abs(lateness or 0) > 0.5):
            self._compare_clocks(arrival.peak)
        if not self.drift:
            return
        if lateness is not None and abs(lateness / distance - self.drift) < _DRIFT_WANDER:
            self.drift = lateness / distance
        attempt.recorded = self._on_output_clock(attempt.recorded)
        attempt.direct = None if attempt.direct is None else self._on_output_clock(attempt.direct)

    def _on_output_clock(self, channel: Signal) -> Signal:
        return np.asarray(soxr.resample(channel, self._rate * (1 + self.drift), self._rate, "VHQ"))

    def _compare_clocks(self, delay: int) -> None:
        self._clocks_compared = True
        series = marker_series(self._rate, self._player.rig.top_volts, 10, (0.15, 0.2))
        played = self._player.in_full_scale(series)
        returned = self._player.play("comparing clocks", played, counts=False)
        channel = returned.recorded if returned.direct is None else returned.direct
        markers = [segment for name, segment in series.segments.items() if name != "silence"]
        drift = clock_drift(channel, [marker.start + delay for marker in markers], markers[0].length, self._rate)
        if drift is not None and abs(drift) > _LEAST_DRIFT:
            self.drift = drift
            self.warnings.append(
                f"The input's clock differs from the output's by {1e6 * drift:+.0f} ppm. The takes are corrected, but "
                "agree only to half a sample. For the best models, use one interface or lock the two clocks."
            )
        elif drift is None and self._backend.is_split:
            self.warnings.append(
                "Input and output are separate devices, and their clocks could not be compared. Add a loopback."
            )

    def _lateness(self, attempt: Attempt, channel: Signal, delay: int) -> float | None:
        response = slice(attempt.marker.start + delay, attempt.marker.stop + delay)
        return lateness_samples(channel, response, attempt.closing_start - attempt.marker.start, self._rate)

    def check_zeros(self, attempt: Attempt) -> None:
        for channel in (attempt.recorded, attempt.direct):
            if channel is None or not self._backend.has_converters:
                continue
            if (sample := zero_gap(channel, attempt.silence(channel))) is not None:
                raise self.dropout(attempt, sample / self._rate)

    def check_loopback(self, attempt: Attempt) -> None:
        if attempt.direct is None or attempt.latency is None:
            return
        arguments = (attempt.played, attempt.direct, attempt.latency, attempt.marker, self._rate, self._distortion_db)
        if (sample := loopback_glitch(*arguments)) is not None:
            raise self.dropout(attempt, sample / self._rate)

    def has_slipped(self, attempt: Attempt) -> bool:
        """Return whether the closing marker came back too early or too late, where there is no loopback."""
        if attempt.direct is not None or not self._backend.has_converters:
            return False
        return abs(self._lateness(attempt, attempt.recorded, attempt.delay) or 0) >= _LEAST_SLIP_SAMPLES
