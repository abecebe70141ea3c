from datetime import timedelta

import pytest

PEDAL = "patch = { output = 1, input = 1 }\n[knobs.drive]\n"


@pytest.fixture(autouse=True)
def pedal(desk):
    desk.add_device("pedal", PEDAL)


def test_a_job_waits_for_its_knobs_while_others_go_on(desk):
    manual, automatic = desk.measure("pedal", knobs={"drive": 0.7}), desk.measure("eq")
    assert (desk.job(manual).state, desk.job(automatic).state) == ("waiting", "running")
    assert f"set pedal to drive=0.7. Then run `labctl confirm {manual}`" in desk.reason(manual)
    desk.complete(automatic)
    desk.call("confirm", id="pedal", knobs={"drive": 0.6})
    assert desk.job(manual).state == "waiting"
    desk.call("confirm", id=manual)
    assert desk.job(manual).state == "running"


def test_nobody_is_asked_to_turn_a_knob_that_is_being_measured(desk):
    first, other, same = (desk.measure("pedal", knobs={"drive": drive}) for drive in (0.2, 0.9, 0.2))
    desk.call("confirm", id=first)
    desk.complete(first)
    assert desk.job(same).state == "running"
    assert "labctl confirm" not in desk.job(other).reason
    desk.complete(same)
    assert "labctl confirm" in desk.reason(other)


def test_once_somebody_is_asked_the_old_position_is_not_trusted(desk):
    desk.call("confirm", id="pedal", knobs={"drive": 0.2})
    desk.measure("pedal", knobs={"drive": 0.9})
    assert desk.job(desk.measure("pedal", knobs={"drive": 0.2})).state == "waiting"


def test_turning_a_knob_in_mid_session_discards_the_takes(desk):
    job = desk.measure("pedal", knobs={"drive": 0.2})
    desk.call("confirm", id=job)
    worker = desk.worker(job)
    desk.call("confirm", id="pedal", knobs={"drive": 0.9})
    assert worker.killed
    assert desk.job(job).state == "waiting"


def test_devices_on_one_input_must_be_plugged_in(desk):
    desk.add_device("fixed", "patch = { output = 3, input = 3 }")
    desk.add_device("rival", "patch = { output = 1, input = 1 }")
    desk.call("confirm", id="pedal", knobs={"drive": 0.5})
    rival, fixed = desk.measure("rival"), desk.measure("fixed")
    assert desk.job(fixed).state == "running"
    assert "connect rival from output 1 to input 1" in desk.job(rival).reason
    desk.call("confirm", id=rival)
    assert desk.queue.positions == {"rival": {}}


def test_a_confirmation_must_name_every_knob(desk):
    assert "--knob drive=VALUE" in desk.refusal("confirm", id="pedal")
    assert "needs no operator" in desk.refusal("confirm", id="eq")


def test_a_dry_run_names_the_session_that_a_confirmation_would_discard(desk):
    job = desk.measure("pedal", knobs={"drive": 0.2})
    desk.call("confirm", id=job)
    assert desk.call("confirm", id="pedal", knobs={"drive": 0.2}, dry_run=True)["discards"] == []
    assert desk.call("confirm", id="pedal", knobs={"drive": 0.9}, dry_run=True)["discards"] == [job]
    assert desk.job(job).state == "running"


def book_an_hour(desk, user, device):
    now = desk.clock.now()
    return desk.call(
        "book", user=user, device=device, start=now.isoformat(), end=(now + timedelta(hours=1)).isoformat()
    )


@pytest.mark.parametrize("booked", ["pedal", None])
def test_positions_are_unknown_after_somebody_elses_booking(desk, booked):
    desk.call("confirm", user="bob", id="pedal", knobs={"drive": 0.2})
    book_an_hour(desk, "ada", booked)
    job = desk.measure("pedal", user="bob", knobs={"drive": 0.2})
    assert desk.job(job).reason_kind == "booking"
    desk.pass_time(3600)
    assert desk.job(job).reason_kind == "operator"


def test_a_holders_own_positions_outlast_their_booking(desk):
    book_an_hour(desk, "ada", "pedal")
    desk.call("confirm", user="ada", id="pedal", knobs={"drive": 0.2})
    desk.pass_time(3601)
    assert desk.job(desk.measure("pedal", user="ada", knobs={"drive": 0.2})).state == "running"


def test_a_booking_guards_the_devices_that_share_its_input(desk):
    desk.add_device("rival", "patch = { output = 3, input = 1 }")
    booking = book_an_hour(desk, "ada", "pedal")
    assert "ada has booked pedal" in desk.job(desk.measure("rival", user="bob")).reason
    assert "ada has booked" in desk.refusal(
        "book", user="bob", device="rival", start=booking["start"], end=booking["end"]
    )


def test_scheduling_a_hand_set_device_warns(desk):
    def warnings(device):
        return desk.call("add_schedule", request={"kind": "time-variance", "device": device}, every="6h")["warnings"]

    assert "will need a person" in warnings("pedal")[0]
    assert warnings("eq") == []
