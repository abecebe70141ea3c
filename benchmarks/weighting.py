"""Whether the perceptual weighting helps: the noise-to-mask ratio and the ESR on the test pairs, with and without."""

from benchmarks.circuits import finished
from benchmarks.figures import figure
from benchmarks.pairs import imported
from labctl import Evaluate, Fit
from tests.support.lab import Lab

PAIRS = ("hardware-jvm410", "neural-rat", "neural-princeton")


def run(folder):
    with Lab(folder) as lab:
        lab.start()
        for pair in PAIRS:
            train, test = (imported(lab, pair, part) for part in ("train", "test"))
            for weighting in ("even", "perceptual"):
                model = finished(lab, Fit(capture=train, model="cascade", weighting=weighting))["model"]
                scores = finished(lab, Evaluate(model=model, capture=test))
                figure(f"Noise to mask, {weighting}", scores["noise_to_mask_db"], "dB", row=pair)
                figure(f"ESR, {weighting}", scores["esr"], row=pair)
