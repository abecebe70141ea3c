"""Both A2 networks on the shared distortion pairs: fitted on the train pair, and scored on the test pair."""

from benchmarks.figures import figure
from benchmarks.pairs import REQUIRED_ESR, fit_and_test
from tests.support.lab import Lab

HARDEST = {"hardware-jvm410": 0.008, "neural-6505": 0.015}
OTHERS = 0.003


def run(folder):
    with Lab(folder) as lab:
        lab.start()
        for pair in REQUIRED_ESR:
            fit, esr = fit_and_test(lab, pair, model="neural")
            figure("Full: test ESR", esr, "", HARDEST.get(pair, OTHERS), row=pair)
            figure("Full: fit", fit["fit_s"], "s", 180, row=pair)
            fit, esr = fit_and_test(lab, pair, model="neural-lite")
            figure("Lite: test ESR", esr, row=pair)
            figure("Lite: fit", fit["fit_s"], "s", row=pair)
