"""Edits of the inventory keep its comments, never break it, and can name no program."""

import pytest

from labd.inventory.load import load_inventory

PEDAL = """\
# My old pedal.
Name = "TS9"   # the green one
patch = { output = 1, input = 1 }
make = "Ibanez"

[knobs.drive]   # scratchy
min = 0
max = 10

[knobs.tone]
max = 10
"""
CABLE = {"output": 1, "input": 1}


def files(desk):
    return {path: path.read_bytes() for path in desk.inventory.rglob("*") if path.is_file()}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_edit_keeps_comments_and_other_keys(desk, encoding):
    path = desk.inventory / "devices/ts9.toml"
    path.write_text(PEDAL, encoding, newline="\r\n")
    path.chmod(0o640)
    knobs = {"drive": {"min": 0, "max": 11}, "mode": {"positions": ["a", "b"]}}
    desk.call("set_device", id="ts9", name='Tübe "9"', patch=CABLE, safe_input_volts=0.5, knobs=knobs)
    text = path.read_text()
    assert all(line in text for line in ("# My old pedal.", "# the green one", "# scratchy", "max = 11\n", "Ibanez"))
    device = load_inventory(desk.inventory).devices["ts9"]
    assert (device.name, device.safe_input_volts, list(device.knobs)) == ('Tübe "9"', 0.5, ["drive", "mode"])
    assert (device, path.stat().st_mode & 0o777) == (desk.service.inventory.devices["ts9"], 0o640)


def test_knobs_that_are_written_inline(desk):
    desk.add_device("amp", "patch = { output = 1, input = 1 }\nknobs = { gain = { max = 5 } }")
    desk.call("set_device", id="amp", knobs={"gain": {"max": 6}, "bass": {"max": 3}})
    assert [knob.max for knob in desk.service.inventory.devices["amp"].knobs.values()] == [6, 3]


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"id": "x", "is_new": True, "command": ["sh", "{input}", "{output}"]}, "unknown field `command`"),
        ({"id": "x", "is_new": True, "netlist": "x.cir"}, "unknown field `netlist`"),
        ({"id": "x", "is_new": True, "patch": CABLE, "knobs": {"a": {"command": ["{value}"]}}}, "unknown field"),
        ({"id": "x", "is_new": True, "patch": CABLE, "knobs": {'a]\ncommand = ["sh"': {}}}, "not a usable name"),
        ({"id": "../lab", "is_new": True, "patch": CABLE}, "short name"),
        ({"id": "EQ", "is_new": True, "patch": CABLE}, "already a device"),
        ({"id": "x", "is_new": True, "patch": {"output": 1, "input": 2}}, "holds the loopback"),
        ({"id": "x", "is_new": True, "patch": CABLE, "knobs": {"a": {"min": 3, "max": 1}}}, "not below max"),
        ({"id": "program", "knobs": {"mode": {"positions": ["; rm"]}}}, "by hand"),
        ({"id": "servo", "knobs": {"mode": {"positions": ["; rm"]}}}, "by hand"),
        ({"id": "eq", "name": "x", "user": "ada"}, "an admin"),
    ],
)
def test_what_is_refused_changes_nothing(desk, params, cause):
    desk.add_device("program", 'command = ["x", "{input}", "{output}", "{mode}"]\nknobs.mode.positions = ["a"]')
    desk.add_device(
        "servo", 'patch = { output = 1, input = 1 }\n[knobs.mode]\nactuator = "command"\ncommand = ["{value}"]'
    )
    before = files(desk)
    assert cause in desk.refusal("set_device", **params)
    assert files(desk) == before


def test_text_stays_text(desk):
    name = 'x"\ncommand = ["sh", "{input}", "{output}"]\n#'
    desk.call("set_device", id="x", is_new=True, patch=CABLE, name=name)
    device = load_inventory(desk.inventory).devices["x"]
    assert (device.name, device.command) == (name, None)


def test_another_interface_does_not_inherit_the_volts(desk):
    desk.call("set_interface", backend="sounddevice", name="Small (hw:1,0)", output_dbu=2)
    desk.call("set_interface", name="Small (hw:2,0)", sample_rate=96000)
    assert desk.call("status")["output_volts"] == pytest.approx(1.379, abs=0.001)
    desk.call("set_interface", name="Hot")
    assert desk.call("status")["output_volts"] is None
    assert "# a cable from an output straight to an input" in (desk.inventory / "lab.toml").read_text()
    desk.call("set_interface", loopback=None)
    assert not desk.call("status")["has_loopback"]


def test_roles_and_the_name(desk):
    desk.configure('[users]\nAda = "admin"  # on leave')
    assert desk.call("set_role", params={"user": "ada", "role": "viewer"})["users"]["Ada"] == "viewer"
    desk.call("rename_lab", name="Cellar")
    assert 'Ada = "viewer"  # on leave' in (desk.inventory / "lab.toml").read_text()
    assert desk.call("status", user="ada")["lab"] == "Cellar"


def test_a_removed_device_keeps_its_file(desk):
    desk.add_device("ts9", PEDAL)
    job = desk.measure("ts9")
    assert "still needs" in desk.refusal("remove_device", id="ts9")
    desk.call("cancel", id=job)
    assert "ts9" not in [device["id"] for device in desk.call("remove_device", id="ts9")]
    assert [path.read_text() for path in desk.inventory.glob("devices/ts9*")] == [PEDAL]
