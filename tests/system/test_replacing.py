"""labd replaces unasked only what it can make again, and what it hands out names nobody."""

import getpass
import json
import os
import platform
import re
import signal
import subprocess

import numpy as np
import pytest
import soundfile

from labctl import Fit
from labd import notebook
from labd.dsp.stimuli.first_guitar import perform
from labd.protocol.bundles import new_plugin_id, plugin_id_at
from tests.support.imports import imported
from tests.support.lab import BIN, QUICK_RATE, eventually

DRY = 0.6 * perform(3, QUICK_RATE, 3)


@pytest.fixture(scope="module")
def models(shared_lab):
    soundfile.write(shared_lab.folder / "in.wav", DRY, QUICK_RATE)
    captures = [imported(shared_lab, DRY, gain * DRY, rate=QUICK_RATE).result["capture"] for gain in (0.5, 0.25)]
    return [shared_lab.finish(Fit(capture=capture, model="linear")).result["model"] for capture in captures]


@pytest.mark.parametrize(
    "command",
    [
        *(f"export {{}} --format {name} --out out.{name}" for name in ("h5", "json", "faust", "nam-exact", "wav")),
        "render {} in.wav out.render",
        "fetch {} out.fetched",
    ],
)
def test_only_an_export_of_the_same_model_is_replaced(shared_lab, models, command):
    first, second = (command.format(model).split() for model in models)
    path = shared_lab.folder / first[-1]
    shared_lab.ctl(*first)
    shared_lab.ctl(*first)
    before = path.read_bytes(), shared_lab.client.queue(finished=1)
    assert "--force" in shared_lab.ctl(*second, code=1).stderr
    assert (path.read_bytes(), shared_lab.client.queue(finished=1)) == before
    shared_lab.ctl(*second, "--force")
    assert models[1].encode() in path.read_bytes()


@pytest.mark.parametrize(
    "command",
    [
        "report --last 1s --out",
        "export gear --format csv --out",
        "export gear --format faust --out",
        "stimulus --out",
        "bookings --ical",
    ],
)
def test_its_own_listing_is_replaced_and_somebodys_file_is_not(shared_lab, models, tmp_path, command):
    for _ in range(2):
        shared_lab.ctl(*command.split(), tmp_path / "ours")
    (tmp_path / "theirs").write_text("precious")
    assert "--force" in shared_lab.ctl(*command.split(), tmp_path / "theirs", code=1).stderr
    assert (tmp_path / "theirs").read_text() == "precious"


def test_an_edited_export_a_listening_test_and_recordings_are_kept(shared_lab, models, tmp_path):
    program = ["export", "gear", "--format", "faust", "--out", tmp_path / "a.dsp"]
    shared_lab.ctl(*program)
    with (tmp_path / "a.dsp").open("a") as file:
        file.write("// an evening's work\n")
    assert "--force" in shared_lab.ctl(*program, code=1).stderr
    (tmp_path / "output.wav").write_text("a recording")
    pair = ["export", shared_lab.client.artifacts("gear", "capture")[0].id, "--format", "wav", "--out", tmp_path]
    assert "--force" in shared_lab.ctl(*pair, code=1).stderr
    assert not (tmp_path / "input.wav").exists()
    shared_lab.ctl(*pair, "--force")
    shared_lab.ctl(*pair)
    dry = 0.6 * perform(16, QUICK_RATE, 5)
    capture = imported(shared_lab, dry, dry / 4, rate=QUICK_RATE).result["capture"]
    shared_lab.ctl("listening-test", models[1], "--capture", capture, "--out", tmp_path / "test.html")
    assert "--force" in shared_lab.ctl("report", "--out", tmp_path / "test.html", code=1).stderr


def test_a_forced_plugin_keeps_its_identity_and_its_presets(shared_lab, models, tmp_path):
    bundle = tmp_path / "amp.lv2"
    first, second = (["export", model, "--format", "lv2", "--out", bundle] for model in models)
    uri = shared_lab.json(*first)["result"]["figures"]["uri"]
    (bundle / "preset.ttl").write_text("mine")
    assert "--force" in shared_lab.ctl(*second, code=1).stderr
    shared_lab.ctl(*second, "--force")
    shared_lab.ctl(*second)
    assert uri in (bundle / "manifest.ttl").read_text()
    assert json.loads((bundle / "labd.json").read_text())["provenance"]["id"] == models[1]
    assert (bundle / "preset.ttl").read_text() == "mine"
    assert "other things in it" in shared_lab.ctl(*second[:-1], tmp_path, "--force", code=1).stderr


def test_the_identity_of_a_plugin_that_does_not_state_it_is_found(shared_lab, models, tmp_path):
    """As the release before wrote it, here for a model with a knob that started at 0.3."""
    wanted = new_plugin_id(models[0], {"drive": 0.3})
    bundle = tmp_path / "amp.vst3"
    (bundle / "Contents/Resources").mkdir(parents=True)
    about = bundle / "Contents/Resources/labd.json"
    about.write_text(json.dumps({"plugin": {"id": wanted}, "provenance": {"id": models[0]}}))
    shared_lab.ctl("export", models[0], "--format", "vst3", "--out", bundle)
    provenance = {"id": models[0], "knobs": {}, "summary": {"knob_ranges": {"drive": [0, 1]}}}
    about.write_text(json.dumps({"plugin": {}, "provenance": provenance}))
    assert plugin_id_at(bundle, "vst3") == wanted


def test_what_is_handed_out_names_no_account_and_no_machine(shared_lab, models, tmp_path):
    for file_format in ("lv2", "vst3", "nam-exact", "faust"):
        shared_lab.ctl("export", models[0], "--format", file_format, "--out", tmp_path / f"a.{file_format}")
    notebook.fit(DRY, DRY / 2, QUICK_RATE, model="linear").export(tmp_path / "a.h5")
    private = [f'"{getpass.getuser()}"', f'"{platform.node()}"', str(shared_lab.folder), str(BIN.parent.parent)]
    for file in (file for file in tmp_path.rglob("*") if file.is_file()):
        assert [text for text in private if text.encode() in file.read_bytes()] == [], file


@pytest.mark.parametrize(
    ("options", "stated"),
    [({}, []), ({"input_volts": 2}, ["input"]), ({"input_volts": 2, "output_volts": 5}, ["input", "output"])],
)
def test_a_nam_file_states_only_the_levels_and_the_author_that_are_known(tmp_path, options, stated):
    model = notebook.fit(DRY, DRY / 2, QUICK_RATE, model="linear", **options)
    model.export(tmp_path / "a.nam", iterations=1, **({"author": "Ada", "name": "Pad"} if stated else {}))
    metadata = json.loads((tmp_path / "a.nam").read_text())["metadata"]
    levels = {key.split("_")[0]: value for key, value in metadata.items() if key.endswith("_dbu")}
    assert levels == pytest.approx(dict.fromkeys(stated, 20 * np.log10(0.7071 / 0.7746)), abs=0.01)
    assert (metadata.get("modeled_by"), metadata["name"]) == (("Ada", "Pad") if stated else (None, "my-device"))


def test_labd_fit_refuses_before_it_works_and_tidies_up_when_it_is_ended(tmp_path):
    for name, samples in (("dry", DRY), ("wet", np.tanh(9 * DRY))):
        soundfile.write(tmp_path / f"{name}.wav", samples, QUICK_RATE)
    (tmp_path / "amp.h5").write_text("last night's model")
    command = [BIN / "labd", "fit", "dry.wav", "wet.wav", "--out", "amp.h5"]
    options = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path), "HOME": str(tmp_path)}, "text": True}
    assert re.fullmatch(
        r"labd: amp.h5 exists.*--force.\n", subprocess.run(command, capture_output=True, **options).stderr
    )
    with subprocess.Popen([*command, "--force"], stderr=subprocess.PIPE, **options) as fitting:
        eventually(lambda: "amp: fit" in fitting.stderr.readline())
        fitting.send_signal(signal.SIGTERM)
    assert (fitting.returncode, list(tmp_path.glob("labd-*"))) == (128 + signal.SIGTERM, [])
    assert (tmp_path / "amp.h5").read_text() == "last night's model"
