"""Recordings that change on the way: lost buffers, dead tracks, nudged knobs, DC and polarity."""

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import butter, lfilter

from labctl import Evaluate
from labd.dsp.signals import peak
from labd.dsp.stimuli.first_guitar import perform
from tests.support.imports import fitted, imported, linear_esr, summary
from tests.support.lab import QUICK_RATE as RATE
from tests.support.sessions import virtual

# Each rate draws other notes, and the times below are those of this performance. A good resampler would leave the top
# of the band empty.
DRY = soxr.resample(0.6 * perform(16, 24000, 5), 24000, RATE, "QQ")
TIMES_S = np.arange(len(DRY)) / RATE
HISS = np.random.default_rng(0).normal(0, 3e-5, len(DRY))
FILTERED = lfilter(*butter(1, 3000, fs=RATE), DRY)
WET = 0.4 * lfilter(*butter(1, 3000, fs=RATE), np.tanh(8 * DRY)) + HISS
LATENCY = 700


def import_wet(lab, wet, **options):
    return imported(lab, DRY, np.pad(wet, (LATENCY, 0)), rate=RATE, **options)


def jumped(samples, at_s, change):
    at = round(at_s * RATE)
    return np.concatenate([samples[:at], samples[at - change :]])


def scaled(samples, start_s, stop_s, gain):
    return samples * np.where((start_s <= TIMES_S) & (stop_s > TIMES_S), gain, 1)


def test_a_lost_buffer_is_named_and_repaired(shared_lab):
    job = import_wet(shared_lab, jumped(WET, 7, -256))
    assert "lost 256 samples (16.0 ms) at 7.0 s" in job.result["warnings"][0]
    assert job.result["delay_samples"] == import_wet(shared_lab, WET).result["delay_samples"]
    result = fitted(shared_lab, job, iterations=12)
    assert (result["effect"], result["esr"] < 1e-3, result["warnings"]) == ("distortion", True, [])


def test_a_buffer_lost_in_a_pause_is_placed_within_it(shared_lab):
    assert "between 7.7 s and 8.8 s" in import_wet(shared_lab, jumped(WET, 8, -256)).result["warnings"][0]


@pytest.mark.parametrize(
    "jumps",
    [[(2.3, -32)], [(14.9, 512)], [(5, -RATE)], [(3, -128), (6, -128), (9, -128), (12, -128)], [(4, 37), (11, -37)]],
)
def test_jumps_are_repaired_to_the_sample(shared_lab, jumps):
    wet = FILTERED
    for at_s, change in reversed(jumps):
        wet = jumped(wet, at_s, change)
    job = import_wet(shared_lab, wet)
    faults = summary(shared_lab, job)["faults"]
    assert [(one["start_s"], one["change_samples"]) for one in faults] == [
        (pytest.approx(at_s, abs=0.1), change) for at_s, change in jumps
    ]
    assert "ppm" not in str(job.result["warnings"])
    assert linear_esr(shared_lab, job) < 1e-7


def test_a_jump_on_top_of_a_drift(shared_lab):
    job = import_wet(shared_lab, soxr.resample(jumped(WET, 7, -256), RATE, RATE * 1.0001, "VHQ"))
    drift, jump, _ = job.result["warnings"]
    assert float(drift.split(" ppm")[0].split()[-1]) == pytest.approx(100, abs=1)
    assert "lost 256 samples" in jump


def test_a_stated_delay_is_the_one_at_the_start(shared_lab):
    job = import_wet(shared_lab, jumped(FILTERED, 4, -256), delay_samples=LATENCY - 3)
    assert job.result["delay_samples"] == LATENCY - 3
    assert linear_esr(shared_lab, job) < 1e-7


@pytest.mark.parametrize(
    ("kind", "start_s", "stop_s", "gain", "words"),
    [
        ("silent", 14.9, 16, 0, "is silent from 14.9 s to its end"),
        ("silent", 0, 5, 0, "is silent from 0."),
        ("silent", 7, 7.02, 0, "ms at 7.0 s"),
        ("silent", 6, 9, 1e-3, "is silent from 6.0 s to 9.0 s"),
        ("level", 10, 16, 0.708, "3.0 dB quieter than the rest from 10.0 s to its end"),
        ("level", 0, 5, 1.189, "1.5 dB louder than the rest from 0.0 s to 5.0 s"),
    ],
)
def test_what_cannot_be_repaired_is_named_and_left_out(shared_lab, kind, start_s, stop_s, gain, words):
    job = import_wet(shared_lab, scaled(FILTERED, start_s, stop_s, gain))
    stored = summary(shared_lab, job)
    assert [fault["kind"] for fault in stored["faults"]] == [kind]
    assert words in job.result["warnings"][0]
    assert stored["held_back_s"] > 0.8
    result = fitted(shared_lab, job, "linear")
    assert (result["effect"], result["esr"] < 1e-7) == ("filter", True)


@pytest.mark.parametrize(
    ("gains", "words"),
    [
        (np.interp(TIMES_S, [12, 16], [1, 0]), "fades out from 1"),
        (np.interp(TIMES_S, [0, 2], [0, 1]), "fades in from 0.0 s"),
        (np.where(TIMES_S < 7, 1, -1), "polarity inverted against the rest from 0.0 s to 7."),
        (np.where(TIMES_S < 13, 1, -1), "polarity inverted against the rest from 12."),
    ],
    ids=["fade out", "fade in", "early flip", "late flip"],
)
def test_a_fade_or_a_flip_of_polarity_is_named_and_left_out(shared_lab, gains, words):
    job = import_wet(shared_lab, gains * FILTERED)
    assert (len(summary(shared_lab, job)["faults"]), words in job.result["warnings"][0]) == (1, True)
    assert linear_esr(shared_lab, job) < 1e-4


@pytest.mark.parametrize("seed", [5, 7])
def test_a_flip_in_the_middle_does_not_mislead_the_alignment(shared_lab, seed):
    dry = 0.6 * perform(16, RATE, seed)
    job = imported(shared_lab, dry, np.pad(np.where(TIMES_S < 7.5, dry, -dry) / 2, (LATENCY, 0)), rate=RATE)
    assert (job.result["delay_samples"], "polarity inverted" in job.result["warnings"][0]) == (LATENCY, True)


def test_a_wet_file_that_ends_early_is_pointed_out(shared_lab):
    assert "covers only 0.0 s to 9.0 s of the 16.0 s" in import_wet(shared_lab, WET[: 9 * RATE]).result["warnings"][0]


def test_a_cascade_is_fitted_reported_and_exported_around_a_dead_end(shared_lab):
    job = import_wet(shared_lab, scaled(scaled(WET, 14.9, 16, 0), 3, 6, 0.5))
    assert fitted(shared_lab, job, iterations=12)["esr"] < 1e-3
    shared_lab.ctl("report", job.result["capture"], "--out", "dead.html")
    assert "is silent from" in (shared_lab.folder / "dead.html").read_text()
    assert "silenced" in shared_lab.ctl("export", job.result["capture"], "--format", "wav", "--out", "pair").stdout
    dry = soundfile.read(shared_lab.folder / "pair/input.wav")[0]
    assert (peak(dry[3 * RATE : 6 * RATE]), peak(dry[7 * RATE : 14 * RATE]) > 0.1) == (0, True)


def test_another_performance_in_the_wet_file(shared_lab):
    other = np.tanh(8 * 0.6 * perform(16, RATE, 6)) * 0.4
    (fault,) = summary(shared_lab, import_wet(shared_lab, np.where(TIMES_S < 12, WET, other)))["faults"]
    assert (fault["kind"], fault["start_s"]) == ("strange", pytest.approx(12, abs=0.5))
    assert fault["stop_s"] == pytest.approx(16, abs=0.01)


@pytest.mark.parametrize("effect", ["compressor", "tremolo", "vibrato", "flanger", "phaser", "delay", "reverb"])
def test_a_devices_own_ways_are_no_fault(shared_lab, effect):
    assert summary(shared_lab, import_wet(shared_lab, 0.5 * virtual(effect, RATE)(DRY) + HISS))["faults"] == []


@pytest.fixture(scope="module")
def with_dc(shared_lab):
    """Imports of a filter and of a lopsided clipper."""
    outputs = (FILTERED, 0.4 * (np.tanh(2 * DRY + 0.3) - np.tanh(0.3)))
    return [imported(shared_lab, DRY[: 5 * RATE], wet[: 5 * RATE] + 0.05, rate=RATE) for wet in outputs]


@pytest.mark.parametrize("family", ["linear", "wiener", "wiener-hammerstein", "amplifier", "compressor", "cascade"])
def test_dc_in_a_recording_does_not_come_out_in_silence(shared_lab, with_dc, family):
    result = fitted(shared_lab, with_dc[family != "linear"], family, iterations=10)
    soundfile.write(shared_lab.folder / "silence.wav", np.zeros(RATE), RATE)
    shared_lab.ctl("render", result["model"], "silence.wav", "out.wav", "--force")
    assert peak(soundfile.read(shared_lab.folder / "out.wav")[0]) < 1e-7
    assert result["esr"] < {"linear": 1e-5, "cascade": 1e-3}.get(family, 0.05)


def test_polarity_and_level_are_named_when_scoring(shared_lab):
    def import_at(gain):
        return imported(shared_lab, DRY[: 5 * RATE], np.pad(gain * FILTERED[: 5 * RATE], (LATENCY, 0)), rate=RATE)

    model = fitted(shared_lab, import_at(1), "linear")["model"]
    cases = {-1: "polarity inverted against the model (correlation -1.000)", 0.5: "6.0 dB quieter than the model"}
    for gain, words in cases.items():
        result = shared_lab.finish(Evaluate(model=model, capture=import_at(gain).result["capture"])).result
        assert result["esr"] == pytest.approx((1 - 1 / gain) ** 2, rel=1e-3)
        assert words in result["warnings"][-1]
