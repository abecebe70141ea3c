"""Options that several commands share, and their parsing."""

import math
import os
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from labctl.client import Client
from labd.errors import LabError
from labd.protocol import requests
from labd.protocol.requests import Knobs, KnobValue
from labd.protocol.times import parse_time


def complete_device(context: typer.Context, incomplete: str) -> list[str]:
    try:
        with Client(context.params.get("connect"), patience_s=0.2) as client:
            return [device.id for device in client.devices() if device.id.startswith(incomplete)]
    except LabError:
        return []


Connect = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="The daemon's ZeroMQ address. Also read from LABD_CONNECT.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]
Rig = Annotated[str | None, typer.Option("--rig", metavar="NAME", help="Which rig, in a lab with several.")]
Force = Annotated[bool, typer.Option("--force", help="Replace a file that labd could not make again.")]
Author = Annotated[str | None, typer.Option(metavar="NAME", help="Who a plugin or .nam file says made it.")]
GearType = Annotated[requests.GearType | None, typer.Option(help="What a .nam file says the device is.")]
ToneType = Annotated[requests.ToneType | None, typer.Option(help="What a .nam file says it sounds like.")]
Loudness = Annotated[
    float | None, typer.Option(metavar="DBFS", min=-60, max=0, help="Scale a .nam file's output to this, such as -18.")
]
Detach = Annotated[bool, typer.Option("--detach", help="Queue the job and return at once.")]
At = Annotated[
    str | None, typer.Option(metavar="WHEN", help='Not before this time: "22:00", "tomorrow 8am", ISO 8601.')
]
Priority = Annotated[int, typer.Option(metavar="N", help="Higher goes first.")]
Knob = Annotated[list[str] | None, typer.Option("--knob", metavar="NAME=VALUE", help="Set a knob. May be repeated.")]
Sweep = Annotated[
    list[str] | None, typer.Option("--sweep", metavar="NAME=A,B,C", help="A job for each value. May be repeated.")
]
Device = Annotated[str, typer.Argument(metavar="DEVICE", autocompletion=complete_device)]
Capture = Annotated[
    str, typer.Argument(metavar="CAPTURE", help="An id, or a device for its latest.", autocompletion=complete_device)
]
Model = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="An id, or a device for its latest capture's best.", autocompletion=complete_device
    ),
]
Ids = Annotated[list[str], typer.Argument(metavar="ID...", help="Ids, or the starts of them.")]
Tag = Annotated[list[str] | None, typer.Option("--tag", metavar="TAG", help="Tag the results. May be repeated.")]
Note = Annotated[str, typer.Option("--note", metavar="TEXT", help="A note that stays with the results.")]
Target = Annotated[
    str | None,
    typer.Option(metavar="SYSTEM", help="Build a plugin for linux, windows, macos, macos-x86_64 or linux-arm64."),
]
Id = Annotated[str, typer.Argument(metavar="ID", help="An id, or the start of one.")]


def parse_at(text: str | None) -> datetime | None:
    return None if text is None else parse_time(text)


def _value(text: str) -> KnobValue:
    try:
        number = float(text)
    except ValueError:
        return text.strip()
    return number if math.isfinite(number) else text


def _assignments(items: list[str] | None, option: str, example: str) -> dict[str, str]:
    assignments: dict[str, str] = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise typer.BadParameter(f"'{item}' needs a name and a value, such as {example}.", param_hint=option)
        if name in assignments:
            raise typer.BadParameter(f"'{name}' is given twice. Keep one.", param_hint=option)
        assignments[name] = value
    return assignments


def parse_knobs(items: list[str] | None, option: str = "--knob") -> Knobs:
    return {name: _value(text) for name, text in _assignments(items, option, "drive=0.7").items()}


def parse_sweeps(items: list[str] | None) -> dict[str, list[KnobValue]]:
    assignments = _assignments(items, "--sweep", "tone=0,0.5,1")
    return {name: [_value(part) for part in text.split(",") if part.strip()] for name, text in assignments.items()}


def file_label(path: Path) -> str:
    """Return what the daemon's messages call an uploaded file."""
    return os.fsencode(path.name).decode(errors="replace")[-200:]
