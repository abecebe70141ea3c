"""Keeps the machine from suspending while there is work."""

import ctypes
import logging
import subprocess
import sys

log = logging.getLogger(__name__)
_SYSTEMD_INHIBIT = ("systemd-inhibit", "--what=sleep", "--mode=block", "--who=labd", "--why=Measurements are queued")
_COMMAND = (*(("caffeinate", "-i") if sys.platform == "darwin" else _SYSTEMD_INHIBIT), "cat")
_ES_CONTINUOUS = 0x80000000
_ES_SYSTEM_REQUIRED = 1


class Inhibitor:
    """The lock lasts while `cat` runs, and `cat` ends with its input, so even a killed daemon leaves none behind.

    On Windows it is a state of the calling thread, and ends with that.
    """

    def __init__(self) -> None:
        self.problem: str | None = None
        """Why suspend cannot be inhibited. It is tried once for each spell of work."""
        self._process: subprocess.Popen[bytes] | None = None

    def update(self, has_work: bool) -> None:
        if sys.platform == "win32":
            ctypes.windll.kernel32.SetThreadExecutionState(
                ctypes.c_uint(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED * has_work)
            )
        elif not has_work:
            self.close()
            self.problem = None
        elif self._process is None and self.problem is None:
            self._start()
        elif self._process and self._process.poll() is not None:
            assert self._process.stderr
            self._give_up(self._process.stderr.read().decode(errors="replace").strip() or "it was stopped")

    def _start(self) -> None:
        try:
            self._process = subprocess.Popen(
                _COMMAND, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
            )
        except OSError as error:
            self._give_up(f"{_COMMAND[0]}: {error.strerror}")

    def _give_up(self, cause: str) -> None:
        self.close()
        self.problem = f"labd cannot keep this machine awake ({cause.rstrip('.')}). Switch automatic suspend off."
        log.info("%s", self.problem)

    def close(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()
            self._process = None
