"""`labctl check`: the interface's calibration, and devices' drift."""

import sys
import textwrap
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from labctl.cli import options as o
from labctl.cli.commands.bench import may_discard
from labctl.cli.following import follow, see_through
from labctl.cli.formatting import local_time, setting
from labctl.cli.meters import follow_with_meters
from labctl.cli.output import emit, note, print_table, say
from labctl.client import Client
from labd.errors import LabError
from labd.protocol import requests
from labd.protocol.replacing import LISTING, require_room_for_file
from labd.protocol.replies import INTERFACE, Artifact, Job, State, Status

app = typer.Typer(help="Check the interface, or a device against its baseline.", no_args_is_help=True)
Through = Annotated[
    str | None,
    typer.Option(
        metavar="DEVICE",
        help="Go through this device in bypass, to calibrate its patch.",
        autocompletion=o.complete_device,
    ),
]
_RIG_VERDICTS = {
    "pass": "The rig can be trusted. Next, run `labctl check calibration`.",
    "warn": "The rig works, but see to the warnings. Then run `labctl check calibration`.",
    "fail": "The rig is not ready. Fix what failed, and run this again.",
}
Reset = Annotated[bool, typer.Option("--reset", help="Admins only: make this check the new baseline.")]


def _guide_bypass(client: Client, job: Job) -> None:
    """Ask for the bypass and confirm it.

    At a terminal, the operator is right here. Elsewhere the job waits for `labctl confirm`, as any would.
    """
    if job.device != INTERFACE and sys.stdin.isatty():
        typer.confirm(f"Is {job.device} connected, and in bypass?", default=True, abort=True, err=True)
        if may_discard(client, job.id, {}):
            client.confirm(job)


@app.command()
def rig(
    rig_name: o.Rig = None,
    output: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The cable's output.", show_default="the loopback's")
    ] = None,
    input_: Annotated[int | None, typer.Option("--input", min=1, metavar="N", help="The cable's input.")] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where the report goes.")] = Path("labd-rig-check.txt"),
    seconds: Annotated[float, typer.Option(min=1, max=300, help="How long you get to set the gain.")] = 10,
    load_seconds: Annotated[float, typer.Option(min=1, max=600, help="How long to look for dropouts.")] = 20,
    force: o.Force = False,
    priority: o.Priority = 0,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Test a new rig through one cable: levels, loopback, crosstalk and dropouts under load."""
    require_room_for_file(out, LISTING, force)
    request = requests.RigCheck(
        rig=rig_name, output=output, input=input_, meter_s=seconds, load_s=load_seconds, priority=priority
    )
    with Client(connect) as client:
        job = follow_with_meters(client, client.submit(request), None)
        if job.state is not State.DONE:
            raise LabError(job.error or "The check was cancelled.")
        client.download(job.id, out)
    emit(job, as_json, lambda _: _print_rig_verdict(job, out))
    raise typer.Exit(job.result["verdict"] == "fail")


def _print_rig_verdict(job: Job, report: Path) -> None:
    for test in job.result["figures"]["tests"]:
        heading = f"{test['verdict']:<5} {test['test']:<10} "
        say(textwrap.fill(test["text"], 79, initial_indent=heading, subsequent_indent=" " * len(heading)))
    say(f"\n{_RIG_VERDICTS[job.result['verdict']]}\nTo report a bug, attach {report}.")


@app.command()
def calibration(
    through: Through = None,
    rig_name: o.Rig = None,
    reset: Reset = False,
    at: o.At = None,
    priority: o.Priority = 0,
    detach: o.Detach = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Measure the interface's gain, latency, polarity, noise, THD+N and response. By default, that of every rig."""
    request = requests.Calibration(device=through, rig=rig_name, reset=reset, at=o.parse_at(at), priority=priority)
    with Client(connect) as client:
        rigs = client.status().rigs
        looped = [one.name for one in rigs if one.has_loopback]
        # A reset accepts whatever has changed, so it must name its rig.
        if looped and len(rigs) > 1 and not (through or rig_name or reset):
            see_through(
                client,
                client.plan([requests.Sweep(request=replace(request, rig=one)) for one in looped]),
                detach,
                as_json,
            )
            return
        job = client.submit(request)
        if not (detach or at):
            _guide_bypass(client, job)
        see_through(client, job, detach, as_json)


def _print_volts(status: Status, rig_name: str | None) -> None:
    volts = next(one.output_volts for one in status.rigs if rig_name in (None, one.name))
    say(f"Full scale is {volts:.3g} V. That holds with the output's knob at its maximum; leave it there.")


@app.command()
def volts(
    dbu: Annotated[
        float | None,
        typer.Option(metavar="N", min=-40, max=40, help="The maximum output in the data sheet. It needs no meter."),
    ] = None,
    reading: Annotated[
        float | None, typer.Option(metavar="VOLTS", help="The meter's RMS reading, if you have it.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=1, max=300, help="How long the tone plays.")] = 20,
    through: Through = None,
    rig_name: o.Rig = None,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Tie full scale to volts: from the data sheet, or by a tone and a meter's reading."""
    was_given = reading is not None
    if dbu is not None and (was_given or through):
        raise typer.BadParameter("it takes the meter's place. Drop --reading and --through.", param_hint="--dbu")
    with Client(connect) as client:
        if dbu is not None:
            emit(client.state_volts(dbu, rig_name), as_json, lambda status: _print_volts(status, rig_name))
            return
        if reading is None:
            note(f"Put an AC voltmeter across the {'bypassed device' if through else 'loopback'}'s output cable.")
            note(f"A 1 kHz tone plays for {seconds:g} s, at a quarter of full scale or what the device may take.")
            job = client.submit(requests.Calibration(device=through, rig=rig_name, tone_s=seconds))
            _guide_bypass(client, job)
            if (job := follow(client, [job])[0]).state is not State.DONE:
                raise LabError(job.error or "The tone was cancelled.")
            note("Put the cable back as it was.")
            reading = typer.prompt("The reading in volts RMS", type=float, err=True)
        job = client.submit(requests.Calibration(device=through, rig=rig_name, meter_volts=reading))
        if was_given:
            _guide_bypass(client, job)
        see_through(client, job, False, as_json)


@app.command("time-variance")
def time_variance(
    device: o.Device,
    knob: o.Knob = None,
    reset: Reset = False,
    at: o.At = None,
    priority: o.Priority = 0,
    detach: o.Detach = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Compare a device's gain, response, THD and noise with its baseline at this setting."""
    knobs = o.parse_knobs(knob)
    start = o.parse_at(at)
    with Client(connect) as client:
        job = client.submit(requests.TimeVariance(device=device, knobs=knobs, reset=reset, at=start, priority=priority))
        see_through(client, job, detach, as_json)


@app.command()
def trend(
    device: Annotated[str | None, typer.Argument(metavar="[DEVICE]", autocompletion=o.complete_device)] = None,
    limit: Annotated[int, typer.Option(min=1, max=10000)] = 50,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """A device's checks over time or, with no device, the calibrations."""
    with Client(connect) as client:
        emit(client.artifacts(device or INTERFACE, "check", limit, strict=True)[::-1], as_json, _print_trend)


def _checked(check: Artifact, checks: list[Artifact]) -> str:
    """Return what a check is of. Calibrations of several interfaces are told apart."""
    has_several = len({one.summary.get("interface_key") for one in checks}) > 1
    return str(check.summary.get("interface_key", "")) if has_several else setting(check)


def _print_trend(checks: list[Artifact]) -> None:
    columns = {
        "gain dB": "gain_db",
        "gain change": "gain_change_db",
        "response change": "response_change_db",
        "THD change": "thd_change_db",
        "THD+N dB": "thd_n_db",
        "noise dBV": "noise_dbv",
        "noise dBFS": "noise_dbfs",
        "interface change": "interface_change_db",
    }
    rows = []
    for check in checks:
        figures = check.summary | check.summary.get("changes", {})
        cells = [f"{figures[key]:+.2f}" if key in figures else "" for key in columns.values()]
        rows.append((check.id, local_time(check.created_at), _checked(check, checks), figures["verdict"], *cells))
    print_table(("check", "time", "of", "verdict", *columns), rows, "There are no checks yet.")
