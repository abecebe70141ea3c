"""What goes wrong for people who capture gear. Polarity is in test_checks.py; eager alignment in test_families.py."""

import functools

import numpy as np
import pytest
import soxr

from labd.dsp.signals import peak
from labd.dsp.stimuli.first_guitar import perform
from tests.support import imports
from tests.support.effects import envelope_notch
from tests.support.imports import fitted, late
from tests.support.lab import QUICK_RATE as RATE
from tests.support.sessions import RATE as STUDIO_RATE
from tests.support.sessions import virtual

DRY = 0.6 * perform(8, RATE, 1)
WET = np.tanh(4 * DRY) / 2
HISS = np.random.default_rng(0).normal(0, 1e-3, len(DRY))
imported = functools.partial(imports.imported, rate=RATE)


@pytest.mark.parametrize(
    ("wet", "delay"),
    [
        (late(WET, 6789), 6789),
        (late(WET, -4321), -4321),
        (late(WET, 900) + HISS, 900),
        (late(WET * (np.convolve(np.abs(DRY), np.ones(167) / 167, "same") > 0.02), 900), 900),
        (np.pad(WET, (0, 2 * RATE)), 0),
        (WET[:-1], 0),
        (WET / peak(WET), 0),
    ],
    ids=["late", "early", "hiss", "gate", "render tail", "a sample short", "normalised"],
)
def test_these_are_aligned_without_complaint(shared_lab, wet, delay):
    result = imported(shared_lab, DRY, wet).result
    assert (result["delay_samples"], result["warnings"]) == (delay, [])


@pytest.mark.parametrize("hz", [82.4, 220.0, 659.3])
@pytest.mark.parametrize(("device", "drive", "slack"), [("diode-clipper", 8, 3), ("overdrive", 1, 12)])
def test_a_sustained_note_is_not_aligned_to_the_wrong_period(shared_lab, device, drive, slack, hz):
    times = np.maximum(0, np.arange(4 * STUDIO_RATE) / STUDIO_RATE - 0.3)
    hiss = np.random.default_rng(0).normal(0, 1e-3, (2, len(times)))
    partials = sum(np.sin(2 * np.pi * k * hz * times) / k**2 * np.exp(-0.2 * k * times) for k in range(1, 9))
    note = 0.3 * partials * (1 - np.exp(-times / 0.004)) + hiss[0] / 30
    wet = late(virtual(device)(drive * note), 3333) + hiss[1]
    job = imported(shared_lab, note, wet, rate=STUDIO_RATE)
    assert job.result["delay_samples"] == pytest.approx(3333, abs=slack)


def test_another_rate_is_resampled(shared_lab):
    job = imported(shared_lab, DRY, soxr.resample(late(WET, 500), RATE, 44100), 44100)
    assert "44100 Hz" in job.result["warnings"][0]
    assert fitted(shared_lab, job, iterations=12)["esr"] < 1e-3


def test_stereo(shared_lab):
    assert "Channel 2 was used" in imported(shared_lab, DRY, np.column_stack([0 * WET, WET])).result["warnings"][0]
    both = np.column_stack([DRY, WET])
    assert "--output-channel" in imported(shared_lab, DRY, both).error
    assert imported(shared_lab, DRY, both, output_channel=2).result["warnings"] == []


def test_flat_tops_are_named(shared_lab):
    assert "clipped at full scale" in imported(shared_lab, DRY, np.clip(3 * DRY, -1, 1)).result["warnings"][0]


@pytest.mark.parametrize(
    ("effect", "cause"),
    [("chorus", "a chorus"), ("tremolo", "a tremolo"), ("delay", "echo after 320 ms"), ("reverb", "the reverb")],
)
def test_an_effect_left_on_is_named(shared_lab, effect, cause):
    assert (
        cause
        in fitted(shared_lab, imported(shared_lab, DRY, virtual(effect, RATE)(WET)), iterations=10)["warnings"][-1]
    )


def test_a_sweep_that_follows_the_playing_is_named(shared_lab):
    job = imported(shared_lab, DRY, envelope_notch(DRY, None, RATE))
    assert "filter follows the playing" in fitted(shared_lab, job, "linear", 8)["warnings"][-1]


def test_no_cause_is_named_that_no_test_has_shown(shared_lab):
    job = imported(shared_lab, DRY, np.tanh(60 * DRY) / 2)
    (warning,) = fitted(shared_lab, job, "linear", 8)["warnings"]
    assert warning.startswith("The fit is poor, and none of labd's tests shows why.")


@pytest.mark.parametrize(("true_rate", "words"), [(44100, "8.8% too fast"), (96000, "50.0% too slow")])
def test_a_wrong_speed_is_a_wrong_sample_rate(shared_lab, true_rate, words):
    dry = 0.6 * perform(8, STUDIO_RATE, 1)
    wet = soxr.resample(late(np.tanh(4 * dry) / 2, 500), STUDIO_RATE, true_rate)
    job = imported(shared_lab, dry, wet, rate=STUDIO_RATE)
    assert f"{words}, from a wrong sample rate" in job.result["warnings"][0]
    assert job.result["delay_samples"] == 500


@pytest.mark.parametrize("ppm", [100, -35])
def test_two_clocks_are_measured_and_corrected(shared_lab, ppm):
    job = imported(shared_lab, DRY, soxr.resample(late(WET, 700), RATE, RATE * (1 + ppm * 1e-6), "VHQ"))
    assert float(job.result["warnings"][0].split(" ppm")[0].split()[-1]) == pytest.approx(abs(ppm), abs=0.5)
    assert fitted(shared_lab, job, iterations=12)["esr"] < 1e-3


def test_swapped_and_identical(shared_lab):
    dry = 0.6 * perform(8, STUDIO_RATE, 1)
    assert "may be swapped" in imported(shared_lab, np.tanh(12 * dry) / 2, dry, rate=STUDIO_RATE).result["warnings"][0]
    assert "identical" in imported(shared_lab, DRY, DRY).result["warnings"][0]


def test_a_fit_follows_an_import_unless_the_files_seem_swapped(shared_lab):
    dry = 0.6 * perform(8, STUDIO_RATE, 1)
    mild = np.tanh(8 * dry) / 2
    options = {"rate": STUDIO_RATE, "then_fit": {"iterations": 3}}
    swapped = imported(shared_lab, mild, dry, **options).result
    assert "model" not in swapped and any("may be swapped" in text for text in swapped["warnings"])
    assert imported(shared_lab, dry, mild, **options).result["esr"] < 0.1
