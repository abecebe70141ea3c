"""Reads the shared pairs of recordings, and fits and scores on them through a daemon."""

import functools
import statistics

import soundfile

from benchmarks.common import finished
from benchmarks.figures import figure, seconds
from labctl import Evaluate, Fit, Import
from labd.models.model import Model
from labd.store.hdf5 import read_artifact
from tests.support.lab import SHARED


def read_pair(pair, part, collection="pairs"):
    """The input, the output and their rate."""
    dry, rate = soundfile.read(SHARED / "data" / collection / pair / f"{part}-input.flac")
    return dry, soundfile.read(SHARED / "data" / collection / pair / f"{part}-output.flac")[0], rate


@functools.cache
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
