"""Real modulation pedals: fitted on the train pair with the defaults, and scored on the test pair."""

from benchmarks.common import finished
from benchmarks.figures import figure
from benchmarks.recordings import imported, read_pair, report_honesty, times_real_time
from labctl import Evaluate, Fit
from tests.support.lab import Lab

PUBLISHED_ESR = {
    "phaser-small-stone": 0.015,
    "phaser-small-stone-colour": 0.136,
    "flanger-bf2": 0.080,
    "flanger-bf2-feedback": 0.123,
    "chorus-sv1": 0.0018,
    "chorus-sv1-wave": 0.039,
}


def run(folder):
    shares = []
    with Lab(folder) as lab:
        lab.start()
        for pedal, published in PUBLISHED_ESR.items():
            train, test = (imported(lab, pedal, part, "modulation") for part in ("train", "test"))
            fit = finished(lab, Fit(capture=train))
            print(f"{pedal}: {fit.get('effect')}, {fit['family']}")
            esr = finished(lab, Evaluate(model=fit["model"], capture=test))["esr"]
            dry, _, rate = read_pair(pedal, "test", "modulation")
            shares.append(esr / published)
            figure("Test ESR", esr, "", published, row=pedal)
            report_honesty(fit, esr, 3, pedal)
            figure("Fit", fit["fit_s"], "s", 60, row=pedal)
            figure("Rendering, times real time", times_real_time(lab, fit["model"], dry, rate), at_least=100, row=pedal)
    figure("under the published ESR, of 6", sum(share < 1 for share in shares), at_least=5)
    figure("at most half of it", sum(share <= 0.5 for share in shares), at_least=3)
