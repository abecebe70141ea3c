"""Exported .nam files in NeuralAmpModelerCore, and in the neural-amp-modeler package.

Needs g++ and libeigen3-dev. Set NAM_PYTHON to a Python that has the package.
"""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import soundfile

from benchmarks import nam_core
from benchmarks.circuits import RATE, finished, render
from benchmarks.figures import figure
from labctl import Export, Fit, Measure
from labd.dsp.metrics import esr
from labd.dsp.stimuli.first_guitar import perform
from tests.support.lab import Lab

PEER = Path(__file__).with_name("nam_peer.py")


def in_package(content, dry):
    model, played = dry.with_name("peer.nam"), dry.with_name("played.wav")
    model.write_text(json.dumps(content))
    subprocess.run([os.environ["NAM_PYTHON"], "-I", PEER, model, dry, played], check=True)
    return soundfile.read(played)[0]


def run(folder):
    if "NAM_PYTHON" not in os.environ:
        print("skipped: NAM_PYTHON is not set")
        return
    dry, exported = folder / "dry.wav", folder / "model.nam"
    soundfile.write(dry, np.pad(0.5 * perform(3, RATE, 21), (0, 200)), RATE, subtype="FLOAT")
    with Lab(folder) as lab:
        finished(lab.start(), Measure(device="tube-amp"))

        def fit_and_export(family, file_format):
            model = finished(lab, Fit(capture="tube-amp", model=family, budget_s=6))["model"]
            job = lab.finish(Export(id=model, format=file_format, budget_s=2))
            lab.client.download(job.id, exported)
            late = job.result["figures"]["latency_samples"]
            rendered = render(lab, model, dry)

            def error(theirs):
                return esr(rendered[: len(rendered) - late], theirs[late:])

            return json.loads(exported.read_text()), job.result["figures"], error

        for size, family in enumerate(("neural-lite", "neural")):
            content, _, error = fit_and_export(family, "nam")
            figure(f"{family}: networks that pass the strict A2 test", nam_core.count_strict_a2(exported), at_least=2)
            played = nam_core.play(exported, soundfile.read(dry)[0], size)
            figure(f"{family}: ESR in the core player", error(played), "", 1e-6)
            submodel = content["config"]["submodels"][size]["model"]
            figure(f"{family}: ESR in the package", error(in_package(submodel, dry)), "", 1e-6)
        for family in ("linear", "wiener", "wiener-hammerstein"):
            content, figures, error = fit_and_export(family, "nam-exact")
            stated = figures["export_esr"]
            name = f"{family} as nam-exact: ESR in the package (stated: {stated:.2g})"
            figure(name, error(in_package(content, dry)), "", max(1e-6, 4 * stated))
