"""Waits for jobs, showing their progress on stderr."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import typer

from labctl.cli.formatting import print_finished, print_job, setting
from labctl.cli.output import emit, note, plain
from labctl.cli.saving import Destination
from labctl.client import Client
from labd.protocol.replies import Job, State, WaitKind
from labd.protocol.requests import AnyJobRequest

Display = Callable[[list[Job]], None]
_QUIET_S = 20


@contextmanager
def _lines() -> Iterator[Display]:
    """Show progress as a line for each change of step or state, and now and then in a long step. It suits a log."""
    said: dict[str, str] = {}
    said_at: dict[str, float] = {}

    def show(jobs: list[Job]) -> None:
        for job in jobs:
            name = f"{job.id} {setting(job)}".rstrip()
            line = f"{name}: {job.step if job.state is State.RUNNING else job.reason or job.state}"
            # Of a sweep, one line says that it is queued.
            is_news = job.state is not State.QUEUED or not said
            if is_news and said.get(job.id) != line:
                said[job.id] = line
                said_at[job.id] = time.monotonic()
                note(line)
            elif job.activity and time.monotonic() - said_at.get(job.id, math.inf) > _QUIET_S:
                said_at[job.id] = time.monotonic()
                note(f"{name}: {job.activity}")

    yield show


@contextmanager
def _bars() -> Iterator[Display]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(20),
        TaskProgressColumn(),
        TextColumn("{task.fields[activity]}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        bars: dict[str, TaskID] = {}
        told: set[str | None] = set()

        def show(jobs: list[Job]) -> None:
            finished = sum(job.state.finished for job in jobs)
            rows = {"": ("all jobs", finished / len(jobs), f"{finished} of {len(jobs)}")} if len(jobs) > 1 else {}
            open_jobs = [job for job in jobs if not job.state.finished]
            for job in [job for job in open_jobs if job.state is State.RUNNING] or open_jobs[:1]:
                activity = job.activity if job.state is State.RUNNING else job.state
                rows[job.id] = (plain(f"{setting(job)}: {job.step}"), job.progress, plain(activity))
            for reason in {
                job.reason for job in open_jobs if job.reason_kind not in (None, WaitKind.OPERATOR_LATER)
            } - told:
                told.add(reason)
                progress.console.print(plain(f"Waiting: {reason}"), markup=False, highlight=False)
            for key in bars.keys() - rows.keys():
                progress.remove_task(bars.pop(key))
            for key, (description, fraction, activity) in rows.items():
                if key not in bars:
                    bars[key] = progress.add_task("", total=1, activity="")
                progress.update(bars[key], description=description, completed=fraction, activity=activity)

        yield show


def progress_display() -> AbstractContextManager[Display]:
    return _bars() if sys.stderr.isatty() else _lines()


def _note_warnings(jobs: list[Job]) -> None:
    for warning in dict.fromkeys(text for job in jobs if not job.state.finished for text in job.result["warnings"]):
        note(warning)


def follow(client: Client, jobs: list[Job]) -> list[Job]:
    # What is known at submit must be read before anything plays.
    _note_warnings(jobs)
    if client.status().paused:
        note("The queue is paused. `labctl resume` starts it again.")
    with progress_display() as show:
        return client.wait_all(jobs, on_change=show)


def see_through(
    client: Client,
    queued: Job | list[Job],
    detach: bool,
    as_json: bool,
    when_done: Callable[[Job], object] = lambda job: None,
    view: Callable[[Job], None] = print_job,
    paths: dict[str, Destination] | None = None,
) -> None:
    """Wait for the jobs unless detached, print them, and set the exit code.

    `paths` says, by job id, where `when_done` would have put a file.
    """
    jobs = queued if isinstance(queued, list) else [queued]
    interrupted = False
    if detach and as_json:
        _note_warnings(jobs)
    if not detach:
        try:
            jobs = follow(client, jobs)
        except KeyboardInterrupt:
            interrupted = True
            jobs = [client.job(job) for job in jobs]
            ids = " ".join(dict.fromkeys(job.sweep or job.id for job in jobs if not job.state.finished))
            note(f"\nDetached; the work goes on. To stop it: labctl cancel {ids}")
    for job in jobs:
        if job.state is State.DONE:
            when_done(job)
        elif job.error and as_json:
            note(f"labctl: {job.error}")
        if paths and job.id in paths and not job.state.finished:
            note(f"When it is done: labctl fetch {job.id} {paths[job.id]}")
    if isinstance(queued, list):
        emit(jobs, as_json, print_finished)
    else:
        emit(jobs[0], as_json, view)
    if interrupted:
        raise typer.Exit(130)
    raise typer.Exit(any(job.state in (State.FAILED, State.CANCELLED) for job in jobs))


def make_file(
    client: Client,
    request: AnyJobRequest,
    out: Destination,
    detach: bool,
    as_json: bool,
    view: Callable[[Job], None] = print_job,
) -> None:
    """`see_through` for a job that makes a file."""
    out.require_room(client.preview(request))
    job = client.submit(request)
    see_through(client, job, detach, as_json, lambda done: out.save_and_tell(client, done), view, {job.id: out})
