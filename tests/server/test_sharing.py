from datetime import datetime, timedelta

import pytest

from labd.protocol import limits
from labd.protocol.errors import Code


def at(desk, **delta):
    return (desk.clock.now() + timedelta(**delta)).isoformat()


def book(desk, user, start_h, end_h, **others):
    return desk.call("book", user=user, start=at(desk, hours=start_h), end=at(desk, hours=end_h), **others)["id"]


def test_a_booking_keeps_others_off_the_rig_and_ends_by_itself(desk):
    fitting = desk.call("submit", user="bob", kind="run", device="eq")["id"]
    book(desk, "ada", 0, 1)
    desk.complete(fitting)
    desk.complete(fitting)
    theirs, ours = desk.measure("eq", user="bob"), desk.measure("eq", user="ada")
    assert {job.id for job in desk.queue.running()} == {fitting, ours}
    assert "ada has booked the rig" in desk.job(theirs).reason
    check = desk.call("submit", kind="calibration")["id"]
    desk.complete(ours)
    desk.complete(check)
    desk.pass_time(3600)
    assert desk.job(theirs).state == "running"
    assert desk.call("bookings") == []


def test_nothing_starts_that_would_run_into_a_booking(desk):
    desk.add_device("pedal", "patch = { output = 1, input = 1 }\nsettle_s = 100")
    book(desk, "ada", 1 / 60, 1)
    slow, quick = desk.measure("pedal", user="bob"), desk.measure("eq", user="bob")
    assert (desk.job(slow).state, desk.job(quick).state) == ("waiting", "running")


def test_a_device_booking_leaves_the_others_free(desk):
    book(desk, "ada", 0, 1, device="eq")
    book(desk, "bob", 0, 1, device="delay")
    assert [desk.job(desk.measure(name, user="bob")).state for name in ("eq", "reverb")] == ["waiting", "running"]
    assert "ada has booked eq" in desk.refusal("book", user="cy", end=at(desk, hours=1))


def test_an_overlap_names_the_holder_and_the_next_free_slot(desk):
    first = book(desk, "ada", 1, 2)
    book(desk, "cy", 2.5, 4)
    refusal = desk.refusal("book", user="bob", start="2027-01-04T20:30:00+01:00", end="2027-01-04T21:30:00+01:00")
    assert "ada has booked the rig from 2027-01-04 20:00+01:00" in refusal
    assert "starts at 2027-01-04 23:00+01:00" in refusal
    assert "cy has booked" in desk.refusal("extend_booking", user="ada", id=first, end=at(desk, hours=3))


def test_an_admin_overrides_and_the_holder_is_told(desk):
    book(desk, "ada", 1, 5)
    wanted = {"start": at(desk, hours=2), "end": at(desk, hours=3), "override": True}
    assert desk.reply("book", user="bob", **wanted)["error"]["code"] == Code.FORBIDDEN
    desk.call("book", **wanted)
    assert [booking["user"] == "ada" for booking in desk.call("bookings")] == [True, False, True]
    assert "overrode" in desk.call("status", user="ada")["notes"][0]
    assert desk.events("overridden")[0].data["user"] == "ada"


def test_the_queue_gives_expected_starts_and_shares_fits(desk):
    desk.add_device("pedal", 'command = ["x", "{input}", "{output}"]')
    ours = [desk.call("submit", user="ada", kind="run", device="pedal")["id"] for _ in range(3)]
    theirs = desk.call("submit", user="bob", kind="run", device="pedal")["id"]
    queued = desk.call("queue")[1:]
    starts = [datetime.fromisoformat(job["expected_start"]) for job in queued]
    assert [job["id"] for job in queued] == [theirs, *ours[1:]]
    assert [(later - starts[0]).seconds for later in starts] == pytest.approx([0, 10.5, 21], abs=1)
    for job in (ours[0], theirs, ours[1], ours[2]):
        desk.complete(job)
        desk.complete(job)
    desk.complete(ours[0])
    assert (desk.job(theirs).step, desk.job(theirs).state) == ("fit", "running")


def test_limits_are_quick_and_clear(desk, monkeypatch):
    request = {"kind": "measure", "device": "eq"}
    huge = {name: list(range(1000)) for name in ("bass_db", "mid_db", "treble_db")}
    assert "1000000000 settings" in desk.refusal("sweep", request=request, values=huge)
    assert "nested 16 deep" in desk.raw(b'{"a":' * 17 + b"1" + b"}" * 17)["error"]["message"]
    assert "No device" in desk.refusal("submit", kind="measure", device="[{" * 30)
    assert "Send smaller" in desk.refusal("upload", frames=[bytes(limits.CHUNK_BYTES + 1)])
    assert "4 GiB" in desk.refusal("upload", offset=limits.UPLOAD_BYTES, frames=[b"x"])
    monkeypatch.setattr(limits, "UNFINISHED_JOBS_EACH", 2)
    first, _ = desk.measure("eq", user="ada"), desk.measure("eq", user="ada")
    assert "may have 2 unfinished" in desk.refusal("submit", user="ada", **request)
    desk.measure("eq", user="bob")
    desk.complete(first)
    desk.measure("eq", user="ada")


def test_an_upload_is_its_senders_alone(desk):
    upload = desk.call("upload", user="ada", frames=[b"ours"])["id"]
    assert "No upload" in desk.refusal("upload", user="bob", id=upload, frames=[b"theirs"])
