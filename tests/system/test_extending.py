"""Holds the table in docs/development.md to the code, on a copy that gains what the table lists."""

import json
import shutil

import numpy as np
import pytest
import soundfile
import zmq

from labctl import Calibration
from labd.dsp.stimuli.first_guitar import perform
from tests.support.lab import QUICK_RATE, ROOT, Lab, first_in_path

REQUEST = """class Hiss(JobRequest, kw_only=True, tag="hiss"):
    device: Name
    knobs: Knobs = {}


RigRequest = """
STEP = """import numpy as np
from labd.rig.session.player import Player
from labd.jobs.steps.rig.preparation import rig_for_device
from labd.jobs.kinds.task import Outcome

def run(context):
    rig = rig_for_device(context)
    heard = Player(context, rig).play("silence", np.zeros(rig.rate)).recorded
    return Outcome({"figures": {"rms": float(heard.std())}})
"""
KIND = """_KINDS = (
    JobKind(requests.Hiss, (Step.on_rig("hiss", "labd.jobs.steps.hiss", RigUse()),), resolving.device_setting),
"""
BACKEND = """import numpy as np
from labd.rig.backends.base import Backend, Returned

class Wire(Backend):
    has_converters, played_volts, recorded_volts, description, warnings, timeout_cause = True, 1.0, 1.0, {}, [], ""

    def time_limit_s(self, duration_s):
        return 60

    def play(self, samples, progress):
        late = np.pad(samples / 2, 100)
        return Returned((late + np.random.default_rng(0).normal(0, 1e-5, len(late))).astype(np.float32))

def open_backend(setup):
    return Wire()
"""
FAMILY = """from labd.models.blocks.block import Series
from labd.models.blocks.fir import Fir
import numpy as np

def fit(recording, budget):
    dry, wet = (side[recording.playing.usable] for side in (recording.playing.dry, recording.playing.wet))
    return Series.of({"filter": Fir.fixed(np.array([dry @ wet / (dry @ dry)]), 0)})
"""
FORMAT = """from labd.export.subject import ExportedFile

def write(subject):
    return ExportedFile(f"{subject.model.family} {subject.model.sample_rate}".encode())
"""


@pytest.fixture
def package(tmp_path):
    return shutil.copytree(ROOT / "labd", tmp_path / "code/labd")


@pytest.fixture
def edit(package):
    def edit(name, old, new):
        text = (package / name).read_text()
        assert old in text
        (package / name).write_text(text.replace(old, new, 1))

    return edit


def test_a_family_and_a_format_take_two_files_each(tmp_path, package, edit):
    (package / "models/families/gain.py").write_text(FAMILY)
    edit("models/families/__init__.py", "FAMILIES = {", 'FAMILIES = {"gain": Family("gain", 5, "one gain"),')
    (package / "export/label.py").write_text(FORMAT)
    edit("protocol/formats.py", "FORMATS = {", 'FORMATS = {"label": Format(".txt", "label", "A label."),')

    dry = 0.3 * perform(6, QUICK_RATE, 3)
    for name, samples in (("dry", dry), ("wet", dry / 2 + np.random.default_rng(0).normal(0, 1e-5, len(dry)))):
        soundfile.write(tmp_path / f"{name}.wav", samples, QUICK_RATE, subtype="FLOAT")
    with Lab(tmp_path, first_in_path(package.parent)) as lab:
        lab.labd("fit", tmp_path / "dry.wav", tmp_path / "wet.wav", "--model", "gain", "--out", tmp_path / "model.txt")
    assert (tmp_path / "model.txt").read_text() == f"gain {QUICK_RATE}"


def test_a_job_kind_takes_three_files_and_a_back_end_two(tmp_path, package, edit):
    edit("protocol/requests.py", "RigRequest = ", f"{REQUEST}Hiss | ")
    (package / "jobs/steps/hiss.py").write_text(STEP)
    edit("jobs/kinds/__init__.py", "_KINDS = (\n", KIND)

    (package / "rig/wire.py").write_text(BACKEND)
    table = "INTERFACE_BACKENDS = {"
    edit("inventory/backends.py", table, table + '"wire": BackendKind("labd.rig.wire", pace=0.01),')

    with Lab(tmp_path, first_in_path(package.parent)) as lab, zmq.Context() as context:
        (lab.inventory / "lab.toml").write_text('[interface]\nbackend = "wire"\nloopback = { output = 2, input = 2 }')
        lab.add_device("pedal", "patch = { output = 1, input = 1 }\n[knobs.drive]")
        lab.start()
        with context.socket(zmq.REQ) as socket:
            socket.connect(lab.address)
            request = {"kind": "hiss", "device": "pedal", "knobs": {"drive": 0.2}}
            socket.send_json({"jsonrpc": "2.0", "id": 1, "method": "submit", "params": request})
            job = json.loads(socket.recv())["result"]["id"]
        assert lab.until(job, "waiting").instruction == "set pedal to drive=0.2"
        lab.ctl("confirm", job)
        assert lab.json("wait", job)["result"]["figures"]["rms"] == pytest.approx(1e-5, rel=0.05)
        assert lab.finish(Calibration()).result["figures"]["gain_db"] == pytest.approx(-6.02, abs=0.01)
