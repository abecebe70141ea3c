"""Each rig has its own worker, volts, calibration, bookings, pause and prompts. Software needs none."""

from datetime import timedelta

import pytest

from labd.errors import LabError
from labd.inventory.load import load_inventory
from labd.jobs.kinds.task import Failure
from tests.support.results import calibration

CARD = 'backend = "sounddevice"\nloopback = { output = 2, input = 2 }\n'
TWO = f'[rigs.a]\n{CARD}name = "Box (hw:1,0)"\noutput_volts = 2\n'
TWO += f'[rigs.b]\n{CARD}name = "Box (hw:2,0)"\noutput_volts = 5\n'
PATCH = "patch = { output = 1, input = 1 }\n"


def use(desk, text, **devices):
    (desk.inventory / "lab.toml").write_text(text)
    for name, keys in devices.items():
        (desk.inventory / f"devices/{name}.toml").write_text(keys)
    desk.call("reload")


@pytest.fixture
def two(desk):
    use(desk, TWO, fuzz=f'{PATCH}rig = "a"\nsafe_input_volts = 0.1', amp=f'{PATCH}rig = "b"')
    return desk


def states(desk, *jobs):
    return [desk.job(job).state for job in jobs]


def test_they_record_at_once_and_each_worker_knows_only_its_own(two):
    jobs = [two.measure(name) for name in ("fuzz", "fuzz", "amp")]
    assert states(two, *jobs) == ["running", "queued", "running"]
    task = two.worker(jobs[2]).task
    assert (task.lab.interface.output_volts, [one.name for one in task.wired]) == (5, ["amp"])
    assert two.job(jobs[2]).rig == "b"


def test_one_rigs_outage_pause_or_failed_calibration_leaves_the_other(two):
    first = two.measure("fuzz")
    two.report(first, Failure("Unplugged.", unavailable=True))
    assert "the interface of a is unavailable" in two.reason(first)
    other = two.measure("amp")
    assert states(two, other) == ["running"]
    two.complete(other)
    two.call("cancel", id=first)
    two.call("pause", rig="b")
    jobs = [two.measure(name) for name in ("fuzz", "amp")]
    assert states(two, *jobs) == ["running", "waiting"] and "resume --rig b" in two.reason(jobs[1])
    two.complete(jobs[0])
    calibration(two, "fail", key="Box (a) at 48000 Hz")
    two.restart()
    two.call("resume", rig="b")
    assert states(two, held := two.measure("fuzz"), jobs[1]) == ["waiting", "running"]
    assert " of a failed" in two.reason(held)


def test_volts_are_never_stated_for_an_unnamed_rig_or_shared_by_twins(two):
    use(two, TWO.replace("output_volts", "input_volts"))
    assert "Use --rig" in two.refusal("state_volts", output_dbu=0)
    rigs = two.call("state_volts", output_dbu=0, rig="b")["rigs"]
    assert [rig["output_volts"] for rig in rigs] == [None, pytest.approx(1.095, abs=0.001)]
    assert states(two, two.measure("fuzz"), two.measure("amp")) == ["waiting", "running"]


def test_bookings_and_prompts_are_per_rig(two):
    end = (two.clock.now() + timedelta(hours=2)).isoformat()
    two.call("book", end=end, rig="a", user="ada")
    assert "ada has booked the rig a" in two.refusal("book", end=end, device="fuzz", user="bob")
    assert states(two, two.measure("fuzz"), two.measure("amp"), two.measure("eq")) == ["waiting", "running", "running"]
    two.call("book", end=end, rig="b", user="bob")
    use(two, TWO, **{f"{rig}1": f'{PATCH.replace("1", "3")}rig = "{rig}"\nknobs.gain.max = 9' for rig in "ab"})
    for device, user in (("a1", "ada"), ("b1", "bob")):
        two.measure(device, user=user)
    assert [(step["rig"], step["state"], step["preparations"]) for step in two.call("operator_steps")] == [
        ("a", "now", []),
        ("b", "now", []),
    ]


def test_what_a_lab_with_one_interface_stored_goes_to_that_rig(desk):
    use(desk, f'[interface]\n{CARD}name = "Box"\noutput_volts = 2', fuzz=PATCH)
    check = calibration(desk, "pass", key="Box at 48000 Hz")
    booking = desk.call("book", end=(desk.clock.now() + timedelta(hours=2)).isoformat(), user="ada")
    del booking["rig"]
    desk.queue.set_fact("bookings", {booking["id"]: booking})
    desk.restart()
    assert desk.call("bookings")[0]["rig"] == "main"
    use(desk, f'[rigs.bench]\n{CARD}name = "Box"\n[rigs.new]\n{CARD}name = "Other"', fuzz=f'{PATCH}rig = "bench"')
    assert desk.call("bookings")[0]["rig"] == "bench"
    assert [rig["calibration"] and rig["calibration"]["id"] for rig in desk.call("status")["rigs"]] == [check.id, None]


def test_software_neither_holds_up_a_rig_nor_runs_one_program_twice(two):
    (two.inventory / "c.cir").write_text("* divider\nR1 in out 1k\nR2 out 0 1k\n")
    program = 'command = ["x", "{input}", "{output}"]'
    use(two, f"{TWO}[compute]\nparallel_fits = 3", circuit='netlist = "c.cir"', program=program)
    jobs = [two.measure(name) for name in ("program", "program", "circuit", "circuit", "fuzz")]
    assert states(two, *jobs) == ["running", "queued", "running", "running", "running"]
    assert [two.job(job).is_on_rig for job in jobs[2:]] == [False, False, True]


def test_a_rig_is_added_from_a_client(desk):
    desk.call("set_interface", rig="amps", is_new=True, backend="sounddevice", name="Big")
    devices = desk.call("set_device", id="amp", is_new=True, rig="amps", patch={"output": 1, "input": 2})
    assert {one["id"]: one["rig"] for one in devices if one["id"] in ("amp", "eq")} == {"amp": "amps", "eq": "main"}
    assert list(desk.call("set_interface", rig="amps", output_dbu=4)["rigs"]) == ["main", "amps"]


@pytest.mark.parametrize(
    ("lab", "device", "cause"),
    [
        (TWO, PATCH, "rig: is missing.* a, b"),
        (TWO, f'{PATCH}rig = "c"', "no rig 'c'"),
        (TWO.replace("hw:2", "hw:1"), 'virtual = "eq"', "rigs.b.name: is the interface of a too"),
        ('name = "x"', 'virtual = "eq"', "interface: is missing"),
        (f"{TWO}output_dbu = 3", 'virtual = "eq"', "rigs.b.output_dbu"),
    ],
)
def test_an_unclear_inventory_is_refused(inventory, lab, device, cause):
    (inventory / "lab.toml").write_text(lab)
    (inventory / "devices/x.toml").write_text(device)
    with pytest.raises(LabError, match=cause):
        load_inventory(inventory)
