"""What a second clock, a pop or a clipped dry track costs, against the same pair without it."""

import numpy as np

from benchmarks.circuits import finished
from benchmarks.figures import figure
from benchmarks.pairs import imported as imported_pair
from benchmarks.pairs import read_pair
from labctl import Evaluate, Fit
from tests.support.imports import by_another_clock, imported
from tests.support.lab import Lab

PAIR = "neural-rat"
LATENCY = 700
# Counted work, so that the fits differ by their audio alone.
ITERATIONS = 150


def cases(dry, wet):
    popped = wet.copy()
    popped[int(0.95 * len(wet)) :][:24] = 3.9
    yield "as it is", dry, wet
    yield from ((f"{ppm} ppm", dry, by_another_clock(wet, ppm)) for ppm in (10, -500))
    yield "a pop at 95%", dry, popped
    yield "a dry track that clips at half its peak", np.clip(dry, -np.abs(dry).max() / 2, np.abs(dry).max() / 2), wet


def run(folder):
    *pair, rate = read_pair(PAIR, "train")
    clean = None
    with Lab(folder) as lab:
        test = imported_pair(lab.start(), PAIR, "test")
        for name, dry, wet in cases(*pair):
            capture = imported(lab, dry, np.pad(wet, (LATENCY, 0)), rate=rate, subtype="FLOAT").result["capture"]
            fit = finished(lab, Fit(capture=capture, iterations=ITERATIONS))
            real = finished(lab, Evaluate(model=fit["model"], capture=test))["esr"]
            clean = clean or real
            figure("Reported", fit["esr"], row=name)
            figure("Test ESR", real, row=name)
            figure("Times that of the pair as it is", real / clean, "", 2, row=name)
