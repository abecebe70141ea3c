"""The commands that find stored results, and label them."""

import functools
import gc
import sys
from datetime import datetime
from enum import StrEnum
from typing import Annotated, Any

import typer

from labctl.cli import options as o
from labctl.cli.output import confirm, emit, note, print_json, print_table
from labctl.client import Client, id_of
from labd.protocol.knob_text import describe_setting
from labd.protocol.replies import Row, SweepInfo
from labd.protocol.times import parse_past

app = typer.Typer()
_NOTES_SHOWN = 50


class Sort(StrEnum):
    TIME = "time"
    SCORE = "score"


Kind = Annotated[str | None, typer.Option(help="capture, classification, model, evaluation, check, datasheet or test.")]
KnobAt = Annotated[
    list[str] | None, typer.Option("--knob", metavar="NAME=VALUE", help="With this knob so. May be repeated.")
]
User = Annotated[str | None, typer.Option(help="Made by this user.")]
Tagged = Annotated[list[str] | None, typer.Option("--tag", metavar="TAG", help="With this tag. May be repeated.")]
Family = Annotated[str | None, typer.Option(help="Models of this family, and their scores.")]
OfSweep = Annotated[str | None, typer.Option("--sweep", metavar="ID", help="Made by this sweep.")]


def past(text: str | None) -> datetime | None:
    return None if text is None else parse_past(text)


@functools.cache
def _minute(minutes: float) -> str:
    return datetime.fromtimestamp(60 * minutes).astimezone().strftime("%Y-%m-%d %H:%M")


def short_time(moment: datetime) -> str:
    return _minute(moment.timestamp() // 60)


def print_rows(rows: list[Row], if_empty: str = "No results.") -> None:
    setting = functools.cache(lambda device, *knobs: describe_setting(device, dict(knobs)))
    table = [
        (
            row.id,
            row.kind,
            setting(row.device, *row.knobs.items()),
            row.user,
            short_time(row.created_at),
            row.family,
            None if row.esr is None else f"{row.esr:.3g}",
            f"{row.outcome} SUSPECT" if row.is_suspect else row.outcome,
            " ".join(row.tags),
            row.notes if len(row.notes) <= _NOTES_SHOWN else f"{row.notes[: _NOTES_SHOWN - 3]}...",
            row.deleted and f"{short_time(row.deleted.time)} by {row.deleted.user}, as {row.deleted.id}",
        )
        for row in rows
    ]
    headers = ("id", "kind", "device", "user", "made", "family", "ESR", "summary", "tags", "notes", "deleted")
    print_table(headers, table, if_empty, minor=("deleted", "notes", "tags", "user", "made", "summary", "family"))


def _print_sweeps(sweeps: list[SweepInfo], if_empty: str) -> None:
    rows = [
        (
            sweep.id,
            ", ".join(sweep.devices),
            sweep.user,
            short_time(sweep.submitted_at),
            ", ".join(f"{count} {state}" for state, count in sweep.jobs.items()),
        )
        for sweep in sweeps
    ]
    print_table(("sweep", "devices", "user", "queued", "jobs"), rows, if_empty)


@app.command("list")
def list_results(
    device: Annotated[str | None, typer.Argument(metavar="[DEVICE]", autocompletion=o.complete_device)] = None,
    kind: Kind = None,
    knob: KnobAt = None,
    since: Annotated[str | None, typer.Option(metavar="WHEN", help="Such as 3d, yesterday or 2026-03-01.")] = None,
    before: Annotated[str | None, typer.Option(metavar="WHEN", help="Likewise.")] = None,
    user: User = None,
    tag: Tagged = None,
    family: Family = None,
    sweep: OfSweep = None,
    sort: Annotated[
        Sort, typer.Option(help="By score it lists models, best first, unless --kind is given.")
    ] = Sort.TIME,
    sweeps: Annotated[bool, typer.Option("--sweeps", help="List sweeps in place of results.")] = False,
    limit: Annotated[int | None, typer.Option(min=1, help="50 by default, and all for --csv.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="With no limit.")] = False,
    after: Annotated[str | None, typer.Option(metavar="ID", help="Go on from the last id of a page.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, with a column for each knob.")] = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """The stored results, newest first."""
    if kind in ("sweep", "sweeps"):
        sweeps = True
        kind = None
    if as_csv and (as_json or sweeps):
        raise typer.BadParameter("it goes with neither --json nor --sweeps.", param_hint="--csv")
    given: dict[str, Any] = {"device": device, "kind": kind, "user": user, "tags": tag, "family": family}
    given |= {
        "knobs": o.parse_knobs(knob),
        "since": past(since),
        "before": past(before),
        "sweep": sweep,
        "after": after,
    }
    filters: dict[str, Any] = {name: value for name, value in given.items() if value}
    if_empty = "Nothing matches." if filters else "There are no sweeps." if sweeps else "Nothing is stored yet."
    if sort is Sort.SCORE:
        filters = {"kind": "model", "sort": "score"} | filters
    limit = None if everything or (as_csv and not limit) else limit or 50
    # It would go through a long listing again and again, and find nothing.
    gc.disable()
    with Client(connect) as client:
        fetch = client.sweeps if sweeps else client.artifacts_as_json if as_json else client.results
        # One more than is wanted tells whether any follow.
        found: list[Any] = fetch(limit=limit and limit + 1, strict=True, **filters)
    page = found[:limit]
    if as_json:
        print_json(page)
    elif as_csv:
        from labd.protocol.tables import listing_rows, to_csv

        sys.stdout.buffer.write(to_csv(listing_rows(page)))
        if not page:
            note(if_empty)
    else:
        (_print_sweeps if sweeps else print_rows)(page, if_empty)
    if len(found) > len(page):
        note(f"More follow. Add --after {id_of(page[-1])} for the next {limit}, or --all.")


@app.command("tag")
def tag_results(
    name: Annotated[str, typer.Argument(metavar="ID", help="A result, or a job or sweep for all that it made.")],
    tags: Annotated[list[str], typer.Argument(metavar="TAG...")],
    remove: Annotated[bool, typer.Option("--remove", help="Take these tags off.")] = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Tag results, for `list` and `prune` to go by."""
    with Client(connect) as client:
        rows = client.annotate([name], remove_tags=tags) if remove else client.annotate([name], add_tags=tags)
    emit(rows, as_json, print_rows)


@app.command("note")
def note_results(
    name: Annotated[str, typer.Argument(metavar="ID", help="A result, or a job or sweep for all that it made.")],
    text: Annotated[str, typer.Argument(metavar="TEXT", help='It replaces the note that is there. "" removes it.')],
    yes: o.Yes = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Write a note on results."""
    with Client(connect) as client:
        old_notes = set() if yes else {row.notes for row in client.annotate([name]) if row.notes} - {text}
        if len(old_notes) > 1:
            confirm(f"Replace {len(old_notes)} different notes?")
        for old in old_notes:
            note(f"The note was: {old}")
        emit(client.annotate([name], notes=text), as_json, print_rows)


@app.command("clear-suspect")
def clear_suspect(
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="Captures, devices, or the failed calibration.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why they are sound. It stays with them.")],
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Admins only: take the suspect mark off captures."""
    with Client(connect) as client:
        emit(client.clear_suspect(ids, reason), as_json, print_rows)
