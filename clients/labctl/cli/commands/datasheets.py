"""The commands for pedal builders: datasheets, tests against a golden unit, and a batch's summary."""

import csv
import itertools
import re
import statistics
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from labctl.cli import options as o
from labctl.cli.following import follow, make_file, see_through
from labctl.cli.formatting import brief, local_time, print_job, setting
from labctl.cli.output import emit, note, print_fields, print_table, say
from labctl.cli.saving import Destination
from labctl.client import Client
from labd.errors import LabError, Message
from labd.protocol import requests
from labd.protocol.formats import file_stem, format_for
from labd.protocol.knob_text import describe_knobs
from labd.protocol.replacing import LISTING, require_room_for_file
from labd.protocol.replies import Artifact, Job, State
from labd.protocol.times import parse_duration

app = typer.Typer()
_FILE_TYPES = {".html": "html", ".htm": "html", ".zip": "zip", ".json": "json"}


def _print_datasheet(job: Job) -> None:
    if job.state is not State.DONE:
        print_job(job)
        return
    figures = dict(job.result["figures"])
    comparison = figures.pop("comparison", {})
    shown = {key: value for key, value in figures.items() if value not in (None, [], {}) and key != "harmonics_db"}
    print_fields(
        [
            ("job", job.id),
            ("device", setting(job)),
            *((key, brief(value)) for key, value in shown.items()),
            *(("compared", text) for text in comparison.get("words", ())),
            ("closest at", describe_knobs(comparison.get("closest_knobs") or {}) or None),
            *(("warning", text) for text in job.result["warnings"]),
        ]
    )


@app.command()
def datasheet(
    source: Annotated[
        str, typer.Argument(metavar="DEVICE|ID", help="A device, or a stored capture, sweep, datasheet or test.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A page, or a .zip with every curve too.", show_default="NAME-datasheet.html"
        ),
    ] = None,
    knob: o.Knob = None,
    across: Annotated[
        list[str] | None, typer.Option(metavar="KNOB", help="Turn only this knob. May be repeated.")
    ] = None,
    turns_knobs: Annotated[bool, typer.Option("--turn/--no-turn", help="Whether to turn the knobs at all.")] = True,
    fresh: Annotated[bool, typer.Option("--fresh", help="The device has changed: measure it all again.")] = False,
    against: Annotated[str | None, typer.Option(metavar="OTHER", help="Compare it with this device or result.")] = None,
    against_knob: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Compare it with this setting. May be repeated.")
    ] = None,
    force: o.Force = False,
    at: o.At = None,
    priority: o.Priority = 0,
    detach: o.Detach = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Measure response, distortion and noise, for each knob, and write them as one page."""
    if across and not turns_knobs:
        raise typer.BadParameter("it turns knobs. Drop --no-turn.", param_hint="--across")
    out = out or Path(f"{file_stem(source)}-datasheet.html")
    file_type: Any = format_for(out, _FILE_TYPES)
    request = requests.Datasheet(
        source=source, knobs=o.parse_knobs(knob), across=(across or None) if turns_knobs else [], fresh=fresh,
        against=against, against_knobs=o.parse_knobs(against_knob, "--against-knob"), file_type=file_type,
        at=o.parse_at(at), priority=priority,
    )  # fmt: skip
    with Client(connect) as client:
        make_file(client, request, Destination(out, force), detach, as_json, _print_datasheet)


def _measure_golden(client: Client, request: requests.UnitTest) -> None:
    """Measure a golden unit that is another device of the lab, if that has not been done at this setting."""
    try:
        client.preview(request)
    except LabError as error:
        if not (isinstance(error.message, Message) and error.message.facts.get("is_another")):
            raise
        note(f"Measuring the golden unit, {request.golden}, first.")
        knobs = error.message.facts["knobs"]
        (job,) = follow(client, [client.submit(requests.Characterise(device=request.golden, knobs=knobs, brief=True))])
        if job.state is not State.DONE:
            raise LabError(job.error or "The golden unit's measurement was cancelled.") from None


def _print_verdicts(jobs: list[Job]) -> None:
    for job in jobs:
        unit = " ".join(
            filter(None, (job.result.get("verdict", "not tested").upper(), job.result["serial"], setting(job)))
        )
        say(f"{unit} ({job.result.get('test', job.id)}, against {job.result['golden']})")
        for text in filter(None, (*job.result["warnings"], job.error)):
            say(f"  {text}")


@app.command()
def test(
    device: o.Device,
    golden: Annotated[str, typer.Option(metavar="DEVICE|ID", help="The good unit: a device, a capture or a sweep.")],
    serial: Annotated[str | None, typer.Option(metavar="TEXT", help="The unit's serial number.")] = None,
    knob: o.Knob = None,
    sweep: o.Sweep = None,
    tag: o.Tag = None,
    text: o.Note = "",
    priority: o.Priority = 0,
    detach: o.Detach = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Pass or fail the unit on the bench, against a golden one. The exit code is 0 only for a pass."""
    values = o.parse_sweeps(sweep)
    for name in values.keys() & o.parse_knobs(knob).keys():
        raise typer.BadParameter(f"'{name}' is also swept. Keep one of the two.", param_hint="--knob")
    if serial is not None and not serial.strip():
        raise typer.BadParameter("it is empty. Give the unit's number, or drop the option.", param_hint="--serial")
    settings = [o.parse_knobs(knob) | dict(zip(values, at, strict=True)) for at in itertools.product(*values.values())]
    tags = [*(tag or ()), *([re.sub(r"[\s,]+", "-", serial.strip())[:50]] if serial else ())]
    with Client(connect) as client:
        wanted = [
            requests.UnitTest(
                device=device, golden=golden, knobs=knobs, serial=serial, tags=tags, notes=text, priority=priority
            )
            for knobs in settings
        ]
        for request in wanted:
            _measure_golden(client, request)
        jobs = client.plan([requests.Sweep(request=one) for one in wanted]) if values else [client.submit(wanted[0])]
        if detach:
            see_through(client, jobs if values else jobs[0], detach, as_json)
        jobs = follow(client, jobs)
    emit(jobs if values else jobs[0], as_json, lambda _: _print_verdicts(jobs))
    raise typer.Exit(any(job.result.get("verdict") != "pass" for job in jobs))


def _summary(tests: list[Artifact]) -> dict[str, Any]:
    """Sum up the latest test of each unit at each setting. `tests` come newest first."""
    units: dict[str, dict[str, Artifact]] = {}
    for one in tests:
        units.setdefault(one.summary["serial"] or one.id, {}).setdefault(describe_knobs(one.knobs), one)
    rows: list[dict[str, Any]] = [
        {"serial": serial, "setting": knobs, "test": one.id, "time": local_time(one.created_at)}
        | {key: one.summary[key] for key in ("golden", "verdict", "findings", "changes")}
        for serial, settings in sorted(units.items())
        for knobs, one in settings.items()
    ]
    failed = {row["serial"] for row in rows if row["verdict"] == "fail"}
    changes: dict[str, list[float]] = {}
    for row in rows:
        for key, change in row["changes"].items():
            changes.setdefault(key, []).append(change)
    spread = {
        key: {
            "mean": statistics.fmean(all_),
            "deviation": statistics.pstdev(all_),
            "least": min(all_),
            "most": max(all_),
        }
        for key, all_ in changes.items()
    }
    return {
        "units": len(units),
        "passed": len(units) - len(failed),
        "failed": sorted(failed),
        "spread": spread,
        "tests": rows,
    }


def _change_label(key: str) -> str:
    name, _, unit = key.partition("_change_")
    return f"{name.replace('_', ' ')}, {'dB' if unit == 'db' else '%'}"


def _print_summary(summary: dict[str, Any]) -> None:
    rows = [
        (*(row[key] for key in ("serial", "setting", "verdict", "test", "golden")), " ".join(row["findings"][:1]))
        for row in summary["tests"]
    ]
    print_table(("serial", "setting", "verdict", "test", "golden", "first reason"), rows, "No test matches.")
    if rows:
        say(f"\n{summary['passed']} of {summary['units']} units pass.\n")
        if len({(row["setting"], row["golden"]) for row in summary["tests"]}) > len({row[1] for row in rows}):
            say("They were not all tested against the same golden unit, so they cannot be compared.\n")
        spread = [
            (_change_label(key), *(f"{value:z.2f}" for value in figures.values()))
            for key, figures in summary["spread"].items()
        ]
        print_table(("against golden", "mean", "deviation", "least", "most"), spread, "")


def _write_csv(summary: dict[str, Any], path: Path) -> None:
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        table = csv.DictWriter(
            file, ["serial", "setting", "test", "time", "golden", "verdict", "findings", *summary["spread"]]
        )
        table.writeheader()
        for row in summary["tests"]:
            # A spreadsheet would run a serial number that starts like a formula.
            serial = " " * row["serial"].startswith(tuple("=+-@")) + row["serial"]
            plain = {key: value for key, value in row.items() if key != "changes"}
            table.writerow(plain | row["changes"] | {"serial": serial, "findings": " ".join(row["findings"])})


@app.command()
def batch(
    device: o.Device,
    tag: Annotated[list[str] | None, typer.Option("--tag", metavar="TAG", help="Only the tests with this tag.")] = None,
    last: Annotated[str | None, typer.Option(metavar="DURATION", help="Only so far back, such as 8h.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write it as CSV.")] = None,
    force: o.Force = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Sum up the tests of a device's units, by serial number. A unit's latest test at each setting counts."""
    if out:
        format_for(out, {".csv": "csv"})
        require_room_for_file(out, LISTING, force)
    since = datetime.now(UTC) - parse_duration(last) if last else None
    with Client(connect) as client:
        summary = _summary(client.artifacts(device, "test", None, strict=True, tags=tag or [], since=since))
    if out:
        _write_csv(summary, out)
        note(f"Wrote {out}.")
    emit(summary, as_json, _print_summary)
