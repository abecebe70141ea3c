from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import signal

from labd.dsp.metrics import esr, spectral_distance_db
from labd.dsp.recording import Recording
from labd.dsp.signals import advance
from labd.dsp.stimuli.first_guitar import perform
from labd.dsp.stimuli.guitar import play
from labd.models import fit as fitting
from labd.models.blocks.block import Series
from labd.models.blocks.sections import Equaliser
from labd.models.blocks.shaper import TanhShaper
from labd.models.families import families_to_try
from tests.support.compressors import optical
from tests.support.lab import QUICK_RATE
from tests.support.sessions import RATE, session, virtual, virtual_session

MIDDLE_RATE = 32000
KNOWN = TanhShaper.gentle().with_named_values(
    pre_gain_db=20, bias_shift=0.2, wet=0.99, post_gain=0.4, knee_pos=0.3, sharp_pos_db=6
)


def fit_model(*arguments, **options):
    """Runs to convergence, or for its `iterations`, so that the result does not depend on the machine's speed."""
    return fitting.fit_model(*arguments, **options, threads=1, budget_s=None if "iterations" in options else 3600)


def known_wiener(volts, rate=QUICK_RATE):
    return KNOWN.process(signal.lfilter(*signal.butter(1, 4000, fs=rate), volts), rate)


def pair(device, seconds=4, seed=1, noise=1e-4, rate=QUICK_RATE):
    dry = 0.7 * perform(seconds, rate, seed)
    return dry, device(dry) + np.random.default_rng(seed).normal(0, noise, len(dry))


def unseen_esr(model, device):
    dry, wet = pair(device, 4, seed=9, noise=0, rate=model.sample_rate)
    return esr(wet, model.render(dry))


@pytest.mark.parametrize(("device", "rate"), [("eq", QUICK_RATE), ("delay", QUICK_RATE), ("reverb", QUICK_RATE)])
def test_linear_on_a_session(device, rate):
    fit = fit_model(virtual_session(device, rate)[0], "linear")
    assert unseen_esr(fit.model, virtual(device, rate)) < 1e-4


def test_linear_on_a_pair_that_starts_and_ends_in_mid_sound():
    dry, wet = pair(virtual("eq"), 4, rate=RATE)
    model = fit_model(Recording.from_pair(dry[5000:-9000], wet[5000:-9000], RATE), "linear").model
    assert unseen_esr(model, virtual("eq")) < 1e-5
    assert model.latency_samples == 0


@pytest.mark.parametrize("family", ["linear", "wiener"])
def test_alignment_one_sample_too_eager_does_no_harm(family):
    def device(volts):
        return advance(virtual("eq", QUICK_RATE)(volts) if family == "linear" else known_wiener(volts), 1, len(volts))

    model = fit_model(Recording.from_pair(*pair(device), QUICK_RATE), family, iterations=80).model
    assert unseen_esr(model, device) < 1e-4


def test_wiener_by_the_paper_recovers_a_known_device():
    device = partial(known_wiener, rate=RATE)
    fit = fit_model(session(device, noise_volts=1e-4)[0], "wiener", method="paper")
    found, known = fit.model.chain.parts["shaper"].named(), KNOWN.named()
    assert [step.name for step in fit.steps][1:] == ["positive envelope", "negative envelope", "both envelopes"]
    # An envelope hardly tells more gain from a sharper knee, so only the product of the gains is determined.
    assert 10 ** (found["pre_gain_db"] / 20) * found["post_gain"] == pytest.approx(10 * 0.4, rel=0.05)
    for name in ("bias_shift", "wet"):
        assert found[name] == pytest.approx(known[name], rel=0.1)
    assert unseen_esr(fit.model, device) < 1e-3


def test_wiener_refined_recovers_every_value():
    model = fit_model(Recording.from_pair(*pair(known_wiener), QUICK_RATE), "wiener", iterations=100).model
    found = model.chain.parts["shaper"].named()
    del found["pre_gain_db"]  # the filter's gain stands in for it
    assert found == pytest.approx({name: KNOWN.named()[name] for name in found}, rel=0.05, abs=0.05)


def test_refinement_beats_the_paper_on_a_circuit():
    recording, scoring = virtual_session("diode-clipper", QUICK_RATE)
    paper, refined = (fit_model(recording, "wiener", method=m, iterations=60).model for m in ("paper", "refined"))
    assert esr(scoring.wet, refined.render(scoring.dry)) < min(0.002, esr(scoring.wet, paper.render(scoring.dry)))


def test_auto_prefers_linear_for_a_linear_pair():
    assert fit_model(Recording.from_pair(*pair(virtual("eq", QUICK_RATE)), QUICK_RATE)).model.family == "linear"


def magnitude_db(process):
    impulse = 1e-4 * np.eye(1, MIDDLE_RATE, 200)[0]
    return 20 * np.log10(np.abs(np.fft.rfft(process(impulse)))[60:14000])


def test_wiener_hammerstein_recovers_a_known_device():
    flat = Equaliser.neutral(MIDDLE_RATE)
    before, after = (
        flat.with_named_values(high_pass_log_hz=np.log(150), peak3_gain_db=6),
        flat.with_named_values(low_pass_log_hz=np.log(5000)),
    )
    known = Series.of({"before": before, "shaper": KNOWN, "after": after})

    def device(volts):
        return known.process(volts, MIDDLE_RATE)

    fit = fit_model(session(device, 1e-5, MIDDLE_RATE)[0], "wiener-hammerstein", oversampling=1, iterations=100)
    found = fit.model.chain.named()
    assert unseen_esr(fit.model, device) < 1e-4
    assert np.exp(found["before.high_pass_log_hz"]) == pytest.approx(150, rel=0.1)
    assert np.exp(found["after.low_pass_log_hz"]) == pytest.approx(5000, rel=0.2)
    assert found["drive.shaper.bias_shift"] == pytest.approx(0.2, rel=0.1)
    assert found["drive.shaper.knee_pos"] == pytest.approx(0.3, rel=0.1)
    assert magnitude_db(fit.model.render) == pytest.approx(magnitude_db(device), abs=0.5)


def test_amplifier_recovers_a_known_device_through_a_coloured_interface():
    def device(volts):
        return signal.lfilter(*signal.butter(1, 2500, fs=QUICK_RATE), known_wiener(volts))

    def interface(volts):
        return signal.lfilter(*signal.butter(1, 60, "highpass", fs=QUICK_RATE), volts)

    recording, _ = session(lambda volts: device(interface(volts)), rate=QUICK_RATE)
    with_direct = {name: replace(p, direct=-0.5 * interface(p.dry)) for name, p in recording.passages.items()}
    model = fit_model(Recording(QUICK_RATE, with_direct), "amplifier", iterations=20).model
    assert unseen_esr(model, device) < 1e-3
    assert np.abs(model.render(1000 * perform(1, QUICK_RATE, 3))).max() < 3


@pytest.mark.parametrize("family", ["wiener", "wiener-hammerstein", "amplifier"])
def test_a_papers_family_says_what_a_pair_made_it_replace(family):
    rate = RATE if family == "amplifier" else QUICK_RATE
    device = partial(known_wiener, rate=rate)
    fit = fit_model(Recording.from_pair(*pair(device, rate=rate), rate), family, method="paper", iterations=16)
    assert "guitar input replaced" in fit.notes[0]
    assert not any("waveform" in step.name for step in fit.steps)
    assert all(step.seconds > 0 for step in fit.steps)
    dry, wet = pair(device, 3, seed=9, rate=rate)
    assert spectral_distance_db(wet, fit.model.render(dry), rate) < 4


def test_auto_models_a_compressor():
    recording, _ = virtual_session("compressor", QUICK_RATE)
    model = fit_model(recording, category="compression", iterations=45).model
    assert model.family == "compressor"
    assert unseen_esr(model, virtual("compressor", QUICK_RATE)) < 1e-3


def test_a_compressor_has_the_slow_release_of_an_optical_cell():
    rate = 4000
    levels = np.where(np.arange(12 * rate) % (3 * rate) < 1.5 * rate, 0.8, 0.06)
    dry, other = (levels * play(12, rate, seed) for seed in (1, 2))
    model = fit_model(Recording.from_pair(dry, optical(dry, rate), rate), "compressor", iterations=200).model
    assert "slow" in model.chain.parts["control"].parts
    assert esr(optical(other, rate), model.render(other)) < 0.01


@pytest.mark.parametrize(
    ("category", "effect", "shares"),
    [
        ("filter", None, {"linear": 1}),
        ("compression", None, {"compressor": 0.6, "cascade": 1}),
        ("distortion", None, {"cascade": 1, "wiener": 1}),
        ("time-variant", "phaser", {"swept-allpass": 0.75, "swept-delay": 1}),
        ("time-variant", "chorus", {"swept-delay": 0.75, "swept-allpass": 1}),
        (None, None, {"linear": 0.2, "compressor": 0.2, "cascade": 1, "wiener": 1}),
    ],
)
def test_the_order_in_which_auto_tries_families(category, effect, shares):
    assert list(families_to_try(category, effect).items()) == list(shares.items())
