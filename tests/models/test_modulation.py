import functools

import numpy as np
import pytest
from scipy import signal

from labd.dsp.metrics import esr
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import peak
from labd.dsp.stimuli.guitar import play
from labd.errors import LabError
from labd.models.blocks.modulation.lfo import Curve
from labd.models.families.modulation.cost import timed_cost
from labd.models.families.modulation.matching import with_matched_lfo
from labd.models.families.modulation.stability import stabilised
from labd.models.fit import fit_model
from labd.models.fitting.budget import Budget
from labd.models.fitting.data_split import Excerpt
from labd.models.fitting.optimise import optimise
from labd.models.fitting.projection import Window
from labd.models.model import Model
from labd.rig.virtual import modulation
from tests.models.test_blocks import BLOCKS

RATE = 16000
DRY, UNSEEN = 0.5 * play(5, RATE, 1), 0.5 * play(2, RATE, 2)


def turns(volts, rate_hz, phase):
    return phase + rate_hz * np.arange(len(volts)) / RATE


def sine(turns):
    return np.sin(2 * np.pi * turns)


def triangle(turns):
    return 4 * np.abs(turns % 1 - 0.5) - 1


def harmonic_tremolo(volts, turns):
    low = signal.lfilter(*signal.butter(1, 600, fs=RATE), volts)
    return low * (1 + 0.8 * sine(turns)) + (volts - low) * (1 - 0.8 * sine(turns))


def two_voices(volts, turns):
    voices = [modulation.chorus(volts, RATE, sine(turns + offset), 0.4) for offset in (0, 0.3)]
    return sum(voices) - 0.6 * volts


DEVICES = {
    "chopper": ("swept-gain", 6.1, lambda x, t: modulation.tremolo(x, RATE, np.tanh(5 * sine(t)), 0.9)),
    "harmonic tremolo": ("swept-gain", 3.3, harmonic_tremolo),
    "driven tremolo": ("swept-gain", 4.7, lambda x, t: modulation.tremolo(np.tanh(7 * x) / 7, RATE, sine(t), 0.6)),
    "phaser": ("swept-allpass", 0.7, lambda x, t: -modulation.phaser(x, RATE, triangle(t), 0.8)),
    "vibrato": ("swept-delay", 4.2, lambda x, t: np.roll(modulation.vibrato(x, RATE, sine(t), 0.5), -48)),
    "flanger": ("swept-delay", 0.45, lambda x, t: modulation.flanger(x, RATE, triangle(t), 0.7, -0.6)),
    "two voices": ("swept-delay", 0.9, two_voices),
}


@functools.cache
def fitted(name):
    family, rate_hz, device = DEVICES[name]
    recording = Recording.from_pair(DRY, device(DRY, turns(DRY, rate_hz, 0.13)), RATE)
    return Model.from_tree(fit_model(recording, family, iterations=70 if name == "driven tremolo" else 24).model.tree())


def matched(model, wet):
    return with_matched_lfo(model, Passage(UNSEEN, wet), np.ones(len(wet), bool), RATE)


@pytest.mark.parametrize("name", DEVICES)
def test_a_model_holds_on_other_playing_at_another_phase_and_rate(name):
    _, rate_hz, device = DEVICES[name]
    model = fitted(name)
    assert model.lfo.rate_hz == pytest.approx(rate_hz, rel=1e-3)
    wet = device(UNSEEN, turns(UNSEEN, 1.006 * rate_hz, 0.71))
    found = matched(model, wet)
    assert found.lfo.rate_hz == pytest.approx(1.006 * rate_hz, rel=1e-3)
    assert esr(wet, found.render(UNSEEN)) < 0.003 < 0.1 < esr(wet, model.render(UNSEEN))


def test_two_lfos_become_one_long_cycle():
    def device(volts, slow_phase, fast_phase):
        lfo = 0.6 * triangle(turns(volts, 0.37, slow_phase)) + 0.3 * sine(turns(volts, 3.1, fast_phase))
        return modulation.chorus(volts, RATE, lfo, 0.4)

    fit = fit_model(Recording.from_pair(DRY, device(DRY, 0, 0), RATE), "swept-delay", iterations=30)
    assert any("two LFOs, at 0.37 and 3.1 Hz" in note for note in fit.notes)
    wet = device(UNSEEN, 0.3, 0.85)
    assert esr(wet, matched(fit.model, wet).render(UNSEEN)) < 0.01


def test_a_score_may_not_change_the_rate_by_more_than_a_hundredth():
    _, rate_hz, device = DEVICES["chopper"]
    model = fitted("chopper")
    wet = device(UNSEEN, turns(UNSEEN, 1.04 * rate_hz, 0))
    found = matched(model, wet)
    assert abs(found.lfo.rate_hz / model.lfo.rate_hz - 1) < 0.010001
    assert esr(wet, found.render(UNSEEN)) > 0.1


def test_a_wandering_lfo_does_not_blur_the_curve():
    def device(volts, turns):
        return modulation.tremolo(volts, RATE, triangle(turns), 1.0)

    steady = turns(DRY, 5, 0)
    wet = device(DRY, steady + 0.08 * sine(steady / 25))
    model = fit_model(Recording.from_pair(DRY, wet, RATE), "swept-gain", iterations=35).model
    other = device(UNSEEN, turns(UNSEEN, 5, 0.4))
    assert esr(other, matched(model, other).render(UNSEEN)) < 5e-4


@pytest.mark.parametrize("name", ["phaser", "flanger"])
def test_any_input_at_any_rate_stays_bounded(name):
    wild = 1e9 * np.sign(np.random.default_rng(0).normal(size=RATE))
    assert peak(fitted(name).with_lfo(0.3, 100).render(wild)) < 30


def test_a_subdivided_curve_is_the_same():
    curve = Curve(np.random.default_rng(0).normal(size=8))
    assert curve.subdivided().cycle(100) == pytest.approx(curve.cycle(100))


def test_too_little_audio_is_refused():
    with pytest.raises(LabError, match="too little audio"):
        fit_model(Recording.from_pair(DRY[: RATE // 2], DRY[: RATE // 2], RATE), "swept-delay")


def phaser_whose_loop_ends_at(gain):
    """That is its gain at the Nyquist frequency. Where a guitar plays, it is 0.5."""
    mixes = {"high1": gain, "band1": 0.5, "low1": 0.5, "high2": 1, "band2": 1, "low2": 1}
    values = mixes | {"log_hz1": np.log(1e5), "log_q1": np.log(0.5)}
    path = "modulation.voice1.allpasses.feedback"
    return BLOCKS["phaser"].with_named_values(**{f"{path}.{name}": value for name, value in values.items()})


def highest_loop_gain(chain):
    loop = chain.parts["modulation"].voices["voice1"].parts["allpasses"].parts["feedback"]
    return np.abs(np.fft.rfft(loop.process(np.eye(1, RATE)[0], RATE))).max()


def test_a_fit_lowers_a_loops_gain_where_it_cannot_hear_it():
    chain = phaser_whose_loop_ends_at(1.02)
    dry = signal.sosfilt(signal.butter(8, 2000, fs=RATE, output="sos"), DRY[: RATE // 4])
    wet = phaser_whose_loop_ends_at(0.5).process(dry, RATE) + np.random.default_rng(0).normal(0, 0.003, len(dry))
    cost = timed_cost([Excerpt.whole(Passage(dry, wet))], RATE, Window(8, 0), Budget(60))
    assert cost(chain) > 2 * cost(phaser_whose_loop_ends_at(0.97))
    assert highest_loop_gain(optimise(chain, cost, Budget(60), iterations=15)) < 0.99 < 1 < highest_loop_gain(chain)


def test_only_a_loop_that_would_oscillate_is_turned_down():
    assert 0.99 < highest_loop_gain(stabilised(phaser_whose_loop_ends_at(1.3))) < 1
    calm = phaser_whose_loop_ends_at(0.99)
    assert np.array_equal(stabilised(calm).values, calm.values)
