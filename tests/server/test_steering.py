"""Rights, lockouts, and steering sweeps and schedules."""

import pytest
import zmq

from labd.jobs.kinds.task import Failure
from labd.server.requests.methods import respond
from labd.server.requests.transport import Envelope
from tests.support.desk import OWNER

MEASURE = {"kind": "measure", "device": "eq"}


def sweep_and_join(desk, user="ada"):
    jobs = desk.call("sweep", user=user, request=MEASURE, values={"mid_db": [0, 1, 2]})
    join = desk.call("submit", user=user, kind="join", source=jobs[0]["sweep"], across=["mid_db"])
    return jobs[0]["sweep"], [job["id"] for job in (*jobs, join)]


def test_a_users_name_in_another_letter_case_or_mistyped(desk):
    desk.configure('[users]\nNobody = "viewer"\nBob = "admin"\nbob = "viewer"')
    assert [desk.call("status", user=user)["role"] for user in ("nobody", "Bob", "bob", "BOB")] == [
        "viewer",
        "admin",
        "viewer",
        "viewer",
    ]
    desk.configure('[users]\nNobody = "viewer"\nnobdy = "viewer"')
    (warning,) = desk.call("status")["warnings"]
    assert "users.nobdy is neither" in warning


def test_only_an_admin_replaces_a_baseline(desk):
    reset = {"kind": "time-variance", "device": "eq", "reset": True}
    for method, params in (
        ("submit", reset),
        ("sweep", {"request": reset, "values": {"mid_db": [0]}}),
        ("add_schedule", {"request": reset, "every": "1h"}),
    ):
        assert "takes an admin to replace a drift baseline" in desk.refusal(method, user="ada", **params)
    desk.configure('[users]\nada = "admin"')
    desk.call("cancel", id=(job := desk.call("submit", user="ada", **reset)["id"]))
    desk.configure("")
    assert "takes an admin" in desk.refusal("retry", user="ada", id=job)


def test_a_member_cannot_undo_an_admins_pause(desk):
    desk.measure("eq")
    job = desk.measure("eq", user="ada")
    desk.call("pause", user="ada", id=job)
    desk.call("pause", id=job)
    for method in ("pause", "cancel", "retry"):
        desk.call(method, user="ada", id=job)
    assert f"which {OWNER} paused" in desk.refusal("resume", user="ada", id=job)
    assert f"paused by {OWNER}" in desk.job(job).reason
    desk.call("resume", id=job)
    assert desk.job(job).state == "queued"


def test_a_sweep_is_paused_and_given_another_priority(desk):
    running = desk.measure("eq")
    other = desk.measure("eq", user="bob")
    sweep, ids = sweep_and_join(desk)
    desk.call("pause", user="ada", id=sweep)
    assert {desk.job(job).reason_kind for job in ids} == {"pause"}
    assert "takes an admin" in desk.refusal("set_priority", user="ada", id=sweep, priority=11)
    assert "belongs to ada" in desk.refusal("set_priority", user="bob", id=sweep, priority=-5)
    desk.call("set_priority", user="ada", id=ids[2], priority=5)
    desk.call("resume", user="ada", id=sweep)
    desk.restart()
    desk.call("cancel", id=running)
    assert [desk.job(job).state for job in (ids[2], ids[0], other)] == ["running", "queued", "queued"]


def test_a_sweep_takes_its_joins_with_it(desk):
    sweep, ids = sweep_and_join(desk)
    theirs = desk.call("submit", user="bob", kind="join", source=sweep, across=["mid_db"])["id"]
    assert [job["id"] for job in desk.call("cancel", user="ada", id=sweep)] == ids
    assert (desk.queue.jobs, desk.job(theirs).state) == ({}, "cancelled")
    desk.call("retry", user="ada", id=sweep)
    assert (list(desk.queue.jobs), desk.job(ids[-1]).reason_kind) == (ids, "sweep")


def test_a_resent_schedule_is_not_doubled(desk):
    def add(**params):
        return desk.call("add_schedule", request=MEASURE, **params)["id"]

    daily, nightly = add(every="1d"), add(cron="0 2 * * *")
    desk.restart()
    assert add(every="1d") == daily != add(every="1d", user="ada")
    desk.pass_time(12 * 3600)
    assert (add(cron="0 2 * * *"), add(every="1d") != daily) == (nightly, True)


def test_a_time_that_has_passed_is_told(desk):
    assert "has passed" in desk.job(desk.measure("eq", at="2027-01-04T02:00:00Z")).result["warnings"][0]


def test_a_lockout(desk):
    desk.measure("eq")
    public_key = zmq.curve_keypair()[0].decode()
    desk.call("add_key", user="ada", public_key=public_key)
    job = desk.measure("eq", user="ada")
    desk.call("add_schedule", user="ada", request=MEASURE, every="1h")
    desk.call("book", user="ada", end="2027-01-05T00:00:00Z")
    assert "takes an admin" in desk.refusal("lock_out", user="bob", params={"user": "ada"})
    assert "Did you mean 'ada'" in desk.refusal("lock_out", params={"user": "adda"})
    assert "Neither you" in desk.refusal("lock_out", params={"user": OWNER})
    desk.call("lock_out", params={"user": "Ada", "reason": "left the group"})
    desk.restart()
    desk.pass_time(2 * 3600)

    assert "locked ada out" in desk.refusal("status", user="ada")
    over_tcp = Envelope([b"client"], None, b'{"jsonrpc": "2.0", "id": 1, "method": "status"}', [], key=public_key)
    assert b"revoked" in respond(desk.service, over_tcp, False)[0]
    assert "locked out" in desk.refusal("add_key", params={"user": "ada", "public_key": public_key})
    assert [(one.id, one.reason_kind) for one in desk.queue.jobs.values() if one.user == "ada"] == [(job, "pause")]
    assert desk.call("bookings") == []
    desk.call("unlock", id="ada")
    assert desk.call("keys", user="ada") == desk.call("lockouts") == []


@pytest.mark.parametrize("interruption", [None, "restart", "reload"])
def test_one_job_probes_an_unplugged_interface(desk, interruption):
    jobs = desk.call("sweep", request=MEASURE, values={"mid_db": [step / 10 for step in range(100)]})
    desk.report(jobs[0]["id"], Failure("It is unplugged.", unavailable=True))
    before = desk.queue.last_event
    for attempt in range(5):
        if interruption:
            desk.restart() if interruption == "restart" else desk.call("reload")
        desk.pass_time(31)
        (probe,) = desk.queue.running()
        assert desk.queue.count("waiting") == 99
        desk.report(probe.id, Failure(f"Process {attempt} holds it.", unavailable=True))
    assert desk.queue.last_event - before < 40
    assert "Process 4" in desk.call("status")["holds"][0]
    desk.pass_time(31)
    desk.complete(desk.queue.running()[0].id)
    assert (desk.queue.count("waiting"), len(desk.events("held")), len(desk.events("released"))) == (0, 1, 1)
