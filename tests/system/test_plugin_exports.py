"""Plugins from a lab, and what a refused export offers."""

import json
import re
import shlex
import subprocess

import numpy as np
import pedalboard
import pytest
import soundfile

from labctl import Fit, Join
from labd.dsp.metrics import esr
from labd.dsp.stimuli.first_guitar import perform
from tests.support import needs
from tests.support.imports import imported
from tests.support.jack import Jack
from tests.support.lab import QUICK_RATE
from tests.support.plugins import lv2apply

RATE = QUICK_RATE
DRY = 0.6 * perform(3, RATE, 3)


@pytest.fixture(scope="module")
def jobs(shared_lab):
    lab = shared_lab
    imports = [imported(lab, DRY, np.tanh(gain * DRY) / 2, rate=RATE, knobs={"pre-gain": gain}) for gain in (2, 3, 5)]
    single = lab.finish(Fit(capture=imports[0].result["capture"], model="wiener", iterations=5))
    joined = lab.finish(Join(source="gear", across=["pre-gain"], iterations=6))
    return {"import": imports[0], "single": single, "joined": joined}


def test_a_knob_model_as_both_plugins(shared_lab, jobs):
    lab = shared_lab
    soundfile.write(lab.folder / "in.wav", DRY, RATE, subtype="FLOAT")
    lab.ctl("render", "gear", "in.wav", "out.wav", "--knob", "pre-gain=4.25")
    wanted = soundfile.read(lab.folder / "out.wav")[0]
    figures = lab.json("export", "gear", "--format", "lv2", "--out", "lv2/my-amp.lv2")["result"]["figures"]
    assert figures["controls"] == [
        "pre_gain",
        "input_gain",
        "output_gain",
        "bypass",
        "calibrate_input",
        "interface_level",
        "output_mode",
        "noise_gate",
        "gate_threshold",
    ]
    late = figures["latency_samples"]
    assert esr(wanted[:-late], lv2apply(lab.folder / "lv2/my-amp.lv2", DRY, RATE, pre_gain=4.25)[late:]) < 1e-9
    provenance = json.loads((lab.folder / "lv2/my-amp.lv2/labd.json").read_text())["provenance"]
    assert provenance["id"] == jobs["joined"].result["model"]
    job = lab.json("export", "gear", "--format", "vst3", "--knob", "pre-gain=4.25", "--out", "a.vst3", "--detach")
    lab.client.wait(job["id"])
    lab.ctl("fetch", job["id"], "b.vst3")
    assert esr(wanted, pedalboard.load_plugin(str(lab.folder / "b.vst3"))(DRY.astype(np.float32), RATE)) < 1e-9


def test_jalv_loads_it_with_its_saved_state(shared_lab, jobs):
    needs.programs("jackd", "jalv", "jack_lsp")
    folder = shared_lab.folder
    uri = shared_lab.json("export", "gear", "--format", "lv2", "--out", "jalv/a.lv2")["result"]["figures"]["uri"]
    (folder / "state.ttl").write_text(
        f"@prefix lv2: <http://lv2plug.in/ns/lv2core#> .\n<> a <http://lv2plug.in/ns/ext/presets#Preset> ; "
        f'lv2:appliesTo <{uri}> ; lv2:port [ lv2:symbol "pre_gain" ; <http://lv2plug.in/ns/ext/presets#value> 4.5 ] .\n'
    )
    jack = Jack(uri)
    jack.environment["LV2_PATH"] = f"{folder / 'jalv'}"
    with jack:
        assert {"pedal:in", "pedal:out"} <= set(jack.ports().split())
        environment = shared_lab.environment | jack.environment
        command = ["jalv", "-l", folder / "state.ttl"]
        second = subprocess.run(
            command, env=environment, input="controls\n", capture_output=True, text=True, timeout=30
        )
    assert "pre_gain = 4.5" in second.stdout


@pytest.mark.parametrize(
    ("job", "key", "file_format"),
    [
        ("import", "capture", "vst3"),
        ("single", "evaluation", "faust"),
        ("single", "model", "csv"),
        ("joined", "model", "nam-exact"),
    ],
)
def test_a_refusal_names_a_command_that_works(shared_lab, jobs, job, key, file_format):
    out = f"no.{file_format}"
    error = shared_lab.json("export", jobs[job].result[key], "--format", file_format, "--out", out, code=1)["error"]
    _, *arguments = shlex.split(re.search("`(.*)`", error)[1])
    assert arguments[1] in ("gear", jobs["single" if job == "single" else "joined"].result["model"])
    shared_lab.ctl(*arguments, "--iterations", 1)
    assert (shared_lab.folder / arguments[-1]).exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--format vst3 --out amp", "such as amp.vst3"),
        ("--format lv2 --out inventory", "other things in it"),
        ("--format lv2 --out a.lv2 --target amiga", "one of these targets: linux-x86_64"),
        ("--format json --out a.json --target windows", "is for a plugin"),
        ("--format lv2 --out a.lv2 --knob pre-gain=9", "outside what was measured"),
    ],
)
def test_mistakes(shared_lab, jobs, options, words):
    assert words in shared_lab.ctl("export", "gear", *options.split(), "--json", code=1).stdout


def test_a_short_listening_test_says_why(shared_lab, jobs):
    dry = 0.6 * perform(18, RATE, 5)
    capture = imported(shared_lab, dry, dry / 2, rate=RATE).result["capture"]
    model = shared_lab.finish(Fit(capture=capture, model="linear")).result["model"]
    (warning,) = shared_lab.json("listening-test", model, "--out", "test.html")["result"]["warnings"]
    assert re.search(r"only 1 item of (3\.\d) s.* has \1 s.*--holdout", warning)
    page = (shared_lab.folder / "test.html").read_text()
    assert ("never saw" in page, page.count("slightly annoying")) == (True, 2)
