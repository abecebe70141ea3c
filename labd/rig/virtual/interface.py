"""A simulated audio interface with a real one's faults: wandering latency, noise, and converters that clip."""

from collections.abc import Callable
from typing import Any

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.signals import advance, from_db, peak
from labd.errors import Unavailable
from labd.inventory.schema import Interface
from labd.rig.backends.base import Backend, Returned, Setup, describe_interface
from labd.rig.virtual import circuits, effects, modulation

LATENCY_RANGE_S = (0.004, 0.03)
_STEPS = 2**23

SIMULATIONS: dict[str, Callable[..., Signal]] = {
    "cable": effects.cable,
    "diode-clipper": circuits.diode_clipper,
    "overdrive": circuits.overdrive,
    "tube-amp": circuits.tube_amp,
    "stack-amp": circuits.stack_amp,
    "eq": effects.equaliser,
    "compressor": effects.compressor,
    "delay": effects.delay,
    "reverb": effects.reverb,
}
MODULATIONS: dict[str, Callable[..., Signal]] = {
    "tremolo": modulation.tremolo,
    "vibrato": modulation.vibrato,
    "phaser": modulation.phaser,
    "chorus": modulation.chorus,
    "flanger": modulation.flanger,
}


def simulate(name: str, volts: Signal, rate: int, knobs: dict[str, Any], lfo_phase: float = 0.0) -> Signal:
    """Return a built-in device's output in volts."""
    if name in MODULATIONS:
        lfo = np.sin(2 * np.pi * knobs["rate_hz"] * np.arange(len(volts)) / rate + lfo_phase)
        return MODULATIONS[name](volts, rate, lfo, **{knob: v for knob, v in knobs.items() if knob != "rate_hz"})
    return SIMULATIONS[name](volts, rate, **knobs)


class VirtualBackend(Backend):
    has_converters = True
    timeout_cause = "The simulation did not finish in time. Check the machine's load, and retry."

    def __init__(self, setup: Setup) -> None:
        interface = setup.interface
        if not setup.device.uses(interface):
            interface = Interface(backend="virtual", sample_rate=interface.sample_rate)
        if interface.faults.unplugged:
            raise Unavailable("The virtual interface is unplugged. Remove faults.unplugged from lab.toml, and reload.")
        self._interface = interface
        self._setup = setup
        self._random = np.random.default_rng(setup.seed)
        self.played_volts = interface.played_volts
        self.recorded_volts = interface.recorded_volts
        self._peaks: dict[int, float] = {}
        self.description = describe_interface(interface)
        self.warnings: list[str] = []
        if setup.device.virtual is None and setup.device.name:
            self.warnings.append("The interface is virtual, so a simulated cable was measured in place of the device.")

    def time_limit_s(self, duration_s: float) -> float:
        return 120 + 5 * duration_s

    def play(self, samples: Signal, progress: Callable[[float], None]) -> Returned:
        rate = self._interface.sample_rate
        latency = round(self._random.uniform(*LATENCY_RANGE_S) * rate)
        sent = advance(np.clip(samples.astype(float), -1, 1), -latency, len(samples) + rate // 10) * self.played_volts
        wet = sent
        if name := self._setup.device.virtual:
            wet = simulate(name, sent, rate, self._setup.knobs, self._random.uniform(0, 2 * np.pi))
        if self._random.random() < self._interface.faults.dropouts:
            # Unreported, as the worst kind is: a buffer goes missing from the recording.
            lost = self._random.integers(rate // 2, len(samples) - rate // 2) + np.arange(256)
            wet = np.delete(wet, lost)
            sent = np.delete(sent, lost)
        recorded = self._convert(wet)
        self._peaks = {self._setup.device.patch.input if self._setup.device.patch else 1: peak(recorded)}
        return Returned(recorded, self._convert(sent) if self._interface.loopback else None)

    def input_peaks(self) -> dict[int, float]:
        return self._peaks

    def _convert(self, volts: Signal) -> Signal:
        faults = self._interface.faults
        gain = from_db(faults.gain_db) * (-1 if faults.inverts else 1) / self.recorded_volts
        noisy = gain * volts + self._random.normal(0, from_db(faults.noise_dbfs), len(volts))
        return np.asarray(np.clip(np.round(noisy * _STEPS), -_STEPS, _STEPS - 1) / _STEPS, np.float32)


def open_backend(setup: Setup) -> Backend:
    return VirtualBackend(setup)
