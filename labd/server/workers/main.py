"""A worker process: takes one task at a time from the daemon and reports back."""

import gc
import importlib
import os
import queue
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from labd.errors import LabError, Unavailable, printable
from labd.jobs.kinds import MEASURE, STEPS
from labd.jobs.kinds.task import (
    DaemonMessage,
    Dismissal,
    Failure,
    Outcome,
    Pool,
    Preparation,
    Succession,
    Task,
    WorkerMessage,
)

_NICENESS = 15


def _listen(line: socket.socket, tasks: queue.SimpleQueue[DaemonMessage], followed: threading.Event) -> None:
    """Also the lifeline: when the daemon dies the line closes, and this whole process group goes too."""
    try:
        for text in line.makefile("rb"):
            message = msgspec.json.decode(text, type=DaemonMessage)
            if isinstance(message, Succession) and message.is_followed:
                followed.set()
            elif isinstance(message, Succession | Task):
                followed.clear()
            tasks.put(message)
    finally:
        os.killpg(os.getpid(), signal.SIGKILL)


def _perform(task: Task, report: Callable[[WorkerMessage], None], followed: threading.Event) -> Outcome | Failure:
    try:
        # Not at the top: the daemon must not wait for numpy to load before this process reads its task.
        from labd.jobs.steps.context import Context

        outcome: Outcome = importlib.import_module(STEPS[task.job.step].module).run(
            Context(task, report, followed.is_set)
        )
        return outcome
    except LabError as error:
        return Failure(printable(str(error)), unavailable=isinstance(error, Unavailable))
    except MemoryError:
        return Failure("The machine ran out of memory. Use shorter audio, or fewer parallel_fits in lab.toml.")
    except OSError as error:
        return Failure(
            f"A file operation failed: {error}. Check the disk's free space and permissions.", disk_full=True
        )
    except Exception as error:
        traceback.print_exc()
        return Failure(
            f"A fault in labd during {task.job.step}: {error!r}. The daemon's log has the details.",
            disk_full="space" in str(error),
        )


def _lower_priority() -> None:
    os.nice(_NICENESS)
    # Desktop kernels share the cores among sessions first, and each worker has a session of its own.
    with suppress(OSError):
        Path("/proc/self/autogroup").write_text(str(_NICENESS))


def main() -> None:
    # At the default of 700, collections take a quarter of the time that SciPy and numba need to load.
    gc.set_threshold(50_000)
    pool = Pool(sys.argv[1])
    line = socket.socket(fileno=int(sys.argv[2]))
    line.set_inheritable(False)
    if pool is not Pool.RIG:
        _lower_priority()
    tasks: queue.SimpleQueue[DaemonMessage] = queue.SimpleQueue()
    followed = threading.Event()
    threading.Thread(target=_listen, args=(line, tasks, followed), daemon=True).start()

    def report(message: WorkerMessage) -> None:
        line.sendall(msgspec.json.encode(message) + b"\n")

    while not isinstance(message := tasks.get(), Dismissal):
        if isinstance(message, Preparation):
            importlib.import_module(MEASURE.module).prepare(message.sample_rate)
        elif isinstance(message, Task):
            report(_perform(message, report, followed))


if __name__ == "__main__":
    main()
