"""Holds the table in docs/architecture.md to the code, on a copy that gains a job kind and a back end."""

import json
import shutil

import pytest
import zmq

from labctl import Calibration
from tests.support.lab import ROOT, Lab, first_in_path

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


def test_a_job_kind_takes_three_files_and_a_back_end_two(tmp_path):
    package = shutil.copytree(ROOT / "labd", tmp_path / "code/labd")

    def edit(name, old, new):
        text = (package / name).read_text()
        assert old in text
        (package / name).write_text(text.replace(old, new, 1))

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
