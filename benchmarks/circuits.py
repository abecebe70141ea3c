"""The paper's three circuits: measured through the daemon, and fed real guitar for scoring.

ngspice is slow, so its results are kept in .benchmark-cache/. Delete that after changing the measurement.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from labctl import Measure, Render
from labd.dsp.metrics import esr
from labd.inventory.netlists.circuit import read_circuit
from labd.rig.backends.netlist import simulate
from tests.support.lab import ROOT, SHARED, Lab

CACHE = ROOT / ".benchmark-cache"
RATE = 48000
PUBLISHED_ESR = {"diode-clipper": 0.0578, "big-muff-stage": 0.0901, "tube-screamer-stage": 0.1832}


def cache_path(name):
    CACHE.mkdir(exist_ok=True)
    return CACHE / name


def circuit_lab(circuit):
    folder = cache_path(circuit)
    folder.mkdir(exist_ok=True)
    shutil.copytree(ROOT / "inventory", folder / "inventory", dirs_exist_ok=True)
    return Lab(folder)


def capture_of(lab, circuit, **knobs):
    for artifact in lab.client.artifacts(f"spice-{circuit}", "capture", 1000):
        if artifact.knobs == (knobs or {"drive": 1.0} if artifact.knobs else {}):
            return artifact.id
    return finished(lab, Measure(device=f"spice-{circuit}", knobs=knobs))["capture"]


def real_guitar(seconds_each=10):
    """A file of the dry guitar and bass recordings, joined."""
    path = cache_path(f"guitar-{seconds_each}.wav")
    if not path.exists():
        pieces = [soundfile.read(file)[0][: seconds_each * RATE] for file in sorted(SHARED.glob("data/di/*.flac"))]
        assert pieces, "needs ../shared/data/di"
        edge = np.minimum(1, np.arange(seconds_each * RATE) / 240)
        soundfile.write(path, np.concatenate([piece * edge * edge[::-1] for piece in pieces]), RATE, subtype="FLOAT")
    return path


def circuit_output(circuit, dry_path, **knobs):
    path = cache_path(f"{circuit}-{dry_path.stem}-{'-'.join(map(str, knobs.values()))}.npy")
    if not path.exists():
        with tempfile.TemporaryDirectory() as folder:
            netlist = ROOT / "inventory" / "circuits" / f"{circuit}.cir"
            np.save(path, simulate(read_circuit(netlist), knobs, soundfile.read(dry_path)[0], RATE, Path(folder)))
    return np.load(path)


def finished(lab, request):
    job = lab.client.wait(lab.client.submit(request))
    assert job.state == "done", job.error
    return job.result


def render(lab, model, dry_path, **options):
    job = lab.finish(Render(model=model, input=lab.client.upload(dry_path), **options))
    assert job.state == "done", job.error
    lab.client.download(job.id, lab.folder / "rendered.wav")
    return soundfile.read(lab.folder / "rendered.wav")[0]


def score_on_guitar(lab, model, circuit):
    wanted, rendered = circuit_output(circuit, real_guitar()), render(lab, model, real_guitar())
    return esr(wanted, rendered)
