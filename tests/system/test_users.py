"""Two real users: as two uids on the local socket, and as two keys over TCP."""

import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import icalendar
import psutil
import pytest
import zmq

from labctl import Client, DaemonAway, Import, Measure, RpcError
from labd.platform.users import user_name
from labd.protocol.errors import Code
from tests.support.lab import QUICK_RATE, ForkedLab, eventually, free_port

UIDS = {"ada": 61001, "bob": 61002, "viewer": 61003}


@pytest.fixture
def lab(tmp_path):
    with ForkedLab(tmp_path, sample_rate=QUICK_RATE) as lab:
        lab.tcp = f"tcp://127.0.0.1:{free_port()}"
        lab.configure('[users]\nviewer = "viewer"\n61003 = "viewer"')
        yield lab.start("--listen", lab.tcp)


def connect_by_key(lab, name):
    lab.ctl("key", "create", name, "--out", f"{name}.key")
    return Client(lab.tcp, key=lab.folder / f"{name}.key", patience_s=10)


def connect_by_uid(lab, name):
    """The kernel notes the effective uid at the moment of connecting."""
    if os.geteuid() != 0:
        pytest.skip("needs root, to be somebody else")
    path = Path(lab.address.removeprefix("ipc://"))
    path.parent.chmod(0o755)
    path.chmod(0o666)
    os.seteuid(UIDS[name])
    try:
        client = Client(lab.address, patience_s=10)
        client.status()
    finally:
        os.seteuid(0)
    return client


@pytest.fixture(params=[connect_by_uid, connect_by_key])
def people(request, lab):
    clients = [request.param(lab, name) for name in UIDS]
    names = list(UIDS) if request.param is connect_by_key else [user_name(uid) for uid in UIDS.values()]
    assert [client.status().user for client in clients] == names
    yield clients
    for client in clients:
        client.close()


def forbidden(action, *arguments, **options):
    with pytest.raises(RpcError) as refusal:
        action(*arguments, **options)
    return refusal.value.code == Code.FORBIDDEN


def soon(hours):
    return datetime.now(UTC) + timedelta(hours=hours)


def test_each_changes_only_what_is_theirs(lab, people):
    ada, bob, viewer = people
    lab.client.pause()
    job, booking = ada.submit(Measure(device="eq")), ada.book(soon(1), soon(2))
    schedule = ada.add_schedule(Measure(device="eq"), every="1d")
    assert forbidden(bob.cancel, job)
    assert forbidden(bob.pause_job, job)
    assert forbidden(bob.release_booking, booking.id)
    assert forbidden(bob.extend_booking, booking.id, soon(3))
    assert forbidden(bob.remove_schedule, schedule.id)
    assert forbidden(bob.resume)
    assert forbidden(bob.submit, Measure(device="eq", priority=11))
    assert forbidden(bob.create_key, lab.folder / "forged.key", job.user)
    assert forbidden(viewer.submit, Measure(device="eq"))
    assert forbidden(viewer.book, soon(5), soon(6))
    assert [seen.user for seen in viewer.queue()] == [ada.status().user]
    assert ada.cancel(job)[0].state == "cancelled"
    lab.client.release_booking(booking.id)
    assert "overrode" in ada.status().notes[0]
    done = [(entry.method, entry.subjects) for entry in lab.client.audit(job.user)][::-1]
    assert done == [("submit", [job.id]), ("book", [booking.id]), ("add_schedule", []), ("cancel", [job.id])]
    assert job.id in lab.ctl("audit").stdout


def test_bookings_and_fair_turns(lab, people):
    ada, bob, _ = people
    barrier = threading.Barrier(2)

    def race(client):
        barrier.wait()
        try:
            return client, client.book(None, soon(1))
        except RpcError:
            return None

    with ThreadPoolExecutor(2) as pool:
        ((holder, booking),) = filter(None, pool.map(race, (ada, bob)))
    single = (bob if holder is ada else ada).submit(Measure(device="delay"))
    sweep = holder.sweep(Measure(device="eq"), {"mid_db": [step / 25 for step in range(-250, 250)]})
    assert booking.user in lab.until(single, "waiting").reason
    holder.wait(sweep[0])
    holder.release_booking(booking.id)
    released_at = datetime.now(UTC)
    started_at = lab.client.wait(single, 60).started_at
    assert not [
        job for job in holder.cancel(sweep[0].sweep) if job.started_at and released_at < job.started_at < started_at
    ]


def test_a_stranger_gets_nothing_and_a_revoked_key_loses_its_connection(lab):
    with connect_by_key(lab, "ada") as ada:
        assert ada.status().role == "member"
        for path in (lab.folder / "ada.key", lab.state / "server.key"):
            assert path.stat().st_mode & 0o777 == 0o600
        key = json.loads((lab.folder / "ada.key").read_text())
        public, secret = (half.decode() for half in zmq.curve_keypair())
        (lab.folder / "stranger.key").touch(0o600)
        (lab.folder / "stranger.key").write_text(json.dumps(key | {"public_key": public, "secret_key": secret}))
        with Client(lab.tcp, key=lab.folder / "stranger.key") as stranger, pytest.raises(DaemonAway, match="this key"):
            stranger.status()
        with zmq.Context() as context, context.socket(zmq.REQ) as keyless:
            keyless.linger = 0
            keyless.connect(lab.tcp)
            keyless.send_json({"jsonrpc": "2.0", "id": 1, "method": "pause"})
            assert not keyless.poll(500)
        assert not ada.status().paused
        lab.ctl("key", "revoke", "ada")
        assert forbidden(ada.status)


def test_no_port_is_open_unless_asked_for(shared_lab):
    assert psutil.Process(shared_lab.process.pid).net_connections("inet") == []


def test_bad_clients_disturb_nobody(lab):
    capture = lab.finish(Measure(device="eq")).result["capture"]
    daemon = psutil.Process(lab.process.pid)
    before = daemon.memory_info().rss
    with zmq.Context() as context, context.socket(zmq.DEALER) as rude:
        rude.linger = 0
        rude.connect(lab.address)

        def send(method, *frames, **params):
            rude.send_multipart(
                [b"", json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).encode(), *frames]
            )

        for frames in ([b""], [b"", b""], [b"\xff"] * 5, [b"", b"{", b"x"]):
            rude.send_multipart(frames)
        send("submit", kind="measure", device="eq", knobs={"mid_db": float("nan")})
        send("submit", kind="measure", device="eq", user="somebody")
        send("upload", b"half a file")
        rude.rcvhwm = 1
        for _ in range(1500):
            send("download", id=capture)
        send("pause")
        eventually(lambda: lab.client.status().paused)
        assert daemon.memory_info().rss - before < 100 << 20
    assert lab.client.queue() == []


def test_peoples_text_stays_text(shared_lab):
    note = "[bold red]x[/] \x1b[2J'); DROP TABLE jobs;--\r\nEND:VEVENT\r\nBEGIN:VEVENT"
    booking = shared_lab.json("book", "--from", "2035-06-01 22:00", "--until", "8am", "--note", note)
    assert (booking["start"][:16], booking["end"][:16]) == ("2035-06-01T22:00", "2035-06-02T08:00")
    listing = shared_lab.ctl("bookings", "--ical", "lab.ics").stdout
    assert "[bold red]x[/]" in listing
    assert "\x1b" not in listing
    (event,) = icalendar.Calendar.from_ical((shared_lab.folder / "lab.ics").read_bytes()).walk("VEVENT")
    assert event["dtend"].dt == datetime.fromisoformat(booking["end"])
    assert shared_lab.json("extend", booking["id"], "--by", "30min")["end"][11:16] == "08:30"
    assert "ambiguous: 08:00 or 20:00" in shared_lab.ctl("book", "--until", "8", code=1).stderr
    upload = shared_lab.client.upload(shared_lab.folder / "lab.ics")
    job = shared_lab.finish(Import(device="../../'; DROP TABLE jobs", input=upload, output=upload))
    assert "not audio" in job.error
