"""A real daemon in a folder of its own, for system tests and benchmarks."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from labctl import Client
from labd.inventory.create import create_inventory
from tests.support.forking import Forked, relayed, run_forked

BIN = Path(sys.executable).parent
ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
QUICK_RATE = 16000
"""For tests that are not about the sample rate. A session costs a third of what it does at 48 kHz."""


def eventually(condition, timeout_s=30.0):
    """The condition's first true value. Other processes keep their own time, so this has to poll."""
    deadline, pause_s = time.monotonic() + timeout_s, 0.01
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s"
        time.sleep(pause_s := min(0.2, 1.3 * pause_s))
    return value


def first_in_path(folder):
    """The part of an environment with which Python looks there first."""
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Lab:
    """Every program and every worker is a fresh process."""

    def __init__(self, folder, environment=None, sample_rate=48000):
        self.folder = Path(folder)
        self.sample_rate = sample_rate
        self.inventory = self.folder / "inventory"
        self.state = self.folder / "state"
        self._sockets = tempfile.mkdtemp(prefix="labd-test-", dir="/tmp")
        self.address = f"ipc://{self._sockets}/labd.sock"
        # With no bus there, a test's daemon cannot reach this machine's logind.
        own = {"LABD_CONNECT": self.address, "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={self._sockets}/bus"}
        self.environment = os.environ | own | (environment or {})
        self.process = None
        self.client = Client(self.address, patience_s=20)
        if not self.inventory.exists():
            create_inventory(self.inventory)
            config = self.inventory / "lab.toml"
            config.write_text(config.read_text().replace("48000", str(sample_rate)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process and self.process.poll() is None:
            self.stop()
        self.client.close()
        shutil.rmtree(self._sockets)

    def add_device(self, name, text):
        (self.inventory / "devices" / f"{name}.toml").write_text(text)
        if self.process:
            self.client.reload()

    def configure(self, text):
        """Replaces all of lab.toml after the interface's keys."""
        interface = '[interface]\nbackend = "virtual"\nloopback = { output = 2, input = 2 }\n'
        if "sample_rate" not in text:
            interface += f"sample_rate = {self.sample_rate}\n"
        (self.inventory / "lab.toml").write_text(interface + text)
        if self.process:
            self.client.reload()

    def labd(self, *arguments, code=0):
        done = self._checked("labd", arguments, code)
        return done.stdout + done.stderr

    def add_script(self, name, code, extra=""):
        """A command device that runs Python code, with the audio in `x` at `rate`, and writes `y`."""
        script = self.inventory / f"{name}.py"
        script.write_text(
            "import sys, numpy as np, soundfile\nx, rate = soundfile.read(sys.argv[1])\n"
            f"{code}\nsoundfile.write(sys.argv[2], y, rate, subtype='FLOAT')\n"
        )
        self.add_device(name, f"command = {json.dumps([*self._python(), script.name, '{input}', '{output}'])}\n{extra}")

    def serve_command(self, state=None, address=None):
        folders = ["--inventory", self.inventory, "--state", state or self.state]
        return [BIN / "labd", "serve", *folders, "--listen", address or self.address]

    def start(self, *arguments):
        self.process = self._spawn([*self.serve_command(), *arguments], self.folder / "labd.log")
        self.client.status()
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(20)

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def ctl(self, *arguments, code=0, typed=""):
        return self._checked("labctl", arguments, code, input=typed, cwd=self.folder)

    def json(self, *arguments, code=0):
        return json.loads(self.ctl(*arguments, "--json", code=code).stdout)

    def until(self, job, state, timeout_s=60):
        return eventually(lambda: (now := self.client.job(job)).state == state and now, timeout_s)

    def finish(self, request):
        return self.client.wait(self.client.submit(request), 800)

    def _checked(self, program, arguments, code, **options):
        done = self._run([BIN / program, *map(str, arguments)], env=self.environment, **options)
        assert done.returncode == code, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    def _python(self):
        return [sys.executable]

    def _run(self, command, **options):
        return subprocess.run(command, capture_output=True, text=True, **options)

    def _spawn(self, command, log_path):
        with log_path.open("a") as log:
            return subprocess.Popen(command, stderr=log, env=self.environment)


class ForkedLab(Lab):
    """For tests that are not about what a process loads, or how it starts and ends. See `forking`."""

    _run = staticmethod(run_forked)

    def _python(self):
        return relayed("python")

    def _spawn(self, command, log_path):
        return Forked(command, [os.devnull, os.devnull, log_path], self.environment)
