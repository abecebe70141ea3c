import numpy as np
import pytest

from labd.classify.classification import classify
from labd.classify.effects import ENVELOPE_FILTER
from labd.dsp.recording import Recording
from labd.dsp.signals import convolve
from labd.dsp.stimuli.first_guitar import perform
from labd.evaluation.causes import imitated_auto_wah
from tests.support.effects import envelope_notch
from tests.support.lab import QUICK_RATE as RATE
from tests.support.sessions import session, virtual


def classified(device):
    return classify(session(device, noise_volts=3e-4, rate=RATE)[0])


def times(volts):
    return np.arange(len(volts)) / RATE


@pytest.mark.parametrize(
    ("device", "knobs", "effect", "settings", "tolerance"),
    [
        ("eq", {"bass_db": 0.0, "treble_db": 0.0, "mid_db": -6.0}, "filter", {"gain_db": -4.9}, 0.1),
        ("tube-amp", {"gain": 1.0}, "distortion", {"latency_ms": 0}, 0.01),
        ("compressor", {"ratio": 6.0}, "compressor", {"ratio": 6, "threshold_dbv": -26, "release_ms": 150}, 0.15),
        ("tremolo", {"rate_hz": 7.3}, "tremolo", {"lfo_rate_hz": 7.3, "depth": 0.6}, 0.02),
        ("vibrato", {}, "vibrato", {"lfo_rate_hz": 5, "depth_ms": 2}, 0.02),
        ("phaser", {"rate_hz": 0.2}, "phaser", {"lfo_rate_hz": 0.2}, 0.02),
        ("chorus", {}, "chorus", {"lfo_rate_hz": 0.9, "depth_ms": 5}, 0.05),
        ("flanger", {}, "flanger", {"lfo_rate_hz": 0.4, "feedback": 0.5}, 0.1),
        ("delay", {"time_ms": 700.0, "feedback": 0.6}, "delay", {"delay_ms": 700, "feedback": 0.6}, 0.02),
        ("reverb", {"rt60_s": 2.5}, "reverb", {"rt60_s": 2.5}, 0.15),
    ],
)
def test_ten_effects_and_their_settings(device, knobs, effect, settings, tolerance):
    found = classified(virtual(device, RATE, **knobs))
    assert (found.effect, found.also) == (effect, []), found.evidence
    assert {key: found.settings[key] for key in settings} == pytest.approx(settings, rel=tolerance)
    assert found.features.keys() == {"thd", "time_variance", "compression", "length"}


def test_hiss_and_hum_at_high_gain_are_not_time_variance():
    random = np.random.default_rng(1)

    def pedal(volts):
        pickup = random.normal(0, 2e-4, len(volts)) + 5e-4 * np.sin(
            2 * np.pi * 60 * times(volts) + random.uniform(0, 6)
        )
        return -0.5 * np.tanh(300 * (volts + pickup))

    found = classified(pedal)
    assert (found.category, found.also) == ("distortion", [])
    assert (found.settings["hum_hz"], found.settings["polarity"]) == (60, "inverted")
    assert found.settings["hum_dbv"] == pytest.approx(20 * np.log10(0.075 / np.sqrt(2)), abs=1)


def test_ringing_ahead_of_a_sound_is_not_noise():
    noise_dbv = classify(session(virtual("diode-clipper", RATE), noise_volts=1e-5, rate=RATE)[0]).settings["noise_dbv"]
    assert noise_dbv == pytest.approx(-100, abs=0.5)


def test_a_flanger_that_also_distorts():
    found = classified(lambda volts: virtual("flanger", RATE)(np.tanh(4 * volts) / 4))
    assert (found.effect, found.also) == ("flanger", ["distortion"])


@pytest.mark.parametrize(("gain", "seed"), [(30, 0), (100, 1), (300, 2)])
def test_an_amplifier_with_a_cabinet_is_no_reverb(gain, seed):
    cabinet = 0.02 * np.random.default_rng(seed).normal(size=RATE // 20) * np.exp(-np.arange(RATE // 20) * 120 / RATE)
    cabinet[0] = 1
    found = classified(lambda volts: convolve(np.tanh(gain * volts), cabinet)[: len(volts)] / 4)
    assert found.effect == "distortion", found.evidence


def test_an_amplifier_with_its_reverb_on():
    found = classified(lambda volts: virtual("reverb", RATE)(np.tanh(30 * volts) / 4))
    assert (found.effect, found.also) == ("reverb", ["distortion"])


@pytest.mark.parametrize("carrier_hz", [3, 330])
def test_a_ring_modulator_is_unknown(carrier_hz):
    assert classified(lambda volts: volts * np.sin(2 * np.pi * carrier_hz * times(volts))).effect == "unknown"


def test_a_notch_that_follows_the_playing_is_no_plain_filter():
    def pedal(volts):
        return envelope_notch(volts, times(volts), RATE)

    dry = 0.6 * perform(10, RATE, 3)
    for found in (classified(pedal), classify(Recording.from_pair(dry, pedal(dry), RATE))):
        assert found.effect == "unknown"
        assert "auto-wah" in found.evidence
        assert "only imitates it" in imitated_auto_wah(ENVELOPE_FILTER in found.also)[0]
    assert imitated_auto_wah(ENVELOPE_FILTER in classified(np.tanh).also) == []


def test_a_vibratos_jumps_do_not_add_up_in_its_depth():
    def pedal(volts):
        now = times(volts)
        turns = 4 * now % 1
        late_s = np.where(turns < 0.06, 0.022, 0.002 * np.sin(np.pi * turns) ** 2)
        return np.interp(now - late_s, now, volts, left=0)

    assert 2 <= classified(pedal).settings["depth_ms"] <= 22


def test_harmonics_by_the_synchronised_sweep():
    harmonics = classified(lambda volts: volts + 0.2 * volts**2 - 0.4 * volts**3).settings["harmonics_db"]
    at_1_khz = {order: levels[harmonics["hz"].index(1000)] for order, levels in harmonics.items()}
    assert [at_1_khz["2"], at_1_khz["3"]] == pytest.approx([20 * np.log10(0.1 / 0.7)] * 2, abs=0.3)
    assert at_1_khz["4"] < -50


@pytest.mark.parametrize(
    ("device", "effect"),
    [
        ("eq", "filter"),
        ("delay", "delay"),
        ("compressor", "compressor"),
        ("diode-clipper", "distortion"),
        ("tremolo", "tremolo"),
        ("vibrato", "vibrato"),
        ("phaser", "phaser"),
        ("chorus", "chorus"),
        ("flanger", "flanger"),
    ],
)
def test_what_playing_alone_can_tell(device, effect):
    dry = 0.6 * perform(10, RATE, 3)
    found = classify(Recording.from_pair(dry, virtual(device, RATE)(dry), RATE))
    assert (found and found.effect) == effect


@pytest.mark.parametrize(
    ("device", "knobs"),
    [("compressor", {"release_ms": 800}), ("compressor", {"release_ms": 200}), ("tremolo", {"rate_hz": 0.5})],
)
def test_a_slow_compressor_on_two_phrases_is_told_from_a_slow_tremolo(device, knobs):
    dry = 0.5 * perform(4.5, RATE, 1)
    assert classify(Recording.from_pair(dry, virtual(device, RATE, **knobs)(dry), RATE)).effect == device


@pytest.mark.parametrize(
    ("swing_ms", "second_repeat", "effect"), [(0.5, 0.0, "chorus"), (0.0, 0.0, "delay"), (0.5, 0.25, "delay")]
)
def test_one_late_copy_that_moves_is_a_chorus(swing_ms, second_repeat, effect):
    def doubler(volts):
        now = times(volts)
        late_s = 0.15 + swing_ms / 1000 * np.sin(2 * np.pi * 1.3 * now)
        first, second = (np.interp(now - count * late_s, now, volts, left=0) for count in (1, 2))
        return volts + 0.6 * first + second_repeat * second

    assert classified(doubler).effect == effect
