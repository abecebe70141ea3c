"""How soon a fit with no options ends, how much its seed matters, and how quickly networks train and play."""

import statistics
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pedalboard
import soundfile

from benchmarks import nam_core
from benchmarks.common import RATE, real_guitar
from benchmarks.figures import figure, seconds
from benchmarks.pairs import fit_and_test
from labd import notebook
from labd.dsp.metrics import esr
from labd.models.families.neural.shape import FULL_CHANNELS, shape_of
from labd.models.families.neural.training_data import PIECE_SAMPLES
from labd.models.families.neural.workspace import Workspace
from labd.platform.cpu import usable_cores
from tests.support.lab import SHARED, Lab

NAM_FILE = SHARED / "captures/example-a2.nam"
NAM_CORE_BLOCK = 256


def fits(lab):
    fit, error = fit_and_test(lab, "neural-ts9")
    figure("TS9: test ESR", error, "", 0.001)
    figure("TS9: fit", fit["fit_s"], "s", 15)
    errors = [error, *(fit_and_test(lab, "neural-ts9", seed=seed)[1] for seed in (1, 2))]
    figure("TS9: the worst of three seeds over the best", max(errors) / min(errors), "", 1.2)
    figure("TS9: change in the ESR when fitted again", abs(fit_and_test(lab, "neural-ts9")[1] - error), "", 0)
    fit, error = fit_and_test(lab, "hardware-jvm410")
    figure("real Marshall: test ESR", error, "", 0.003)
    figure("real Marshall: reported", fit["esr"])
    errors = [error, *(fit_and_test(lab, "hardware-jvm410", seed=seed)[1] for seed in (1, 2))]
    figure("real Marshall: the worst of three seeds over the best", max(errors) / min(errors), "", 1.2)
    figure(
        "real Marshall: test ESR with a budget of 5 s", fit_and_test(lab, "hardware-jvm410", budget_s=5)[1], "", 0.01
    )


def training_gflops():
    shape = shape_of(FULL_CHANNELS)
    weights = shape.random_weights(np.random.default_rng(0))
    piece = np.random.default_rng(0).normal(size=PIECE_SAMPLES).astype(np.float32)
    cores, count = usable_cores(), 2000

    def train(_):
        workspace = Workspace(shape, PIECE_SAMPLES, trains=True)
        state, transposed = workspace.state_after(weights, piece), workspace.transposed(weights)
        for _ in range(count):
            workspace.forward(weights, piece, state)
            workspace.backward(transposed, piece)

    with ThreadPoolExecutor(cores) as pool:
        taken_s = min(seconds(lambda: list(pool.map(train, range(cores)))) for _ in range(2))
    # A multiplication and an addition for each weight: forwards, backwards and for its gradient.
    return 6e-9 * shape.size * PIECE_SAMPLES * count * cores / taken_s


def network_as_a_plugin(folder):
    guitar = soundfile.read(real_guitar(), dtype="float32")[0]
    model = notebook.load(NAM_FILE)
    model.export(folder / "network.vst3")
    plugin = pedalboard.load_plugin(str(folder / "network.vst3"))
    figure("network as a plugin: ESR against `render`", esr(model.render(guitar), plugin(guitar, RATE)), "", 1e-8)
    figure("`render` against NAM's player", esr(nam_core.play(NAM_FILE, guitar, 1), model.render(guitar)), "", 1e-8)

    def percent_of_a_core(play):
        def median_s(samples):
            return statistics.median(seconds(lambda: play(samples)) for _ in range(5))

        taken_s, idle_s = median_s(guitar), median_s(guitar[:9])
        return 100 * (taken_s - idle_s) * RATE / len(guitar)

    theirs = percent_of_a_core(lambda samples: nam_core.play(NAM_FILE, samples, 1))
    figure("NAM's player: share of a core", theirs, "%")
    ours = percent_of_a_core(lambda samples: plugin(samples, RATE, buffer_size=NAM_CORE_BLOCK, reset=False))
    figure("network as a plugin: share of a core", ours, "%", theirs)


def run(folder):
    with Lab(folder) as lab:
        fits(lab.start())
    figure("training kernels", training_gflops(), "GFLOP/s", at_least=240)
    network_as_a_plugin(folder)
