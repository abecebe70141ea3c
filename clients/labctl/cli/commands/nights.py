"""The commands for work that runs unattended: plans and schedules."""

import itertools
import math
from datetime import timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer
from msgspec.structs import replace

from labctl.cli import options as o
from labctl.cli.following import see_through
from labctl.cli.formatting import local_time
from labctl.cli.output import emit, note, print_fields, print_table, say
from labctl.cli.saving import Destination
from labctl.client import Client
from labctl.packs import plugin_ids_in, require_room_for_pack
from labctl.plans import PlannedJob, read_plan
from labd.protocol import requests
from labd.protocol.knob_text import describe_knobs
from labd.protocol.replies import Estimate, Job, Schedule

app = typer.Typer()
schedule_app = typer.Typer(help="Recurring checks and runs.", no_args_is_help=True)


class Recurring(StrEnum):
    CALIBRATION = "calibration"
    TIME_VARIANCE = "time-variance"
    MEASURE = "measure"
    RUN = "run"


@app.command()
def plan(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="TOML, or CSV with a row for each setting.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what it would take, and queue nothing.")] = False,
    force: o.Force = False,
    at: o.At = None,
    priority: o.Priority = 0,
    detach: o.Detach = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Queue a whole night from a file, as one sweep."""
    start = o.parse_at(at)
    with Client(connect) as client:
        planned = read_plan(file, {device.id: device.knobs for device in client.devices()})
        sweeps = [one.sweep for one in planned]
        for folder in (folder for one in planned for folder in one.packs):
            require_room_for_pack(folder, force)
        for sweep in sweeps:
            sweep.request = replace(
                sweep.request, at=sweep.request.at or start, priority=sweep.request.priority or priority
            )
        if dry_run:
            emit(client.estimate(sweeps), as_json, _print_estimate)
            return
        jobs = client.plan(sweeps)
        products, folders = _queue_products(client, planned, jobs)
        paths = {job_id: Destination(folder, force) for job_id, folder in folders.items()}

        def fetch(job: Job) -> None:
            if job.id in paths:
                paths[job.id].save_and_tell(client, job)

        see_through(client, jobs + products, detach, as_json, fetch, paths=paths)


def _queue_products(client: Client, planned: list[PlannedJob], jobs: list[Job]) -> tuple[list[Job], dict[str, Path]]:
    """Queue the joins and packs that follow a plan's jobs. Return them, and each pack's folder by its job's id."""
    products = []
    folders = {}
    remaining = iter(jobs)
    for one in planned:
        request = one.sweep.request
        own = list(itertools.islice(remaining, math.prod(map(len, one.sweep.values.values()))))
        labels: dict[str, Any] = {"priority": request.priority, "tags": request.tags, "notes": request.notes}
        if one.joins:
            across = list(one.sweep.values)
            labels["budget_s"] = getattr(request, "budget_s", None)
            joining = requests.Join(source=str(own[-1].sweep), member=own[-1].id, across=across, **labels)
            own.append(client.submit(joining))
            products.append(own[-1])
        for folder, pack in one.packs.items():
            ids = [job.id for job in own]
            products.append(
                client.submit(replace(pack, sources=ids, plugin_ids=plugin_ids_in(folder), priority=request.priority))
            )
            folders[products[-1].id] = folder
    return products, folders


def _print_estimate(estimate: Estimate) -> None:
    total, rig = (timedelta(seconds=round(seconds)) for seconds in (estimate.duration_s, estimate.rig_s))
    room = "" if estimate.disk_bytes < estimate.free_bytes else ": NOT ENOUGH"
    print_fields(
        [
            ("jobs", estimate.jobs),
            ("duration", f"about {total}, with {rig} on the rig"),
            ("disk", f"{estimate.disk_bytes >> 20} MiB, of {estimate.free_bytes >> 20} MiB free{room}"),
            ("a person", "\n".join(estimate.operator_steps) or "is not needed"),
        ]
    )


def _print_schedules(schedules: list[Schedule]) -> None:
    rows = [
        (
            schedule.id,
            schedule.user,
            f"{schedule.request['kind']} {schedule.request['device'] or ''} "
            + describe_knobs(schedule.request.get("knobs", {})),
            f"every {schedule.every}" if schedule.every else f"{schedule.cron} in {schedule.zone}",
            local_time(schedule.next_at),
            schedule.last_job,
        )
        for schedule in schedules
    ]
    print_table(("schedule", "user", "job", "when", "next", "last job"), rows, "There are no schedules.")
    for schedule in schedules:
        for warning in schedule.warnings:
            note(f"{schedule.id}: {warning}")


@app.command("test-notice")
def trial_notice(as_json: o.Json = False, connect: o.Connect = None) -> None:
    """Admins only: send a notice to each of lab.toml's notify.urls."""
    with Client(connect) as client:
        see_through(client, client.submit(requests.TrialNotice()), False, as_json)


@schedule_app.command("add")
def add_schedule(
    job: Annotated[Recurring, typer.Argument(metavar="JOB", help="calibration, time-variance, measure or run.")],
    device: Annotated[str | None, typer.Argument(metavar="[DEVICE]", autocompletion=o.complete_device)] = None,
    knob: o.Knob = None,
    rig: o.Rig = None,
    every: Annotated[str | None, typer.Option(metavar="DURATION", help="Such as 90min, 6h or 1d.")] = None,
    cron: Annotated[str | None, typer.Option(metavar="FIELDS", help='Such as "30 2 * * *".')] = None,
    zone: Annotated[str | None, typer.Option(help="Such as Europe/Berlin; the daemon's by default.")] = None,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Repeat a job, by interval or crontab."""
    if job is Recurring.CALIBRATION and knob:
        raise typer.BadParameter("a calibration has no knobs.", param_hint="--knob")
    if job is not Recurring.CALIBRATION and device is None:
        raise typer.BadParameter(f"{job} needs a device.", param_hint="DEVICE")
    fields = {"kind": job.value, "device": device} | ({"knobs": o.parse_knobs(knob)} if knob else {})
    if rig and job is not Recurring.CALIBRATION:
        raise typer.BadParameter("it is for a calibration. A device has its own rig.", param_hint="--rig")
    fields |= {"rig": rig} if rig else {}
    with Client(connect) as client:
        added = client.add_schedule(msgspec.convert(fields, requests.RigRequest), every, cron, zone)
    emit(added, as_json, lambda schedule: _print_schedules([schedule]))


@schedule_app.command("list")
def list_schedules(as_json: o.Json = False, connect: o.Connect = None) -> None:
    """The schedules, soonest first."""
    with Client(connect) as client:
        emit(client.schedules(), as_json, _print_schedules)


@schedule_app.command("remove")
def remove_schedule(schedule_id: o.Id, as_json: o.Json = False, connect: o.Connect = None) -> None:
    """Remove a schedule. A job that it has already queued stays."""
    with Client(connect) as client:
        emit(client.remove_schedule(schedule_id), as_json, lambda schedule: say(f"Removed schedule {schedule.id}."))
