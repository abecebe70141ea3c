"""How quickly a network trains and plays, and what a long impulse response costs."""

import statistics
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pedalboard
import soundfile

from benchmarks import nam_core
from benchmarks.common import RATE, real_guitar
from benchmarks.figures import figure, seconds
from benchmarks.hosts import percent_of_a_core
from labd import notebook
from labd.dsp.metrics import esr
from labd.models.families.neural.shape import FULL_CHANNELS, shape_of
from labd.models.families.neural.training_data import PIECE_SAMPLES
from labd.models.families.neural.workspace import Workspace
from labd.platform.cpu import usable_cores
from tests.support.lab import SHARED

NAM_FILE = SHARED / "captures/example-a2.nam"
NAM_CORE_BLOCK = 256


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

    def percent_in(play):
        def median_s(samples):
            return statistics.median(seconds(lambda: play(samples)) for _ in range(5))

        taken_s, idle_s = median_s(guitar), median_s(guitar[:9])
        return 100 * (taken_s - idle_s) * RATE / len(guitar)

    theirs = percent_in(lambda samples: nam_core.play(NAM_FILE, samples, 1))
    figure("NAM's player: share of a core", theirs, "%")
    ours = percent_in(lambda samples: plugin(samples, RATE, buffer_size=NAM_CORE_BLOCK, reset=False))
    figure("network as a plugin: share of a core", ours, "%", theirs)


def impulse_response_as_a_plugin(folder):
    taps, rate = soundfile.read(SHARED / "data/irs/spring.wav")
    soundfile.write(folder / "spring.wav", taps[: 2 * rate], rate, subtype="PCM_24")
    notebook.chain(folder / "spring.wav").export(folder / "spring.vst3")
    percent = percent_of_a_core(folder / "spring.vst3", soundfile.read(real_guitar())[0], RATE)
    figure("2 s of impulse response: share of a core", percent, "%", 3)


def run(folder):
    figure("training kernels", training_gflops(), "GFLOP/s", at_least=240)
    network_as_a_plugin(folder)
    impulse_response_as_a_plugin(folder)
