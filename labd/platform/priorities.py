"""The priorities of the processes that compute, and of the thread that moves audio."""

import os
import sys
from contextlib import suppress
from pathlib import Path

NICENESS = 15
# Under the sound servers' own threads and the kernel's interrupt handlers.
_REAL_TIME_PRIORITY = 40


def lower_priority() -> None:
    """Make this process yield the cores to the one that records."""
    if sys.platform == "win32":
        import psutil

        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
        return
    os.nice(NICENESS)
    # Desktop kernels share the cores among sessions first, and each worker has a session of its own.
    with suppress(OSError):
        Path("/proc/self/autogroup").write_text(str(NICENESS))


def _real_time_limit() -> int:
    import resource

    return resource.getrlimit(resource.RLIMIT_RTPRIO)[0]


def may_use_real_time_priority() -> bool:
    """Return whether the user's limits allow real-time scheduling. Only Linux has such a limit."""
    return sys.platform != "linux" or os.geteuid() == 0 or _real_time_limit() != 0


def raise_audio_thread(thread_id: int) -> bool:
    """Give another thread real-time priority if the user's limits allow it, and return whether it has it.

    Core Audio, ASIO drivers and PortAudio's WASAPI code see to that themselves. A priority that a sound server has
    given is kept.
    """
    if sys.platform != "linux":
        return True
    limit = _real_time_limit()
    priority = limit if 0 < limit < _REAL_TIME_PRIORITY else _REAL_TIME_PRIORITY
    with suppress(OSError):
        if os.sched_getscheduler(thread_id) & ~os.SCHED_RESET_ON_FORK not in (os.SCHED_FIFO, os.SCHED_RR):
            os.sched_setscheduler(thread_id, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
        return True
    return False
