"""Recordings of labd's stimulus after a DAW, and of a simulation of neural-amp-modeler's standard input."""

import functools

import numpy as np
import pytest
from scipy.signal import butter, lfilter, resample_poly

from labctl import Classify
from labd.dsp.stimuli.first_guitar import perform
from labd.dsp.stimuli.programme import whole_session
from labd.dsp.stimuli.waveforms import sweep, white_noise
from labd.jobs.steps.importing.layouts import recognise
from labd.store.captures import Capture
from labd.store.hdf5 import read_artifact
from tests.support.imports import fitted, imported, summary
from tests.support.sessions import virtual

RATE = 16000
session = functools.cache(lambda: whole_session(RATE))


def overdrive(dry, rate=RATE):
    clipped = np.tanh(8 * lfilter(*butter(1, 200, "high", fs=rate), dry))
    return 0.4 * lfilter(*butter(1, 3000, fs=rate), clipped) + np.random.default_rng(0).normal(0, 3e-5, len(dry))


def classified(lab, job):
    result = lab.finish(Classify(capture=job.result["capture"])).result
    return result["effect"], "features" in result


def at(name, share=0.5):
    segment = session().segments[name]
    return segment.start + round(share * segment.length)


@pytest.mark.parametrize(
    ("rate", "padding", "gain", "subtype"),
    [(22050, 0, 1, "PCM_24"), (RATE, 12345, 1, "PCM_24"), (RATE, -500, 0.1, "PCM_16"), (44100, 777, 0.5, "PCM_16")],
    ids=["resampled", "padded", "attenuated and dithered", "all of those"],
)
def test_the_stimulus_is_recognised_after_a_daw(shared_lab, rate, padding, gain, subtype):
    dry = gain * session().samples
    dry, wet = (resample_poly(track, rate, RATE) for track in (dry, overdrive(dry / gain)))
    dry, wet = (np.pad(track[max(0, -padding) :], (max(0, padding), 5000)) for track in (0.8 * dry, wet))
    if subtype == "PCM_16":
        dry += np.random.default_rng(1).triangular(-1, 0, 1, len(dry)) / 2**15
    job = imported(shared_lab, dry, np.pad(wet, (700, 0)), rate=rate, subtype=subtype)
    stored = summary(shared_lab, job)
    assert (stored["layout"], stored["sample_rate"], stored["faults"]) == ("stimulus", RATE, [])
    assert job.result["delay_samples"] == pytest.approx(700, abs=4)
    assert classified(shared_lab, job) == ("distortion", True)


def test_a_cut_stimulus_is_ordinary_playing_and_says_so(shared_lab):
    dry = session().samples[1000 : 30 * RATE]
    job = imported(shared_lab, dry, dry / 2, rate=RATE)
    assert "cut or edited stimulus" in job.result["warnings"][0]


@pytest.mark.parametrize(
    ("place", "has_features"), [("repeat-2", False), ("steady-tones", True), ("multitone", False), ("guitar", True)]
)
def test_a_buffer_lost_in_the_stimulus(shared_lab, place, has_features):
    dry = session().samples
    job = imported(shared_lab, dry, np.delete(overdrive(dry), slice(at(place), at(place) + 200)), rate=RATE)
    (fault,) = summary(shared_lab, job)["faults"]
    assert fault["change_samples"] == -200
    assert fault["start_s"] - 0.05 < at(place) / RATE < fault["stop_s"] + 0.05
    if place == "multitone":
        result = fitted(shared_lab, job, iterations=12)
        assert (result["effect"], "features" in result, result["esr"] < 1e-3) == ("distortion", has_features, True)
    else:
        assert classified(shared_lab, job) == ("distortion", has_features)


@pytest.mark.parametrize(
    ("place", "gain"), [("scoring", 0), ("guitar", 0), ("guitar", 0.7), ("steady-tones", 0.7), ("repeat-1", 1.3)]
)
def test_a_track_that_dies_or_is_nudged_in_the_stimulus(shared_lab, place, gain):
    dry = session().samples
    job = imported(shared_lab, dry, dry * np.where(np.arange(len(dry)) < at(place), 0.5, 0.5 * gain), rate=RATE)
    assert {fault["kind"] for fault in summary(shared_lab, job)["faults"]} == {"level" if gain else "silent"}
    result = fitted(shared_lab, job, "linear")
    assert (result["effect"], result["esr"] < 1e-7) == ("filter", True)


@pytest.mark.parametrize("effect", ["compressor", "tremolo", "chorus", "reverb"])
def test_a_devices_own_ways_are_no_fault_in_the_stimulus(shared_lab, effect):
    dry = session().samples
    assert summary(shared_lab, imported(shared_lab, dry, 0.3 * virtual(effect, RATE)(dry), rate=RATE))["faults"] == []


@functools.cache
def standard_input(rate):
    validation = 0.5 * perform(9, rate, 11)
    blips = np.zeros(3 * rate)
    blips[[3 * rate // 2, 5 * rate // 2]] = 0.9
    tests = [blips, 0.3 * sweep(3, rate), 0.3 * white_noise(2, rate, seed=1)]
    phrase = 0.5 * perform(33, rate, 12)
    training = np.concatenate([gain * phrase for gain in (1, -0.5, 0.8, 0.3, -1)])[: round(163.5 * rate)]
    dry = np.concatenate([validation, *tests, training, np.zeros(rate // 2), validation])
    assert len(dry) == 190 * rate
    return dry


def test_the_standard_input_is_scored_on_its_validation_passage_which_no_fit_sees(shared_lab):
    dry = standard_input(RATE)
    job = imported(shared_lab, dry, np.pad(lfilter([0.3], [1, -0.5], dry), (1234, 0)), rate=RATE)
    stored = summary(shared_lab, job)
    assert (stored["layout"], stored["held_back_s"], stored["warnings"]) == ("nam", 9, [])
    tree = read_artifact(shared_lab.client.show(job.result["capture"]).path)[1]
    seen = Capture.from_tree(tree).for_fitting().playing.dry
    np.testing.assert_allclose(seen, dry[17 * RATE : 181 * RATE], atol=1e-6)
    result = fitted(shared_lab, job, "linear")
    assert (result["esr"] < 1e-6, result["warnings"]) == (True, [])
    assert shared_lab.client.show(result["evaluation"]).summary["scored_s"] == 9


def test_a_device_that_answers_the_validation_passage_in_two_ways(shared_lab):
    dry = standard_input(RATE)
    job = imported(shared_lab, dry, 0.5 * virtual("chorus", RATE, rate_hz=0.77)(dry), rate=RATE)
    assert "came out differently at the start and at the end" in job.result["warnings"][0]


@pytest.mark.parametrize(("version", "total"), [(1, 250402.13), (2, 266779.83)])
def test_every_version_of_the_stimulus_stays_as_it_is_and_is_recognised(version, total):
    samples = whole_session(44100, version).samples
    assert (len(samples), float(np.abs(samples).sum())) == (4288594, pytest.approx(total, rel=1e-6))
    assert recognise(samples, 44100, "it", [])[0].kind == "stimulus"
