"""Somebody else's A2 .nam file as a model."""

import json

import numpy as np
import pedalboard
import pytest
import soundfile

from labd import notebook
from labd.dsp.metrics import esr
from labd.dsp.stimuli.guitar import play
from labd.export.nam import to_nam
from labd.protocol.levels import peak_volts_to_dbu
from tests.models.test_neural import random_network
from tests.support import needs
from tests.support.a2 import play_submodel
from tests.support.imports import imported, late
from tests.system.test_two_files import run

RATE = 48000
DRY = 0.3 * play(1.5, RATE, 1)
CONTENT = to_nam([random_network(3), random_network(8)], {"input_level_dbu": peak_volts_to_dbu(2.0)})
FULL = CONTENT["config"]["submodels"][1]["model"]


def write(folder, content=CONTENT):
    (folder / "theirs.nam").write_text(json.dumps(content))
    return folder / "theirs.nam"


def test_it_renders_exports_and_scores_with_no_lab(tmp_path):
    write(tmp_path)
    wet = play_submodel(FULL, DRY)
    for name, samples in (("dry", DRY), ("wet", late(-0.5 * wet, 500))):
        soundfile.write(tmp_path / f"{name}.wav", samples, RATE, subtype="FLOAT")
    run(tmp_path, "labd", "render", "theirs.nam", "dry.wav", "out.wav")
    assert esr(wet, soundfile.read(tmp_path / "out.wav")[0]) < 1e-10
    run(tmp_path, "labd", "export", "theirs.nam", "--out", "theirs.vst3", "--out", "again.nam")
    assert esr(wet, pedalboard.load_plugin(str(tmp_path / "theirs.vst3"))(DRY.astype(np.float32), RATE)) < 1e-8
    again = json.loads((tmp_path / "again.nam").read_text())
    assert again["config"]["submodels"][0]["model"]["weights"] == FULL["weights"]
    assert again["metadata"]["input_level_dbu"] == pytest.approx(CONTENT["metadata"]["input_level_dbu"])
    result = json.loads(run(tmp_path, "labd", "evaluate", "theirs.nam", "dry.wav", "wet.wav", "--json").stdout)[
        "result"
    ]
    assert result["esr"] < 1e-6
    assert "inverted and changed by -6.0 dB" in " ".join(result["warnings"])


def test_a_lab_scores_it_at_its_stated_level(shared_lab):
    write(shared_lab.folder)
    # The file's full scale is 2 V, and this recording's 1 V.
    wet = play_submodel(FULL, DRY / 2)
    capture = imported(shared_lab, DRY, wet, rate=RATE, subtype="FLOAT", input_volts=1.0).result["capture"]
    result = shared_lab.json("evaluate", "theirs.nam", "--capture", capture)["result"]
    assert result["esr"] < 1e-6
    assert "another device" not in " ".join(result["warnings"])
    shared_lab.ctl("report", result["evaluation"], "--out", "theirs.html")
    assert "Give it with --capture" in shared_lab.ctl("evaluate", result["model"], code=1).stderr


@pytest.mark.parametrize("content", [FULL, CONTENT["config"]["submodels"][0]["model"]])
def test_a_lone_network_is_read_too(tmp_path, content):
    assert esr(play_submodel(content, DRY[:5000]), notebook.load(write(tmp_path, content)).render(DRY[:5000])) < 1e-10


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (FULL | {"weights": FULL["weights"][:-5]}, "12,141 weights of 12,146"),
        (FULL | {"architecture": "LSTM", "config": {}}, "older or a custom LSTM"),
        (json.loads(json.dumps(FULL).replace("LeakyReLU", "Tanh")), "not an A2 capture"),
        (json.loads(json.dumps(FULL).replace('"active": false', '"active": true')), "not an A2 capture"),
        ([1, 2], "not a .nam file"),
    ],
)
def test_other_files_are_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(notebook.LabError, match=cause):
        notebook.load(write(tmp_path, content))


def test_the_examples_of_neural_amp_modeler():
    folder = needs.shared("captures")
    (_, full) = json.loads((folder / "example-a2.nam").read_text())["config"]["submodels"]
    assert (
        esr(play_submodel(full["model"], DRY[:9000]), notebook.load(folder / "example-a2.nam").render(DRY[:9000]))
        < 1e-9
    )
    with pytest.raises(notebook.LabError, match="not an A2 capture"):
        notebook.load(folder / "example-a1.nam")
