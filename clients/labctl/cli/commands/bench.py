"""The commands for a person at the bench: confirming knobs, a guided sweep, and setting levels."""

import sys
from datetime import timedelta
from typing import Annotated

import typer

from labctl.cli import formatting
from labctl.cli import options as o
from labctl.cli.meters import follow_with_meters
from labctl.cli.output import emit, note, say
from labctl.client import Client
from labd.errors import LabError, suggest
from labd.protocol import requests
from labd.protocol.errors import RpcError
from labd.protocol.knob_text import format_value
from labd.protocol.replies import Job, OperatorStep, State, Status, WaitKind
from labd.protocol.requests import Knobs

app = typer.Typer()
_POLL_S = 1.0


def may_discard(client: Client, name: str, knobs: Knobs) -> bool:
    """Says which running session a confirmation would discard. Only at a terminal is there anybody to ask."""
    doomed = [client.job(job_id) for job_id in client.confirm(name, knobs, dry_run=True).discards]
    for job in doomed:
        note(
            f"This discards the running session of {formatting.setting(job)} ({job.user}'s job {job.id}, "
            f"{job.progress:.0%} done), which will wait to be set up again."
        )
    return not (doomed and sys.stdin.isatty()) or typer.confirm("Confirm all the same?", err=True)


@app.command()
def confirm(
    name: Annotated[str, typer.Argument(metavar="JOB|DEVICE", autocompletion=o.complete_device)],
    knob: o.Knob = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before discarding a running session.")] = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Say that you have set a device up as a waiting job asks, or as --knob says."""
    knobs = o.parse_knobs(knob)
    with Client(connect) as client:
        if not (yes or may_discard(client, name, knobs)):
            raise LabError("Nothing was confirmed, and the session goes on. If you have moved a knob, cancel it.")
        emit(client.confirm(name, knobs), as_json, lambda device: formatting.print_devices([device]))


def _instruction(step: OperatorStep, before: Knobs | None) -> tuple[str, str]:
    """Return what to do, and the knobs that stay as this same run left them."""
    staying = {name: value for name, value in step.knobs.items() if before and before.get(name) == value}
    if len(staying) == len(step.knobs):
        staying = {}
    moves = [f"{name} to {format_value(value)}" for name, value in step.knobs.items() if name not in staying]
    action = " and ".join([*step.preparations, *([f"set {', '.join(moves)}"] if moves else [])])
    unchanged = ", ".join(f"{name} at {format_value(value)}" for name, value in staying.items())
    return action[:1].upper() + action[1:], unchanged


def _ask(step: OperatorStep, steps: list[OperatorStep], done: int, before: Knobs | None) -> bool:
    """Ask for one set-up, and return False if the person has left."""
    pending = [other for other in steps if other.state != "confirmed"]
    total = done + len(pending)
    if step.sweep and all(other.sweep == step.sweep for other in pending):
        total = max(total, step.sweep_steps)
    action, unchanged = _instruction(step, before)
    left = timedelta(seconds=round(sum(other.rig_s for other in steps)))
    note(f"\n{step.device}: about {left} left.{f' Leave {unchanged}.' if unchanged else ''}")
    note(f"{action} ({total - len(pending) + 1} of {total}), then Enter", end=" ")
    answer = sys.stdin.readline()
    if not sys.stdin.isatty():
        note("")
    return bool(answer) and not answer.strip().lower().startswith("q")


def _report_failures(client: Client, job_ids: list[str], told: set[str]) -> None:
    for job in map(client.job, set(job_ids) - told):
        if job.state is State.FAILED:
            note(f"{formatting.setting(job)} failed. {job.error} To repeat it: labctl retry {job.id}")
        if job.state.finished:
            told.add(job.id)


def _while_busy(status: Status, rig: str | None) -> str:
    busy = [job for job in status.running if job.is_on_rig and job.rig == rig]
    return f", after the {busy[0].kind} of {formatting.setting(busy[0])}" if busy else ", and the rig is getting ready"


@app.command()
def operate(
    only: Annotated[
        str | None, typer.Argument(metavar="[DEVICE|SWEEP]", autocompletion=o.complete_device, show_default="all")
    ] = None,
    rig: o.Rig = None,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Be guided through the knob settings that jobs are waiting for. Enter confirms, and q leaves."""
    confirmed: list[str] = []
    positions: dict[str, Knobs] = {}
    told: set[str] = set()
    said = ""
    with Client(connect) as client:
        is_device = any(device.id == only for device in client.devices())
        if rig and rig not in (rigs := [one.name for one in client.status().rigs]):
            raise LabError(f"No rig '{rig}'. {suggest(rig, rigs)}")
        while True:
            status = client.status()
            steps = [
                s
                for s in client.operator_steps()
                if only is None or (only == s.device if is_device else (s.sweep or "").startswith(only))
                if rig in (None, s.rig)
            ]
            _report_failures(client, confirmed, told)
            if not steps:
                note("Nothing more needs a person." if confirmed else "Nothing is waiting for a person.")
                break
            step = steps[0]
            if step.state != "now":
                job = client.job(step.job)
                # This command does the asking itself, so a job's own call for an operator is no news.
                is_for_us = job.reason_kind is WaitKind.OPERATOR
                held = "the queue is paused" if status.paused else None if is_for_us else job.reason
                text = f"Waiting: {held}" if held else f"Hands off while {formatting.setting(job)} is recorded."
                if job.state is State.QUEUED and not held:
                    text = f"Hands off: {formatting.setting(job)} is next{_while_busy(status, step.rig)}."
                if text != said and (job.state in (State.RUNNING, State.QUEUED) or held):
                    note(said := text)
                client.event_page(status.last_event, _POLL_S)
                continue
            if not _ask(step, steps, len(confirmed), positions.get(step.device)):
                note("Left. The remaining jobs go on waiting.")
                break
            try:
                if may_discard(client, step.job, {}):
                    client.confirm(step.job)
                    confirmed.append(step.job)
                    positions[step.device] = step.knobs
            except RpcError as error:
                note(str(error))
        jobs = list(map(client.job, confirmed))
    emit(jobs, as_json, lambda _: None)
    raise typer.Exit(any(job.state is State.FAILED for job in jobs))


def _print_headroom(job: Job) -> None:
    if figures := job.result.get("figures"):
        headroom = f"{figures['headroom_db']:.1f} dB of headroom"
        say(f"{formatting.setting(job)} peaks at {figures['peak_dbfs']:.1f} dBFS: {headroom}.")
    for text in (*job.result["warnings"], *filter(None, [job.error])):
        say(text)


@app.command()
def level(
    device: o.Device,
    knob: o.Knob = None,
    seconds: Annotated[float, typer.Option(min=1, max=600, help="How long it plays. Ctrl-C stops it.")] = 30,
    priority: o.Priority = 0,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Play the loudest stimuli through a device, and show the input's headroom while you set its gain."""
    request = requests.Level(device=device, knobs=o.parse_knobs(knob), duration_s=seconds, priority=priority)
    with Client(connect) as client:
        watched = {described.id: described.input for described in client.devices()}.get(device)
        job = follow_with_meters(client, client.submit(request), watched)
    emit(job, as_json, _print_headroom)
    raise typer.Exit(job.state is State.FAILED)
