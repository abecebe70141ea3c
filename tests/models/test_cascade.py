import itertools
from functools import partial

import numpy as np
import pytest
from scipy import signal

from labd.dsp.aliasing import tone_spectrum
from labd.dsp.metrics import esr
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import peak
from labd.dsp.stimuli.first_guitar import perform
from labd.dsp.stimuli.waveforms import sine, white_noise
from labd.models.families.cascade import family
from labd.models.families.cascade.aliases import AliasControl, AliasTerm, converge_without_aliases, worst_aliasing_db
from labd.models.families.cascade.prior import StagePrior
from labd.models.families.cascade.structure import simple_starts, with_factor
from labd.models.fit import fit_model
from labd.models.fitting.budget import Budget
from labd.models.fitting.costs import Cost
from labd.models.fitting.data_split import DataSplit
from labd.models.fitting.projection import ProjectedCost, Window
from labd.models.fitting.regularisation import count_notes, few_notes_warning
from labd.models.fitting.waveform import waveform_terms
from labd.models.model import Model
from labd.platform import cpu as contention
from tests.support import sessions

RATE = 16000
HIGHER_RATE = 24000
virtual = partial(sessions.virtual, rate=RATE)
DRY, UNSEEN = 0.7 * perform(6, RATE, 1), 0.5 * perform(4, RATE, 2)


def recording(device, dry=DRY):
    return Recording.from_pair(dry, device(dry), RATE)


def brief_fit(iterations):
    dry = 0.7 * perform(6, HIGHER_RATE, 1)[: 2 * HIGHER_RATE]
    wet = sessions.virtual("tube-amp", HIGHER_RATE)(dry)
    return fit_model(Recording.from_pair(dry, wet, HIGHER_RATE), "cascade", iterations=iterations)


@pytest.fixture(scope="module")
def tube_amp():
    return fit_model(recording(virtual("tube-amp"), DRY[: 3 * RATE]), "cascade", iterations=44).model


def test_accuracy_on_a_tube_amp(tube_amp):
    assert esr(virtual("tube-amp")(UNSEEN), tube_amp.render(UNSEEN)) < 1e-3


@pytest.mark.parametrize("stimulus", [14 * UNSEEN, np.ones(RATE), -np.ones(RATE)], ids=["20 dB louder", "DC", "-DC"])
def test_it_stays_bounded(tube_amp, stimulus):
    assert peak(tube_amp.render(stimulus)) <= 3 * peak(virtual("tube-amp")(DRY[: 3 * RATE]))


def test_silence_returns_after_abuse(tube_amp):
    assert np.ptp(tube_amp.render(np.concatenate([14 * UNSEEN, np.zeros(4 * RATE)]))[-RATE:]) < 1e-4


def test_a_counted_fit_repeats_exactly_on_any_number_of_threads():
    device = recording(virtual("overdrive"), DRY[:RATE])
    first, second = (fit_model(device, "cascade", iterations=24, seed=3, threads=n).model for n in (1, 2))
    assert np.array_equal(first.render(UNSEEN), second.render(UNSEEN))


def test_the_budget_is_honoured_and_progress_shows_the_error():
    ticks, reports = itertools.count(), []
    budget = Budget(6, on_progress=lambda share, text: reports.append(text), clock=lambda: next(ticks) / 20)
    chain = family.fit(recording(virtual("diode-clipper")), budget)
    assert budget.wall_s < 7
    errors = [float(text.split()[-1]) for text in reports if "error" in text]
    assert errors[-1] < errors[0] / 10
    assert esr(virtual("diode-clipper")(UNSEEN), Model("cascade", RATE, chain).render(UNSEEN)) < 0.01


def projected(regulariser=None):
    budget, excerpts = Budget(1), DataSplit(Passage(DRY, virtual("overdrive")(DRY)), RATE).training(1)
    terms = waveform_terms(excerpts, RATE, Window(40, 8))
    return ProjectedCost(terms, Window(40, 8), budget, regulariser), Cost(excerpts, RATE, budget)


def test_the_projected_error_is_the_esr():
    (cost, plain), chain = projected(), with_factor(simple_starts(DRY)[1], 2)
    assert cost(chain) == pytest.approx(plain(cost.model(chain)), rel=2e-3)


@pytest.mark.parametrize("addition", ["nothing", "regulariser", "aliases"])
def test_the_projected_gradient_is_exact(addition):
    chain = with_factor(simple_starts(DRY)[3], 2)
    cost, _ = projected(StagePrior(0.05, RATE) if addition == "regulariser" else None)
    if addition == "aliases":
        term = AliasTerm(cost.model(chain), 0.7, RATE, 40, seed=0)
        term.scale(cost(chain) / term.level)
        cost = cost.with_terms([term])
    anywhere = np.random.default_rng(0).normal(size=len(chain.values))
    # The FIR undoes most of what the tone filters do, so a wrong slope there would hide among the others.
    for direction in (anywhere, anywhere * [name.startswith("tone.") for name in chain.limits()]):
        above, below = (cost(chain.with_values(chain.values + step * direction)) for step in (1e-5, -1e-5))
        assert -2 * cost.linearise(chain).descent @ direction == pytest.approx((above - below) / 2e-5, rel=5e-3)


def test_a_loud_sine_hardly_aliases(tube_amp):
    unprotected = Model("cascade", RATE, with_factor(tube_amp.chain, 1))
    before, after = (tone_spectrum(one.render, 0.7, RATE).aliasing_db for one in (unprotected, tube_amp))
    assert after < -60 < before


def test_aliases_that_are_left_at_the_end_are_mended(monkeypatch):
    monkeypatch.setattr(AliasControl, "least_factor", lambda *_: 1)
    fit = brief_fit(iterations=10)
    unmended = with_factor(fit.model.chain, 1)
    assert worst_aliasing_db(fit.model.chain, 0.7, HIGHER_RATE) < -60 < worst_aliasing_db(unmended, 0.7, HIGHER_RATE)
    assert not any("aliases" in note for note in fit.notes)


def test_a_fit_with_no_cap_takes_more_work_for_aliases_that_more_oversampling_leaves(monkeypatch):
    def only_at_the_end(candidate, cost, aliases, budget):
        if "again" in budget.steps[-1].name:
            before_db.append(worst_aliasing_db(cost.model(candidate.chain), peak(dry), RATE))
            converge_without_aliases(candidate, cost, aliases, budget)

    before_db, dry = [], DRY[: 2 * RATE]
    monkeypatch.setattr(AliasControl, "least_factor", lambda *_: 2)
    monkeypatch.setattr(family, "most_factor", lambda _: 2)
    monkeypatch.setattr(family, "converge_without_aliases", only_at_the_end)
    model = family.fit(recording(virtual("tube-amp"), dry), Budget(3, counts_work=True))
    assert worst_aliasing_db(model, peak(dry), RATE) < before_db[0] - 6


def test_aliases_that_cannot_be_mended_are_warned_of(monkeypatch):
    monkeypatch.setattr(AliasControl, "least_factor", lambda *_: 1)
    monkeypatch.setattr(family, "most_factor", lambda _: 1)
    fit = fit_model(recording(virtual("tube-amp"), DRY[: 2 * RATE]), "cascade", iterations=10)
    left_db = worst_aliasing_db(fit.model.chain, peak(DRY[: 2 * RATE]), RATE)
    assert left_db > -60
    assert any(f"aliases at {left_db:.0f} dB" in note for note in fit.notes)


def test_a_fit_says_when_its_budget_cut_it_short():
    short = brief_fit(iterations=12)
    assert short.is_cut_short
    assert ("More iterations" in short.notes[0], short.notes[0].code) == (True, "raise-iterations")
    ample = fit_model(
        recording(lambda volts: volts / np.hypot(0.3, volts), DRY[: RATE // 2]), "cascade", iterations=150
    )
    assert (ample.is_cut_short, ample.notes) == (False, [])


def test_a_fit_says_when_the_machine_was_busy(monkeypatch):
    readings = iter([(0, 0), (6, 4)])
    monkeypatch.setattr(contention, "_running_and_waiting_ns", lambda: next(readings))
    fit = fit_model(
        recording(virtual("tube-amp"), DRY[: 2 * RATE]),
        "cascade",
        budget_s=0.1,
        waiting_share=contention.Contention().waiting_share,
    )
    assert fit.is_cut_short
    assert "waited for a core for 40%" in fit.notes[0]


def test_a_neighbouring_setting_is_a_head_start(tube_amp):
    device = virtual("tube-amp", gain=0.6)
    cold, warm = (
        fit_model(recording(device, DRY[: 2 * RATE]), "cascade", iterations=24, neighbours=known)
        for known in ([], [tube_amp])
    )
    assert "neighbouring setting" in warm.steps[0].name
    assert esr(device(UNSEEN), warm.model.render(UNSEEN)) < esr(device(UNSEEN), cold.model.render(UNSEEN)) / 2


def test_notes_are_counted_and_not_seconds():
    def notes(dry):
        return count_notes(DataSplit(Passage(dry, dry), RATE).training(30), RATE)

    three_long = np.concatenate([np.tanh(3 * sine(2, RATE, hz)) for hz in (110, 247, 392)])
    assert notes(three_long) == pytest.approx(3, abs=0.5)
    assert min(notes(DRY), notes(white_noise(6, RATE, 0))) > 10
    assert "only about 3 different notes" in few_notes_warning(recording(np.tanh, three_long))[0]
    assert not few_notes_warning(recording(np.tanh))


def test_a_cabinet_gets_a_long_fir():
    cabinet = np.random.default_rng(0).normal(size=1200) * np.exp(-np.arange(1200) / 250) / 30
    cabinet[0] = 0.5

    def device(volts):
        return signal.fftconvolve(np.tanh(6 * volts), cabinet)[: len(volts)]

    model = fit_model(recording(device), "cascade", iterations=20).model
    assert esr(device(UNSEEN), model.render(UNSEEN)) < 0.01
