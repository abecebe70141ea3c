"""Neural captures of gear, measured through the daemon and scored on real guitar.

It takes over half an hour, so its lab is kept in .benchmark-cache/ for as long as labd's code stays the same. A run
that was stopped goes on from there.
"""

import hashlib
import json
import subprocess
import sys

import soundfile

from benchmarks.circuits import RATE, cache_path, finished, real_guitar, render
from benchmarks.figures import figure
from labctl import Fit, Run, State
from labd.dsp.metrics import esr
from labd.dsp.signals import advance
from tests.support.lab import ROOT, SHARED, Lab

DEVELOPED_ON = ("6505.json", "rat.json", "big-muff.json", "princeton.json")
KEPT_FOR_THE_END = ("blackstar.json", "matchless.json", "mesa-iic.json", "example-a1.nam", "example-a2.nam")
GREAT_ESR = 0.01


def command(file, dry, wet):
    return [sys.executable, str(SHARED / "captures/play.py"), str(SHARED / "captures" / file), str(dry), str(wet)]


def answer_to_guitar(file):
    path = cache_path(f"{file}-guitar.wav")
    if not path.exists():
        subprocess.run(command(file, real_guitar(), path), check=True)
    return soundfile.read(path)[0]


def add(lab, file):
    """Returns the device's name."""
    name = f"capture-{file.split('.')[0]}"
    lab.add_device(name, f"command = {json.dumps(command(file, '{input}', '{output}'))}")
    return name


def kept_lab():
    source = b"".join(path.read_bytes() for path in sorted(ROOT.glob("labd/**/*.py")))
    folder = cache_path(f"captures-{hashlib.sha256(source).hexdigest()[:12]}")
    folder.mkdir(parents=True, exist_ok=True)
    return Lab(folder)


def once(lab, device, request):
    done = [job for job in lab.client.queue(finished=1000) if job.state is State.DONE]
    earlier = [job.result for job in done if (job.kind, job.device) == (request.kind, device)]
    return earlier[0] if earlier else finished(lab, request)


def on_guitar(lab, file, result):
    """A model lacks the device's own latency, which the session has measured."""
    wanted = answer_to_guitar(file)
    late_samples = round(result["settings"]["latency_ms"] * RATE / 1000)
    rendered = render(lab, result["model"], real_guitar())
    return esr(wanted, advance(rendered, -late_samples, len(wanted)))


def run(folder):
    with kept_lab() as lab:
        lab.start()
        for half, files in (("developed on", DEVELOPED_ON), ("kept", KEPT_FOR_THE_END)):
            for file in files:
                row = f"{file.split('.')[0]} ({half})"
                device = add(lab, file)
                result = once(lab, device, Run(device=device))
                real = on_guitar(lab, file, result)
                figure("Real guitar", real, "", GREAT_ESR, row=row)
                figure("Reported", result["esr"], row=row)
                figure("Factor between them", max(real / result["esr"], result["esr"] / real), "", 2, row=row)
                figure("Aliases", result["aliasing_db"], "dB", -60, row=row)
                if real > GREAT_ESR:
                    best = once(lab, device, Fit(capture=result["capture"], model="best"))
                    figure("--model best", on_guitar(lab, file, best), "", GREAT_ESR, row=row)
