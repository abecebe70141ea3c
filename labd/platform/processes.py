"""Ends worker processes, and sets the priorities of processes and threads."""

import os
import resource
import signal
from contextlib import suppress
from pathlib import Path

NICENESS = 15
_REAL_TIME_PRIORITY = 40


def end_process_group(leader_pid: int) -> None:
    """Kill a process that leads its own group, and all that it has started."""
    with suppress(ProcessLookupError):
        os.killpg(leader_pid, signal.SIGKILL)


def lower_priority() -> None:
    """Make this process yield the cores to the one that records."""
    os.nice(NICENESS)
    # Desktop kernels share the cores among sessions first, and each worker has a session of its own.
    with suppress(OSError):
        Path("/proc/self/autogroup").write_text(str(NICENESS))


def may_use_real_time_priority() -> bool:
    """Return whether the user's limits allow real-time scheduling."""
    return os.geteuid() == 0 or resource.getrlimit(resource.RLIMIT_RTPRIO)[0] != 0


def take_real_time_priority() -> bool:
    """Give the calling thread real-time priority if the user's limits allow it, and return whether it has it."""
    limit = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
    priority = limit if 0 < limit < _REAL_TIME_PRIORITY else _REAL_TIME_PRIORITY
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
    return has_real_time_priority()


def has_real_time_priority() -> bool:
    return os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK in (os.SCHED_FIFO, os.SCHED_RR)
