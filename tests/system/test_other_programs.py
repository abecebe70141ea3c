"""Netlists, tables and locales that other programs bring."""

import json
import subprocess

import numpy as np
import soundfile

from labd.dsp.stimuli.first_guitar import perform
from labd.protocol.limits import SWEEP_SETTINGS
from tests.support import needs
from tests.support.lab import BIN, QUICK_RATE, ForkedLab

DRY = 0.5 * perform(3, QUICK_RATE, 1)


def test_a_bad_netlist_costs_only_its_own_device(tmp_path):
    needs.programs("ngspice")
    with ForkedLab(tmp_path, sample_rate=QUICK_RATE) as lab:
        lab.add_device("pad", 'netlist = "pad.cir"\ninput_node = "guitar"')
        (lab.inventory / "pad.cir").write_text("* pad\n.lib parts.lib\nX1 /guitar /out pad\n")
        lab.start()
        reason = "pad.cir, line 2: includes parts.lib, which is not there"
        assert reason in str(lab.json("status")["warnings"])
        assert {device.id for device in lab.client.devices() if reason in str(device.unavailable)} == {"pad"}
        assert reason in lab.json("measure", "pad", code=1)["error"]
        assert reason in lab.labd("doctor", "--inventory", lab.inventory, "--state", lab.state, code=1)
        assert lab.json("measure", "eq")["state"] == "done"
        (lab.inventory / "parts.lib").write_text(".subckt pad a b\nR1 a b 4k7\nR2 b 0 1k\n.ends\n")
        lab.ctl("reload")
        assert [device.id for device in lab.client.devices() if device.unavailable] == []


def test_a_folder_of_takes_is_one_sweep_and_a_bad_take_costs_only_itself(lab):
    (lab.folder / "takes").mkdir()
    for name, gain in (("dry", 1), ("level=1", 0.25), ("level=2", 0.5), ("level=3", 0)):
        soundfile.write(lab.folder / f"takes/{name}.wav", gain * DRY, QUICK_RATE, subtype="PCM_24")
    assert len(lab.json("import", "pad", "takes", "--dry-run")) == 3
    jobs = lab.json("import", "pad", "takes", "--knob", "tone=5", code=1)
    assert [(job["knobs"], job["state"]) for job in jobs] == [
        ({"tone": 5, "level": level}, state) for level, state in ((1, "done"), (2, "done"), (3, "failed"))
    ]
    assert "level=3.wav is silent" in jobs[2]["error"]
    assert len({job["sweep"] for job in jobs}) == 1


def test_a_flac_of_unknown_length_is_imported_and_rendered(lab):
    soundfile.write(lab.folder / "dry.wav", DRY, QUICK_RATE, subtype="PCM_24")
    soundfile.write(lab.folder / "wet.flac", DRY / 2, QUICK_RATE, subtype="PCM_24")
    raw = bytearray((lab.folder / "wet.flac").read_bytes())
    raw[21] &= 0xF0
    raw[22:42] = bytes(20)
    (lab.folder / "wet.flac").write_bytes(raw)
    assert "gives no length" in lab.ctl("import", "pad", "--input", "dry.wav", "--output", "wet.flac").stdout
    lab.ctl("fit", "pad", "--model", "linear")
    assert "gives no length" in lab.ctl("render", "pad", "wet.flac", "out.wav").stdout
    assert np.abs(soundfile.read(lab.folder / "out.wav")[0] - DRY / 4).max() < 1e-4


def test_a_plan_of_the_most_rows_from_excel_in_an_ascii_locale(lab):
    note = "Größe geprüft, für die Messreihe vom Montag mit dem neuen Netzteil \u2013 bitte nicht löschen"
    rows = [f"overdrive;0,{row:04};0,5;0,5;{note}" for row in range(SWEEP_SETTINGS)]
    (lab.folder / "plan.csv").write_bytes("\r\n".join(["device;drive;tone;level;notes", *rows]).encode("cp1252"))
    lab.client.pause()
    environment = lab.environment | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [BIN / "labctl", "plan", "plan.csv", "--detach", "--json"]
    printed = subprocess.run(command, env=environment, cwd=lab.folder, capture_output=True, check=True).stdout
    jobs = json.loads(printed)
    assert (len(jobs), jobs[-1]["request"]["notes"]) == (SWEEP_SETTINGS, note)
