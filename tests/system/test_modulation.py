"""Modulation through the daemon: from a session and from playing, to a score, a rendering and a report."""

import numpy as np
import pytest
import soundfile
from scipy import ndimage

from labd.dsp.metrics import esr
from labd.dsp.stimuli.guitar import play
from labd.rig.virtual import modulation
from labd.rig.virtual.interface import simulate
from tests.support.imports import imported
from tests.support.lab import QUICK_RATE as RATE

DRY, OTHER = 0.5 * play(6, RATE, 3), 0.5 * play(3, RATE, 4)


def test_a_run_models_a_tremolo(shared_lab):
    result = shared_lab.json("run", "tremolo", "--iterations", 10)["result"]
    assert (result["category"], result["family"]) == ("time-variant", "swept-gain")
    assert (result["esr"] < 1e-3, result["aliasing_db"] < -60) == (True, True)
    assert result["lfo_rate_hz"] == pytest.approx(5, rel=1e-3)
    shared_lab.ctl("report", result["model"], "--out", "tremolo.html")
    assert "Moving responses" in (shared_lab.folder / "tremolo.html").read_text()
    for file_format in ("nam", "wav"):
        refused = shared_lab.json("export", result["model"], "--format", file_format, "--out", "tremolo.out", code=1)
        assert "--format vst3" in refused["error"]


@pytest.mark.parametrize("effect", ["chorus", "vibrato"])
def test_render_repeats_what_the_score_chose(shared_lab, effect):
    knobs = {"rate_hz": 1.7, "depth": 0.5}
    own = imported(shared_lab, DRY, simulate(effect, DRY, RATE, knobs) / 2, rate=RATE).result
    fit = shared_lab.json("fit", own["capture"], "--iterations", 20)["result"]
    assert (fit["effect"], fit["family"]) == (effect, "swept-delay")
    wet = simulate(effect, OTHER, RATE, knobs, lfo_phase=2.0) / 2
    capture = imported(shared_lab, OTHER, wet, rate=RATE).result["capture"]
    scores = shared_lab.json("evaluate", fit["model"], "--capture", capture)["result"]
    assert scores["esr"] < 0.003
    soundfile.write(shared_lab.folder / "in.wav", OTHER, RATE, subtype="FLOAT")
    lfo = ("--lfo-phase", scores["lfo_phase"], "--lfo-rate", scores["lfo_rate_hz"])
    shared_lab.ctl("render", fit["model"], "in.wav", "out.wav", *lfo, "--force")
    rendered = soundfile.read(shared_lab.folder / "out.wav")[0]
    late = own["delay_samples"]
    assert esr(wet[late:], rendered[: len(wet) - late]) < 0.003


def test_a_random_sweep_is_named_as_the_cause(shared_lab):
    drift = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=len(DRY) // 160), 12)
    lfo = np.interp(np.arange(len(DRY)) / 160, np.arange(len(drift)), drift / np.abs(drift).max())
    capture = imported(shared_lab, DRY, modulation.phaser(DRY, RATE, lfo, 1.0), rate=RATE, holdout=0.3).result[
        "capture"
    ]
    result = shared_lab.json("fit", capture, "--model", "swept-allpass", "--iterations", 6)["result"]
    assert result["esr"] > 0.06
    assert any("random" in warning for warning in result["warnings"])


def test_a_static_model_has_no_lfo_to_set(shared_lab):
    capture = imported(shared_lab, OTHER, OTHER / 2, rate=RATE).result["capture"]
    model = shared_lab.json("fit", capture, "--model", "linear")["result"]["model"]
    soundfile.write(shared_lab.folder / "in.wav", OTHER, RATE, subtype="FLOAT")
    assert "has no LFO" in shared_lab.json("render", model, "in.wav", "out.wav", "--lfo-phase", 0.5, code=1)["error"]
    assert "take numbers" in shared_lab.json("render", model, "in.wav", "out.wav", "--lfo-rate", "nan", code=1)["error"]
