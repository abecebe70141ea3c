"""What a step is given: its task, the store, and a line back to the daemon."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from labd.errors import LabError, Message
from labd.jobs.kinds.task import Deadline, Failure, Progress, Task, WorkerMessage
from labd.platform.files import sync
from labd.protocol.problems import as_plain_text
from labd.protocol.replacing import seal
from labd.protocol.replies import Artifact, Parent
from labd.protocol.requests import JobRequest
from labd.protocol.summaries import Summary
from labd.store.captures import Capture
from labd.store.compression import Compressor
from labd.store.hdf5 import FORMAT_VERSION, Tree, content_sha256, read_artifact, write_tree
from labd.store.layout import StateFolder, new_id
from labd.store.machine import Machine, this_machine

R = TypeVar("R", bound=JobRequest)
_PROGRESS_INTERVAL_S = 0.25


class Context:
    def __init__(
        self,
        task: Task,
        report: Callable[[WorkerMessage], None],
        is_followed: Callable[[], bool] = bool,
        host: str | None = None,
        is_stopped: Callable[[], bool] = bool,
    ) -> None:
        self.is_stopped = is_stopped
        """Whether the user wants a fit to end with its best model so far."""
        self.is_followed = is_followed
        """Whether another hardware session is ready to start as this one ends."""
        self.task = task
        self.job = task.job
        self.state = StateFolder(Path(task.state_folder))
        self.compressor = Compressor()
        self._report = report
        self._host = host
        self._started_at = datetime.now(UTC)
        self._next_progress = 0.0
        self.span = (0.0, 1.0)
        """The part of the step that `progress` reports on."""

    def request(self, schema: type[R]) -> R:
        try:
            return msgspec.convert(self.job.request, schema)
        except msgspec.ValidationError as error:
            raise LabError(f"This job has an option that labd no longer takes: {error}. Queue it again.") from None

    def progress(self, fraction: float, activity: str, read_peaks_dbfs: Callable[[], dict[int, float]] = dict) -> None:
        if time.monotonic() >= self._next_progress:
            self._next_progress = time.monotonic() + _PROGRESS_INTERVAL_S
            fit_error = activity.facts.get("error") if isinstance(activity, Message) else None
            start, end = self.span
            done = start + (end - start) * float(min(1.0, fraction))
            self._report(Progress(round(done, 3), str(activity), read_peaks_dbfs(), fit_error))

    def set_deadline(self, seconds: float, cause: str, unavailable: bool = False) -> None:
        """Have the daemon kill this process unless the deadline is set anew or cleared in time."""
        self._report(Deadline(seconds, Failure(cause, unavailable)))

    def clear_deadline(self) -> None:
        self._report(Deadline())

    @contextmanager
    def deadline(self, seconds: float, cause: str, unavailable: bool = False) -> Iterator[None]:
        self.set_deadline(seconds, cause, unavailable)
        yield
        self.clear_deadline()

    def upload(self, upload_id: str) -> Path:
        path = self.state.upload(upload_id, self.job.user)
        if not path.exists():
            raise LabError("The uploaded file is no longer kept. Give the command again.")
        return path

    def write_output(self, content: bytes, is_stamped: bool = False) -> None:
        """Write the file that the client will download."""
        self.state.output(self.job.id).write_bytes(content)
        self.finish_output(is_stamped)

    def finish_output(self, is_stamped: bool) -> None:
        if is_stamped:
            seal(self.state.output(self.job.id))
        sync(self.state.output(self.job.id))

    def read(self, artifact_id: str) -> tuple[Artifact, Tree]:
        if not self.state.artifact(artifact_id).exists() and self.state.trashed(artifact_id).exists():
            raise LabError(Message(f"{artifact_id} has been deleted. Undelete it first.", "undelete", id=artifact_id))
        return read_artifact(self.state.artifact(artifact_id))

    def read_capture(self, artifact_id: str) -> tuple[Artifact, Capture]:
        artifact, tree = self.read(artifact_id)
        return artifact, Capture.from_tree(tree)

    def save(
        self,
        kind: str,
        tree: Tree,
        summary: Summary,
        parents: Sequence[Artifact] = (),
        options: dict[str, Any] | None = None,
        interface: dict[str, Any] | None = None,
        calibration: dict[str, Any] | None = None,
        device: str | None = None,
        machine: Machine | None = None,
        is_of_its_own: bool = False,
    ) -> Artifact:
        """Writes an artifact for the daemon to publish.

        It inherits its circumstances from its last parent, unless it `is_of_its_own` device, as a chain is.
        """
        summary = msgspec.to_builtins(summary, enc_hook=as_plain_text)
        source = parents[-1] if parents and not is_of_its_own else None
        machine = machine or this_machine()
        artifact = Artifact(
            format_version=FORMAT_VERSION,
            id=new_id(),
            kind=kind,
            sha256=content_sha256(tree, summary),
            parents=[Parent(parent.id, parent.kind, parent.sha256) for parent in parents],
            job=self.job.id,
            user=self.job.user,
            device=device or self.job.device,
            knobs=self.job.knobs,
            started_at=self._started_at,
            created_at=datetime.now(UTC),
            host=self._host or machine.host,
            versions=machine.versions,
            inventory_entry=source.inventory_entry if source else msgspec.to_builtins(self.task.device),
            interface=source.interface if source else interface,
            calibration=source.calibration if source else calibration,
            options=self.job.request | (options or {}),
            summary=dict(summary),
        )
        try:
            write_tree(self.state.pending(artifact.id), tree, artifact, self.compressor)
        except Exception:
            self.state.pending(artifact.id).unlink(missing_ok=True)
            raise
        return artifact
