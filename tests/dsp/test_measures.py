import numpy as np
import pytest
from scipy import signal

from labd.device_analysis.probe import small_signal_level, tail_length_s
from labd.dsp.deconvolution import deconvolve
from labd.dsp.metrics import score
from labd.dsp.recording import Passage
from labd.dsp.repeats import seen_before
from labd.dsp.signals import flat_tops, peak, rms
from labd.dsp.stimuli import programme, waveforms
from labd.dsp.stimuli.first_guitar import perform
from labd.dsp.tones import analyse_tone
from tests.support.sessions import RATE, virtual


def probe_of(device, noise=1e-5):
    take = programme.probe(RATE, 1.0)
    wet = device(take.samples) + np.random.default_rng(0).normal(0, noise, len(take))
    return Passage(take.samples, wet, None, take.segments)


def test_scores_apply_no_gain_correction():
    reference = perform(2, RATE, 1)
    scores = score(reference, reference / 2, RATE)
    assert scores.esr == pytest.approx(0.25)
    assert scores.correlation == pytest.approx(1)
    assert scores.mse == pytest.approx(rms(reference) ** 2 / 4)
    assert 5 < scores.spectral_distance_db < 6.03


@pytest.mark.parametrize("rate", [44100, 48000])
def test_thd_sums_six_overtones(rate):
    tone = sum(a * waveforms.sine(0.5, rate, 1000 * k) for k, a in ((1, 1), (3, 0.03), (7, 0.04), (8, 0.5)))
    assert analyse_tone(tone, rate).thd_db == pytest.approx(20 * np.log10(0.05), abs=0.01)


def test_a_sweep_gives_back_a_filter():
    dry = np.pad(waveforms.sweep(1, RATE), (0, 4800))
    b, a = signal.butter(2, [200, 3000], "bandpass", fs=RATE)
    expected = signal.lfilter(b, a, signal.unit_impulse(500))
    assert deconvolve(dry, signal.lfilter(b, a, dry))[:500] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("powers", [np.ones(500), 1 / np.arange(1, 501)])
def test_schroeder_phases_keep_the_crest_factor_low(powers):
    assert 1 / rms(waveforms.schroeder_multisine(powers, 4800)) < 2.1


@pytest.mark.parametrize("gain", [3, 30, 300])
def test_the_probe_picks_a_clean_level_that_is_not_needlessly_low(gain):
    level, is_clean = small_signal_level(probe_of(lambda x: np.tanh(gain * x)).part("ladder"), RATE)
    assert is_clean
    assert 0.02 < gain * level < 0.2


def test_the_probe_stays_above_a_gate():
    gated = probe_of(lambda x: x * (np.abs(signal.hilbert(x)) > 0.02))
    assert small_signal_level(gated.part("ladder"), RATE)[0] > 0.02


def test_the_probe_measures_a_tail():
    assert tail_length_s(probe_of(virtual("reverb", rt60_s=2.0)), RATE) == pytest.approx(1.8, abs=0.4)
    assert tail_length_s(probe_of(virtual("eq")), RATE) < 0.1


@pytest.mark.parametrize("tail_s", [0, 0.44, 1, programme.LONGEST_TAIL_S])
@pytest.mark.parametrize("with_modulation", [False, True])
def test_a_session_is_short_and_safe(tail_s, with_modulation):
    takes = programme.main_takes(RATE, 0.3, 0.01, tail_s, with_modulation=with_modulation)
    everything = [programme.probe(RATE, 0.3), *takes.values()]
    assert sum(map(len, everything)) / RATE < 87
    assert takes["playing"].segments["guitar"].length >= 8 * RATE
    assert max(peak(take.samples) for take in everything) <= 0.3 + 1e-12
    scoring = takes["scoring"].samples
    assert not seen_before(scoring, np.arange(len(scoring)) >= RATE, takes["playing"].samples, RATE).any()


def test_a_copy_at_another_offset_and_gain_counts_as_seen():
    known, fresh = perform(6, RATE, 1), perform(3, RATE, 2)
    both = np.concatenate([fresh[:130_000], -0.5 * known[10_007:200_000]])
    seen = seen_before(both, np.ones(len(both), bool), known, RATE)
    assert seen[130_000:].all()
    assert not seen[:125_000].any()


def test_only_flat_tops_count_as_clipping():
    tone = waveforms.sine(0.1, RATE, 440)
    assert not flat_tops(tone / peak(tone)).any()
    assert flat_tops(np.clip(1.2 * tone, -1, 32767 / 32768)).any()


@pytest.mark.parametrize("threshold_volts", [0.005, 0.03])
def test_the_probe_stays_under_a_compressors_threshold(threshold_volts):
    def compressor(x):
        return x * np.maximum(1, np.abs(signal.hilbert(x)) / threshold_volts) ** -0.75

    level, is_clean = small_signal_level(probe_of(compressor).part("ladder"), RATE)
    assert is_clean and threshold_volts / 5 < level < threshold_volts
