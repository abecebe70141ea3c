import numpy as np
import pytest

from labd.models.blocks.block import Series, differentiate
from labd.models.blocks.delay import Delay
from labd.models.blocks.drive import Drive
from labd.models.blocks.dynamics import Follower, GainControl, Knees, Power, SlowShare
from labd.models.blocks.fir import Fir, widening_knots
from labd.models.blocks.modulation.lfo import Clock, Curve, ModulatedValue, PhaseOffset
from labd.models.blocks.modulation.swept_allpass import SweptAllpasses
from labd.models.blocks.modulation.swept_delay import SweptComb, SweptDelay
from labd.models.blocks.modulation.voices import Modulation, SweptGain, Voice
from labd.models.blocks.oversampled import Oversampled
from labd.models.blocks.polynomial import PolynomialShaper
from labd.models.blocks.saturator import AntialiasedSaturator, Saturator, Stage
from labd.models.blocks.sections import Equaliser, Filters
from labd.models.blocks.shaper import TanhShaper
from labd.models.blocks.simd import as_matrix, blank
from labd.models.blocks.static import Limiter, Offset, SoftClip
from labd.models.fitting.feature_maps import Envelopes, Spectra, hearing_weight
from labd.models.model import Model

RATE = 48000
RANDOM = np.random.default_rng(0)
SIGNAL = np.convolve(RANDOM.normal(0, 0.2, 3000), np.hanning(9) / 2, "same")
SHAPER = TanhShaper(np.array([12.0, 40.0, 0.3, 0.8, 0.7, 0.3, 0.6, 12.0, -3.0]))
EQUALISER = Equaliser.neutral(RATE).with_named_values(
    high_pass_log_hz=4, peak1_gain_db=5, peak2_gain_db=-7, peak3_gain_db=3, peak4_gain_db=-2
)
POLYNOMIAL = PolynomialShaper(np.array([-6, 30, 0.2, 0.7, 1.5, *RANDOM.normal(0, 0.5, 40) / np.arange(1, 41) ** 2]))


def fir(taps):
    return Fir.fixed(RANDOM.normal(0, 1, taps) * 0.9 ** np.arange(taps) / 2).adjustable(widening_knots(taps, 8, 1.5))


def stage(kind=Saturator, filters_hz=(200, 3000)):
    parts = {
        "bypass": Filters.flat(500),
        "filters": Filters.flat(*filters_hz),
        "saturator": kind.plain().with_named_values(
            log_gain=1.5, pole_closed=-1, pole_open=-0.4, envelope_log_hz=6, block_log_hz=6, sag_log_hz=6
        ),
    }
    plain = Stage.of(parts)
    return plain.with_values(plain.values + RANDOM.uniform(0.1, 0.3, len(plain.values)))


def shaken(block):
    return block.with_values(block.values + RANDOM.uniform(0.01, 0.1, len(block.values)))


def modulation(**wet):
    """With a fast and wandering LFO, so that a short signal meets every knot."""
    level = SweptGain.of({"gain": ModulatedValue.of(0.7, 0.2)})
    parts = {
        "clock": Clock(np.array([0.3, 40, 0.01, -0.02, 0.03]), wander_step_s=0.035),
        "curve": Curve(np.sin(2 * np.pi * np.arange(12) / 12) + RANDOM.normal(0, 0.05, 12)),
        "dry": Voice.of({"level": level}),
        "voice1": shaken(Voice.of({**wet, "filters": Filters.flat(900), "level": level})),
    }
    return Series.of(
        {"a": Filters.flat(500).with_named_values(low1=0.5, high1=1.4), "modulation": Modulation.of(parts)}
    )


FEEDBACK = Filters.flat(300, 4000).with_named_values(high1=0.5, band1=0.3, low1=0.4, high2=0.3)
BLOCKS = {
    "flanger": modulation(
        offset=PhaseOffset(np.array([0.2])),
        saturation=SoftClip(np.array([0.4, 0.1]), 0.3),
        loop=SweptComb.of({"delay_ms": ModulatedValue.of(1.0, 0.3), "feedback": FEEDBACK}),
        delay=SweptDelay.of({"delay_ms": ModulatedValue.of(0.9, 0.4)}),
    ),
    "phaser": modulation(
        allpasses=SweptAllpasses.of(
            {
                "log_hz1": ModulatedValue.of(6.5, 1),
                "log_q1": ModulatedValue.of(-0.7, 0.2),
                "log_hz2": ModulatedValue.of(7.5, 0.6),
                "log_q2": ModulatedValue.of(0.2, -0.3),
                "feedback": FEEDBACK,
            }
        )
    ),
    "shaper": SHAPER,
    "short fir": Series.of({"a": SHAPER, "b": fir(30)}),
    "long fir": Series.of({"a": fir(300), "b": SHAPER, "c": fir(400)}),
    "equalisers": Series.of({"a": EQUALISER, "b": SHAPER, "c": EQUALISER}),
    "oversampled": Series.of({"a": fir(30), "b": Oversampled.of({"shaper": SHAPER}, factor=4)}),
    "polynomial": Series.of({"a": fir(12), "b": POLYNOMIAL}),
    "stages": Series.of({"a": stage(), "b": stage(), "c": Offset(np.array([0.1]))}),
    "drive": Series.of(
        {
            "a": fir(12),
            "b": Drive.of(
                {"a": stage(AntialiasedSaturator), "b": stage(AntialiasedSaturator, (100, 700, 5000))}, factor=2
            ),
        }
    ),
    "four stages": Drive.of({name: stage(AntialiasedSaturator) for name in "abcd"}, factor=2),
    "gain control": Series.of(
        {
            "a": fir(12),
            "b": GainControl.of(
                {
                    "power": Power(np.array([1.5])),
                    "follower": Follower.timed(0.5, 5),
                    "knees": Knees(np.array([-30, 0.4, 1, -15, 0.2, 0.5])),
                    "slow": SlowShare.timed(3, 20, 0.4),
                }
            ),
        }
    ),
    "limiter": Series.of({"a": fir(12), "b": Limiter(np.zeros(0), 0.3)}),
    "delay": Series.of({"a": SHAPER, "b": Delay(np.array([2.3]))}),
    "saturator": Series.of({"a": fir(12), "b": stage().parts["saturator"]}),
}
FEATURE_MAPS = {
    "envelopes": Envelopes(RATE, (1, -1, 0)),
    "spectrogram": Spectra(RATE, 1024, 512),
    "semitones": Spectra(RATE, 1024, 512, semitones=True, averaged=True, in_db=True, weight=hearing_weight),
}


def finite_differences(function, values):
    steps = 1e-6 * np.eye(len(values))
    return np.column_stack([(function(values + step) - function(values - step)) / 2e-6 for step in steps])


def assert_columns_agree(found, expected, names):
    errors = np.linalg.norm(found - expected, axis=0) / np.linalg.norm(expected, axis=0)
    assert errors.max() < 2e-3, dict(zip(names, errors.round(4), strict=True))


@pytest.mark.parametrize("name", BLOCKS)
def test_derivatives_match_finite_differences(name):
    block = BLOCKS[name]
    _, tangents = differentiate(block, SIGNAL, RATE)
    expected = finite_differences(lambda values: block.with_values(values).process(SIGNAL, RATE), block.values)
    assert_columns_agree(as_matrix(tangents, len(block.values)), expected, block.limits())


@pytest.mark.parametrize("name", FEATURE_MAPS)
def test_feature_maps_carry_derivatives(name):
    feature_map = FEATURE_MAPS[name]
    output, tangents = differentiate(SHAPER, SIGNAL, RATE)
    expected = finite_differences(lambda v: feature_map(SHAPER.with_values(v).process(SIGNAL, RATE))[0], SHAPER.values)
    assert_columns_agree(feature_map(output, as_matrix(tangents, 9))[1], expected, SHAPER.limits())


@pytest.mark.parametrize("name", BLOCKS)
def test_pieces_equal_the_whole(name):
    block = BLOCKS[name]
    whole, tangents = differentiate(block, SIGNAL, RATE)
    pieces = np.split(SIGNAL, [1, 1, 64, 700, 701])
    stream = Model("test", RATE, block).stream()
    assert np.concatenate([stream(piece) for piece in pieces]) == pytest.approx(whole, abs=1e-10)
    derive, lanes = block.stream(RATE, 0), [blank(len(tangents), len(piece)) for piece in pieces]
    for piece, piece_lanes in zip(pieces, lanes, strict=True):
        derive(piece, piece_lanes)
    assert np.abs(np.concatenate(lanes, axis=1) - tangents).max() < 1e-4 * np.abs(tangents).max()


@pytest.mark.parametrize("name", BLOCKS)
def test_a_stored_model_sounds_the_same(name):
    model = Model("test", RATE, BLOCKS[name])
    assert Model.from_tree(model.tree()).render(SIGNAL) == pytest.approx(model.render(SIGNAL), abs=1e-12)


@pytest.mark.parametrize("knee", [0.3, -0.6])
def test_the_mapping_keeps_value_and_slope_at_its_knees(knee):
    value, slope, _ = SHAPER.curve(np.array([knee - 1e-9, knee + 1e-9]))
    assert value == pytest.approx(np.tanh(knee), abs=1e-8)
    assert slope == pytest.approx(1 - np.tanh(knee) ** 2, abs=1e-7)


def test_the_mapping_beyond_its_knee():
    sharpness = 10 ** (12 / 20)
    expected = np.tanh(0.3) + (1 - np.tanh(0.3) ** 2) / sharpness * np.tanh(sharpness * 0.2)
    assert SHAPER.curve(np.array([0.5]))[0] == pytest.approx(expected)


@pytest.mark.parametrize("rate", [RATE, 44100])
def test_render_adds_no_delay(rate):
    tone = np.sin(np.arange(9000) * 0.05) * np.hanning(9000)
    model = Model("linear", RATE, Fir.fixed(np.eye(64)[32], lookahead=32))
    assert model.render(tone, rate) == pytest.approx(tone, abs=1e-4)


def test_each_polynomial_weight_is_a_harmonic():
    cosine = np.cos(2 * np.pi * np.arange(256) / 256)
    spectrum = np.fft.rfft(POLYNOMIAL.curve(cosine)[0]).real / 128
    assert spectrum[1:41] == pytest.approx(POLYNOMIAL.values[5:], abs=1e-12)
    assert POLYNOMIAL.curve(np.zeros(1))[0] == pytest.approx(0, abs=1e-12)


def test_the_polynomial_is_bounded_beyond_its_span():
    assert np.array_equal(POLYNOMIAL.curve(np.array([-100.0, 3.0]))[0], POLYNOMIAL.curve(np.array([-1.0, 1.0]))[0])


@pytest.mark.parametrize("gain_db", [-9, 6])
def test_an_equaliser_peak_has_its_gain(gain_db):
    peaked, flat = (
        np.abs(
            np.fft.rfft(Equaliser.neutral(RATE).with_named_values(peak3_gain_db=db).process(np.eye(1, RATE)[0], RATE))
        )
        for db in (gain_db, 0)
    )
    assert 20 * np.log10(peaked[1600] / flat[1600]) == pytest.approx(gain_db, abs=1e-3)
    assert flat[[10, 18000]] == pytest.approx(0.5**0.5, abs=1e-3)


@pytest.mark.parametrize("factor", [2, 8])
def test_oversampling_is_transparent_to_a_quiet_signal(factor):
    tone = 1e-4 * np.sin(np.arange(4000) * 2.3) * np.hanning(4000)
    model = Model("test", RATE, Oversampled.of({"shaper": TanhShaper.gentle()}, factor=factor))
    assert model.render(tone) == pytest.approx(tone, abs=2e-7)
