"""Measurement sessions in memory, on any function of a signal."""

import functools

import numpy as np

from labd.analysis.modulation import may_vary
from labd.analysis.probe import small_signal_level, tail_length_s
from labd.dsp.recording import Passage, Recording
from labd.dsp.stimuli import first_guitar, guitar, programme
from labd.inventory.virtual_devices import VIRTUAL_KNOBS
from labd.rig.virtual.interface import simulate

RATE = 48000


def keep_synthesised_playing():
    """labd keeps the last two performances, and the tests go back and forth among more."""
    guitar._play = functools.cache(guitar._play.__wrapped__)
    first_guitar._perform = functools.cache(first_guitar._perform.__wrapped__)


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
