"""Long fits through the daemon and from two files: restarts, going on from a model, and Ctrl-C."""

import json
import os
import signal

import numpy as np
import pedalboard
import pytest
import soundfile

from labctl import Evaluate, Fit, Measure
from labd import notebook
from labd.dsp.metrics import esr
from labd.dsp.stimuli.guitar import play
from labd.store.captures import Capture
from labd.store.hdf5 import read_artifact
from tests.support.imports import imported
from tests.support.lab import QUICK_RATE, eventually
from tests.system.test_two_files import run

RATE = QUICK_RATE
DRY = 0.5 * play(4, RATE, 1)
WET = np.abs(np.abs(4 * DRY) - 0.2) / 4 + DRY / 2 - 0.05


@pytest.fixture(scope="module")
def best(shared_lab):
    capture = imported(shared_lab, DRY, WET, rate=RATE, device="folder", delay_samples=0).result["capture"]
    return shared_lab.finish(Fit(capture=capture, model="best", iterations=16))


def test_the_job_ends_with_its_network_and_keeps_its_first_model(shared_lab, best):
    result = best.result
    first = shared_lab.client.show(result["first_model"])
    assert (result["family"], result["held_back_esr"] < first.esr) == ("neural", True)
    assert not set(first.summary["warnings"]) - set(shared_lab.client.show(result["model"]).summary["warnings"]) & set(
        result["warnings"]
    )
    for name in ("folder", best.id):
        assert shared_lab.json("export", name, "--format", "faust", "--out", "a.dsp")["result"]["model"] == first.id
    shared_lab.ctl("report", first.id, "--out", "first.html")
    assert f"Model: {first.family}" in (shared_lab.folder / "first.html").read_text()


def test_a_network_is_a_plugin_and_a_nam_file_with_no_more_training(shared_lab, best):
    exported = shared_lab.json("export", "folder", "--format", "nam", "--out", "own.nam")
    assert (exported["step"], "lite_esr" in exported["result"]["figures"]) == ("export", False)
    assert exported["result"]["figures"]["full_esr"] == best.result["held_back_esr"]
    assert shared_lab.json("export", "folder", "--format", "vst3", "--out", "a.vst3")["result"]["family"] == "neural"
    other = 0.5 * play(1, 48000, 2)
    soundfile.write(shared_lab.folder / "in.wav", other, 48000, subtype="FLOAT")
    shared_lab.ctl("render", "folder", "in.wav", "out.wav")
    played = pedalboard.load_plugin(str(shared_lab.folder / "a.vst3"))(other.astype(np.float32), 48000)
    assert esr(soundfile.read(shared_lab.folder / "out.wav")[0], played) < 1e-8


def test_a_fit_goes_on_from_a_network_of_the_same_recording_only(shared_lab, best):
    further = shared_lab.json("fit", "--from", best.result["model"], "--iterations", 6)["result"]
    assert further["held_back_esr"] < best.result["held_back_esr"]
    other = imported(shared_lab, DRY[::-1], DRY[::-1] / 2, rate=RATE, device="other").result["capture"]
    assert "not fitted on this recording" in shared_lab.ctl("fit", other, "--from", further["model"], code=1).stderr


def test_a_long_fit_survives_the_daemons_death(lab):
    capture = imported(lab, DRY, WET, rate=RATE, delay_samples=0).result["capture"]
    job = lab.client.submit(Fit(capture=capture, model="neural-lite", iterations=30))
    eventually(lambda: list((lab.state / "work" / job.id).glob("*.pickle")), 120)
    lab.stop(signal.SIGKILL)
    done = lab.start().client.wait(job, 120)
    # The teacher's steps would be listed if it had been fitted again.
    step, second_fit = lab.client.show(done.result["model"]).summary["steps"]
    assert second_fit["name"].startswith("a second fit")
    assert (done.state, step["name"], step["iterations"] > 20) == ("done", "training A2-Lite", True)
    assert not (lab.state / "work" / job.id).exists()


@pytest.fixture
def ctrl_c_interrupts():
    """A test run in the background starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c_interrupts")
@pytest.mark.parametrize(("family", "activity"), [("best", "starts"), ("neural-lite", "training")])
def test_ctrl_c_keeps_the_best_model_so_far(family, activity):
    sent = []

    def interrupt(job):
        if job.activity.startswith(activity) and "error" in job.activity and not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    iterations = 4000 if family == "best" else 60
    model = notebook.fit(DRY, np.tanh(4 * DRY) / 2, RATE, model=family, iterations=iterations, on_progress=interrupt)
    assert any("was stopped" in warning and "from_model" in warning for warning in model.warnings)
    assert (model.family == "neural-lite", model.esr is None) == (family == "neural-lite", False)
    assert sum(step["iterations"] for step in model.provenance.summary["steps"]) < 200
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_labd_fit_goes_on_from_a_models_file(tmp_path):
    for name, samples in (("dry", DRY), ("wet", np.tanh(4 * DRY) / 2)):
        soundfile.write(tmp_path / f"{name}.wav", samples, RATE)

    def fit(*options, code=0):
        return json.loads(run(tmp_path, "labd", "fit", "dry.wav", "wet.wav", "--json", *options, code=code).stdout)

    first = fit("--model", "neural-lite", "--iterations", 6, "--out", "a.h5")["result"]
    further = fit("--from", "a.h5", "--iterations", 10, "--out", "b.nam")
    assert further["files"]["b.nam"]["figures"]["lite_esr"] < first["held_back_esr"]
    assert "not fitted on this" in fit("--from", "a.h5", "--holdout", 0.4, "--out", "c.h5", code=1)["error"]


def test_a_session_plays_more_guitar_only_for_a_hard_device(shared_lab):
    def playing_s(device):
        capture = shared_lab.finish(Measure(device=device)).result["capture"]
        recording = Capture.from_tree(read_artifact(shared_lab.client.show(capture).path)[1]).for_fitting()
        return round(len(recording.all_playing) / RATE, -1), capture

    assert [playing_s(device)[0] for device in ("overdrive", "compressor", "delay")] == [20, 20, 20]
    seconds, capture = playing_s("tube-amp")
    assert seconds == 60
    model = shared_lab.finish(Fit(capture=capture, model="linear", iterations=2)).result["model"]
    assert shared_lab.client.show(shared_lab.finish(Evaluate(model=model)).result["evaluation"]).summary["scored_s"] > 7
    shared_lab.configure("[measure]\nmax_playing_s = 20")
    assert playing_s("tube-amp")[0] == 20
