"""One model from 20 scattered settings of a real amplifier, scored at a setting that is not among them."""

import csv

from benchmarks.common import finished
from benchmarks.figures import figure
from labctl import Evaluate, Import, Join
from tests.support.lab import SHARED, Lab

SETTINGS = SHARED / "data/knobs-jvm410"
PAIR = SHARED / "data/pairs/hardware-jvm410"
PAIRS_SETTING = {"bass": 1.0, "mid": 3.0, "treble": 7.0}


def imported(lab, dry, wet, knobs):
    uploads = {"input": lab.client.upload(dry), "output": lab.client.upload(wet)}
    return finished(lab, Import(device="jvm410", knobs=knobs, **uploads))["capture"]


def run(folder):
    with Lab(folder) as lab, (SETTINGS / "settings.csv").open() as table:
        lab.start()
        for row in csv.DictReader(table):
            imported(
                lab,
                SETTINGS / row["input"],
                SETTINGS / row["output"],
                {name: float(row[name]) for name in PAIRS_SETTING},
            )
        joined = finished(lab, Join(source="jvm410", across=list(PAIRS_SETTING)))
        test = imported(lab, PAIR / "test-input.flac", PAIR / "test-output.flac", PAIRS_SETTING)
        scores = finished(lab, Evaluate(model=joined["model"], capture=test))
        figure("fit", joined["fit_s"], "s", 600)
        figure("reported: the worst measured setting", joined["measured_esr"])
        figure("reported: the worst setting left out", joined["left_out_esr"])
        figure("ESR at the unmeasured setting", scores["esr"], "", 0.015)
        figure("aliases there", scores["aliasing_db"], "dB", -60)
