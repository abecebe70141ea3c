"""From a dry and a wet file to a plugin and a .nam file, with no options."""

import time

import numpy as np
import soundfile

from benchmarks.common import RATE, real_guitar
from benchmarks.figures import figure
from benchmarks.hosts import HOST_RATES, percent_of_a_core, worst_esr
from benchmarks.nam_core import play_at_rate
from benchmarks.recordings import fit_and_test, read_pair, report_honesty, times_real_time
from labctl import Export
from labd import notebook
from labd.dsp.metrics import esr
from tests.support.lab import Lab

PEDAL, AMPLIFIER = "neural-ts9", "hardware-jvm410"


def fitted(lab, pair, row, most_esr, most_s):
    fit, error = fit_and_test(lab, pair)
    figure("Test ESR", error, "", most_esr, row=row)
    report_honesty(fit, error, 2, row)
    figure("Aliases", fit["aliasing_db"], "dB", -60, row=row)
    figure("Fit", fit["fit_s"], "s", most_s, row=row)
    dry, _, rate = read_pair(pair, "test")
    figure("Rendering, times real time", times_real_time(lab, fit["model"], dry, rate), at_least=250, row=row)
    return fit, error


def as_a_plugin(model, folder):
    guitar = soundfile.read(real_guitar(seconds_each=2))[0]
    vst3, lv2 = folder / "model.vst3", folder / "lv2/model.lv2"
    for path in (vst3, lv2):
        model.export(path)
    errors = {rate: worst_esr(model, vst3, lv2, guitar, rate) for rate in HOST_RATES}
    figure("its plugin: ESR against `render`", errors.pop(model.sample_rate), "", 1e-6)
    figure("its plugin: the same at other rates", max(errors.values()), "", 1e-3)
    figure("its plugin: share of a core", percent_of_a_core(vst3, guitar, RATE), "%", 2)
    figure("its plugin: the same in silence", percent_of_a_core(vst3, np.eye(1, 60 * RATE)[0], RATE), "%", 2)


def as_a_nam_file(lab, fit, own_esr):
    exported = lab.folder / "model.nam"
    start = time.perf_counter()
    job = lab.finish(Export(id=fit["model"], format="nam"))
    figure("its .nam file: export", time.perf_counter() - start, "s", 300)
    lab.client.download(job.id, exported)
    dry, wet, rate = read_pair(AMPLIFIER, "test")
    # The import took the device's own delay out, so the file responds that much before the recording does.
    wet = wet[lab.client.show(fit["capture"]).summary["delay_samples"] :]
    late = job.result["figures"]["latency_samples"]
    full, lite = (esr(wet, play_at_rate(exported, dry[: len(wet)], rate, late, size)) for size in (1, 0))
    figure("its .nam file: test ESR", full, "", own_esr + 0.005)
    figure("its .nam file: test ESR as Lite", lite)


def run(folder):
    with Lab(folder) as lab:
        lab.start()
        error = fitted(lab, PEDAL, "TS9", 0.001, 15)[1]
        again, *others = (fit_and_test(lab, PEDAL, seed=seed)[1] for seed in range(3))
        figure("TS9: change in the ESR when fitted again", abs(again - error), "", 0)
        figure("TS9: the worst of three seeds over the best", max(error, *others) / min(error, *others), "", 1.2)
        fit, error = fitted(lab, AMPLIFIER, "real Marshall", 0.003, 600)
        figure("Marshall: test ESR with a budget of 5 s", fit_and_test(lab, AMPLIFIER, budget_s=5)[1], "", 0.01)
        as_a_plugin(notebook.load(lab.state / lab.client.show(fit["model"]).path), folder)
        as_a_nam_file(lab, fit, error)
