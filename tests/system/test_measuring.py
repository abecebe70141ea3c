import json
import re

import h5py
import numpy as np
import pytest
import soundfile

from labctl import Measure, Run
from labd.dsp.metrics import esr
from labd.dsp.repeats import seen_before
from labd.dsp.stimuli.first_guitar import perform
from labd.store.captures import Capture
from labd.store.hdf5 import read_artifact
from tests.support.lab import QUICK_RATE as RATE


def capture_of(lab, device):
    job = lab.finish(Measure(device=device))
    assert job.state == "done", job.error
    return Capture.from_tree(read_artifact(lab.state / "artifacts" / f"{job.result['capture']}.h5")[1])


def test_run_gives_a_capture_a_class_a_model_and_a_score(shared_lab):
    job = shared_lab.json("run", "overdrive", "--knob", "drive=0.7", "--model", "wiener", "--iterations", 40)
    result = job["result"]
    assert job["knobs"] == {"drive": 0.7, "tone": 0.5, "level": 0.5}
    assert result["category"] == "distortion"
    assert result["features"].keys() == {"thd", "time_variance", "compression", "length"}
    assert (
        result["esr"]
        < 0.5 * shared_lab.json("fit", "overdrive", "--model", "linear", "--iterations", 8)["result"]["esr"]
    )
    shown = shared_lab.json("show", result["evaluation"][:7])
    assert {parent["kind"] for parent in shown["lineage"]} == {"model", "classification", "capture"}
    assert f"from capture {result['capture']}" in shared_lab.ctl("show", result["model"]).stdout
    with h5py.File(shared_lab.json("show", result["capture"])["path"]) as file:
        assert json.loads(file["provenance"][()])["knobs"] == job["knobs"]
        assert sum(len(take["recorded"]) for take in file["takes"].values()) < 90 * file.attrs["sample_rate"]
        assert all("direct" in take for take in file["takes"].values())


def test_no_model_for_a_ring_modulator(shared_lab):
    shared_lab.add_script("ring", "y = x * np.sin(2 * np.pi * 330 * np.arange(len(x)) / rate)")
    result = shared_lab.json("run", "ring")["result"]
    assert result["category"] == "time-variant"
    assert "model" not in result
    assert "No model was fitted" in result["warnings"][-1]
    assert "time-variant" in shared_lab.json("fit", "ring", code=1)["error"]


def test_takes_align_without_a_loopback_and_respect_the_safe_level(lab):
    (lab.inventory / "lab.toml").write_text(f'[interface]\nbackend = "virtual"\nsample_rate = {RATE}')
    lab.add_device("wire", 'virtual = "cable"\nsafe_input_volts = 0.2')
    takes = capture_of(lab, "wire").takes.values()
    assert len({take.delay_samples for take in takes}) > 1
    for take in takes:
        passage = take.aligned(RATE)
        assert esr(passage.dry, passage.wet) < 1e-5
        assert np.abs(passage.dry).max() <= 0.2 + 1e-7


def test_a_late_inverting_gated_clipper_aligns_to_the_sample(shared_lab):
    gate = "np.convolve(np.abs(x), np.ones(200) / 200)[: len(x)] > 0.01"
    shared_lab.add_script("nasty", f"y = np.pad(-np.clip(200 * x, -0.5, 0.5) * ({gate}), (777, 0))")
    assert {take.delay_samples for take in capture_of(shared_lab, "nasty").takes.values()} == {777}


def test_the_users_own_playing_is_used(lab):
    playing = 0.5 * perform(10, RATE, 77)
    soundfile.write(lab.inventory / "mine.flac", playing, RATE)
    (lab.inventory / "lab.toml").write_text(
        f'[interface]\nbackend = "virtual"\nsample_rate = {RATE}\n[measure]\ndry_recordings = ["mine.flac"]'
    )
    lab.client.reload()
    capture = capture_of(lab, "eq")
    fitted = capture.for_fitting().playing.dry
    scoring, held_back = capture.for_scoring()
    assert seen_before(fitted, np.ones(len(fitted), bool), playing, RATE).mean() > 0.9
    assert seen_before(scoring.dry, held_back, playing, RATE)[held_back].mean() > 0.8
    assert not seen_before(scoring.dry, held_back, fitted, RATE).any()


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("sys.exit('licence expired')", "exit code 1.*licence expired"),
        ("sys.exit(0)", "wrote no output file"),
        ("y = 0 * x", "no signal"),
        ("y = np.random.normal(0, 0.01, len(x))", "no signal"),
        ("y = x * np.nan", "NaN"),
        ("y = x[:1000]", "keeps the length"),
    ],
)
def test_a_failed_command_says_why(shared_lab, code, cause):
    shared_lab.add_script("broken", code)
    job = shared_lab.json("measure", "broken", code=1)
    assert job["state"] == "failed"
    assert re.search(cause, job["error"])


def test_a_missing_program_is_named(shared_lab):
    shared_lab.add_device("absent", 'command = ["no-such-program", "{input}", "{output}"]')
    assert "Cannot run 'no-such-program'" in shared_lab.finish(Measure(device="absent")).error


def test_converter_clipping_is_never_stored_and_earlier_takes_are_kept(shared_lab):
    shared_lab.add_device("boost", 'virtual = "cable"')
    job = shared_lab.finish(Measure(device="boost", knobs={"gain_db": 20}))
    assert "converter clipped" in job.error
    assert not shared_lab.client.artifacts("boost")
    shared_lab.add_script("tiring", "y = x * (len(x) < 8 * rate)")
    job = shared_lab.finish(Measure(device="tiring"))
    assert job.state == "failed"
    assert [path.name for path in (shared_lab.state / "work" / job.id).glob("*/*.h5")] == ["probe.h5"]


def test_an_operator_confirms_a_knob(shared_lab):
    shared_lab.add_device("manual", 'virtual = "overdrive"\n[knobs.drive]\nactuator = "operator"')
    job = shared_lab.json("measure", "manual", "--knob", "drive=0.3", "--detach")["id"]
    shared_lab.until(job, "waiting")
    assert "set manual to drive=0.3" in shared_lab.ctl("queue").stdout
    shared_lab.ctl("confirm", job)
    assert shared_lab.json("wait", job)["state"] == "done"


@pytest.mark.parametrize("rate", [16000, 44100, 96000])
def test_other_sample_rates(lab, rate):
    lab.configure(f"sample_rate = {rate}")
    job = lab.finish(Run(device="eq", iterations=4))
    assert job.state == "done", job.error
    assert (job.result["effect"], job.result["esr"] < 1e-4) == ("filter", True)
