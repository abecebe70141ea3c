"""A fit with no options: it repeats, ends when it is good enough, and otherwise goes on to a network."""

import functools
import pickle
from dataclasses import replace

import numpy as np
import pytest

from labd.dsp.dc_offset import output_offset
from labd.dsp.metrics import esr
from labd.dsp.recording import Passage, Recording
from labd.dsp.stimuli.guitar import play
from labd.models import fit as fitting
from labd.models.families.neural import training
from labd.models.families.neural.distillation import teacher_for, truncation_esr
from labd.models.fit import fit_model
from labd.models.fitting.checkpoint import Checkpoint
from labd.models.long_fit import fit_network
from labd.models.validation import is_at_noise

RATE = 8000
DRY = np.pad(0.5 * play(15, RATE, 1), RATE // 4)
SOFT_CLIPPER = Recording.from_pair(DRY, DRY / np.hypot(0.5, DRY), RATE)
# No cascade of saturators folds a wave.
FOLDER = Recording.from_pair(DRY, np.abs(np.abs(4 * DRY) - 0.2) - 0.2, RATE)


@pytest.fixture(autouse=True)
def little_work(monkeypatch):
    monkeypatch.setattr(fitting, "_QUICK_S", 0.1)
    monkeypatch.setattr(fitting, "default_budget_s", lambda _: 0.33)


def fit(recording, *family, **options):
    return fit_model(recording, *family, category="distortion", **options)


@functools.cache
def folders_first_fit(iterations):
    return fit(FOLDER, iterations=iterations)


def test_it_repeats_on_any_number_of_threads_however_slow_the_clock(monkeypatch):
    idle = fit(FOLDER, threads=2)
    monkeypatch.setattr("labd.models.fitting.budget.Budget.wall_s", 1e6)
    busy = fit(FOLDER, threads=1)
    assert idle.needs_network
    assert np.array_equal(idle.model.render(DRY), busy.model.render(DRY))
    assert [step.iterations for step in idle.steps] == [step.iterations for step in busy.steps]


@pytest.mark.parametrize(
    ("seconds", "target_esr", "cascades"), [(16, None, 1), (16, 1e-9, 3), (50, 1e-9, 2), (3, None, 2)]
)
def test_the_turns_that_a_cascade_gets(monkeypatch, seconds, target_esr, cascades):
    """An easy device ends with the quick one, unless the take is short. A network with enough audio needs no third."""
    tried = []
    usual = fitting.fit_family
    monkeypatch.setattr(
        fitting, "fit_family", lambda name, *more, **own: tried.append(name) or usual(name, *more, **own)
    )
    dry, wet = (np.tile(side, 1 + seconds // 20 * 2)[: seconds * RATE] for side in (DRY, SOFT_CLIPPER.playing.wet))
    result = fit(Recording.from_pair(dry, wet, RATE), target_esr=target_esr)
    assert (tried.count("cascade"), result.needs_network) == (cascades, bool(target_esr))
    assert result.error < 1e-3


def test_only_a_miss_with_enough_audio_and_time_asks_for_a_network():
    short = Recording.from_pair(DRY[: 3 * RATE], FOLDER.playing.wet[: 3 * RATE], RATE)
    assert fit(short, "best", iterations=4).needs_network
    assert not fit(FOLDER, target_esr=1.0).needs_network
    assert not folders_first_fit(4).needs_network
    assert not fit(FOLDER, budget_s=0.1).needs_network
    assert not fit(short).needs_network


def test_the_recordings_noise_is_no_reason_to_go_on():
    wet = SOFT_CLIPPER.playing.wet
    noisy = wet + np.random.default_rng(0).normal(0, 0.15 * wet.std(), len(wet))
    result = fit(Recording.from_pair(DRY, noisy, RATE))
    assert (result.error > 0.01, result.needs_network) == (True, False)
    # Noise that ducks under the playing says nothing of how close a model can get.
    assert not is_at_noise(result.error / 2, Passage(DRY, noisy), RATE)


def test_a_network_replaces_the_first_model_only_if_it_is_clearly_better():
    first = folders_first_fit(4).model
    better = fit_network(FOLDER, "auto", earlier=first, iterations=12, with_second_fit=True)
    trained, dropped = better.steps
    assert (better.model.family, dropped.name) == ("neural", f"{first.family}, not kept")
    assert trained.cost < dropped.cost
    assert better.disagreement.on_other > 0
    first = fit(SOFT_CLIPPER).model
    assert fit_network(SOFT_CLIPPER, "best", earlier=first, iterations=2).model is first


@pytest.mark.parametrize(
    ("repeats", "options", "family"),
    [
        (4, {}, "neural-wide"),
        (1, {}, "neural"),
        (4, {"target_esr": 0.5}, "neural"),
        (4, {"budget_s": 60}, "neural"),
    ],
)
def test_only_a_hard_device_with_enough_audio_and_time_gets_a_wide_network(monkeypatch, repeats, options, family):
    def interrupt(name, *_, **__):
        raise Interrupted(name)

    first = folders_first_fit(2).model
    monkeypatch.setattr("labd.models.long_fit.fit_family", interrupt)
    longer = Recording.from_pair(np.tile(DRY, repeats), np.tile(FOLDER.playing.wet, repeats), RATE)
    with pytest.raises(Interrupted, match=f"^{family}$"):
        fit_network(longer, "auto", earlier=first, **options)


def test_a_networks_teacher_remembers_no_longer_than_the_network():
    model = fit(SOFT_CLIPPER, "cascade", iterations=4).model
    model = replace(model, chain=model.chain.with_named_values(**{"drive.stage1.saturator.log_gain": 2.5}))
    slow = {"drive.stage1.saturator.sag_log_hz": 0.0, "drive.stage1.saturator.sag": 1.2}
    sagging = replace(model, chain=model.chain.with_named_values(**slow))
    playing = Passage(DRY, model.render(DRY))
    with fitting.spending(1, iterations=60) as budget:
        assert teacher_for(model, playing, RATE, budget) is model
        teacher = teacher_for(sagging, playing, RATE, budget)
    assert truncation_esr(teacher, DRY, RATE) < 1e-3 < truncation_esr(sagging, DRY, RATE)
    assert esr(playing.wet, teacher.render(DRY)) < 1e-3


def test_a_recorders_dc_does_not_count_against_a_model():
    shifted = Recording.from_pair(DRY, SOFT_CLIPPER.playing.wet + 0.05, RATE)
    result = fit(shifted)
    assert (result.model.family, result.error < 1e-3, result.needs_network) == ("cascade", True, False)


def test_a_lopsided_devices_dc_is_not_taken_for_the_recorders():
    noise = np.random.default_rng(0).normal(0, 0.2, 2 * RATE)
    assert output_offset(Passage(noise, np.minimum(noise, 0.1)), RATE) == 0
    assert output_offset(Passage(DRY, np.minimum(DRY, 0.1) + 0.01), RATE) == pytest.approx(0.01, rel=0.01)


class Interrupted(Exception):
    pass


class Kept(Checkpoint):
    state = None

    def load(self):
        return self.state and pickle.loads(self.state)

    def keep(self, state):
        if self.state is None:
            self.state = pickle.dumps(state)
            raise Interrupted


def test_a_long_fit_goes_on_from_its_checkpoint_to_the_very_same_network(monkeypatch):
    monkeypatch.setattr("labd.models.long_fit.default_budget_s", lambda _: 0.25)
    options = {"earlier": folders_first_fit(2).model}
    whole = fit_network(FOLDER, "neural-lite", **options)
    checkpoint = Kept()
    with pytest.raises(Interrupted):
        fit_network(FOLDER, "neural-lite", checkpoint=checkpoint, **options)
    shares = []
    resumed = fit_network(
        FOLDER, "neural-lite", checkpoint=checkpoint, on_progress=lambda share, _: shares.append(share)
    )
    assert np.array_equal(whole.model.chain.weights, resumed.model.chain.weights)
    assert 0.2 < shares[0] < 0.8


def test_training_ends_early_once_it_meets_its_target(monkeypatch):
    monkeypatch.setattr(training, "_LEAST_STEADY_STEPS", 40)
    first = folders_first_fit(2).model
    result = fit_network(FOLDER, "neural-lite", earlier=first, iterations=50, target_esr=1.0)
    assert (result.steps[0].iterations, result.is_cut_short) == (10, False)
