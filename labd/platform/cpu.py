"""The cores that a fit may use, and how much of its time went to waiting for one that other programs held."""

import os
from contextlib import suppress
from pathlib import Path


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _running_and_waiting_ns() -> tuple[int, int]:
    """Return how long this process's threads have run and waited for a core. Outside Linux both are 0."""
    running_ns = waiting_ns = 0
    for path in Path(f"/proc/{os.getpid()}/task").glob("*/schedstat"):
        with suppress(OSError, ValueError):
            running, waiting, _ = map(int, path.read_text().split())
            running_ns += running
            waiting_ns += waiting
    return running_ns, waiting_ns


class Contention:
    """Counts from when it is made. A thread that has ended no longer counts."""

    def __init__(self) -> None:
        self._running_ns, self._waiting_ns = _running_and_waiting_ns()

    def waiting_share(self) -> float:
        running_ns, waiting_ns = _running_and_waiting_ns()
        waited_ns = max(0, waiting_ns - self._waiting_ns)
        return waited_ns / max(1, waited_ns + max(0, running_ns - self._running_ns))
