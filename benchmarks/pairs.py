"""The cascade on the shared pairs: fitted on the train pair, and scored on the test pair."""

import statistics

import soundfile

from benchmarks.common import finished
from benchmarks.figures import figure, seconds
from labctl import Evaluate, Fit, Import
from labd.models.model import Model
from labd.store.hdf5 import read_artifact
from tests.support.lab import SHARED, Lab

REQUIRED_ESR = {
    "spice-diode-clipper": 0.0001,
    "spice-big-muff-stage": 0.0004,
    "spice-tube-screamer-stage": 0.0001,
    "neural-ts9": 0.0005,
    "neural-princeton": 0.004,
    "neural-big-muff": 0.006,
    "neural-rat": 0.005,
    "neural-6505": 0.035,
    "hardware-jvm410": 0.018,
    "hardware-wh2009": 0.00001,
}


def read_pair(pair, part, collection="pairs"):
    """The input, the output and their rate."""
    dry, rate = soundfile.read(SHARED / "data" / collection / pair / f"{part}-input.flac")
    return dry, soundfile.read(SHARED / "data" / collection / pair / f"{part}-output.flac")[0], rate


def imported(lab, pair, part, collection="pairs"):
    dry, wet = (
        lab.client.upload(SHARED / "data" / collection / pair / f"{part}-{side}.flac") for side in ("input", "output")
    )
    return finished(lab, Import(device=pair, input=dry, output=wet))["capture"]


def fit_and_test(lab, pair, **options):
    """The fit's result, and the ESR on the test pair."""
    fit = finished(lab, Fit(capture=imported(lab, pair, "train"), **options))
    return fit, finished(lab, Evaluate(model=fit["model"], capture=imported(lab, pair, "test")))["esr"]


def report_honesty(fit, real_esr, most_factor, row):
    figure("Reported", fit["esr"], row=row)
    figure("Times the reported", real_esr / fit["esr"], "", most_factor, row=row)


def times_real_time(lab, model_id, dry, rate):
    model = Model.from_tree(read_artifact(lab.state / lab.client.show(model_id).path)[1])
    return len(dry) / rate / statistics.median(seconds(lambda: model.render(dry)) for _ in range(7))


def run(folder):
    with Lab(folder) as lab:
        lab.start()
        for pair, required in REQUIRED_ESR.items():
            fit, esr = fit_and_test(lab, pair, model="cascade")
            figure("Test ESR", esr, "", required, row=pair)
            report_honesty(fit, esr, None if pair == "hardware-wh2009" else 2, pair)
            figure("Aliases", fit["aliasing_db"], "dB", -60, row=pair)
            figure("Fit", fit["fit_s"], "s", 60, row=pair)
            dry, _, rate = read_pair(pair, "test")
            figure("Rendering, times real time", times_real_time(lab, fit["model"], dry, rate), at_least=250, row=pair)
