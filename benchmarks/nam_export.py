"""Cascades exported as .nam files with the defaults, and played in NeuralAmpModelerCore on the test pair."""

import time

from benchmarks.figures import figure
from benchmarks.nam_core import play_at_rate
from benchmarks.pairs import fit_and_test, read_pair
from labctl import Export
from labd.dsp.metrics import esr
from tests.support.lab import Lab

PAIRS = ("hardware-jvm410",)


def run(folder):
    exported = folder / "model.nam"
    with Lab(folder) as lab:
        lab.start()
        for pair in PAIRS:
            fit, own = fit_and_test(lab, pair, model="cascade")
            start = time.perf_counter()
            job = lab.finish(Export(id=fit["model"], format="nam"))
            taken_s = time.perf_counter() - start
            lab.client.download(job.id, exported)
            dry, wet, rate = read_pair(pair, "test")
            # The import took the device's own delay out, so the file responds that much before the recording does.
            wet = wet[lab.client.show(fit["capture"]).summary["delay_samples"] :]
            dry = dry[: len(wet)]
            late = job.result["figures"]["latency_samples"]
            figure("The cascade", own, row=pair)
            figure("Full", esr(wet, play_at_rate(exported, dry, rate, late, 1)), "", own + 0.005, row=pair)
            figure("Lite", esr(wet, play_at_rate(exported, dry, rate, late, 0)), row=pair)
            figure("Export", taken_s, "s", 300, row=pair)
