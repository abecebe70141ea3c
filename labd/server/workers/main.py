"""A worker process: takes one task at a time from the daemon and reports back."""

import gc
import importlib
import os
import queue
import socket
import sys
import threading
import traceback
from collections.abc import Callable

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
from labd.platform.priorities import lower_priority
from labd.platform.processes import end_process_group, line_to_parent
from labd.protocol.problems import encode_json, problems_in


def _listen(line: socket.socket, tasks: queue.SimpleQueue[DaemonMessage], followed: threading.Event) -> None:
    """Queue the daemon's messages. When the daemon dies the line closes, and this whole process group ends too."""
    try:
        for text in line.makefile("rb"):
            message = msgspec.json.decode(text, type=DaemonMessage)
            if isinstance(message, Succession) and message.is_followed:
                followed.set()
            elif isinstance(message, Succession | Task):
                followed.clear()
            tasks.put(message)
    finally:
        end_process_group(os.getpid())


def _perform(task: Task, report: Callable[[WorkerMessage], None], followed: threading.Event) -> Outcome | Failure:
    try:
        # Not at the top: the daemon must not wait for numpy to load before this process reads its task.
        from labd.jobs.steps.context import Context

        outcome: Outcome = importlib.import_module(STEPS[task.job.step].module).run(
            Context(task, report, followed.is_set)
        )
        outcome.problems = problems_in(outcome.result.get("warnings", []))
        return outcome
    except LabError as error:
        return Failure(printable(str(error)), isinstance(error, Unavailable), problems=problems_in([error.message]))
    except MemoryError:
        return Failure("The machine ran out of memory. Use shorter audio, or fewer parallel_fits in lab.toml.")
    except OSError as error:
        return Failure(f"A file operation failed: {error}. Check the disk's free space and permissions.")
    except Exception as error:
        traceback.print_exc()
        return Failure(f"A fault in labd during {task.job.step}: {error!r}. The daemon's log has the details.")


def main() -> None:
    # At the default of 700, collections take a quarter of the time that SciPy and numba need to load.
    gc.set_threshold(50_000)
    pool = Pool(sys.argv[1])
    line = line_to_parent()
    if pool is not Pool.RIG:
        lower_priority()
    tasks: queue.SimpleQueue[DaemonMessage] = queue.SimpleQueue()
    followed = threading.Event()
    threading.Thread(target=_listen, args=(line, tasks, followed), daemon=True).start()

    def report(message: WorkerMessage) -> None:
        line.sendall(encode_json(message) + b"\n")

    while not isinstance(message := tasks.get(), Dismissal):
        if isinstance(message, Preparation):
            importlib.import_module(MEASURE.module).prepare(message.sample_rate)
        elif isinstance(message, Task):
            report(_perform(message, report, followed))


if __name__ == "__main__":
    main()
