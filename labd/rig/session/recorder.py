"""Records single takes: plays, checks, aligns and saves each one, and repeats those that went wrong."""

from datetime import UTC, datetime

import numpy as np

from labd.dsp.signals import advance
from labd.dsp.stimuli.programme import AFTER_MARKER_S, Programme
from labd.inventory.schema import LabConfig
from labd.rig.backends.base import Returned
from labd.rig.session.aligner import Aligner
from labd.rig.session.attempt import ATTEMPTS, Attempt, BadSignal, Retake
from labd.rig.session.continuity import Continuity
from labd.rig.session.device_watch import QUIET_MARKER, REST_S, DeviceWatch
from labd.rig.session.player import Player
from labd.rig.session.rig import Rig, Supervisor
from labd.rig.session.wiring import Wiring
from labd.store.captures import Take
from labd.store.hdf5 import write_tree

_BEFORE_QUIET_MARKER_S = 0.5


class Recorder:
    def __init__(
        self, supervisor: Supervisor, rig: Rig, lab: LabConfig, metered: bool = False, watches: bool = True
    ) -> None:
        self.takes: dict[str, Take] = {}
        self.retakes = 0
        self.player = Player(supervisor, rig, metered)
        self.wiring = Wiring(rig)
        self._rig = rig
        self._backend = rig.backend
        self._rate = rig.rate
        self._warnings: list[str] = []
        self._last: Attempt | None = None
        self._aligner = Aligner(rig.backend.has_converters, is_one_stream=rig.backend.is_live)
        self._continuity = Continuity(self.player, lab.calibration.top_thd_n_db)
        tolerances = rig.setup.device.tolerances or lab.tolerances
        self._watch = DeviceWatch(self.player, self._aligner, tolerances.gain_db)
        self._is_watched = watches and rig.setup.device.steady and not rig.backend.is_exact
        self._is_starting = rig.backend.is_live
        """Until one attempt has been made, an interface may still be muted or settling."""

    @property
    def warnings(self) -> list[str]:
        sources = (self._rig, self._backend, self.wiring, self._continuity)
        return list(dict.fromkeys([*(text for source in sources for text in source.warnings), *self._warnings]))

    def record(self, name: str, programme: Programme) -> Take:
        setbacks: list[Retake] = []
        events: list[str] = []
        while True:
            was_starting = self._is_starting
            try:
                take, passed = self._try(name, programme, len(setbacks))
                break
            except Retake as setback:
                self.retakes += 1
                # Start-up trouble is nobody's fault, and costs no attempt.
                if not (was_starting and not self._watch.has_first_response):
                    setbacks.append(setback)
                    events += filter(None, [setback.event])
                if len(setbacks) == ATTEMPTS:
                    raise self._cause(setbacks) from None
                self.player.rest(max(REST_S * len(setbacks), self._watch.rest_s))
            finally:
                self._is_starting = False
        for event in (events + passed)[:1]:
            self._warnings.append(f"The {name} take was recorded again, because {event}.")
        write_tree(self._rig.setup.scratch_folder / f"{name}.h5", take.tree())
        self.player.done_s += len(programme) / self._rate
        self.takes[name] = take
        return take

    def finish(self) -> None:
        """Makes the last check of a session with several takes, and lets go of the interface."""
        if self._is_watched and self._last and len(self.takes) > 1:
            self._watch.review_modulation(self._last)
        self.player.hand_over()

    @staticmethod
    def _cause(setbacks: list[Retake]) -> Exception:
        """Return the error to report: usually the first, but a cable that comes out looks like a dropout at first."""
        last = setbacks[-1].error
        return last if isinstance(last, BadSignal) else setbacks[0].error

    def _try(self, name: str, programme: Programme, retakes: int) -> tuple[Take, list[str]]:
        """Record once. Return the take, and the passing faults that it shows earlier attempts to have had."""
        attempt, returned = self._play(name, programme)
        if not np.isfinite(attempt.recorded).all():
            raise BadSignal("The recording has NaN or infinite samples. Restart the device, and retry.")
        if returned.dropouts:
            raise self._continuity.dropout(attempt)
        self.wiring.check_clipping(attempt)
        self.wiring.check_system(attempt)
        self._continuity.check_zeros(attempt)
        self._continuity.follow_clock(attempt)
        attempt.latency = self.wiring.check_loopback(attempt)
        self._continuity.check_loopback(attempt)
        attempt.delay = self._aligner.delay(attempt)
        is_rough = self._aligner.is_rough
        if not (self._is_watched and self._watch.has_first_response):
            self.wiring.check_device(attempt)
        if not self._watch.has_first_response:
            if self._is_starting and self._watch.started_late(attempt):
                raise Retake(None, BadSignal("The interface was still muted."))
            self._watch.learn_first_response(attempt)
            self._aligner.learn(attempt)
        if self._continuity.has_slipped(attempt) and not self._watch.moves_in_time(attempt):
            raise self._continuity.dropout(attempt)
        passed = self._watch.review(attempt, retakes) if self._is_watched else []
        self._aligner.learn(attempt)
        self.wiring.learn(attempt)
        self._last = attempt
        if is_rough:
            self._warnings.append("The output is too unlike the input to be aligned to the sample.")
        if not (self.takes or retakes):
            # The first take was played before its tail was known.
            self.player.owed_rest_s = self._watch.tail_s
        return self._take(attempt, returned), passed

    def _play(self, name: str, programme: Programme) -> tuple[Attempt, Returned]:
        played = self.player.in_full_scale(programme)
        rate = self._rate
        segment = programme.segments["marker"]
        last = list(programme.segments.values())[-1]
        marker = played[segment.start : segment.start + segment.length]
        closing_start = len(played) + max(0, round(self._watch.rest_s * rate) - last.tail)
        quiet_start = None
        if not self._backend.is_exact:
            # The marker again at the end shows whether samples went missing, or the device changed, in between.
            played = np.concatenate([advance(played, 0, closing_start), marker])
            played = np.pad(played, (0, round((AFTER_MARKER_S + self._watch.rest_s) * rate)))
        if self._is_watched and self._watch.needs_quiet_marker:
            quiet_start = len(played) + round(_BEFORE_QUIET_MARKER_S * rate)
            played = np.concatenate([advance(played, 0, quiet_start), QUIET_MARKER * marker])
            played = np.pad(played, (0, round(self._watch.rest_s * rate)))
        played = np.pad(played, (0, self._aligner.overrun_samples))
        returned = self.player.play(f"{name} take", played)
        attempt = Attempt(
            name,
            programme,
            played,
            closing_start,
            returned.recorded,
            returned.direct,
            returned.start_s,
            returned.started_at,
            quiet_start,
        )
        return attempt, returned

    def _take(self, attempt: Attempt, returned: Returned) -> Take:
        segments = attempt.programme.segments
        kept = len(attempt.programme)
        # The closing marker is kept only where it follows at once, and so takes little room.
        if attempt.closing_start == kept and self._backend.has_converters:
            kept += segments["marker"].length + round(AFTER_MARKER_S * self._rate)
        recorded_samples = len(returned.recorded) - len(attempt.played) + kept
        return Take(
            played=attempt.played[:kept],
            recorded=returned.recorded[:recorded_samples],
            direct=None if returned.direct is None else returned.direct[:recorded_samples],
            played_volts=self._rig.played_volts,
            recorded_volts=self._rig.recorded_volts,
            recorded_rate=self._rate * (1 + self._continuity.drift) if self._continuity.drift else self._rate,
            score_from_sample=segments["scoring"].start if "scoring" in segments else kept,
            delay_samples=attempt.delay,
            direct_delay_samples=attempt.latency,
            started_at=datetime.fromtimestamp(attempt.started_at, UTC).isoformat(),
            segments=segments,
        )
