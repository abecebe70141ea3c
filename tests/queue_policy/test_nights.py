import itertools
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from labd.jobs.kinds.task import Failure
from labd.queue_policy.order import snake
from labd.queue_policy.triggers import next_time

BERLIN = ZoneInfo("Europe/Berlin")
CALIBRATION = {"kind": "calibration"}


def firings(cron, start, count):
    moments = [start.astimezone(UTC)]
    for _ in range(count):
        moments.append(next_time(None, cron, "Europe/Berlin", start, moments[-1]))
    return [moment.astimezone(BERLIN).strftime("%a %d %H:%M %Z") for moment in moments[1:]]


@pytest.mark.parametrize(
    ("cron", "start", "expected"),
    [
        ("30 2 * * *", (2027, 10, 30, 12), ["Sun 31 02:30 CEST", "Mon 01 02:30 CET"]),
        ("30 2 * * *", (2027, 3, 27, 12), ["Sun 28 03:00 CEST", "Mon 29 02:30 CEST"]),
        ("0 0 * * *", (2027, 3, 27, 12), ["Sun 28 00:00 CET", "Mon 29 00:00 CEST"]),
        ("0 * * * *", (2027, 10, 31, 1), ["Sun 31 02:00 CEST", "Sun 31 02:00 CET", "Sun 31 03:00 CET"]),
        ("0 6 * * 0", (2027, 1, 4, 12), ["Sun 10 06:00 CET"]),
        ("0 6 5 * 7", (2027, 1, 4, 12), ["Tue 05 06:00 CET", "Sun 10 06:00 CET"]),
    ],
)
def test_crontabs_behave_as_in_cron(cron, start, expected):
    assert firings(cron, datetime(*start, tzinfo=BERLIN), len(expected)) == expected


def test_missed_runs_become_one_and_survive_a_restart(desk):
    desk.call("add_schedule", request=CALIBRATION, every="1h")
    desk.clock.advance(10.5 * 3600)
    desk.restart()
    desk.pass_time(1)
    (job,) = desk.queue.jobs
    desk.complete(job)
    desk.pass_time(1700)
    assert not desk.queue.jobs
    desk.pass_time(200)
    assert len(desk.queue.jobs) == 1


def test_a_check_that_nobody_sets_up_does_not_pile_up(desk):
    desk.add_device("pedal", "patch = { output = 1, input = 1 }\n[knobs.drive]")
    desk.configure('[schedules.drift]\njob = "time-variance"\ndevice = "pedal"\nknobs = { drive = 0.2 }\nevery = "1h"')
    for _ in range(12):
        desk.pass_time(3600)
    assert [job.state for job in desk.queue.jobs.values()] == ["waiting"]
    assert len(desk.events("operator")) == 1
    assert "comes from lab.toml" in desk.refusal("remove_schedule", id="drift")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('cron = "61 * * * *"', "not a crontab"),
        ('cron = "0 2 * * *"\nzone = "Europe/Berln"', "Did you mean 'Europe/Berlin'"),
        ('every = "often"', "not a duration"),
        ("", "either an interval"),
    ],
)
def test_a_bad_schedule_is_named(desk, keys, message):
    with (desk.inventory / "lab.toml").open("a") as file:
        file.write(f'[schedules.night]\njob = "calibration"\n{keys}')
    refusal = desk.refusal("reload")
    assert "lab.toml: schedules.night" in refusal
    assert message in refusal


def test_a_check_slots_into_a_long_sweep(desk):
    request = {"kind": "measure", "device": "eq", "priority": 9}
    first = desk.call("sweep", request=request, values={"mid_db": list(range(10))})[0]["id"]
    check = desk.call("submit", **CALIBRATION)["id"]
    desk.complete(first)
    assert desk.job(check).state == "running"


def test_a_check_keeps_its_place_through_crashes(desk):
    check = desk.call("submit", **CALIBRATION)["id"]
    desk.measure("eq")
    for _ in range(4):
        desk.restart()
        desk.pass_time(1)
        assert desk.job(check).state == "running"


def test_the_clock_jumps(desk):
    desk.call("add_schedule", request=CALIBRATION, cron="0 * * * *", zone="UTC")
    desk.clock.time += timedelta(days=400)
    desk.pass_time(1)
    desk.complete(*desk.queue.jobs)
    desk.clock.time -= timedelta(days=400)
    desk.pass_time(1)
    assert not desk.queue.jobs
    desk.pass_time(3600)
    desk.complete(*desk.queue.jobs)
    desk.clock.time -= timedelta(minutes=5)
    desk.pass_time(1)
    desk.pass_time(600)
    assert not desk.queue.jobs
    assert len(desk.events("clock")) == 3


def test_a_sweep_moves_one_knob_at_a_time_and_the_manual_one_least():
    rows = list(snake({"midi": [0, 1, 2], "other": [0, 1], "hand": [0, 1, 2]}, ["hand"]))
    moves = [[name for name in a if a[name] != b[name]] for a, b in itertools.pairwise(rows)]
    assert len({tuple(row.values()) for row in rows}) == 18
    assert all(len(move) == 1 for move in moves)
    assert moves.count(["hand"]) == 2


def test_a_sweep_is_cancelled_and_retried_as_one(desk):
    sweep = desk.call("sweep", request={"kind": "measure", "device": "eq"}, values={"mid_db": [0, 1, 2]})[0]
    desk.complete(sweep["id"])
    assert [job["state"] for job in desk.call("cancel", id=sweep["sweep"])] == ["done", "cancelled", "cancelled"]
    assert [job["state"] for job in desk.call("retry", id=sweep["sweep"][:7])] == ["done", "queued", "queued"]


def test_a_device_warms_up_while_others_are_measured(desk):
    desk.add_device("amp", "patch = { output = 1, input = 1 }\nwarm_up_s = 600")
    first, other = desk.measure("amp"), desk.measure("eq")
    desk.complete(other)
    desk.pass_time(595)
    assert "warming up" in desk.job(first).reason
    desk.pass_time(6)
    desk.complete(first)
    second = desk.measure("amp")
    desk.complete(second)
    desk.pass_time(7200)
    assert desk.job(desk.measure("amp")).state == "waiting"


@pytest.mark.parametrize(("down_s", "state"), [(10, "running"), (600, "waiting")])
def test_knobs_are_trusted_only_across_a_short_restart(desk, down_s, state):
    desk.add_device("pedal", "patch = { output = 1, input = 1 }\n[knobs.drive]")
    job = desk.measure("pedal")
    desk.call("confirm", id=job)
    desk.clock.advance(down_s)
    desk.restart()
    desk.pass_time(1)
    assert desk.job(job).state == state


def test_a_device_left_in_bypass_is_not_measured(desk):
    desk.add_device("fixed", "patch = { output = 1, input = 1 }")
    check = desk.call("submit", kind="calibration", device="fixed")["id"]
    assert "put fixed in bypass" in desk.job(check).reason
    desk.call("confirm", id=check)
    desk.complete(check)
    desk.clock.advance(600)
    desk.restart()
    job = desk.measure("fixed")
    assert "take fixed out of bypass" in desk.job(job).reason
    desk.call("confirm", id=job)
    assert desk.job(job).state == "running"


def test_a_filling_disk_pauses_the_queue_until_there_is_room(desk):
    first, second = desk.measure("eq"), desk.measure("eq")
    desk.free_bytes = 100 << 20
    desk.report(first, Failure("no space"))
    assert all("disk" in desk.job(job).reason for job in (first, second))
    assert "No upload" in desk.refusal("upload", frames=[b"x"])
    desk.free_bytes = 1 << 40
    desk.pass_time(2)
    assert desk.job(first).state == "running"
    assert len(desk.events("held")) == len(desk.events("released")) == 1


def test_an_absent_interface_holds_only_its_own_jobs(desk):
    desk.add_device("program", 'command = ["x", "{input}", "{output}"]')
    job, software = desk.measure("eq"), desk.measure("program")
    desk.report(job, Failure("It is unplugged.", unavailable=True))
    assert "unplugged" in desk.job(job).reason
    desk.complete(software)
    desk.pass_time(3)
    desk.complete(job)
    assert desk.call("status")["holds"] == []


def test_a_job_that_kills_the_daemon_lets_others_pass_and_then_fails(desk):
    killer, innocent = desk.measure("eq"), desk.measure("delay")
    for _ in range(6):
        if desk.job(innocent).state == "running":
            desk.complete(innocent)
        assert desk.job(killer).state == "running"
        desk.restart()
        desk.pass_time(1)
    assert "daemon died 6 times" in desk.job(killer).error
    assert desk.job(innocent).state == "done"


def test_the_end_of_the_night_is_announced_once(desk):
    good, bad = desk.measure("eq"), desk.measure("eq")
    desk.complete(good)
    desk.report(bad, Failure("No luck."))
    desk.pass_time(5)
    assert [event.data["text"] for event in desk.events("finished")] == [
        "The queue has finished: 1 done, 1 failed, 0 still waiting."
    ]
    assert "No luck." in desk.events("failed")[0].data["text"]
