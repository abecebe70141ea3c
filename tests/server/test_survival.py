"""No file and no worker's message ends the daemon."""

import os
import signal

import msgspec
import pytest

from labd.jobs.kinds.task import Outcome, Progress, WorkerMessage
from tests.support.lab import eventually

BAD_FILES = {
    "a Latin-1 name": (b"devices/fuzz-\xe9.toml", 'virtual = "eq"', "is not UTF-8"),
    "deep nesting": (b"devices/deep.toml", "a = " + "[" * 5000, "not valid TOML"),
    "a huge number": (b"devices/huge.toml", "a = " + "9" * 5000, "not valid TOML"),
    "a pipe": (b"devices/pipe.toml", None, "not an ordinary file"),
    "an unreadable path": (
        b"lab.toml",
        f'[interface]\nbackend = "virtual"\n[measure]\ndry_recordings = ["{"x" * 300}"]',
        "cannot be read",
    ),
}


@pytest.mark.parametrize(("name", "text", "cause"), BAD_FILES.values(), ids=BAD_FILES)
def test_a_bad_inventory_is_refused_by_request_and_by_signal(lab, name, text, cause):
    path = lab.inventory / os.fsdecode(name)
    if text is None:
        os.mkfifo(path)
    else:
        path.write_text(text)
    assert cause in lab.ctl("reload", code=1).stderr
    lab.process.send_signal(signal.SIGHUP)
    eventually(lambda: cause in (lab.folder / "labd.log").read_text())
    assert "eq" in [device.id for device in lab.client.devices()]


def hear_bytes(desk, job, line):
    worker = desk.worker(job)
    worker.read = lambda: [msgspec.json.decode(line, type=WorkerMessage)]
    desk.dispatcher.hear(worker)
    desk.pass_time(1)
    return worker


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (msgspec.json.encode(Outcome({"esr": float("nan")})), "not a finite number"),
        (msgspec.json.encode(Progress(float("inf"), "")), "not a finite number"),
        (b"Segmentation fault", "could not use its report"),
    ],
)
def test_a_senseless_report_fails_only_its_job(desk, line, cause):
    first, second = (desk.measure(name) for name in ("eq", "delay"))
    assert hear_bytes(desk, first, line).killed
    assert (desk.job(first).state, desk.job(second).state) == ("failed", "running")
    assert cause in desk.job(first).error


def test_a_worker_that_cannot_be_started_fails_its_job(desk):
    def refuse(pool):
        raise OSError("Too many open files")

    desk.dispatcher.roster.spawn = refuse
    assert "Too many open files" in desk.job(desk.measure("eq")).error
