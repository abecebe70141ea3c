"""Neural captures of gear, measured through the daemon and scored on real guitar."""

import json
import statistics
import subprocess
import sys

import soundfile

from benchmarks.common import RATE, cache_path, real_guitar, render
from benchmarks.figures import figure
from labctl import Run
from labd.dsp.aliasing import tone_spectrum
from labd.dsp.metrics import esr
from labd.dsp.signals import advance
from tests.support.lab import SHARED, Lab

DEVELOPED_ON = ("6505.json", "rat.json", "big-muff.json", "princeton.json")
KEPT_FOR_THE_END = ("blackstar.json", "matchless.json", "mesa-iic.json", "example-a1.nam", "example-a2.nam")
GREAT_ESR = 0.01


def command(file, dry, wet):
    return [sys.executable, str(SHARED / "captures/play.py"), str(SHARED / "captures" / file), str(dry), str(wet)]


def response_to_guitar(file):
    path = cache_path(f"{file}-guitar.wav")
    if not path.exists():
        subprocess.run(command(file, real_guitar(), path), check=True)
    return soundfile.read(path)[0]


def own_aliasing_db(file, folder):
    """The captures are networks themselves, so a faithful model of one has its aliases too."""

    def play(dry):
        soundfile.write(folder / "tone.wav", dry, RATE, subtype="FLOAT")
        subprocess.run(command(file, folder / "tone.wav", folder / "response.wav"), check=True)
        return soundfile.read(folder / "response.wav")[0]

    return tone_spectrum(play, 1.0, RATE).aliasing_db


def add(lab, file):
    """Returns the device's name."""
    name = f"capture-{file.split('.')[0]}"
    lab.add_device(name, f"command = {json.dumps(command(file, '{input}', '{output}'))}")
    return name


def on_guitar(lab, file, result, model):
    """A model lacks the device's own latency, which the session has measured."""
    wanted = response_to_guitar(file)
    late_samples = round(result["settings"]["latency_ms"] * RATE / 1000)
    rendered = render(lab, model, real_guitar())
    return esr(wanted, advance(rendered, -late_samples, len(wanted)))


def run(folder):
    with Lab(folder) as lab:
        lab.start()
        jobs = {file: lab.client.submit(Run(device=add(lab, file))) for file in DEVELOPED_ON + KEPT_FOR_THE_END}
        errors = []
        for file, job in jobs.items():
            row = f"{file.split('.')[0]} ({'developed on' if file in DEVELOPED_ON else 'kept'})"
            done = lab.client.wait(job)
            assert done.state == "done", done.error
            result = done.result
            errors.append(real := on_guitar(lab, file, result, result["model"]))
            figure("Real guitar", real, "", GREAT_ESR, row=row)
            figure("Reported", result["esr"], row=row)
            figure("Factor between them", max(real / result["esr"], result["esr"] / real), "", 2, row=row)
            figure("Its cascade", on_guitar(lab, file, result, result.get("first_model", result["model"])), row=row)
            figure("Aliases", result["aliasing_db"], "dB", -60, row=row)
            figure("The device's", own_aliasing_db(file, folder), "dB", row=row)
            figure("Session", lab.client.show(result["capture"]).summary["duration_s"], "s", row=row)
            figure("Fit", result["fit_s"], "s", 600, row=row)
        figure("median ESR on real guitar", statistics.median(errors), "", 0.004)
