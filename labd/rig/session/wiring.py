"""Checks that what came back came through the right cables, whole and unclipped."""

from labd.dsp.alignment import find_arrival
from labd.dsp.arrays import Signal
from labd.dsp.correlation import best_match
from labd.dsp.envelopes import steady_part
from labd.dsp.signals import TINY, advance, flat_tops, rms, to_db
from labd.platform.audio_advice import processing_advice, silence_advice
from labd.recording_faults.session.input_faults import (
    CROSSTALK_DB,
    best_gain_db,
    clipping_level,
    is_digital_copy,
    is_noiseless,
)
from labd.recording_faults.session.processing import processing_of_cable
from labd.rig.session.aligner import search_window
from labd.rig.session.attempt import Attempt, BadSignal, Clipped, NoResponse, Retake
from labd.rig.session.rig import Rig

# Below this a flat top is as likely the device's own, and only earns a warning.
_SURELY_THE_INPUT = 0.7
_LOOPBACK_TOLERANCE_DB = 0.5


class Wiring:
    def __init__(self, rig: Rig) -> None:
        self.warnings: list[str] = []
        self.loopback_gain_db: float | None = None
        """As the session's first good take showed it."""
        self._latest_gain_db = 0.0
        self._rig = rig
        self._device = rig.setup.device
        self._interface = rig.setup.interface

    def check_system(self, attempt: Attempt) -> None:
        """Refuse what a system does to an input. Later checks would take it for a loose cable, or for dropouts."""
        if not self._rig.backend.is_live:
            return
        analogue = [attempt.recorded] * (not self._device.digital)
        analogue += [attempt.direct] if attempt.direct is not None and not self._interface.digital_loopback else []
        if analogue and not any(channel.any() for channel in analogue):
            cause = "The input gives nothing but zeros, not even noise, so the system is withholding it."
            raise Retake("the input was withheld", BadSignal(f"{cause} {silence_advice()}"))
        is_gated = any(channel.any() and is_noiseless(attempt.silence(channel)) for channel in analogue)
        effect = "gate" if is_gated and self._rig.backend.may_be_processed else None
        cable = attempt.recorded if self._rig.is_loopback else attempt.direct
        if cable is not None and self.loopback_gain_db is None:
            effect = effect or self._processing_of(cable, attempt)
        elif cable is None and self._rig.backend.may_be_processed:
            self.warnings.append(
                "The audio passed the system's mixer, whose gain control would be taken for the device's own. "
                "Use exclusive mode, or add a loopback, which shows it."
            )
        if effect:
            cause = f"A {effect} acts on the input, and the model would copy it."
            raise Retake(f"a {effect} acted on the input", BadSignal(f"{cause} {processing_advice()}"))

    @staticmethod
    def _processing_of(cable: Signal, attempt: Attempt) -> str | None:
        arrival = find_arrival(attempt.opening, search_window(attempt, cable), attempt.rate)
        heard = advance(cable, arrival.peak, len(attempt.played))
        opening = heard[attempt.marker]
        closing = advance(heard, attempt.closing_start, len(opening))
        # A cable that came out, or samples that went missing, have checks of their own.
        if not arrival.is_clear or abs(opening @ closing) < 0.5 * len(opening) * rms(opening) * rms(closing) + TINY:
            return None
        return processing_of_cable(attempt.played, heard, float(attempt.silence(cable).std()), attempt.rate)

    def check_clipping(self, attempt: Attempt) -> None:
        loopback = ("loopback", attempt.direct, self._interface.digital_loopback)
        main = ("loopback" if self._rig.is_loopback else "device", attempt.recorded, self._device.digital)
        for channel, samples, is_digital in (main, loopback):
            if samples is None:
                continue
            fixes = "that input's gain" if channel == "loopback" else "that input's gain, the device's volume"
            where = f"on the {channel}'s input in the {attempt.name} take"
            advice = f"Lower {fixes}, or safe_input_volts in the device's file."
            if flat_tops(samples).any():
                if self._rig.backend.has_converters:
                    raise Clipped(f"The interface's converter clipped {where}. {advice}")
                self.warnings.append(
                    "The output is clipped at full scale. If that is not the device's own sound, have the command "
                    "write floating-point samples, or lower safe_input_volts."
                )
            elif self._rig.backend.has_converters and not is_digital:
                self._check_preamp(attempt, samples, where, advice)

    def _check_preamp(self, attempt: Attempt, samples: Signal, where: str, advice: str) -> None:
        silence = attempt.silence(samples)
        if is_noiseless(silence):
            return
        noise = float(steady_part(silence, attempt.rate // 100).std())
        if (level := clipping_level(samples, noise, attempt.rate)) is None:
            return
        if level > _SURELY_THE_INPUT:
            raise Clipped(
                f"The signal is cut flat at {to_db(level):.1f} dBFS {where}: the input's preamp clipped. {advice}"
            )
        self.warnings.append(
            f"The signal is cut flat at {to_db(level):.0f} dBFS. If that is not the device's own sound, an input "
            "stage clipped: lower the device's volume."
        )

    def check_loopback(self, attempt: Attempt) -> int | None:
        """Returns the round trip without the device, where it can be known."""
        if attempt.direct is None:
            return None if self._rig.backend.has_converters else 0
        arrival = find_arrival(attempt.opening, search_window(attempt, attempt.direct), attempt.rate)
        marker = attempt.played[attempt.marker]
        response = advance(attempt.direct, attempt.marker.start + arrival.peak, len(marker))
        gain_db = to_db(float(response.std()) / rms(marker))
        if not arrival.is_clear or gain_db < CROSSTALK_DB:
            leak = f", only crosstalk at {gain_db:.0f} dB" if arrival.is_clear else ""
            problem = f"no signal on the loopback{leak}, {attempt.when(0)}"
            raise Retake(f"there was {problem}", BadSignal(f"There is {problem}. {self._loopback_advice()}"))
        if self._is_copy(attempt, attempt.direct, arrival.peak) and not self._interface.digital_loopback:
            raise self._digital_copy(is_loopback=True)
        change_db = 0.0 if self.loopback_gain_db is None else gain_db - self.loopback_gain_db
        if abs(change_db) > _LOOPBACK_TOLERANCE_DB:
            problem = f"the loopback's level had moved by {change_db:+.1f} dB, {attempt.when(0)}"
            advice = "Leave the interface's gains alone during a session, and check the cable."
            raise Retake(problem, BadSignal(f"The session stopped: {problem}. {advice}"))
        self._latest_gain_db = gain_db
        return arrival.peak

    def learn(self, attempt: Attempt) -> None:
        """Remember the loopback's gain from the attempt that was last checked, once it has proved good."""
        if attempt.direct is not None and self.loopback_gain_db is None:
            self.loopback_gain_db = self._latest_gain_db

    def check_device(self, attempt: Attempt) -> None:
        """Return whether anything is there at all. Later takes are compared with the first."""
        passage = attempt.passage
        subject = self._rig.subject
        gain_db = best_gain_db(passage.dry, passage.wet, attempt.rate)
        if gain_db is None:
            gain_db = self._gain_within_noise_db(attempt)
        if gain_db is None:
            message = f"There is no signal from {subject}: the recording is silent or only noise. {self._advice()}"
            raise Retake(f"{subject} did not respond", NoResponse(message))
        if gain_db < CROSSTALK_DB and self._rig.backend.has_converters and not self._device.quiet:
            message = f"There is no signal from {subject}, only crosstalk at {gain_db:.0f} dB. {self._advice()}"
            if not self._rig.is_loopback:
                message += " If it really is that quiet, raise the input's gain or set quiet = true in its file."
            raise Retake(f"{subject} did not respond", NoResponse(message))
        if self._is_copy(attempt, attempt.recorded, attempt.delay) and not self._device.digital:
            raise self._digital_copy(self._rig.is_loopback)

    def _gain_within_noise_db(self, attempt: Attempt) -> float | None:
        """Find the gain by correlation. With enough gain, a device's hiss is as loud as its response."""
        window = search_window(attempt, attempt.recorded)
        if not window.any() or not find_arrival(attempt.opening, window, attempt.rate).is_clear:
            return None
        marker = attempt.played[attempt.marker].astype(float)
        position, correlation = best_match(window, marker)
        return to_db(correlation * rms(window[position : position + len(marker)]) / rms(marker))

    def _is_copy(self, attempt: Attempt, channel: Signal, delay: int) -> bool:
        marker = attempt.played[attempt.marker].astype(float)
        response = advance(channel, attempt.marker.start + delay, len(marker)).astype(float)
        return self._rig.backend.is_live and is_digital_copy(marker, response, attempt.silence(channel))

    def _digital_copy(self, is_loopback: bool) -> BadSignal:
        subject = "the loopback" if is_loopback else self._rig.subject
        setting = "interface.digital_loopback = true in lab.toml" if is_loopback else "digital = true in its file"
        return BadSignal(
            f"The input of {subject} is a digital copy of the output, so nothing went through a cable. It is probably "
            "a sound server's monitor, or the interface's internal loop. Name the real input (interface.input_name, "
            f"or the channel), or if the loop really is digital, set {setting}."
        )

    def _advice(self) -> str:
        if self._rig.is_loopback:
            return self._loopback_advice()
        patch = self._device.patch
        cables = f"the cables at output {patch.output} and input {patch.input}, " if patch else ""
        return f"Check {cables}the device's power and its volume."

    def _loopback_advice(self) -> str:
        patch = self._interface.loopback or self._device.patch
        return f"Connect its cable from {patch}, or remove it from lab.toml."
