"""Exported plugins of real devices, in lv2apply and pedalboard, against labd's own rendering."""

import statistics

import numpy as np
import pedalboard
import soundfile
import soxr

from benchmarks.common import RATE, real_guitar
from benchmarks.figures import figure, seconds
from labd import notebook
from labd.dsp.metrics import esr
from tests.support.lab import SHARED
from tests.support.plugins import lv2apply

PAIRS = {"pairs/hardware-jvm410": 2, "modulation/phaser-small-stone": None}
"""With the most of a core that each may take, in percent."""
HOST_RATES = (44100, 48000, 88200, 96000, 176400, 192000)
BLOCK = 64


def worst_esr(model, folder, guitar, rate):
    dry = soxr.resample(guitar, RATE, rate).astype(np.float32)
    wanted = model.render(dry, rate)
    plugin = pedalboard.load_plugin(str(folder / "model.vst3"))
    in_pedalboard = plugin(dry, rate, buffer_size=BLOCK)
    late = plugin.reported_latency_samples
    in_lv2apply = lv2apply(folder / "lv2/model.lv2", np.pad(dry, (0, late)), rate)[late:]
    return max(esr(wanted, in_pedalboard), esr(wanted, in_lv2apply))


def percent_of_a_core(folder, samples, rate):
    plugin = pedalboard.load_plugin(str(folder / "model.vst3"))
    samples = samples.astype(np.float32)
    times_s = [seconds(lambda: plugin(samples, rate, buffer_size=BLOCK, reset=False)) for _ in range(5)]
    return 100 * statistics.median(times_s) * rate / samples.shape[-1]


def run(folder):
    guitar = soundfile.read(real_guitar(seconds_each=2))[0]
    for pair, most_percent in PAIRS.items():
        row = pair.split("/")[1]
        family = "auto" if pair.startswith("modulation") else "cascade"
        model = notebook.fit(
            *(SHARED / "data" / pair / f"train-{side}.flac" for side in ("input", "output")), model=family
        )
        own = folder / row
        model.export(own / "lv2/model.lv2")
        figure("Build", seconds(lambda: model.export(own / "model.vst3")), "s", row=row)  # noqa: B023
        errors = {rate: worst_esr(model, own, guitar, rate) for rate in HOST_RATES}
        figure("ESR at its rate", errors.pop(model.sample_rate), "", 1e-6, row=row)
        figure("At the others", max(errors.values()), "", 1e-3, row=row)
        figure("Core at 48 kHz", percent_of_a_core(own, guitar, RATE), "%", most_percent, row=row)
        figure("In silence", percent_of_a_core(own, np.eye(1, 60 * RATE)[0], RATE), "%", most_percent, row=row)
        figure("Stereo at 96 kHz", percent_of_a_core(own, np.array([guitar, guitar]), 96000), "%", row=row)
