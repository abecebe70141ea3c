"""Caches the analyses of a session, from which the rules and the settings are read."""

from functools import cached_property

import numpy as np

from labd.device_analysis import levels, modulation
from labd.device_analysis.response import Tail, analyse_tail, band_pass, impulse_response
from labd.dsp.arrays import Signal
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import TINY, rms


class Readings:
    """The analyses of one recorded session. Each is done when a rule first asks for it."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.rate = recording.sample_rate

    @cached_property
    def curve(self) -> levels.LevelCurve:
        """Return the gain and THD against level."""
        return levels.level_curve(self.recording)

    @cached_property
    def dynamics(self) -> levels.Dynamics | None:
        """Return the attack and release times, or None if the session did not measure them."""
        return levels.dynamics(self.recording, self.curve)

    @cached_property
    def shares(self) -> modulation.ToneShares:
        """Return where the energy of the 1 kHz tone comes out."""
        return modulation.tone_shares(self.recording)

    @cached_property
    def motion(self) -> modulation.Motion | None:
        """Return how the steady tones move, or None if the session did not play them."""
        return modulation.analyse_motion(self.recording) if self.recording.has("steady-tones") else None

    @cached_property
    def snapshots(self) -> modulation.Snapshots:
        """Return what the responses to the clicks show."""
        return modulation.analyse_snapshots(self.recording.part("clicks", True, self.rate // 50), self.rate)

    @cached_property
    def small_signal_response(self) -> Signal:
        """Return the impulse response, measured with the quiet sweep."""
        return self._response("sweep-low")

    def _response(self, name: str) -> Signal:
        sweep = self.recording.part(name, with_tail=True)
        return impulse_response(sweep, self.rate, self.recording.segment(name).tail)

    @cached_property
    def tail(self) -> Tail:
        """Return the figures of what follows the direct sound."""
        sweep = self.recording.part("repeat-3", with_tail=True)
        response = self._response("repeat-3")
        # The same deconvolution of silence shows how much of the tail is noise and hum.
        noise = impulse_response(
            Passage(sweep.dry, np.resize(self.recording.silence, len(sweep))), self.rate, self.rate // 10
        )
        return analyse_tail(response, self.rate, rms(band_pass(noise, self.rate, 300, 8000)) ** 2)

    def sounds_after(self, pause_ms: float) -> bool:
        """Return whether sound goes on for longer than `pause_ms` once the input has stopped."""
        marker = self.recording.part("marker", with_tail=True)
        wet = band_pass(marker.wet, self.rate, 300, 8000)
        stop = self.recording.segment("marker").length
        after = wet[stop + round(pause_ms * self.rate / 1000) :]
        noise_energy = len(after) * rms(band_pass(self.recording.silence, self.rate, 300, 8000)) ** 2
        return bool(after @ after - 1.2 * noise_energy > 1e-4 * (wet[:stop] @ wet[:stop]) + TINY)
