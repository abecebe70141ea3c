"""Runs `labd` and `labctl` in copies of a process that has loaded everything, as do such a daemon's workers.

A fresh worker takes one to two seconds to load NumPy, SciPy and numba, and a copy takes a few milliseconds.
"""

import functools
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from multiprocessing import forkserver
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])


def _enter(*arguments):
    from tests.support.preloaded import run_program

    run_program(*arguments)


class Forked:
    """As much of `subprocess.Popen` as the tests use. `streams` are the paths of stdin, stdout and stderr."""

    def __init__(self, command, streams, env, cwd=None):
        arguments = (list(map(str, command)), streams, dict(env), cwd or Path.cwd())
        with chdir(Path(__file__).parents[2]):
            forkserver.ensure_running()
        self._process = _CONTEXT.Process(target=_enter, args=arguments)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.poll() is not None, f"still running after {timeout} s"
        return self.poll()


def run_forked(command, env, cwd=None, input=""):
    """Like `subprocess.run`, with the output captured as text."""
    with tempfile.TemporaryDirectory() as folder:
        typed, *printed = streams = [Path(folder, name) for name in ("stdin", "stdout", "stderr")]
        typed.write_text(input)
        process = Forked(command, streams, env, cwd)
        try:
            return subprocess.CompletedProcess(command, process.wait(), *(path.read_text() for path in printed))
        finally:
            process.send_signal(signal.SIGKILL)


@functools.cache
def _relay_server():
    folder = tempfile.TemporaryDirectory(prefix="labd-test-", dir="/tmp")
    address = Path(folder.name, "relay.sock")
    server = Forked(["relays", address], [os.devnull] * 3, os.environ)
    while not address.exists():
        assert server.poll() is None
        time.sleep(0.01)
    return server, address, folder


def relayed(program):
    """The words with which a shell or a device runs `labd`, `labctl` or `python` as such a copy."""
    return [sys.executable, "-S", "-I", str(Path(__file__).with_name("relay.py")), str(_relay_server()[1]), program]


def stop_forking():
    """Waits for the original, so that the time that its copies took counts as this process's."""
    if _relay_server.cache_info().currsize:
        server, _, folder = _relay_server()
        server.send_signal(signal.SIGTERM)
        server.wait(30)
        folder.cleanup()
    for child in multiprocessing.active_children():
        child.kill()
    forkserver._forkserver._stop()
