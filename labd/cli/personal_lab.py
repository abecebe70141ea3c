"""A daemon that runs for as long as `labd web` does, for somebody who has none."""

import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from labctl import Client, DaemonAway
from labd.errors import LabError
from labd.inventory.create import create_inventory
from labd.platform.processes import apart, stop_gently
from labd.store.layout import holds_anything

_PAUSE_BEFORE_RESTART_S = 2.0


def is_answering(address: str, patience_s: float = 0.3) -> bool:
    with Client(address, patience_s=patience_s) as client:
        try:
            client.status()
        except DaemonAway:
            return False
    return True


@contextmanager
def personal_lab(address: str, inventory: Path, state: Path, log_path: Path) -> Iterator[None]:
    """Run a daemon in this context, and start it again if it dies. A new user gets the starter inventory."""
    if not holds_anything(inventory):
        create_inventory(inventory)
    log_path.parent.mkdir(parents=True, exist_ok=True)
    folders = ["--inventory", str(inventory), "--state", str(state)]
    command = [sys.executable, "-P", "-m", "labd", "serve", *folders, "--listen", address]
    is_ending = threading.Event()
    with log_path.open("w") as log:

        def start() -> subprocess.Popen[bytes]:
            # Ctrl-C must not reach it before the web server has revoked its token.
            return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **apart())

        daemon = start()

        def keep_running() -> None:
            nonlocal daemon
            while not is_ending.wait(_PAUSE_BEFORE_RESTART_S):
                # One that was asked to stop, for a restore or a reindex, stays stopped.
                if daemon.poll():
                    daemon = start()

        keeper = threading.Thread(target=keep_running)
        try:
            while not is_answering(address):
                if daemon.poll() is not None:
                    raise LabError(f"The lab did not start. {log_path.read_text().strip().removeprefix('labd: ')}")
            print(f"Started your lab, with its inventory in {inventory} and its results in {state}.", file=sys.stderr)
            keeper.start()
            yield
        finally:
            is_ending.set()
            if keeper.is_alive():
                keeper.join()
                print("Stopping your lab. Unfinished jobs go on when it is started again.", file=sys.stderr)
            stop_gently(daemon)
