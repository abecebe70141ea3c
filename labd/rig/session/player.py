"""Plays a signal on the rig under a deadline, and reports progress."""

import time
from dataclasses import replace

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.signals import to_db
from labd.dsp.stimuli.programme import TRAINER_TAKE, Programme
from labd.rig.backends.base import Returned
from labd.rig.session.rig import Rig, Supervisor

_TYPICAL_SESSION_S = 70.0
_CLOSING_LIMIT_S = 5.0
_METER_FLOOR_DBFS = -120.0
_CONVERTER_STEPS = 2**23


class Player:
    """Progress is `done_s` and what is playing, out of `expected_s`. With `metered` it carries the inputs' peaks."""

    def __init__(self, supervisor: Supervisor, rig: Rig, metered: bool = False) -> None:
        self.rig = rig
        self.expected_s = _TYPICAL_SESSION_S
        self.done_s = 0.0
        self.owed_rest_s = 0.0
        """A pause that must come before any further sound, and that the last take of all can do without."""
        self._supervisor = supervisor
        self._metered = metered
        self._elapsed_s = 0.0

    def in_full_scale(self, programme: Programme) -> Signal:
        samples = programme.samples / self.rig.played_volts
        # A trainer's file must come back from the store with every bit.
        if self.rig.backend.has_converters and TRAINER_TAKE not in programme.segments:
            # No converter plays finer steps, and they would take a quarter of the stimulus's room on the disk.
            samples = np.round(samples * _CONVERTER_STEPS) / _CONVERTER_STEPS
        return samples.astype(np.float32)

    def play(self, activity: str, played: Signal, counts: bool = True) -> Returned:
        """`played` is in units of full scale. What does not count leaves the progress where it is."""
        self._take_owed_rest()
        backend = self.rig.backend
        duration_s = len(played) / self.rig.rate

        def progress(share: float) -> None:
            fraction = (self.done_s + counts * share * duration_s) / self.expected_s
            self._supervisor.progress(fraction, activity, self._peaks_dbfs if self._metered else dict)

        progress(0)
        started_at = time.time()
        with self._supervisor.deadline(
            backend.time_limit_s(duration_s), backend.timeout_cause, unavailable=backend.is_live
        ):
            returned = backend.play(played, progress)
        if not backend.is_live:
            returned = replace(returned, start_s=self._elapsed_s, started_at=started_at)
        self._elapsed_s += duration_s
        return returned

    def rest(self, seconds: float) -> None:
        """Silence, for a device to recover in. Software starts afresh with every take, and needs none."""
        if self.rig.backend.is_live and seconds > 0:
            self.play("a pause", np.zeros(round(seconds * self.rig.rate), np.float32), counts=False)

    def _take_owed_rest(self) -> None:
        seconds = self.owed_rest_s
        self.owed_rest_s = 0.0
        self.rest(seconds)

    def _peaks_dbfs(self) -> dict[int, float]:
        peaks = self.rig.backend.input_peaks()
        return {number: round(max(_METER_FLOOR_DBFS, to_db(level)), 1) for number, level in peaks.items()}

    def hand_over(self) -> None:
        """Close the back end, but leave its stream open for a session that follows at once."""
        if self._supervisor.is_followed():
            self._take_owed_rest()
            self.rig.backend.hand_over()
        self.close()

    def close(self) -> None:
        backend = self.rig.backend
        with self._supervisor.deadline(_CLOSING_LIMIT_S, backend.timeout_cause, unavailable=backend.is_live):
            backend.close()
