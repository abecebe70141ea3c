import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from labd.dsp.metrics import esr
from labd.dsp.recording import Recording
from labd.dsp.signals import advance
from labd.dsp.stimuli.first_guitar import perform
from labd.errors import LabError
from labd.models.families.cascade.structure import simple_starts
from labd.models.fit import fit_knobs
from labd.models.fitting.budget import Budget
from labd.models.fitting.projection import Projection, Window
from labd.models.knobs.exploring import first_spread, most_informative_settings, round_size
from labd.models.knobs.joint_fit import JointFit
from labd.models.knobs.measured_settings import MeasuredSettings
from labd.models.knobs.surface import KnobSurface, Pot
from labd.models.knobs.surface_cost import SurfaceCost
from labd.models.knobs.surface_prior import SurfacePrior, scale_anchors
from labd.models.model import Model
from tests.support import sessions

RATE = 16000
DRY, UNSEEN = 0.7 * perform(4, RATE, 1), 0.5 * perform(4, RATE, 2)
POT = [step / 10 for step in range(11)]


def overdrive(volts, **knobs):
    return sessions.virtual("overdrive", RATE, **knobs)(volts)


def clipper(volts, drive, mode="even"):
    bias = {"even": 0.0, "lopsided": 0.5}[mode]
    return np.tanh(2 * 5**drive * volts + bias) - np.tanh(bias)


def loaders(device, settings, dry=DRY):
    return [lambda setting=setting: Recording.from_pair(dry, device(dry, **setting), RATE) for setting in settings]


def fitted(device, settings, iterations, dry=DRY):
    fit = fit_knobs(list(settings[0]), settings, loaders(device, settings, dry), iterations=iterations)
    return Model.from_tree(fit.model.tree()), fit.cross_check


def test_two_knobs_between_scattered_settings():
    positions = [(0.2, 0.3), (1.0, 0.35), (0.55, 0.6), (0.25, 0.55), (0.5, 0.4), (0.9, 0.6)]
    settings = [{"drive": drive, "tone": tone} for drive, tone in positions]
    model, check = fitted(overdrive, settings, 60, DRY[: 3 * RATE // 2])
    wanted = overdrive(UNSEEN, drive=0.33, tone=0.4)
    between = model.at({"drive": 0.33, "tone": 0.4})
    assert esr(wanted, between.render(UNSEEN)) < 0.002 < esr(wanted, model.render(UNSEEN))
    assert positions[check.left_out[0]] in positions[2:]
    with pytest.raises(LabError, match=r"from 0\.2 to 1"):
        model.at({"drive": 0.1})
    with pytest.raises(LabError, match="is a pot"):
        model.at({"drive": "high"})


def test_knobs_that_only_filter_leave_the_stages_alone():
    def device(volts, bass):
        clipped = overdrive(volts, drive=0.9)
        return clipped + 3 * bass**2 * signal.lfilter(*signal.butter(1, 250, fs=RATE), clipped)

    settings = [{"bass": bass} for bass in (0.0, 0.3, 0.7, 1.0)]
    model, _ = fitted(device, settings, 30, DRY[: 2 * RATE])
    low, high = (model.at({"bass": bass}).chain.parts for bass in (0.0, 1.0))
    assert np.array_equal(low["drive"].values, high["drive"].values)
    wanted = device(UNSEEN, 0.5)
    assert esr(wanted, model.at({"bass": 0.5}).render(UNSEEN)) < 0.005
    # As the next round of an exploration goes on from it.
    measured = MeasuredSettings(["bass"], settings, loaders(device, settings, DRY[: 2 * RATE]))
    resumed = JointFit(measured, Budget(1, iterations=10)).run_roughly(model)
    assert np.array_equal(*(resumed.at({"bass": bass}).chain.parts["drive"].values for bass in (0.0, 1.0)))


@pytest.mark.parametrize(("knob", "is_tone"), [("bass", True), ("drive", False)])
def test_other_playing_is_not_taken_for_a_change_of_the_stages(knob, is_tone):
    def device(volts, bass=0.0, drive=0.9):
        clipped = overdrive(volts, drive=drive)
        return clipped + 3 * bass**2 * signal.lfilter(*signal.butter(1, 250, fs=RATE), clipped)

    # The first setting's fit never meets the other settings' levels.
    settings = [{knob: position} for position in (0.9, 0.0, 0.45, 0.85)]
    first = loaders(device, settings[:1], 0.06 * DRY[: 3 * RATE])
    measured = MeasuredSettings([knob], settings, first + loaders(device, settings[1:], UNSEEN[:RATE]))
    model = JointFit(measured, Budget(1, iterations=30)).run_roughly(None)
    assert np.array_equal(*(model.at({knob: end}).chain.parts["drive"].values for end in (0.0, 0.9))) == is_tone


def test_one_value_sets_each_scale_that_the_sound_does_not_depend_on():
    chain = simple_starts(DRY)[2]
    chain = chain.with_parts(tone=chain.parts["tone"].with_named_values(band1=-3, low2=2))
    held = [path for path, is_held in zip(chain.limits(), scale_anchors(chain), strict=True) if is_held]
    stage = ["filters.high1", "filters.high2", "saturator.odd0", "saturator.log_level"]
    assert held == [*(f"drive.stage1.{name}" for name in stage), "tone.band1", "tone.low2"]


@pytest.mark.parametrize("latency_samples", [0, None])
def test_a_round_keeps_those_values_and_realigns_only_what_may_be_off(monkeypatch, latency_samples):
    settings = [{"drive": drive} for drive in (0.0, 0.5, 1.0)]
    recordings = [replace(load(), latency_samples=latency_samples) for load in loaders(clipper, settings, DRY[:RATE])]
    measured = MeasuredSettings(["drive"], settings, [lambda one=one: one for one in recordings])
    joint = JointFit(measured, Budget(1, iterations=10))
    joint.run_roughly(None)
    before = joint.surface.weights[0].copy()
    held = scale_anchors(joint._chain.with_values(before))
    realignments = []
    monkeypatch.setattr(measured, "advance_outputs", realignments.append)
    joint._round(audio_share=1.0, budget=Budget(60))
    assert np.array_equal(joint.surface.weights[0][held], before[held])
    assert not np.array_equal(joint.surface.weights[0], before)
    assert len(realignments) == (latency_samples is None)


def test_choosing_the_terms_anew_drops_no_weight_that_the_sound_needs():
    positions = np.random.default_rng(0).random((14, 2)).round(2).tolist()
    settings = [{"drive": drive, "tone": tone} for drive, tone in positions]
    measured = MeasuredSettings(["drive", "tone"], settings, loaders(overdrive, settings, DRY[:RATE]))
    joint = JointFit(measured, Budget(1, iterations=12))
    joint.run_roughly(None)
    joint._round(audio_share=0.5, budget=Budget(60))
    reached, in_use = joint.error, joint.surface.weights != 0
    # As if the knobs had been found to move just the other values.
    joint._prior.learn(joint.surface.weights)
    joint._prior.relevance = joint._prior.relevance.min() / joint._prior.relevance
    joint._round(audio_share=0.5, budget=Budget(0))
    assert (in_use & (joint.surface.weights == 0)).any()
    assert joint.error < 1.1 * reached


def test_a_switch_and_a_capture_that_is_aligned_two_samples_late():
    def device(volts, drive, mode):
        return advance(clipper(volts, drive, mode), -2 * (drive == 1 and mode == "lopsided"), len(volts))

    settings = [{"drive": d, "mode": mode} for d, mode in itertools.product((0.0, 0.5, 1.0), ("even", "lopsided"))]
    model, _ = fitted(device, settings, 45, DRY[:RATE])
    for mode in ("even", "lopsided"):
        assert esr(clipper(UNSEEN, 0.8, mode), model.at({"drive": 0.8, "mode": mode}).render(UNSEEN)) < 0.002
    with pytest.raises(LabError, match="not measured at 'odd'"):
        model.at({"mode": "odd"})


def test_the_cross_check_was_not_fitted_on_what_it_left_out():
    def device(volts, drive):
        return clipper(volts, drive) * (2 if drive == 0.5 else 1)

    model, check = fitted(device, [{"drive": drive} for drive in (0.0, 0.5, 1.0)], 40, DRY[:RATE])
    fitted_on, left_out = (esr(device(DRY, 0.5), one.at({"drive": 0.5}).render(DRY)) for one in (model, check.model))
    assert fitted_on < 0.05 < 0.15 < left_out


@pytest.mark.parametrize(
    ("positions", "message"), [((0.5, 0.5), "only one position of 'drive'"), ((0.5, "max"), "numbers and as words")]
)
def test_settings_that_make_no_knob_are_refused(positions, message):
    with pytest.raises(LabError, match=message):
        MeasuredSettings(["drive"], [{"drive": position} for position in positions], [])


def test_a_pots_law_keeps_its_ends_and_its_order():
    pot = Pot(2, 10, 5, degree=1, taper=8, end_travel=0.08)
    line = [pot.shapes("gain", position)[1] for position in np.linspace(2, 10, 200)]
    assert (line[0], line[-1]) == pytest.approx((-1, 1))
    assert 0 < min(np.diff(line)) < max(np.diff(line)) < 0.06


def test_the_surfaces_gradient_and_curvature():
    settings = [{"drive": drive, "mode": mode} for drive, mode in zip(POT[::2], ["even", "lopsided"] * 3, strict=True)]
    measured = MeasuredSettings(["drive", "mode"], settings, loaders(clipper, settings, DRY[:RATE]))
    measured.add(measured.divide([], 0)[0])
    chain = simple_starts(DRY)[1]
    prior = SurfacePrior(measured.controls, len(chain.values), 6)
    random = np.random.default_rng(0)
    weights = random.normal(0, 0.003, (len(prior.terms), len(chain.values)))
    weights[0] = chain.values
    projection = Projection(measured.terms(Window(24, 4), 1.0), Window(24, 4), Budget(1))
    cost = SurfaceCost(
        projection, chain, KnobSurface(measured.controls, prior.terms, weights), measured.added, prior, 1e-6
    )
    values = cost.start + np.eye(1, len(cost.start), len(cost.start) - 1)[0] / 2
    here, step = cost.linearise(values), 1e-5 * random.normal(size=len(values))
    assert -4 * here.descent @ step == pytest.approx(cost.cost(values + step) - cost.cost(values - step), rel=5e-3)
    assert here.curvature == pytest.approx(here.curvature.T, abs=1e-6)
    best = np.linalg.solve(here.curvature + 30 * np.eye(len(values)), here.descent)
    predicted = best @ (2 * here.descent - here.curvature @ best)
    assert here.cost - cost.cost(values + best) == pytest.approx(predicted, rel=0.1)


def test_the_first_spread_reaches_every_end_and_position():
    spread = first_spread({"gain": POT, "tone": POT, "channel": ["a", "b", "c", "d", "e"]}, 40, seed=0)
    assert len(spread) == 7
    assert {setting["channel"] for setting in spread} == set("abcde")
    assert all({0, 1} <= {setting[name] for setting in spread} for name in ("gain", "tone"))


def test_rounds_add_up_to_what_was_asked():
    for wanted in range(3, 97):
        measured = 3
        while size := round_size(measured, wanted):
            measured += size
        assert measured == wanted


def test_the_next_setting_lies_in_the_gap():
    settings = [{"drive": drive} for drive in (0.0, 0.1, 0.2, 0.3, 1.0)]
    joint = JointFit(
        MeasuredSettings(["drive"], settings, loaders(clipper, settings, DRY[:RATE])), Budget(1, iterations=25)
    )
    joint.run_roughly(None)
    first, second = (
        setting["drive"] for setting in most_informative_settings(joint, {"drive": POT}, settings, 2, seed=0)
    )
    assert 0.6 <= first <= 0.8
    assert 0.3 < second != first
