"""A real audio interface, through sounddevice and PortAudio. One stream serves a session, or several in a row."""

import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from labd.dsp.arrays import Signal
from labd.errors import LabError, Unavailable
from labd.platform.audio_advice import unopened_advice
from labd.platform.priorities import raise_audio_thread
from labd.rig.backends import host_apis
from labd.rig.backends.base import Backend, Returned, Setup, describe_interface
from labd.rig.backends.duplex import Duplex, Transfer
from labd.rig.backends.sound_cards import choose_cards, list_cards, load_portaudio

_INVALID_SAMPLE_RATE = -9997
# Interfaces pop, stay muted or flag an underflow as a stream starts.
_PRE_ROLL_S = 0.15
_UNREPORTED_LATENCY_S = 0.25
_PROGRESS_INTERVAL_S = 0.1
_FIRST_CALLBACK_LIMIT_S = 1.0


class _OpenStream(NamedTuple):
    options: dict[str, Any]
    stream: Any
    duplex: Duplex
    opened_at: str


_handed_over: list[_OpenStream] = []
_in_use: list["PortAudioBackend"] = []


class PortAudioBackend(Backend):
    has_converters = True
    is_live = True

    def __init__(self, setup: Setup) -> None:
        assert setup.device.patch
        self._sounddevice = load_portaudio(setup.interface.host_api, setup.interface.jack_server)
        self._interface = setup.interface
        self._rate = setup.interface.sample_rate
        self._buffer_samples = setup.interface.buffer_samples
        self._patches = [patch for patch in (setup.device.patch, setup.interface.loopback) if patch]
        self._output, self._input = choose_cards(list_cards(self._sounddevice), setup.interface, self._patches)
        self._opens_all = host_apis.opens_all_channels(self._output.host_api)
        self._inputs = max(patch.input for patch in self._patches)
        if setup.all_inputs or self._opens_all:
            self._inputs = self._input.inputs
        self._duplex = Duplex([patch.output - 1 for patch in self._patches], round(_PRE_ROLL_S * self._rate))
        self.may_be_processed = host_apis.may_be_processed(self._output.host_api, setup.interface)
        self._stream: Any = None
        self._first_frame = 0
        self._peaks = np.zeros(self._inputs)
        self.is_split = self._input is not self._output
        self.played_volts = setup.interface.played_volts
        self.recorded_volts = setup.interface.recorded_volts
        self.warnings = []
        self.description = describe_interface(setup.interface) | {
            "name": self._output.name,
            "input_name": self._input.name,
            "host_api": self._output.host_api,
            "portaudio": self._sounddevice.get_portaudio_version()[1],
        }
        self.timeout_cause = f"The interface '{self._output.name}' stopped in mid-take. Check its cable and power."
        if "JACK" in self._output.host_api:
            self.buffer_advice = "Raise the sound server's buffer size (JACK's period, or PipeWire's quantum)"
        else:
            larger = min(16384, 2 * (self._buffer_samples or 1024))
            self.buffer_advice = f"Set interface.buffer_samples = {larger} in lab.toml"

    def time_limit_s(self, duration_s: float) -> float:
        return 1.1 * duration_s + 6

    def play(self, samples: Signal, progress: Callable[[float], None]) -> Returned:
        stream = self._stream or self._open()
        # Recording goes on until the last sample played has had time to come back.
        latency_s = min(2.0, sum(stream.latency) + _UNREPORTED_LATENCY_S)
        transfer = Transfer(samples, round(latency_s * self._rate), self._inputs)
        metered = 0
        with self._duplex.running(transfer):
            if not stream.active:
                self._start()
            self._raise_priority()
            while metered < len(transfer.outgoing):
                if not transfer.finished.wait(_PROGRESS_INTERVAL_S) and self._duplex.has_stopped:
                    raise Unavailable(self.timeout_cause)
                recent = transfer.incoming[metered : transfer.position]
                metered += len(recent)
                self._peaks = np.maximum(self._peaks, np.abs(recent).max(axis=0, initial=0))
                progress(metered / len(transfer.outgoing))
        recorded, *direct = (transfer.incoming[:, patch.input - 1].copy() for patch in self._patches)
        return Returned(
            recorded,
            direct[0] if direct else None,
            dropouts=transfer.dropouts,
            start_s=(transfer.first_frame - self._first_frame) / self._rate,
            started_at=time.time() - (time.monotonic() - transfer.started),
            inputs=transfer.incoming,
        )

    def _raise_priority(self) -> None:
        """From outside the callback, which must make no call that could block. The pre-roll leaves time for it."""
        give_up_at = time.monotonic() + _FIRST_CALLBACK_LIMIT_S
        while self._duplex.thread_id is None and time.monotonic() < give_up_at:
            time.sleep(0.002)
        thread_id = self._duplex.thread_id
        is_raised = thread_id is not None and raise_audio_thread(thread_id)
        self.description["real_time_priority"] = is_raised

    def input_peaks(self) -> dict[int, float]:
        peaks = self._peaks
        self._peaks = np.zeros(self._inputs)
        return {number: float(level) for number, level in enumerate(peaks, start=1) if peaks.any()}

    def hand_over(self) -> None:
        # Two clocks would drift apart all night.
        if self._stream and not self.is_split:
            opened_at = self.description["stream_opened_at"]
            _handed_over.append(_OpenStream(self._stream_options(), self._stream, self._duplex, opened_at))
            self._stream = None

    def close(self) -> None:
        if self._stream:
            self._stream.close()
            self._stream = None

    def _stream_options(self) -> dict[str, Any]:
        # With an odd count, PortAudio on ALSA copies the last output to the next one.
        highest = max(patch.output for patch in self._patches)
        outputs = self._output.outputs if self._opens_all else min(highest + highest % 2, self._output.outputs)
        return {
            "device": (self._input.index, self._output.index),
            "samplerate": self._rate,
            "channels": (self._inputs, outputs),
            "blocksize": self._buffer_samples or 0,
            "latency": 3 * self._buffer_samples / self._rate if self._buffer_samples else "high",
        }

    def _take_over(self) -> None:
        earlier = _handed_over.pop()
        if earlier.options != self._stream_options():
            earlier.stream.close()
            return
        earlier.duplex.outputs = self._duplex.outputs
        self._duplex = earlier.duplex
        self._stream = earlier.stream
        self._first_frame = earlier.duplex.frames
        self.description["stream_opened_at"] = earlier.opened_at

    def _open(self) -> Any:
        self.description["stream_opened_at"] = datetime.now(UTC).isoformat(timespec="milliseconds")
        if _handed_over:
            self._take_over()
        # The callback needs the interpreter's lock, and by default would wait 5 ms for it each time.
        sys.setswitchinterval(0.0005)
        try:
            self._stream = self._stream or self._sounddevice.Stream(
                **self._stream_options(),
                dtype="float32",
                dither_off=True,
                extra_settings=host_apis.stream_settings(self._sounddevice, self._output.host_api, self._interface),
                callback=self._duplex,
                finished_callback=self._duplex.note_stop,
            )
        except self._sounddevice.PortAudioError as error:
            raise self._explain(error) from None
        self.description["latency_s"] = sum(self._stream.latency)
        return self._stream

    def _start(self) -> None:
        if self._duplex.has_stopped:
            raise Unavailable(self.timeout_cause)
        try:
            self._stream.start()
        except self._sounddevice.PortAudioError as error:
            raise self._explain(error) from None

    def _explain(self, error: Exception) -> LabError:
        if error.args[1:2] == (_INVALID_SAMPLE_RATE,):
            return LabError(
                f"{self._output} will not run at {self._rate} Hz: {error}. Set interface.sample_rate to its rate."
            )
        return Unavailable(f"{self._output} cannot be opened: {error}. {unopened_advice(self._output.name)}")


def open_backend(setup: Setup) -> Backend:
    # A session that failed in this process has left its stream open.
    while _in_use:
        _in_use.pop().close()
    _in_use.append(PortAudioBackend(setup))
    return _in_use[0]
