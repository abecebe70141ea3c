"""A device that is a program: it reads one WAV file and writes another."""

from collections.abc import Callable

import numpy as np
import soxr

from labd.audio_files.files import read_audio, write_wav
from labd.dsp.arrays import Signal
from labd.dsp.signals import advance, peak
from labd.errors import LabError
from labd.inventory.load import PLACEHOLDER
from labd.protocol.knob_text import format_value
from labd.rig.backends.base import Backend, Returned, Setup
from labd.rig.backends.software import SoftwareBackend, run_program

_LATENCY_ALLOWANCE_S = 0.25


class CommandBackend(SoftwareBackend):
    def __init__(self, setup: Setup) -> None:
        assert setup.device.command
        self._command = setup.device.command
        super().__init__(setup, self._command[0])

    def play(self, samples: Signal, progress: Callable[[float], None]) -> Returned:
        rate = self.setup.interface.sample_rate
        folder = self.setup.scratch_folder
        program = self._command[0]
        dry_path = folder / "input.wav"
        wet_path = folder / "output.wav"
        length = len(samples) + round(_LATENCY_ALLOWANCE_S * rate)
        write_wav(dry_path, advance(samples, 0, length), rate)
        wet_path.unlink(missing_ok=True)
        values = {name: format_value(value) for name, value in self.setup.knobs.items()}
        values |= {"input": str(dry_path), "output": str(wet_path)}
        words = [PLACEHOLDER.sub(lambda match: values[match[1]], word) for word in self._command]
        try:
            code, output = run_program(words, self.setup.inventory_folder, folder / "command.log", self.own_limit_s)
        except OSError as error:
            raise LabError(
                f"Cannot run '{program}': {error.strerror}. Install it, or correct `command` in the device's file."
            ) from None
        if code or not wet_path.exists():
            fault = f"ended with exit code {code}" if code else "wrote no output file"
            said = f"It said: {output[-500:]}" if output else "It printed nothing."
            raise LabError(f"'{program}' {fault}. Check `command` in the device's file. {said}")
        audio = read_audio(wet_path, f"The output of '{program}'")
        wet = next((channel for channel in audio.channels if peak(channel) > 0), audio.channels[0])
        if audio.rate != rate:
            wet = soxr.resample(wet, audio.rate, rate, "VHQ")
            self.warnings.append(f"'{program}' wrote {audio.rate} Hz audio, which was resampled to {rate} Hz.")
        if len(wet) < len(samples) - rate // 10:
            raise LabError(
                f"'{program}' returned {len(wet) / rate:.1f} s of audio for {length / rate:.1f} s. "
                "Use a command that keeps the length."
            )
        return Returned(advance(wet, 0, max(length, len(wet))).astype(np.float32))


def open_backend(setup: Setup) -> Backend:
    return CommandBackend(setup)
