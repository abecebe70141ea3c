"""Runs jobs one by one in this process, with the daemon's own steps and a temporary store. It needs no POSIX."""

import importlib
import shutil
import tempfile
import weakref
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from labd.errors import LabError, printable
from labd.inventory.schema import Inventory, LabConfig
from labd.jobs.kinds import KINDS
from labd.jobs.kinds.calibrations import Calibrations
from labd.jobs.kinds.description import Sources, Step
from labd.jobs.kinds.rigs import rig_facts
from labd.jobs.kinds.task import Deadline, Outcome, Progress, Task, WorkerMessage
from labd.jobs.steps.context import Context
from labd.models.fit import STOPPED
from labd.platform.cpu import usable_cores
from labd.protocol.replies import Artifact, Job, Result, State
from labd.protocol.requests import JobRequest, require_numbers
from labd.store.catalogue import Catalogue
from labd.store.hdf5 import read_artifact
from labd.store.layout import StateFolder, new_id

R = TypeVar("R", bound=JobRequest)
# These files are made to be handed out, so they name neither the account nor the machine.
_ANONYMOUS = "local"
_STOPPING = "finishing the best model so far; interrupt again to drop it"


def checked(request: R) -> R:
    """Return the request as the daemon would decode it, so that the same limits apply."""
    require_numbers(request)
    try:
        return msgspec.convert(msgspec.to_builtins(request, enc_hook=lambda number: number.item()), type(request))
    except msgspec.ValidationError as error:
        raise LabError(f"An option is wrong: {error}.") from None


class LocalLab:
    """A lab in this process, with a temporary store. `on_change` is called with each job as it makes progress."""

    def __init__(self, on_change: Callable[[Job], None] = lambda job: None) -> None:
        self.on_change = on_change
        self.is_stopped = False
        """Set this to have a fit end with its best model so far."""
        self.state = StateFolder(Path(tempfile.mkdtemp(prefix="labd-")))
        self.close = weakref.finalize(self, shutil.rmtree, self.state.root, ignore_errors=True)
        self.state.create()
        self.catalogue = Catalogue(Path(":memory:"))
        self.jobs: dict[str, Job] = {}
        self.inventory_devices = frozenset[str]()
        self.inventory = Inventory("", LabConfig(name="Two files"), {})
        self.on_deadline: Callable[[Deadline], None] = lambda deadline: None
        """Hears by when a step that uses hardware must report again."""

    def job(self, job_id: str) -> Job:
        """Return a finished job by its id."""
        return self.catalogue.job(job_id)

    def new_upload(self) -> tuple[str, Path]:
        """Return an id by which a request can name a file, and the path at which to put that file."""
        upload_id = new_id()
        return upload_id, self.state.upload(upload_id, _ANONYMOUS)

    def upload(self, source: Path) -> str:
        """Copy a file into the lab, and return its upload id."""
        if not source.is_file():
            raise LabError(f"There is no file {printable(str(source))}. Give the path of a recording.")
        upload_id, path = self.new_upload()
        shutil.copyfile(source, path)
        return upload_id

    def adopt(self, path: Path) -> Artifact:
        """Copy an artifact's file into the store, and return its provenance."""
        artifact, _ = read_artifact(path)
        # The id becomes a file's name.
        if not artifact.id.isalnum():
            raise LabError(f"{path} is damaged (its id is not one). Export it again.")
        if not self.state.artifact(artifact.id).exists():
            shutil.copyfile(path, self.state.artifact(artifact.id))
            self.catalogue.add_artifact(artifact)
        return artifact

    def perform(self, request: JobRequest) -> Job:
        """Run a job's steps to the end, and return the finished job. A step that fails raises its `LabError`."""
        request = checked(request)
        kind = KINDS[request.kind]
        target = kind.resolve(request, self._sources())
        now = datetime.now(UTC)
        job = Job(
            id=new_id(),
            kind=kind.name,
            state=State.RUNNING,
            user=_ANONYMOUS,
            device=target.device,
            knobs=target.knobs,
            rig=target.rig,
            result=Result(warnings=[]) | target.result,
            step=kind.steps[0].name,
            request=msgspec.to_builtins(request),
            submitted_at=now,
            started_at=now,
        )
        step: Step | None = kind.steps[0]
        while step:
            outcome = self._take_step(replace(job, step=step.name), step, is_only_step=len(kind.steps) == 1)
            for artifact in outcome.artifacts:
                self.state.publish(artifact.id)
                self.catalogue.add_artifact(artifact)
            job = replace(job, step=step.name, result=outcome.added_to(job.result))
            step = None if outcome.last else kind.step_after(job)
            if step and step.is_long and self.is_stopped and "model" in job.result:
                job.result["warnings"].append(STOPPED)
                break
        job = replace(job, state=State.DONE, progress=1.0, finished_at=datetime.now(UTC))
        self.catalogue.save_job(job)
        return job

    def _sources(self) -> Sources:
        calibrations = {
            rig: Calibrations.stored_in(self.catalogue, interface) for rig, interface in self.inventory.lab.rigs.items()
        }
        return Sources(self, self.inventory, calibrations, datetime.now(UTC), KINDS)

    def _take_step(self, job: Job, step: Step, is_only_step: bool) -> Outcome:
        def report(message: WorkerMessage) -> None:
            if isinstance(message, Progress):
                activity = _STOPPING if self.is_stopped else message.activity
                self.on_change(
                    replace(job, progress=message.fraction, activity=activity, peaks_dbfs=message.peaks_dbfs)
                )
            elif isinstance(message, Deadline):
                self.on_deadline(message)

        sources = self._sources()
        self.on_change(job)
        task = Task(
            job=job,
            state_folder=str(self.state.root),
            inventory_folder="",
            threads=usable_cores(),
            is_only_step=is_only_step,
            inputs=step.find_inputs(job, sources),
            **rig_facts(job, self.inventory, sources.calibrations, step.rig is not None),
        )
        outcome: Outcome = importlib.import_module(step.module).run(
            Context(task, report, host=_ANONYMOUS, is_stopped=lambda: self.is_stopped)
        )
        return outcome
