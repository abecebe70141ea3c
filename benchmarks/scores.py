"""Whether the score of a short recording holds on other playing: each train pair's first 5 s, and its test pair."""

import soundfile

from benchmarks.common import finished
from benchmarks.figures import figure
from benchmarks.pairs import REQUIRED_ESR, imported, read_pair, report_honesty
from labctl import Evaluate, Fit, Import
from tests.support.lab import Lab

SHORT_S = 5
PAIRS = [*(pair for pair in REQUIRED_ESR if pair != "hardware-wh2009"), "neural-compressor"]
SHORTER_THAN_THAT = ("la-2a", "cl-1b")


def opening_of(lab, pair, seconds):
    dry, wet, rate = read_pair(pair, "train")
    uploads = {}
    for side, samples in (("input", dry), ("output", wet)):
        soundfile.write(lab.folder / "side.wav", samples[: seconds * rate], rate, subtype="FLOAT")
        uploads[side] = lab.client.upload(lab.folder / "side.wav")
    return finished(lab, Import(device=pair, **uploads))["capture"]


def fit_and_report(lab, row, train, test, most_factor):
    fit = finished(lab, Fit(capture=train))
    real = finished(lab, Evaluate(model=fit["model"], capture=test))["esr"]
    figure("Test ESR", real, row=row)
    figure("Held back", fit["held_back_esr"], row=row)
    report_honesty(fit, real, most_factor, row)
    if most_factor:
        figure("Top of the range", fit["esr_range"][1], row=row)


def run(folder):
    with Lab(folder) as lab:
        lab.start()
        for pair in PAIRS:
            fit_and_report(lab, f"{pair}, {SHORT_S} s", opening_of(lab, pair, SHORT_S), imported(lab, pair, "test"), 3)
        for pair in SHORTER_THAN_THAT:
            captures = (imported(lab, pair, part, "dynamics") for part in ("train", "test"))
            fit_and_report(lab, f"{pair}, 2.8 s", *captures, None)
        captures = (imported(lab, "neural-compressor", part) for part in ("train", "test"))
        fit_and_report(lab, "neural-compressor, 20 s", *captures, 2)
