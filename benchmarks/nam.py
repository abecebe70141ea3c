"""Exported .nam files, played by the neural-amp-modeler package. Set NAM_PYTHON to a Python that has it."""

import os
import subprocess
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.circuits import RATE, finished, render
from benchmarks.figures import figure
from labctl import Export, Fit, Measure
from labd.dsp.guitar import perform
from labd.dsp.metrics import esr
from tests.support.lab import Lab


def run(folder):
    if not (python := os.environ.get("NAM_PYTHON")):
        print("skipped: NAM_PYTHON is not set")
        return
    dry, played, exported = folder / "dry.wav", folder / "played.wav", folder / "model.nam"
    soundfile.write(dry, np.pad(0.5 * perform(3, RATE, 21), (0, 200)), RATE, subtype="FLOAT")
    with Lab(folder) as lab:
        finished(lab.start(), Measure(device="tube-amp"))
        for family in ("linear", "wiener", "wiener-hammerstein"):
            model = finished(lab, Fit(capture="tube-amp", model=family, budget_s=6))["model"]
            job = lab.finish(Export(id=model, format="nam"))
            lab.client.download(job.id, exported)
            subprocess.run([python, "-I", Path(__file__).with_name("nam_peer.py"), exported, dry, played], check=True)
            stated, latency = (job.result["figures"][key] for key in ("export_esr", "latency_samples"))
            theirs = soundfile.read(played)[0][latency:]
            error = esr(render(lab, model, dry)[: len(theirs)], theirs)
            figure(f"{family}: ESR against render (stated: {stated:.2g})", error, "", max(1e-6, 4 * stated))
