"""`labctl import`: one pair of files, or a folder or table of many."""

import functools
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from labctl.cli import options as o
from labctl.cli.following import see_through
from labctl.cli.output import emit, note, print_table
from labctl.client import Client
from labctl.takes import TakeFiles, find_takes, selected
from labd.protocol import requests
from labd.protocol.knob_text import describe_knobs

app = typer.Typer()
Channel = Annotated[int | None, typer.Option(min=1, metavar="N", help="The channel to use, counted from 1.")]
Volts = Annotated[
    float | None, typer.Option(metavar="VOLTS", help="The peak voltage that full scale stands for, if you know.")
]
Holdout = Annotated[
    float | None, typer.Option(min=0, max=0.9, help="The share held back for scoring.", show_default="0.1 to 0.2")
]
Delay = Annotated[int | None, typer.Option(metavar="SAMPLES", help="How late WET is, if you know.")]
Skip = Annotated[
    list[str] | None, typer.Option(metavar="FILE", help="Leave this take out. It may hold * and ?, and be repeated.")
]
Makeup = Annotated[
    list[str] | None, typer.Option(metavar="KNOB", help="This knob only made up for another's level, so ignore it.")
]


def takes_in(
    client: Client, source: Path, device: str, dry: Path | None, skip: list[str] | None, makeup: list[str] | None
) -> list[TakeFiles]:
    """Return the takes of a folder or a table, with their knobs spelled as the inventory has them."""
    knobs = next((known.knobs for known in client.devices() if known.id == device), {})
    takes = find_takes(source, device, dry, {name: one["positions"] for name, one in knobs.items()}, note)
    return selected(takes, skip or [], makeup or [])


def _show(takes: list[TakeFiles], as_json: bool) -> None:
    found = [{"input": str(take.dry), "output": str(take.wet), "knobs": take.knobs} for take in takes]
    rows = [(take.dry.name, take.wet.name, describe_knobs(take.knobs)) for take in takes]
    emit(found, as_json, lambda _: print_table(("input", "output", "knobs"), rows, ""))


def import_requests(client: Client, common: requests.Import, takes: list[TakeFiles]) -> list[requests.Import]:
    upload = functools.cache(client.upload)
    return [
        replace(
            common,
            input=upload(take.dry),
            output=upload(take.wet),
            input_name=o.file_label(take.dry),
            output_name=o.file_label(take.wet),
            knobs=take.knobs,
            tags=common.tags + take.tags,
            notes=take.notes or common.notes,
        )
        for take in takes
    ]


# fmt: off
@app.command("import")
def import_takes(
    device: o.Device,
    source: Annotated[
        Path | None, typer.Argument(metavar="[TAKES]", help="A folder or a CSV file of many takes.")
    ] = None,
    dry: Annotated[Path | None, typer.Option("--input", metavar="DRY", help="What went into the device.")] = None,
    wet: Annotated[Path | None, typer.Option("--output", metavar="WET", help="What came out of it.")] = None,
    knob: o.Knob = None,
    input_channel: Channel = None, output_channel: Channel = None,
    input_volts: Volts = None, output_volts: Volts = None,
    holdout: Holdout = None, delay: Delay = None, skip: Skip = None, makeup: Makeup = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the takes and their knobs only.")] = False,
    tag: o.Tag = None, notes: o.Note = "", at: o.At = None, priority: o.Priority = 0,
    detach: o.Detach = False, as_json: o.Json = False, connect: o.Connect = None,
) -> None:
    """Make a capture from a dry and a wet file (WAV, FLAC or AIFF), or one from each of many takes."""
    if (source and wet) or not (source or (dry and wet and not (skip or makeup))):
        raise typer.BadParameter("give both --input and --output, or else a folder or a CSV file of takes.")
    common = requests.Import(
        device=device, input="", output="", input_channel=input_channel, output_channel=output_channel,
        input_volts=input_volts, output_volts=output_volts, holdout=holdout, delay_samples=delay,
        at=o.parse_at(at), priority=priority, tags=tag or [], notes=notes,
    )
    fixed = o.parse_knobs(knob)
    with Client(connect) as client:
        takes = [TakeFiles(dry, wet, {})] if dry and wet else []
        if source:
            takes = takes_in(client, source, device, dry, skip, makeup)
        for take in takes:
            take.knobs = fixed | take.knobs
        if dry_run:
            _show(takes, as_json)
            return
        wanted = import_requests(client, common, takes)
        queued = client.plan([requests.Sweep(request=one) for one in wanted]) if source else client.submit(wanted[0])
        see_through(client, queued, detach, as_json)
# fmt: on
