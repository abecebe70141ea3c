import itertools
from functools import partial

import numpy as np
import pytest
from scipy import signal

from labd.dsp.guitar import perform
from labd.dsp.metrics import esr
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import peak
from labd.errors import LabError
from labd.models.budget import Budget
from labd.models.cascade import search
from labd.models.cascade.projection import ProjectedCost, Window
from labd.models.cascade.structure import simple_starts
from labd.models.costs import Cost
from labd.models.data_split import DataSplit
from labd.models.fitting import fit_knobs, fit_model
from labd.models.model import Model
from tests.support import sessions

RATE = 24000
virtual = partial(sessions.virtual, rate=RATE)
DRY, UNSEEN = 0.7 * perform(6, RATE, 1), 0.5 * perform(4, RATE, 2)


def recording(device, dry=DRY):
    return Recording.from_pair(dry, device(dry), RATE)


@pytest.fixture(scope="module")
def tube_amp():
    return fit_model(recording(virtual("tube-amp")), "cascade", iterations=220).model


def test_accuracy_on_a_tube_amp(tube_amp):
    assert esr(virtual("tube-amp")(UNSEEN), tube_amp.render(UNSEEN)) < 1e-3


@pytest.mark.parametrize("stimulus", [14 * UNSEEN, np.ones(RATE), -np.ones(RATE)], ids=["20 dB louder", "DC", "-DC"])
def test_it_stays_bounded(tube_amp, stimulus):
    assert peak(tube_amp.render(stimulus)) <= 3 * peak(virtual("tube-amp")(DRY))


def test_silence_returns_after_abuse(tube_amp):
    assert np.ptp(tube_amp.render(np.concatenate([14 * UNSEEN, np.zeros(4 * RATE)]))[-RATE:]) < 1e-4


def test_a_counted_fit_repeats_exactly_on_any_number_of_threads():
    device = recording(virtual("overdrive"), DRY[: 3 * RATE])
    first, second = (fit_model(device, "cascade", iterations=30, seed=3, threads=n).model for n in (1, 2))
    assert np.array_equal(first.render(UNSEEN), second.render(UNSEEN))


def test_the_budget_is_honoured_and_progress_shows_the_error():
    ticks, reports = itertools.count(), []
    budget = Budget(6, on_progress=lambda share, text: reports.append(text), clock=lambda: next(ticks) / 20)
    chain = search.fit(recording(virtual("diode-clipper")), budget)
    assert budget.wall_s < 7
    errors = [float(text.split()[-1]) for text in reports if "error" in text]
    assert errors[-1] < errors[0] / 10
    assert esr(virtual("diode-clipper")(UNSEEN), Model("cascade", RATE, chain).render(UNSEEN)) < 0.01


def test_the_projected_error_and_gradient_are_exact():
    budget, excerpts = Budget(1), DataSplit(Passage(DRY, virtual("overdrive")(DRY)), RATE).training(1)
    cost, chain = ProjectedCost(excerpts, RATE, budget, Window(40, 8), 3000), simple_starts(DRY)[1]
    assert cost(chain) == pytest.approx(Cost(excerpts, RATE, budget)(cost.complete(chain)), rel=2e-3)
    direction = np.random.default_rng(0).normal(size=len(chain.values))
    above, below = (cost(chain.with_values(chain.values + step * direction)) for step in (1e-4, -1e-4))
    assert -2 * cost.linearise(chain).descent @ direction == pytest.approx((above - below) / 2e-4, rel=5e-3)


def test_a_cabinet_gets_a_long_fir():
    cabinet = np.random.default_rng(0).normal(size=1200) * np.exp(-np.arange(1200) / 250) / 30
    cabinet[0] = 0.5

    def device(volts):
        return signal.fftconvolve(np.tanh(6 * volts), cabinet)[: len(volts)]

    model = fit_model(recording(device), "cascade", iterations=60).model
    assert esr(device(UNSEEN), model.render(UNSEEN)) < 0.01


def test_two_knobs_between_the_measured_positions():
    def loader(drive, tone):
        return lambda: recording(virtual("overdrive", drive=drive, tone=tone), DRY[: 4 * RATE])

    loaders = {setting: loader(*setting) for setting in itertools.product((0.2, 0.5, 1.0), (0.3, 0.6))}
    model = Model.from_tree(fit_knobs(["drive", "tone"], loaders, iterations=160).model.tree())
    wanted = virtual("overdrive", drive=0.33, tone=0.4)(UNSEEN)
    assert (
        esr(wanted, model.at({"drive": 0.33, "tone": 0.4}).render(UNSEEN)) < 0.002 < esr(wanted, model.render(UNSEEN))
    )
    with pytest.raises(LabError, match=r"from 0\.2 to 1"):
        model.at({"drive": 0.1})
    del loaders[0.2, 0.6]
    with pytest.raises(LabError, match=r"--knob drive=0\.2 --knob tone=0\.6"):
        fit_knobs(["drive", "tone"], loaders)
