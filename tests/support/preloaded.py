"""The process that `forking` copies. Nothing else imports this."""

import atexit
import functools
import gc
import importlib
import marshal
import os
import pkgutil
import runpy
import signal
import socket
import socketserver
import sys
import tempfile
import traceback
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest  # noqa: F401, each copy runs the imports of the main script
from numba.core.dispatcher import Dispatcher

import labctl.cli
import labd.cli.commands
from labd.jobs.steps.rig.measure import prepare
from labd.server.workers import main as worker
from labd.server.workers import process
from labd.store import compression
from tests.support.lab import QUICK_RATE
from tests.support.sessions import share_synthesised_signals


class RelayServer(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
    def finish_request(self, line, _):
        """Runs in a copy of its own, for one call of relay.py."""
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        arguments = marshal.load(line.makefile("rb"))
        line.sendall(b"%d\n" % os.getpid())
        try:
            run_program(*arguments)
            code = 0
        except SystemExit as end:
            code = end.code or 0
        except Exception:
            code = traceback.format_exc()
        if isinstance(code, str):
            print(code, file=sys.stderr)
        sys.stdout.flush()
        line.sendall(b"%d\n" % (1 if isinstance(code, str) else code))


def serve_relays():
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with RelayServer(sys.argv[1], None) as server:
        server.serve_forever()


def run_script():
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")


PROGRAMS = {"labd": labd.cli.commands.main, "labctl": labctl.cli.main, "python": run_script, "relays": serve_relays}


def run_program(command, streams, environment, folder):
    for number, path in enumerate(streams):
        os.dup2(os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND), number)
    sys.stdin, sys.stdout, sys.stderr = (
        os.fdopen(number, mode, buffering=1, closefd=False) for number, mode in enumerate("rww")
    )
    sys.argv = command
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None
    os.chdir(folder)
    try:
        PROGRAMS[Path(command[0]).name]()
    finally:
        atexit._run_exitfuncs()


def start_worker(arguments, _):
    ours, theirs = socket.socketpair()
    with theirs:
        return fork_worker([*arguments, str(theirs.fileno())], theirs.fileno()), ours


def fork_worker(command, line):
    """Like `subprocess.Popen`, it returns once the worker has a session of its own."""
    reader, writer = os.pipe()
    if pid := os.fork():
        os.close(writer)
        os.read(reader, 1)
        os.close(reader)
        return psutil.Process(pid)
    try:
        os.setsid()
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        # The daemon's objects must never close their files, whose numbers are about to be used again.
        gc.freeze()
        os.closerange(3, line)
        os.closerange(line + 1, os.sysconf("SC_OPEN_MAX"))
        sys.argv = command[command.index(worker.__name__) :]
        worker.main()
        os._exit(0)
    finally:
        traceback.print_exc()
        os._exit(1)


def load_compiled_kernels(module):
    for kernel in vars(module).values():
        if isinstance(kernel, Dispatcher) and kernel.stats.cache_path:
            for signature, *_ in kernel._cache._cache_file._load_index():
                kernel.compile(signature)


gc.disable()
# These labs last for seconds. The tests of the store, and every fresh process, do compress.
compression._LEVEL = 0
process.subprocess = SimpleNamespace(TimeoutExpired=psutil.TimeoutExpired)
process.start_python = start_worker
labctl.cli._app_for = functools.cache(labctl.cli._app_for)
labctl.cli._app_for("")
for found in pkgutil.walk_packages(labd.__path__, "labd."):
    if found.name != "labd.__main__":
        load_compiled_kernels(importlib.import_module(found.name))
share_synthesised_signals()
prepare(QUICK_RATE)
gc.freeze()
gc.enable()
