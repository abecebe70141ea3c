"""How fast the cascade fits and renders, and in how much memory."""

import functools
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.circuits import finished
from benchmarks.figures import figure, seconds
from benchmarks.pairs import fit_and_test
from labctl import Fit, Import
from labd.models.families.cascade.structure import stages_of
from labd.models.model import Model
from labd.store.hdf5 import read_artifact
from tests.support.lab import SHARED, Lab

PAIR = SHARED / "data/pairs/hardware-jvm410"
QUICK_FIT_ESR = 0.030


def peak_memory_mib(lab):
    (worker,) = (process for process in lab.descendants() if "fit" in process.cmdline())
    status = Path(f"/proc/{worker.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def ten_times_the_audio(lab):
    for side in ("input", "output"):
        samples, rate = soundfile.read(PAIR / f"train-{side}.flac")
        soundfile.write(lab.folder / f"{side}.wav", np.tile(samples, 10), rate, subtype="PCM_24")
    dry, wet = (lab.client.upload(lab.folder / f"{side}.wav") for side in ("input", "output"))
    return finished(lab, Import(device="long", input=dry, output=wet, delay_samples=0))["capture"]


def run(folder):
    with Lab(folder) as lab:
        fit, esr = fit_and_test(lab.start(), PAIR.name, model="cascade", budget_s=14)
        figure("--budget 14: test ESR", esr, "", QUICK_FIT_ESR)
        figure("--budget 14: fit", fit["fit_s"], "s", 15)
        deep = finished(lab, Fit(capture=ten_times_the_audio(lab), budget_s=30))
        figure("--budget 30 on the same audio ten times over (200 s): peak memory", peak_memory_mib(lab), "MiB", 1024)
        paths = {f"--budget {s}": lab.client.show(result["model"]).path for s, result in ((14, fit), (30, deep))}
    guitar = soundfile.read(PAIR / "test-input.flac")[0]
    for budget, path in paths.items():
        model = Model.from_tree(read_artifact(Path(path))[1])
        for name, signal in (("guitar", guitar), ("silence after a click", np.eye(1, len(guitar))[0])):
            typical_s = np.median([seconds(functools.partial(model.render, signal)) for _ in range(15)])
            label = f"{budget}, {len(stages_of(model.chain))} stages: rendering {name}, times real time"
            figure(label, len(signal) / model.sample_rate / typical_s, at_least=100)
