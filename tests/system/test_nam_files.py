"""Neural models and .nam files through the daemon. The benchmark `two_files` plays one in NAM's own player."""

import json

import numpy as np
import pytest
import soundfile

from labctl import Export, Fit
from labd.dsp.metrics import esr
from labd.dsp.stimuli.first_guitar import perform
from tests.support.a2 import play_submodel
from tests.support.imports import imported
from tests.support.lab import QUICK_RATE
from tests.support.sessions import virtual

DRY = 0.5 * perform(5, QUICK_RATE, 1)


def fitted(lab, wet, family, iterations=8, **options):
    capture = imported(lab, DRY, wet, rate=QUICK_RATE, **options).result["capture"]
    return lab.finish(Fit(capture=capture, model=family, iterations=iterations)).result


def test_a_neural_model_is_scored_reported_and_exported_as_it_renders(shared_lab):
    fit = fitted(shared_lab, np.tanh(6 * DRY) / 2, "neural-lite", iterations=26)
    assert (fit["family"], fit["esr"] < 0.02) == ("neural-lite", True)
    shared_lab.ctl("report", fit["model"], "--out", "neural.html")
    assert "neural-lite" in (shared_lab.folder / "neural.html").read_text()
    assert "--format nam" in shared_lab.finish(Export(id=fit["model"], format="faust")).error
    result = shared_lab.json("export", fit["model"], "--format", "nam", "--out", "a.nam", "--iterations", 1)["result"]
    assert result["figures"]["lite_esr"] == result["figures"]["model_esr"] == pytest.approx(fit["held_back_esr"])
    assert "A larger budget may close the gap. Use --budget." in result["warnings"][-1]
    content = json.loads((shared_lab.folder / "a.nam").read_text())
    lite, full = (one["model"] for one in content["config"]["submodels"])
    assert (content["sample_rate"], len(lite["weights"]), len(full["weights"])) == (48000, 1871, 12146)
    assert (-15 < lite["metadata"]["loudness"] < -6, 0.1 < lite["metadata"]["gain"] < 0.9) == (True, True)
    other = 0.5 * perform(0.5, 48000, 2)
    soundfile.write(shared_lab.folder / "in.wav", other, 48000, subtype="FLOAT")
    shared_lab.ctl("render", fit["model"], "in.wav", "out.wav")
    late = result["figures"]["latency_samples"]
    played = play_submodel(lite, np.pad(other, (0, late)))[late:]
    assert np.abs(played - soundfile.read(shared_lab.folder / "out.wav")[0]).max() < 1e-6


def test_a_model_with_knobs_gives_a_file_for_each_setting(shared_lab):
    for drive in (2, 8):
        imported(shared_lab, DRY, np.tanh(drive * DRY) / 2, rate=QUICK_RATE, knobs={"drive": drive})
    model = shared_lab.json("fit", "gear", "--across", "drive", "--iterations", 10)["result"]["model"]
    jobs = shared_lab.json(
        "export", model, "--format", "nam", "--sweep", "drive=2,7", "--out", "pack", "--iterations", 14
    )
    measured, between = (job["result"] for job in jobs)
    assert measured["figures"]["full_esr"] < 0.05
    assert "no score against the device" in between["warnings"][-1]
    content = json.loads((shared_lab.folder / "pack/gear_drive=7.nam").read_text())
    other = 0.5 * perform(0.5, 48000, 2)
    late = between["figures"]["latency_samples"]
    played = play_submodel(content["config"]["submodels"][1]["model"], np.pad(other, (0, late)))[late:]
    assert esr(np.tanh(7 * other) / 2, played) < 0.1 < esr(np.tanh(2 * other) / 2, played)


def test_what_the_shape_cannot_hold_is_named(shared_lab):
    def exported(effect, family, **knobs):
        model = fitted(shared_lab, 0.5 * virtual(effect, QUICK_RATE, **knobs)(DRY), family, iterations=15)["model"]
        return shared_lab.finish(Export(id=model, format="nam", iterations=1))

    assert "cannot hold a reverb or an echo" in exported("delay", "linear").error
    assert "this compressor is slower" in exported("compressor", "compressor", release_ms=800).result["warnings"][0]


def test_modulation_is_refused(shared_lab):
    capture = shared_lab.json("measure", "tremolo")["result"]["capture"]
    model = shared_lab.finish(Fit(capture=capture, model="linear", iterations=2)).result["model"]
    assert "cannot hold modulation" in shared_lab.finish(Export(id=model, format="nam")).error
