"""The commands that look at the lab and steer its queue."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from labctl.cli import formatting
from labctl.cli import options as o
from labctl.cli.following import see_through
from labctl.cli.output import emit, note, say
from labctl.cli.saving import Destination, origin_of_output
from labctl.cli.watching import live_view, stream_events
from labctl.client import Client
from labd.protocol.errors import RpcError
from labd.protocol.replacing import require_room_for_file
from labd.protocol.replies import Job, Lineage, State

app = typer.Typer()
OptionalJob = Annotated[
    str | None, typer.Argument(metavar="[ID]", help="One job or sweep, in place of the whole queue.")
]


@app.command()
def status(as_json: o.Json = False, connect: o.Connect = None) -> None:
    """What the lab is doing."""
    with Client(connect) as client:
        emit(client.status(), as_json, formatting.print_status)


@app.command()
def devices(as_json: o.Json = False, connect: o.Connect = None) -> None:
    """The devices in the inventory, with their knobs."""
    with Client(connect) as client:
        emit(client.devices(), as_json, formatting.print_devices)


@app.command()
def reload(as_json: o.Json = False, connect: o.Connect = None) -> None:
    """Read the inventory again. A faulty one changes nothing."""
    with Client(connect) as client:
        emit(client.reload(), as_json, formatting.print_devices)


@app.command()
def queue(
    with_finished: Annotated[bool, typer.Option("--all", help="Add the most recent finished jobs.")] = False,
    limit: Annotated[int, typer.Option(min=1, max=10000, help="How many of those.")] = 200,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """The unfinished jobs, in order of turn."""
    with Client(connect) as client:
        emit(client.queue(limit if with_finished else 0), as_json, formatting.print_queue)
        if client.status().paused:
            note("The queue is paused. `labctl resume` starts it again.")


@app.command()
def watch(as_json: o.Json = False, connect: o.Connect = None) -> None:
    """A live view of the rig, the queue and the fits. In a pipe, or with --json, a line for each event."""
    with Client(connect) as client, suppress(KeyboardInterrupt):
        if sys.stdout.isatty() and not as_json:
            live_view(client)
        else:
            stream_events(client, as_json)


@app.command()
def wait(ids: o.Ids, as_json: o.Json = False, connect: o.Connect = None) -> None:
    """Follow jobs or sweeps until they finish."""
    with Client(connect) as client:
        found = {name: client.show(name) for name in ids}
        jobs = [job for name, one in found.items() for job in (one if isinstance(one, list) else [client.job(name)])]
        see_through(client, _one_or_all(jobs), False, as_json)


@app.command()
def show(name: o.Id, as_json: o.Json = False, connect: o.Connect = None) -> None:
    """A job, a sweep, or an artifact with its provenance and lineage."""
    with Client(connect) as client:
        emit(client.show(name), as_json, formatting.print_shown)


@app.command()
def fetch(
    name: o.Id,
    target: Annotated[Path, typer.Argument(metavar="OUT")],
    force: o.Force = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Copy an artifact's file, or the output of a detached render or export."""
    with Client(connect) as client:
        found = client.show(name)
        paths = [target]
        if (
            isinstance(found, Job)
            and found.state is State.DONE
            and (found.kind in ("listening-test", "pack") or origin_of_output(found))
        ):
            paths = Destination(target, force).save(client, found)
            fetched = found.id
            for warning in found.result["warnings"]:
                note(warning)
        else:
            require_room_for_file(target, found.id if isinstance(found, Lineage) else None, force)
            fetched = client.download(name, target)
    written = " and ".join(map(str, paths))
    emit({"path": str(target), "id": fetched}, as_json, lambda _: say(f"Wrote {fetched} to {written}."))


@app.command()
def cancel(
    ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="Ids, or the starts of them.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="All your own unfinished jobs.")] = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Cancel jobs or whole sweeps, running or not."""
    if bool(ids) == everything:
        raise typer.BadParameter("give either ids, or --all.")
    with Client(connect) as client:
        jobs = [job for name in ids for job in client.cancel(name)] if ids else _cancel_own(client)
    if everything:
        emit(jobs, as_json, lambda _: say(f"Cancelled {len(jobs)} of your jobs. `labctl retry` takes any up again."))
    else:
        emit(_one_or_all(jobs), as_json, formatting.print_shown)


def _cancel_own(client: Client) -> list[Job]:
    user = client.status().user
    own = [job for job in client.queue() if job.user == user]
    cancelled = []
    # From the back, so that none starts in the place of one that was just cancelled.
    for name in dict.fromkeys(job.sweep or job.id for job in reversed(own)):
        # It may have finished meanwhile.
        with suppress(RpcError):
            cancelled += client.cancel(name)
    ids = {job.id for job in own}
    return [job for job in cancelled if job.id in ids and job.state is State.CANCELLED]


def _one_or_all(jobs: list[Job]) -> Job | list[Job]:
    return jobs[0] if len(jobs) == 1 else jobs


@app.command()
def retry(job_id: o.Id, detach: o.Detach = False, as_json: o.Json = False, connect: o.Connect = None) -> None:
    """Run a failed or cancelled job again from the step that it had reached, or all such jobs of a sweep."""
    with Client(connect) as client:
        see_through(client, _one_or_all(client.retry(job_id)), detach, as_json)


def _tell(done: str, jobs: list[Job], as_json: bool) -> None:
    count = sum(not job.state.finished for job in jobs)
    what = f"job {jobs[0].id}" if len(jobs) == 1 else f"the {count} unfinished jobs of sweep {jobs[0].sweep}"
    emit(_one_or_all(jobs), as_json, lambda _: say(f"{done} {what}."))


# So that a negative number is not taken for an option.
@app.command(context_settings={"ignore_unknown_options": True})
def priority(
    job_id: o.Id,
    number: Annotated[int, typer.Argument(metavar="N", help="Higher goes first.")],
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Change the priority of a job, or of a sweep's jobs."""
    with Client(connect) as client:
        _tell(f"Gave priority {number} to", client.set_priority(job_id, number), as_json)


def _require_one(job_id: str | None, rig: str | None) -> None:
    if job_id and rig:
        raise typer.BadParameter("give either a job or --rig.")


@app.command()
def pause(job_id: OptionalJob = None, rig: o.Rig = None, as_json: o.Json = False, connect: o.Connect = None) -> None:
    """Start nothing new. Steps that are running finish."""
    _require_one(job_id, rig)
    with Client(connect) as client:
        if job_id:
            _tell("Paused", client.pause_jobs(job_id), as_json)
        else:
            emit(client.pause(rig), as_json, formatting.print_status)


@app.command()
def resume(job_id: OptionalJob = None, rig: o.Rig = None, as_json: o.Json = False, connect: o.Connect = None) -> None:
    """Undo a pause."""
    _require_one(job_id, rig)
    with Client(connect) as client:
        if job_id:
            _tell("Resumed", client.resume_jobs(job_id), as_json)
        else:
            emit(client.resume(rig), as_json, formatting.print_status)
