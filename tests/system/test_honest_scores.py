"""A score must hold on other playing, and one mishap in a recording must not decide it."""

import re

import numpy as np
import pytest
import soundfile
from scipy import signal

from labd import notebook
from labd.cli.advice import closing_words
from labd.dsp.metrics import esr
from labd.dsp.recording import Passage
from labd.dsp.stimuli.first_guitar import perform
from labd.dsp.stimuli.guitar import play
from labd.jobs.steps.importing.clocks import clock_error
from labd.jobs.steps.modelling.stored_model import compare_own
from labd.models.fitting.second_fit import disagreement, every_other_piece
from labd.protocol.bands import verdict
from labd.recording_faults.imported.clipped_input import clipped_spans
from labd.store.captures import Capture
from labd.store.hdf5 import read_artifact
from tests.support import needs
from tests.support.imports import by_another_clock, late
from tests.support.sessions import virtual

RATE = 16000
DRY, OTHER = 0.6 * play(6, RATE, 3), 0.6 * play(6, RATE, 4)


def pedal(samples):
    return signal.lfilter(*signal.butter(1, 2500, fs=RATE), np.tanh(6 * samples)) / 4


def fit(dry, wet, iterations=20, **options):
    return notebook.fit(dry, wet, RATE, iterations=iterations, **options)


def capture_of(model):
    return Capture.from_tree(read_artifact(model._lab.state.artifact(model.result["capture"]))[1])


def bass_notes(pitches_hz):
    times = np.arange(2 * RATE) / RATE
    notes = [sum(np.sin(2 * np.pi * k * hz * times) / k**3 for k in range(1, 5)) for hz in pitches_hz]
    return np.concatenate([np.pad(0.5 * note * np.exp(-times) * np.minimum(1, 200 * times), 1600) for note in notes])


def test_three_bass_notes_get_a_score_that_holds_on_a_guitar():
    amplifier = virtual("tube-amp", RATE)
    dry = bass_notes([41.2, 55, 73.4])
    model = fit(dry, amplifier(dry) / 4, iterations=40, model="cascade", delay_samples=0)
    real = esr(amplifier(OTHER) / 4, model.render(OTHER))
    assert 3 * model.result["held_back_esr"] < real < model.esr_range[1]
    assert "two fits of it disagree" in closing_words(model, {})


def test_the_verdict_follows_the_worse_end():
    assert verdict({"esr": 0.006, "esr_range": [0.004, 0.018]})[0] == "good"
    assert verdict({"esr": 0.006})[0] == "great"


def test_a_fit_gets_no_output_of_what_is_scored():
    capture = capture_of(fit(DRY, DRY / 2, model="linear"))
    playing = capture.for_fitting().playing
    scored = capture.for_scoring()[1][: len(playing)]
    assert scored.sum() > RATE / 2
    assert not playing.usable[scored].any()
    assert np.ptp(playing.wet[scored]) == 0


@pytest.mark.parametrize("seconds", [2, 3, 6])
def test_the_gaps_do_not_hide_a_plain_filter(seconds):
    dry = 0.6 * perform(seconds, RATE, 3)
    model = fit(dry, virtual("eq", RATE)(dry) / 2)
    assert (model.effect, model.esr < 1e-4) == ("filter", True)


def test_a_looped_input_through_a_compressor_is_a_compressor():
    loop = np.tile(DRY[:RATE], 8)
    model = fit(loop, virtual("compressor", RATE)(loop), iterations=8)
    assert (model.effect, model.esr is None) == ("compressor", False)


@pytest.mark.parametrize("ppm", [3, -10, 500])
def test_a_second_clock_is_measured_to_a_twentieth_of_a_sample(ppm):
    found = clock_error(DRY, late(by_another_clock(pedal(DRY), ppm), 700), RATE, threads=1)
    assert found * len(DRY) == pytest.approx(ppm * 1e-6 * len(DRY), abs=0.05)


@pytest.mark.parametrize("ppm", [0, 100])
def test_a_few_notes_through_a_distortion_do_not_pass_for_a_second_clock(ppm):
    folder = needs.shared("data/pairs/neural-rat")
    (dry, rate), (wet, _) = (soundfile.read(folder / f"train-{side}.flac") for side in ("input", "output"))
    part = slice(3 * rate, 9 * rate // 2)
    found = clock_error(dry[part], late(by_another_clock(wet[part], ppm), 500), rate, threads=1)
    assert found == pytest.approx(ppm * 1e-6, rel=0.05, abs=0)


def test_one_clock_and_a_lost_sample_are_no_drift():
    for wet in (pedal(DRY), np.delete(pedal(DRY), len(DRY) // 2)):
        assert clock_error(DRY, late(wet, 700), RATE, threads=1) == 0


@pytest.mark.parametrize(("share", "size"), [(0.95, 0.98), (0.4, 1.0), (0.62, -0.6)])
def test_a_pop_is_named_and_left_out(share, size):
    wet = pedal(DRY)
    wet[int(share * len(wet)) :][:8] = size
    model = fit(DRY, wet, iterations=12)
    (time_s,) = re.findall(r"has a pop at ([\d.]+) s", " ".join(model.warnings))
    assert float(time_s) == pytest.approx(6 * share, abs=0.011)
    assert max(model.esr, esr(pedal(OTHER), model.render(OTHER))) < 1e-3


def test_a_tick_that_only_a_close_model_shows_is_left_out_of_its_score():
    model = fit(DRY, DRY / 2, model="linear")
    capture = capture_of(model)
    start, stop = max(capture.takes["playing"].held_back, key=np.ptp)
    # In a note's decay: a tick at an attack could be the device's own.
    capture.takes["playing"].recorded[start + int(0.3 * (stop - start))] += 0.05
    comparison = compare_own(model._model, capture)
    assert comparison.scores.esr < 1e-8
    assert "leaves out a pop" in comparison.warnings[0]

    capture.takes["playing"].recorded[start + int(0.3 * (stop - start))] -= 0.048
    comparison = compare_own(model._model, capture)
    assert (1e-9 < comparison.scores.esr < 1e-5, comparison.warnings) == (True, [])


def test_a_clipped_dry_track_is_named_and_its_peaks_are_left_out():
    model = fit(np.clip(DRY, -0.35, 0.35), np.tanh(DRY))
    assert "the dry array is clipped at" in model.warnings[0]
    assert not capture_of(model).for_scoring()[0].usable[np.abs(DRY) >= 0.35].any()
    assert esr(np.tanh(OTHER / 2), model.render(OTHER / 2)) < 1e-4


def test_the_round_peaks_of_a_low_note_are_not_clipped():
    assert clipped_spans(np.round(3000 * np.sin(2 * np.pi * 40 * np.arange(48000) / 48000)) / 32768) == []


def test_two_fits_that_part_only_above_the_takes_level_raise_the_score():
    half = every_other_piece(Passage(DRY, DRY), RATE)
    found = disagreement(lambda dry, _: dry, lambda dry, _: np.clip(dry, -0.6, 0.6), half, RATE, also_louder=True)
    assert found.on_own < 1e-12
    assert found.expected_esr(1e-4) > 1e-3
