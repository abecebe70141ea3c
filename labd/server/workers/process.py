"""The daemon's handle on one worker process."""

import os
import subprocess
from contextlib import suppress

import msgspec

from labd.jobs.kinds.task import DaemonMessage, Dismissal, Failure, Lane, Preparation, Succession, Task, WorkerMessage
from labd.platform.processes import end_process_group, start_python
from labd.protocol.problems import encode_json

_decode_report = msgspec.json.Decoder(WorkerMessage).decode


class Worker:
    """A fresh interpreter in a process group of its own, so that killing it also ends what it started."""

    def __init__(self, lane: Lane) -> None:
        self.lane = lane
        self.job_id: str | None = None
        self.deadline: tuple[float, Failure] | None = None
        self._unread = b""
        self._is_prepared = False
        self._is_followed = False
        self._process, self._line = start_python(
            ["-P", "-m", "labd.server.workers.main", lane.pool],
            # Fits bring their own threads; a pool inside BLAS would fight them for the cores.
            os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"},
        )

    def fileno(self) -> int:
        return self._line.fileno()

    def begin(self, task: Task) -> None:
        self.job_id = task.job.id
        self._is_followed = False
        self._send(task)

    def prepare(self, sample_rate: int) -> None:
        """Has an idle worker do now what would otherwise hold up its first session."""
        if not self._is_prepared:
            self._is_prepared = True
            self._send(Preparation(sample_rate))

    def tell_succession(self, is_followed: bool) -> None:
        if is_followed != self._is_followed:
            self._is_followed = is_followed
            self._send(Succession(is_followed))

    def dismiss(self) -> None:
        self._send(Dismissal())

    def _send(self, message: DaemonMessage) -> None:
        # A dead worker shows as the end of its line at the next read.
        with suppress(ConnectionError):
            self._line.sendall(encode_json(message) + b"\n")

    def read(self) -> list[WorkerMessage] | None:
        """Return the reports that have arrived, or None if the process has died."""
        self._line.setblocking(False)
        try:
            received = self._line.recv(1 << 20)
        except BlockingIOError:
            return []
        except ConnectionError:
            return None
        finally:
            self._line.setblocking(True)
        if not received:
            return None
        *lines, self._unread = (self._unread + received).split(b"\n")
        return [_decode_report(line) for line in lines]

    def kill(self) -> str:
        """Ends the process group, and says how the process ended."""
        end_process_group(self._process.pid)
        self._line.close()
        try:
            code = self._process.wait(timeout=0.5)
        except subprocess.TimeoutExpired:
            # Stuck in a driver. The subprocess module reaps it once the kernel lets go.
            return "stuck"
        return f"signal {-code}" if code < 0 else f"exit code {code}"
