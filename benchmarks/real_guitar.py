"""Whether a model of labd's own measurement holds on real playing, and whether its score says so."""

from benchmarks.circuits import PUBLISHED_ESR, capture_of, circuit_lab, finished, score_on_guitar
from benchmarks.figures import figure
from labctl import Fit


def run(folder):
    for circuit in PUBLISHED_ESR:
        with circuit_lab(circuit) as lab:
            result = finished(lab, Fit(capture=capture_of(lab.start(), circuit)))
            figure("ESR that labd reports", result["esr"], row=circuit)
            real = score_on_guitar(lab, result["model"], circuit)
            figure("ESR on real guitar", real, "", 0.002, row=circuit)
            figure("Factor between them", max(real / result["esr"], result["esr"] / real), "", 2, row=circuit)
