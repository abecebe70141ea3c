"""The commands that make room: usage, delete, prune and the trash."""

from collections import Counter
from datetime import UTC, datetime
from typing import Annotated

import typer

from labctl.cli import options as o
from labctl.cli.commands import listing
from labctl.cli.output import confirm, emit, note, print_fields, print_table, say
from labctl.client import Client
from labd.errors import LabError
from labd.protocol.replies import Removal, Share, Usage

app = typer.Typer()
DryRun = Annotated[bool, typer.Option("--dry-run", help="List what would go, and change nothing.")]
_MOST_NAMED = 10


def _size(size_bytes: int) -> str:
    scale, unit = next(
        pair for pair in ((1e9, "GB"), (1e6, "MB"), (1e3, "kB"), (1, "B")) if max(1, size_bytes) >= pair[0]
    )
    return f"{size_bytes / scale:.{int(scale > 1 and size_bytes < 100 * scale)}f} {unit}"


def _contents(removal: Removal) -> str:
    kinds = Counter(row.kind for row in removal.rows)
    counts = ", ".join(f"{count} {kind}{'s' * (count > 1 and kind[-1] != 's')}" for kind, count in kinds.items())
    devices = list(dict.fromkeys(row.device for row in removal.rows))
    named = ", ".join(devices) if len(devices) <= _MOST_NAMED else f"{len(devices)} devices"
    return f"{counts} of {named} ({_size(removal.size_bytes)})"


def _note_kept(removal: Removal) -> None:
    reasons = Counter(removal.kept.values())
    examples = {reason: artifact_id for artifact_id, reason in removal.kept.items()}
    for reason, count in reasons.most_common(_MOST_NAMED):
        others_too = f" and {count - 1} more: each" if count > 1 else ": it"
        note(f"Passed over {examples[reason]}{others_too} {reason}.")
    if others := sum(count for _, count in reasons.most_common()[_MOST_NAMED:]):
        note(f"Passed over {others} more. --json lists them all.")


def _print_preview(removal: Removal) -> None:
    listing.print_rows(removal.rows, "Nothing would be deleted.")
    if removal.rows:
        say(f"This would delete {_contents(removal)}.")


def _print_deleted(removal: Removal) -> None:
    if not removal.rows:
        say("Nothing was deleted.")
        return
    say(f"Moved {_contents(removal)} to the trash.")
    say(f"For a week, `labctl undelete {removal.id}` undoes this. `labctl trash --empty` frees the room sooner.")


def _carry_out(client: Client, preview: Removal, yes: bool, dry_run: bool, as_json: bool) -> None:
    """Deletes just what was shown, whatever has been stored since."""
    _note_kept(preview)
    if dry_run or not preview.rows:
        emit(preview, as_json, _print_preview if dry_run else _print_deleted)
        return
    if not yes:
        confirm(f"Delete {_contents(preview)}?")
    removal = client.delete(preview.rows)
    removal.kept = preview.kept
    emit(removal, as_json, _print_deleted)


@app.command()
def delete(
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="Results, or jobs or sweeps for all they made.")],
    yes: o.Yes = False,
    dry_run: DryRun = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Move results to the trash, where they stay for a week."""
    with Client(connect) as client:
        preview = client.delete(ids, dry_run=True)
        if not preview.rows:
            note("That has been deleted already.")
        _carry_out(client, preview, yes, dry_run, as_json)


@app.command()
def prune(
    older_than: Annotated[
        str | None, typer.Option("--older-than", "--before", metavar="AGE", help="Such as 90d, 6mo or 2026-03-01.")
    ] = None,
    device: Annotated[str | None, typer.Option(autocompletion=o.complete_device)] = None,
    tag: listing.Tagged = None,
    kind: listing.Kind = None,
    knob: listing.KnobAt = None,
    user: listing.User = None,
    family: listing.Family = None,
    sweep: listing.OfSweep = None,
    keep_models: Annotated[bool, typer.Option("--keep-models", help="Take only captures that have a model.")] = False,
    keep_tag: Annotated[list[str] | None, typer.Option(metavar="TAG", help="Spare what has this tag.")] = None,
    yes: o.Yes = False,
    dry_run: DryRun = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Move all results that pass every test given to the trash."""
    if before := listing.past(older_than):
        if before > datetime.now(UTC):
            raise LabError(f"'{older_than}' is in the future, so it would spare nothing. Give a time in the past.")
        note(f"Only what was made before {listing.short_time(before)} is taken.")
    tests: dict[str, object] = {"device": device, "kind": kind, "user": user, "family": family, "sweep": sweep}
    tests |= {"tags": tag or [], "knobs": o.parse_knobs(knob), "before": before}
    wanted = tests | {"keep_models": keep_models, "keep_tags": keep_tag or []}
    with Client(connect) as client:
        if yes and not dry_run:
            removal = client.prune(**wanted)
            _note_kept(removal)
            emit(removal, as_json, _print_deleted)
        else:
            _carry_out(client, client.prune(**wanted, dry_run=True), yes, dry_run, as_json)


@app.command()
def undelete(
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="Results, jobs, sweeps, or a deletion's id.")],
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Bring results back from the trash."""
    with Client(connect) as client:
        removal = client.undelete(ids)
    _note_kept(removal)
    emit(
        removal,
        as_json,
        lambda _: say(f"Brought back {_contents(removal)}." if removal.rows else "That is not in the trash."),
    )


@app.command()
def trash(
    empty: Annotated[bool, typer.Option("--empty", help="Remove yours for good; for an admin, everybody's.")] = False,
    yes: o.Yes = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """What has been deleted in the last week."""
    with Client(connect) as client:
        if not empty:
            emit(client.results(deleted=True), as_json, lambda rows: listing.print_rows(rows, "The trash is empty."))
            return
        removal = client.empty_trash(dry_run=not yes)
        if removal.rows and not yes:
            confirm(f"Remove {_contents(removal)} for good?")
            removal = client.empty_trash(removal.rows)
    emit(
        removal,
        as_json,
        lambda _: say(f"Removed {_contents(removal)}." if removal.rows else "There was nothing to remove."),
    )


def _print_shares(heading: str, shares: dict[str, Share]) -> None:
    largest_first = sorted(shares.items(), key=lambda item: -item[1].size_bytes)
    if shares:
        say("")
        print_table(
            (heading, "results", "size"), [(name, s.count, _size(s.size_bytes)) for name, s in largest_first], ""
        )


def _print_usage(usage: Usage) -> None:
    print_fields(
        [
            ("results", f"{_size(usage.results.size_bytes)} in {usage.results.count} files"),
            ("trash", f"{_size(usage.trash.size_bytes)} in {usage.trash.count} files"),
            ("temporary", _size(usage.temporary_bytes)),
            ("catalogue", _size(usage.catalogue_bytes)),
            ("free", _size(usage.free_bytes)),
        ]
    )
    for heading, shares in (("device", usage.devices), ("kind", usage.kinds), ("user", usage.users)):
        _print_shares(heading, shares)


@app.command()
def usage(as_json: o.Json = False, connect: o.Connect = None) -> None:
    """What takes up the disk, by device, kind and user."""
    with Client(connect) as client:
        emit(client.usage(), as_json, _print_usage)
