"""The person at the bench."""

import fcntl
import os
import pty
import select
import struct
import subprocess
import termios
from contextlib import contextmanager

from labctl import TimeVariance
from tests.support.lab import BIN, eventually

FUZZ = "patch = { output = 1, input = 1 }\n[knobs.fuzz]\nmax = 10\n"


@contextmanager
def at_a_terminal(lab, *arguments):
    """Yields functions that read all the output so far, and type, at 80 columns."""
    ours, theirs = pty.openpty()
    fcntl.ioctl(ours, termios.TIOCSWINSZ, struct.pack("4H", 40, 80, 0, 0))
    environment = lab.environment | {"TERM": "xterm", "COLUMNS": "80", "LINES": "40"}
    output = bytearray()

    def screen():
        while select.select([ours], [], [], 0)[0]:
            output.extend(os.read(ours, 1 << 16))
        return " ".join(output.decode(errors="replace").split())

    command = [BIN / "labctl", *arguments]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment) as process:
        try:
            yield screen, lambda text: os.write(ours, text.encode())
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)


def test_operate_guides_a_sweep_with_no_ids(lab):
    lab.add_device("muff", FUZZ)
    jobs = lab.client.sweep(TimeVariance(device="muff"), {"fuzz": [0, 5, 10]})
    said = lab.ctl("operate", typed="\nq\n").stderr
    assert "Set fuzz to 0 (1 of 3), then Enter" in said
    assert [lab.client.job(job).state for job in jobs] == ["done", "waiting", "waiting"]
    said = lab.ctl("operate", "muff", typed="\n\n").stderr
    assert "Set fuzz to 5 (2 of 3), then Enter" in said
    assert "Set fuzz to 10 (3 of 3), then Enter" in said
    assert "left." in said
    assert not any(job.id in said for job in jobs)
    assert [lab.client.job(job).state for job in jobs] == ["done"] * 3


def test_watch_shows_a_long_instruction_whole(lab):
    knobs = ("gain", "bass", "middle", "treble", "presence", "resonance", "volume", "master")
    lab.add_device("a-long-named-amplifier", FUZZ + "".join(f"[knobs.{name}]\n" for name in knobs))
    job = lab.until(lab.client.submit(TimeVariance(device="a-long-named-amplifier")), "waiting")
    with at_a_terminal(lab, "watch") as (screen, _):
        eventually(lambda: f"{job.instruction}, then `labctl confirm {job.id}`" in screen())


def test_confirm_asks_before_it_discards_a_session(lab):
    lab.add_device("muff", "settle_s = 100\n" + FUZZ)
    job = lab.client.submit(TimeVariance(device="muff"))
    lab.client.confirm(job)
    lab.until(job, "running")
    with at_a_terminal(lab, "confirm", "muff", "--knob", "fuzz=9") as (screen, type_):
        eventually(lambda: "discards the running session" in screen())
        type_("n\n")
        eventually(lambda: "Nothing was confirmed" in screen())
    assert lab.client.job(job).state == "running"
    assert "discards the running session" in lab.ctl("confirm", "muff", "--knob", "fuzz=9").stderr
    lab.until(job, "waiting")
