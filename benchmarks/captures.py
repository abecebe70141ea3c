"""Neural captures of gear, measured through the daemon and scored on real guitar."""

import json
import subprocess
import sys

import soundfile

from benchmarks.circuits import CACHE, finished, real_guitar, render
from benchmarks.figures import figure
from labctl import Fit, Run
from labd.dsp.metrics import esr
from tests.support.lab import SHARED, Lab

DEVELOPED_ON = ("6505.json", "rat.json", "big-muff.json", "princeton.json")
KEPT_FOR_THE_END = ("blackstar.json", "matchless.json", "mesa-iic.json", "example-a1.nam", "example-a2.nam")
GREAT_ESR = 0.01


def command(file, dry, wet):
    return [sys.executable, str(SHARED / "captures/play.py"), str(SHARED / "captures" / file), str(dry), str(wet)]


def answer_to_guitar(file):
    CACHE.mkdir(exist_ok=True)
    path = CACHE / f"{file}-guitar.wav"
    if not path.exists():
        subprocess.run(command(file, real_guitar(), path), check=True)
    return soundfile.read(path)[0]


def add(lab, file):
    """Returns the device's name."""
    name = f"capture-{file.split('.')[0]}"
    lab.add_device(name, f"command = {json.dumps(command(file, '{input}', '{output}'))}")
    return name


def run(folder):
    with Lab(folder) as lab:
        lab.start()
        for half, files in (("developed on", DEVELOPED_ON), ("kept", KEPT_FOR_THE_END)):
            for file in files:
                row = f"{file.split('.')[0]} ({half})"
                wanted = answer_to_guitar(file)
                result = finished(lab, Run(device=add(lab, file)))
                real = esr(wanted, render(lab, result["model"], real_guitar()))
                figure("Real guitar", real, "", GREAT_ESR, row=row)
                figure("Reported", result["esr"], row=row)
                figure("Factor between them", max(real / result["esr"], result["esr"] / real), "", 2, row=row)
                figure("Aliases", result["aliasing_db"], "dB", -60, row=row)
                if real > GREAT_ESR:
                    best = finished(lab, Fit(capture=result["capture"], model="best"))["model"]
                    figure("--model best", esr(wanted, render(lab, best, real_guitar())), "", GREAT_ESR, row=row)
