"""What the back ends that run another program have in common."""

import subprocess
from pathlib import Path
from typing import Any

from labd.rig.backends.base import Backend, Setup


class SoftwareBackend(Backend):
    played_volts = 1.0
    recorded_volts = 1.0
    own_limit_s: float | None = None
    """After this long it ends its program itself. That is for a computer with no daemon to do it."""

    def __init__(self, setup: Setup, program: str) -> None:
        self.setup = setup
        self.warnings: list[str] = []
        self.description: dict[str, Any] = {"backend": setup.device.kind, "sample_rate": setup.interface.sample_rate}
        self.timeout_cause = (
            f"'{program}' did not finish in time. Try it by hand; if it is only slow, raise timeout_s in the "
            "device's file."
        )

    def time_limit_s(self, duration_s: float) -> float:
        return self.setup.device.timeout_s or 60 + 20 * duration_s


def run_program(words: list[str], folder: Path, log_path: Path, limit_s: float | None = None) -> tuple[int, str]:
    """Runs in `folder`, without a shell. Returns the exit code and the end of the output."""
    with log_path.open("w+b") as log:
        code = subprocess.call(words, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=folder, timeout=limit_s)
        log.seek(max(0, log.seek(0, 2) - 4000))
        return code, log.read().decode(errors="replace").strip()
