"""Whole measurement sessions in one process, on a simulated live interface with any function for a device."""

import tempfile
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy import signal

from labd.device_analysis.modulation import may_vary
from labd.device_analysis.probe import small_signal_level, tail_length_s
from labd.dsp.recording import Recording
from labd.dsp.stimuli import programme
from labd.inventory.schema import Device, Interface, LabConfig, Patch
from labd.inventory.virtual_devices import VIRTUAL_KNOBS
from labd.jobs.steps.context import Context
from labd.rig.backends.base import Backend, Returned, Setup
from labd.rig.session.recorder import Recorder
from labd.rig.session.rig import Rig
from labd.rig.virtual.interface import VirtualBackend, simulate

MEMORY_S = 6


def _defaults(name):
    return {knob: float(spec.default) for knob, spec in VIRTUAL_KNOBS[name].items()}


def built_in(name, **knobs):
    """A virtual device whose LFO runs free."""
    setting = _defaults(name) | knobs
    return lambda x, t, rate: simulate(name, x, rate, setting, 2 * np.pi * setting.get("rate_hz", 0) * t[0])


def with_fault(device, from_s, until_s=np.inf, gain=1.0, bypass=False):
    def faulty(x, t, rate):
        wet = device(x, t, rate)
        return np.where((from_s <= t) & (t < until_s), gain * (x if bypass else wet), wet)

    return faulty


class LiveBackend(Backend):
    """`device(x, t, rate)` hears the last seconds before each take too. Noise and hum enter on both its sides."""

    has_converters = is_live = True
    played_volts = recorded_volts = 1.0
    timeout_cause = ""

    def __init__(self, device, rate, seed, noise_db):
        self.description, self.warnings = {}, []
        self.device, self.rate, self.noise = device, rate, 10 ** (noise_db / 20)
        self.random = np.random.default_rng(seed)
        self.past = np.zeros(MEMORY_S * rate)
        self.epoch_s, self.now_s = self.random.uniform(0, 1e-3), 0.0

    def time_limit_s(self, duration_s):
        return 1e3

    def play(self, samples, progress):
        rate, idle = self.rate, round(self.random.uniform(0.05, 0.4) * self.rate)
        sent = np.concatenate([self.past, np.zeros(idle + rate // 50), samples, np.zeros(rate // 4)])
        first = len(self.past) + idle
        start_s = self.now_s + idle / rate
        t = start_s + (np.arange(len(sent)) - first) / rate
        self.past, self.now_s = sent[-len(self.past) :], t[-1]
        out = signal.lfilter(*signal.butter(1, 5, "highpass", fs=rate), signal.lfilter([0.9, 0.1], 1, sent))

        def noise():
            return self.noise * (self.random.normal(size=len(t)) + 3 * np.sin(2 * np.pi * 60 * t))

        wet = 0.25 * self.device(out + noise(), t, rate) + 1e-4 * out + noise()
        return Returned(wet[first:].astype(np.float32), start_s=start_s, started_at=start_s)


def live_session(device, rate=24000, seed=0, noise_db=-90, **keys):
    """The recorder, after a session as `labctl measure` runs it."""
    interface = Interface(backend="sounddevice", name="simulated", sample_rate=rate)
    backend = LiveBackend(device, rate, seed, noise_db)
    return _session(interface, Device(patch=Patch(1, 1), **keys), {}, seed, lambda setup: backend)


def virtual_session(name, seed, rate=24000):
    """The same on the virtual interface, where each take has another latency."""
    interface = Interface(backend="virtual", sample_rate=rate, loopback=Patch(2, 2))
    return _session(interface, Device(virtual=name), _defaults(name), seed, VirtualBackend)


def _session(interface, device, knobs, seed, open_backend):
    rate = interface.sample_rate
    task = SimpleNamespace(job=None, state_folder="", lab=LabConfig(interface=interface))
    with tempfile.TemporaryDirectory() as folder:
        setup = Setup(interface, device, knobs, Path(folder), Path(folder), seed)
        backend = open_backend(setup)
        rig = Rig(setup, backend, backend.played_volts, backend.recorded_volts, 0.9, "pedal")
        recorder = Recorder(Context(task, lambda report: None), rig, task.lab)
        probe = recorder.record("probe", programme.probe(rate, 0.9)).aligned(rate)
        plan = (rate, 0.9, small_signal_level(probe.part("ladder"), rate)[0], tail_length_s(probe, rate))
        features = recorder.record("features", programme.main_takes(*plan)["features"]).aligned(rate)
        with_modulation = may_vary(Recording(rate, {"probe": probe, "features": features}))
        for name, take in programme.main_takes(*plan, with_modulation=with_modulation).items():
            if name != "features":
                recorder.record(name, take)
        recorder.finish()
    return recorder


def stored_sound_s(recorder, from_s, until_s):
    """For how long, between those times of a live session, a stimulus played that the session then kept."""
    total_s = 0.0
    for take in recorder.takes.values():
        start_s = datetime.fromisoformat(take.started_at).timestamp()
        first, last = (max(0, round((time_s - start_s) * take.recorded_rate)) for time_s in (from_s, until_s))
        for segment in take.segments.values():
            if segment.level_volts > 0:
                shared = min(last, segment.start + segment.length) - max(first, segment.start)
                total_s += max(0, shared) / take.recorded_rate
    return total_s
