"""`labctl explore` on the simulated four-knob amplifier, against as many random settings."""

import numpy as np
import soundfile

from benchmarks.circuits import RATE, finished, real_guitar, render
from benchmarks.figures import figure
from labctl import Explore, Join, Measure
from labd.dsp.metrics import esr
from labd.rig.virtual.interface import simulate
from tests.support.lab import Lab

KNOBS = ("gain", "bass", "middle", "treble")
MEASUREMENTS = 40
TRIALS = 24


def random_settings(count, seed):
    return [
        dict(zip(KNOBS, row.tolist(), strict=True)) for row in np.random.default_rng(seed).random((count, 4)).round(3)
    ]


def errors(lab, model):
    """A model takes only what lies within its measured ranges, so it is played at the nearest such setting."""
    guitar = real_guitar(seconds_each=2)
    ranges = lab.client.show(model).summary["knob_ranges"]
    return [
        esr(
            simulate("stack-amp", soundfile.read(guitar)[0], RATE, setting),
            render(lab, model, guitar, knobs={name: float(np.clip(setting[name], *ranges[name])) for name in KNOBS}),
        )
        for setting in random_settings(TRIALS, seed=1)
    ]


def run(folder):
    with Lab(folder) as lab:
        for device in ("explored", "random"):
            lab.add_device(device, 'virtual = "stack-amp"')
        lab.start()
        results = {"explored": finished(lab, Explore(device="explored", settings=MEASUREMENTS))}
        for setting in random_settings(MEASUREMENTS, seed=2):
            finished(lab, Measure(device="random", knobs=setting))
        results["random"] = finished(lab, Join(source="random", across=list(KNOBS)))
        found = {name: errors(lab, result["model"]) for name, result in results.items()}
    for name, result in results.items():
        target = min(0.005, np.mean(found["random"])) if name == "explored" else None
        figure("Mean ESR", np.mean(found[name]), "", target, row=name)
        figure("Worst ESR", max(found[name]), row=name)
        figure("Reported ESR", result["esr"], row=name)
