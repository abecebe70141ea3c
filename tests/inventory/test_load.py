import pytest

from labd.errors import LabError
from labd.inventory.create import create_inventory
from labd.inventory.load import load_inventory
from labd.inventory.settings import find_device, full_setting
from labd.inventory.virtual_devices import VIRTUAL_KNOBS
from labd.rig.virtual.interface import MODULATIONS, SIMULATIONS
from tests.support.lab import ROOT

PATCH = "patch = { output = 1, input = 1 }\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('nmae = "x"', "nmae: unknown key. Did you mean 'name'"),
        ('name = "x"', "exactly one of patch"),
        (PATCH + 'virtual = "eq"', "patch and virtual: a device needs exactly one"),
        ("patch = { output = 0, input = 1 }", "patch.output: 0 will not do.*count from 1"),
        ("patch = { output = 1 }", "patch.input: is missing. Set it to"),
        ("patch = 1", "patch: 1 is not a table. Write it as"),
        ("patch = { output = 1, input = 2 }", "patch.input: .*loopback"),
        (PATCH + '[knobs.drive]\nmin = "low"', "knobs.drive.min: 'low' will not do. Set it to a number"),
        (PATCH + "[knobs.drive]\nmax = nan", "knobs.drive.max: nan will not do"),
        (PATCH + "[knobs.drive]\nmin = 2", "knobs.drive.min: 2 is not below max"),
        (PATCH + "[knobs.drive]\ndefault = 3", "knobs.drive.default: .*from 0 to 1"),
        (PATCH + '[knobs.mode]\npositions = ["lead"]\ndefault = "led"', "Did you mean 'lead'"),
        ('virtual = "flange"', "virtual: .*Did you mean 'flanger'"),
        ('virtual = "overdrive"\n[knobs.driev]', "knobs.driev: .*Did you mean 'drive'"),
        ('command = "sox in out"', "command: .*a list of texts"),
        ('command = ["x", "{input}"]', "command: has no {output}"),
        ('command = ["x", "{input}", "{output}", "{gian}"]\n[knobs.gain]', "Did you mean 'gain'"),
        ('command = ["x", "{input}", "{output}"]\n[knobs.gain]', "knobs.gain: would change nothing"),
        ("name = TS9", "not valid TOML.*line 1"),
        ("format_version = 99\nfuture = 1", "newer labd"),
    ],
)
def test_an_error_names_file_key_and_mend(inventory, text, message):
    (inventory / "devices" / "bad.toml").write_text(text)
    with pytest.raises(LabError, match=rf"devices/bad\.toml: .*{message}"):
        load_inventory(inventory)


def test_every_faulty_file_is_reported_at_once(inventory):
    for name in ("one", "two"):
        (inventory / "devices" / f"{name}.toml").write_text("oops = 1")
    with pytest.raises(LabError, match=r"one\.toml.*\n.*two\.toml"):
        load_inventory(inventory)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(inventory, encoding):
    (inventory / "devices" / "pedal.TOML").write_bytes('Name = "Hüsker"\r\nvirtual = "eq"\r\n'.encode(encoding))
    assert load_inventory(inventory).devices["pedal"].name == "Hüsker"


def test_settings_are_checked_and_completed():
    lab = load_inventory(ROOT / "inventory")
    amp = find_device(lab, "jvm410")
    assert full_setting("jvm410", amp, {"gain": 7.0}) == {"channel": "od1", "gain": 7.0}
    for wanted, message in (
        ({"gian": 1.0}, "Did you mean 'gain'"),
        ({"gain": 11.0}, "from 0 to 10"),
        ({"gain": float("nan")}, "from 0 to 10"),
        ({"channel": "crunhc"}, "Did you mean 'crunch'"),
    ):
        with pytest.raises(LabError, match=message):
            full_setting("jvm410", amp, wanted)
    with pytest.raises(LabError, match="Did you mean 'ts9'"):
        find_device(lab, "TS-9")


def test_init_overwrites_nothing(inventory):
    (inventory / "lab.toml").write_text("mine")
    with pytest.raises(LabError, match="already exists"):
        create_inventory(inventory)
    assert (inventory / "lab.toml").read_text() == "mine"


def test_every_virtual_device_has_a_simulation():
    assert VIRTUAL_KNOBS.keys() == SIMULATIONS.keys() | MODULATIONS.keys()
