"""The A2 network's kernels and training. Its accuracy is in the benchmark `captures`."""

import copy

import numpy as np
import pytest
from scipy.signal import resample_poly

from labd.dsp.aliasing import TONE_HZ, tone_spectrum
from labd.dsp.metrics import esr
from labd.dsp.recording import Passage
from labd.dsp.signals import to_db
from labd.dsp.stimuli.first_guitar import perform
from labd.dsp.stimuli.waveforms import sine
from labd.export.nam import to_nam
from labd.models.blocks.block import Series
from labd.models.blocks.fir import Fir
from labd.models.families.cascade.aliases import worst_aliasing_db
from labd.models.families.neural import fine_tuning
from labd.models.families.neural.aliases import LEAST_SHARE, alias_gradient
from labd.models.families.neural.distillation import truncation_esr
from labd.models.families.neural.fine_tuning import ALIAS_SHARE, with_lower_aliases
from labd.models.families.neural.network import WaveNet
from labd.models.families.neural.passes import Passes
from labd.models.families.neural.shape import MEMORY_SAMPLES, shape_of
from labd.models.families.neural.soap import Soap
from labd.models.families.neural.training import Training
from labd.models.families.neural.training_data import TrainingData
from labd.models.families.neural.workspace import Workspace
from labd.models.fit import spending
from labd.models.fitting.budget import Budget
from labd.models.model import Model
from tests.support.a2 import play_submodel

RATE = 48000
DRY = 0.5 * perform(4, RATE, 1)
WIRE = Model("linear", RATE, Series.of({"filter": Fir.fixed(np.ones(1))}))


def random_network(channels):
    weights = shape_of(channels).random_weights(np.random.default_rng(channels))
    return WaveNet.from_training(channels, weights, (0.1, 0.3), lookahead=0)


def submodel(network):
    return to_nam([network], {})["config"]["submodels"][0]["model"]


@pytest.mark.parametrize(("channels", "count"), [(3, 1871), (8, 12146)])
def test_it_plays_as_the_format_says_in_pieces_of_any_size(channels, count):
    model = Model.from_tree(Model("neural", RATE, random_network(channels)).tree())
    content = submodel(model.chain)
    whole = model.render(DRY[:20_000])
    assert len(content["weights"]) == count
    assert esr(play_submodel(content, DRY[:20_000]), whole) < 1e-10
    process = model.stream()
    assert np.array_equal(np.concatenate([process(part) for part in np.split(DRY[:20_000], [0, 1, 78, 17_001])]), whole)
    assert np.abs(model.render(np.zeros(100))).max() < 1e-7


@pytest.mark.parametrize("channels", [3, 8])
def test_gradients_match_finite_differences(channels):
    shape = shape_of(channels)
    random = np.random.default_rng(0)
    weights = shape.random_weights(random)
    samples = 218 * 32
    signal = random.normal(size=samples)
    # From here on, the output depends on no state.
    derivative = random.normal(size=samples) * (np.arange(samples) >= MEMORY_SAMPLES)
    workspace = Workspace(shape, samples, trains=True)
    state = workspace.state_after(weights, signal[:100])
    # The second pass must not see what the first one left.
    for piece in (9 * signal[::-1], signal):
        workspace.forward(weights, piece, state)
        gradient = workspace.backward(workspace.transposed(weights), derivative)
    content = submodel(random_network(channels))

    def loss(values):
        output = play_submodel(content | {"weights": [*values[shape.file_order], 1]}, signal, warm_up=0)
        return output @ derivative

    for matrices in ([shape.spread], shape.convolutions[:14], shape.convolutions[14:], shape.mixes, [shape.head]):
        places = np.concatenate([matrix.ravel() for matrix in matrices])
        step = np.zeros(shape.size)
        step[places] = random.normal(size=len(places))
        difference = (loss(weights + 1e-9 * step) - loss(weights - 1e-9 * step)) / 2e-9
        assert gradient @ step == pytest.approx(difference, abs=2e-3 * float(np.linalg.norm(gradient[places])))


def trained(wet, budget):
    data = TrainingData(WIRE, Passage(DRY, wet), RATE, budget)
    training = Training.begin(3, data, budget)
    training.run(data, budget)
    return training, data


def test_a_fit_overtakes_its_teacher_and_repeats_on_any_number_of_threads():
    wet = np.tanh(12 * DRY) / 2
    networks = []
    for threads, seed, iterations in ((2, 0, 10), (1, 0, 2), (2, 0, 2), (2, 1, 2)):
        with spending(1, threads, seed=seed, iterations=iterations) as budget:
            networks.append(with_lower_aliases(*trained(wet, budget), budget))
    other = 0.5 * perform(2, RATE, 2)
    assert esr(np.tanh(12 * other) / 2, networks[0].process(other, RATE)) < 0.01
    assert [np.array_equal(networks[1].weights, network.weights) for network in networks[2:]] == [True, False]


def test_one_wild_gradient_does_not_stall_the_optimiser():
    shape = shape_of(3)
    random = np.random.default_rng(0)
    weights = np.zeros(shape.size, np.float32)
    soap = Soap(shape.matrices)

    def distance_in(steps):
        before = weights.copy()
        for _ in range(steps):
            soap.step(weights, (1 + random.normal(size=shape.size)).astype(np.float32), 0.001, Budget(1))
        return float(np.mean(before - weights))

    distance_in(150)
    usual = distance_in(50)
    soap.step(weights, random.normal(0, 3000, shape.size).astype(np.float32), 0.001, Budget(1))
    distance_in(100)
    assert distance_in(50) > 0.8 * usual > 0


def test_the_penalty_lowers_the_aliases():
    shape = shape_of(3)
    random = np.random.default_rng(0)
    weights = shape.random_weights(random)

    def aliasing_db():
        network = WaveNet.from_training(3, weights, (1, 1), lookahead=0)
        render = Model("neural", RATE, network).render
        # In volts: with no audio to match, nothing holds the tone's own level.
        return tone_spectrum(render, 1.0, RATE).aliasing_db + to_db(render(sine(0.5, RATE, TONE_HZ))[-9600:].std())

    before_db = aliasing_db()
    budget = Budget(1)
    passes, soap = Passes(shape, None, budget), Soap(shape.matrices)
    for _ in range(40):
        soap.step(weights, alias_gradient(weights, 1.0, passes, budget, random), 0.003, budget)
    assert aliasing_db() < before_db - 6


def test_the_penalty_may_pull_harder_on_loud_aliases_but_not_on_faint_ones():
    shape = shape_of(3)
    budget = Budget(1)
    passes = Passes(shape, None, budget)

    def factor(weights):
        least, most = (
            np.linalg.norm(alias_gradient(weights, 1.0, passes, budget, np.random.default_rng(0), share))
            for share in (LEAST_SHARE, ALIAS_SHARE)
        )
        return most / least

    harsh = shape.random_weights(np.random.default_rng(0))
    # With these biases no activation reaches its corner, and the network is a filter.
    clean = harsh.copy()
    clean[np.concatenate([matrix[-1] for matrix in shape.convolutions])] = 5
    clean[np.concatenate([matrix.ravel() for matrix in shape.mixes])] = 0
    assert 2 < factor(harsh) <= 1.001 * ALIAS_SHARE / LEAST_SHARE
    assert factor(clean) == pytest.approx(1)


def test_fine_tuning_lowers_the_aliases_but_never_for_much_more_error(monkeypatch):
    def fuzz(dry):
        hiss = np.random.default_rng(len(dry)).normal(0, 0.01, len(dry))
        return resample_poly(np.tanh(40 * resample_poly(dry, 8, 1)), 1, 8) / 2 + hiss

    with spending(1, iterations=40) as budget:
        training, data = trained(fuzz(DRY), budget)

    def tuned(**options):
        with spending(1, **options) as budget:
            return with_lower_aliases(copy.deepcopy(training), data, budget)

    monkeypatch.setattr(fine_tuning, "_MOST_SHARE_OF_STEPS", 0.75)
    capped, free = tuned(), tuned(counts_work=True)
    assert np.array_equal(capped.weights, WaveNet.from_training(3, training.best, data.volts, 0).weights)
    other = 0.5 * perform(2, RATE, 2)
    before, after = (
        (worst_aliasing_db(one, 0.5, RATE), esr(fuzz(other), one.process(other, RATE))) for one in (capped, free)
    )
    assert after[0] < before[0] - 8
    assert after[1] < 1.1 * before[1]

    monkeypatch.setattr(fine_tuning, "TARGET_ESR", 0.0)
    with spending(1, counts_work=True) as budget:
        with_lower_aliases(copy.deepcopy(training), data, budget)
    assert budget.steps[-1].cost <= training.lowest, "a network that misses its target gives up no accuracy"

    # This rate ruins the weights.
    monkeypatch.setattr("labd.models.families.neural.training._PEAK_RATE", 0.3)
    monkeypatch.setattr(fine_tuning, "_MOST_STEPS", 20)
    assert np.array_equal(tuned(counts_work=True).weights, capped.weights)


@pytest.mark.parametrize(("delay_s", "share"), [(0.1, 0.0), (0.3, 0.2)])
def test_what_a_network_would_forget(delay_s, share):
    echo = Fir.fixed(np.concatenate([[1], np.zeros(round(delay_s * RATE)), [0.5]]))
    noise = np.random.default_rng(0).normal(size=4 * RATE)
    model = Model("linear", RATE, Series.of({"filter": echo}))
    assert truncation_esr(model, noise, RATE) == pytest.approx(share, abs=0.02)
