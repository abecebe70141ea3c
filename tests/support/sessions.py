"""Measurement sessions in memory, on any function of a signal."""

import functools
import os
import threading
from pathlib import Path

import numpy as np

from labd.device_analysis.modulation import may_vary
from labd.device_analysis.probe import small_signal_level, tail_length_s
from labd.dsp.recording import Passage, Recording
from labd.dsp.stimuli import first_guitar, guitar, programme, waveforms
from labd.inventory.virtual_devices import VIRTUAL_KNOBS
from labd.rig.virtual.interface import simulate

RATE = 48000


def share_synthesised_signals():
    """Every process of a test run then finds on disk what another has synthesised."""
    folder = Path(os.environ["LABD_TEST_SIGNALS"])

    def shared(synthesise):
        def signal(*arguments):
            path = folder / f"{synthesise.__name__}{arguments}.npy"
            if not path.exists():
                np.save(unfinished := folder / f"{os.getpid()}-{threading.get_ident()}.npy", synthesise(*arguments))
                unfinished.replace(path)
            return np.load(path)

        return signal

    guitar._play = shared(guitar._play)
    first_guitar._perform = shared(first_guitar._perform)
    waveforms.rising_multitone = shared(waveforms.rising_multitone)


def virtual(name, rate=RATE, **knobs):
    setting = {knob: float(spec.default) for knob, spec in VIRTUAL_KNOBS[name].items()} | knobs
    return lambda volts: simulate(name, volts, rate, setting)


def session(device, noise_volts=1e-5, rate=RATE):
    """What a fit may see, and the scoring passage."""
    random = np.random.default_rng(0)

    def record(take):
        dry = take.samples
        return Passage(dry, device(dry) + random.normal(0, noise_volts, len(dry)), None, take.segments)

    probe = record(programme.probe(rate, 1.0))
    small_volts, _ = small_signal_level(probe.part("ladder"), rate)
    plan = functools.partial(programme.main_takes, rate, 1.0, small_volts, tail_length_s(probe, rate))
    passages = {"probe": probe, "features": record(plan()["features"])}
    takes = plan(with_modulation=may_vary(Recording(rate, passages)))
    passages |= {name: record(take) for name, take in takes.items() if name != "features"}
    scoring = passages.pop("scoring").part("scoring")
    return Recording(rate, passages, 0), scoring


@functools.lru_cache(maxsize=3)
def virtual_session(name, rate=RATE):
    return session(virtual(name, rate), rate=rate)
