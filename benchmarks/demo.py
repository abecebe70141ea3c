"""`labd demo` as on its first run, with no kernel and no C library compiled yet."""

import os
import subprocess

from benchmarks.figures import figure, seconds
from tests.support.lab import BIN


def run(folder):
    environment = os.environ | {name: str(folder / name) for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    command = [BIN / "labd", "demo", "--out", folder / "demo"]
    for name in ("first run", "second run"):
        figure(name, seconds(lambda: subprocess.run(command, env=environment, check=True)), "s", 120)
