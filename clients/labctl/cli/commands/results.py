"""The commands that take results out of the lab, and ratings in."""

import itertools
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer
from msgspec.structs import replace

from labctl.cli import options as o
from labctl.cli.commands.work import Budget, Iterations, Seed
from labctl.cli.following import make_file, see_through
from labctl.cli.formatting import brief, print_job
from labctl.cli.nam_files import files_named, model_named
from labctl.cli.output import note, print_table, say
from labctl.cli.saving import Destination
from labctl.client import Client
from labd.errors import LabError
from labd.protocol import limits, requests
from labd.protocol.bundles import parse_target, plugin_id_at
from labd.protocol.formats import ENDINGS_WITH_TABLES, FORMATS, PLUGIN_FORMATS, FormatName, file_stem, format_for
from labd.protocol.knob_text import describe_setting
from labd.protocol.replacing import spare_inputs
from labd.protocol.replies import Job, State
from labd.protocol.text import read_text
from labd.protocol.times import parse_duration

app = typer.Typer()
Out = Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")]
_MOST_FILES = 200


def _make_file(
    request: requests.AnyJobRequest, out: Destination, detach: bool, as_json: bool, connect: str | None
) -> None:
    with Client(connect) as client:
        make_file(client, request, out, detach, as_json)


@app.command()
def report(
    out: Out,
    name: Annotated[
        str | None,
        typer.Argument(metavar="[ID]", help="A run, a sweep, a device or `interface`. By default, last night."),
    ] = None,
    last: Annotated[str | None, typer.Option(metavar="DURATION", help="How far back to go; 24h by default.")] = None,
    force: o.Force = False,
    at: o.At = None,
    priority: o.Priority = 0,
    detach: o.Detach = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Write a report as one HTML file that works offline."""
    since = datetime.now(UTC) - parse_duration(last) if last else None
    _make_file(
        requests.Report(id=name, since=since, at=o.parse_at(at), priority=priority),
        Destination(out, force),
        detach,
        as_json,
        connect,
    )


@app.command()
def export(
    name: Annotated[str, typer.Argument(metavar="ID", help="An artifact, a job, a sweep or a device.")],
    out: Out,
    file_format: Annotated[FormatName | None, typer.Option("--format", show_default="by the ending of --out")] = None,
    knob: o.Knob = None,
    sweep: o.Sweep = None,
    target: o.Target = None,
    title: Annotated[str | None, typer.Option("--name", help="What a DAW or a player calls it.")] = None,
    author: o.Author = None,
    gear_type: o.GearType = None,
    tone_type: o.ToneType = None,
    loudness: o.Loudness = None,
    force: o.Force = False,
    budget: Budget = None,
    iterations: Iterations = None,
    seed: Seed = 0,
    at: o.At = None,
    priority: o.Priority = 0,
    detach: o.Detach = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Write a model as a plugin or a .nam file, or any result in another format. With --sweep, --out is a folder."""
    file_format = file_format or format_for(out, ENDINGS_WITH_TABLES)
    plugin_id = None
    if file_format in PLUGIN_FORMATS:
        # The daemon may run on another kind of machine.
        target = parse_target(target)
        plugin_id = plugin_id_at(out, file_format)
    knobs: Any = o.parse_knobs(knob)
    spare_inputs([out], files_named(name))
    with Client(connect) as client:
        name = model_named(client, name)
    request = requests.Export(
        id=name, format=file_format, knobs=knobs, budget_s=budget, iterations=iterations, seed=seed,
        target=target, name=title, author=author, plugin_id=plugin_id, at=o.parse_at(at), priority=priority,
        gear_type=gear_type, tone_type=tone_type, loudness_dbfs=loudness,
    )  # fmt: skip
    if sweep:
        _export_each(request, o.parse_sweeps(sweep), out, force, detach, as_json, connect)
    else:
        _make_file(request, Destination(out, force), detach, as_json, connect)


def _export_each(
    request: requests.Export,
    values: dict[str, list[Any]],
    folder: Path,
    force: bool,
    detach: bool,
    as_json: bool,
    connect: str | None,
) -> None:
    """Export a file for each setting of a model with knobs, named by the setting."""
    suffix = FORMATS[request.format].suffix
    if request.format in PLUGIN_FORMATS:
        raise typer.BadParameter("one plugin has all the settings, as live knobs. Drop it.", param_hint="--sweep")
    if "model" not in FORMATS[request.format].of:
        raise typer.BadParameter(f"--format {request.format} has no file for each setting.", param_hint="--sweep")
    if folder.suffix.lower() == suffix or folder.is_file():
        raise typer.BadParameter("with --sweep, name a folder for the files.", param_hint="--out")
    settings = [dict(zip(values, row, strict=True)) for row in itertools.product(*values.values())]
    if not 0 < len(settings) <= _MOST_FILES:
        raise typer.BadParameter(f"give 1 to {_MOST_FILES} settings, not {len(settings)}.", param_hint="--sweep")
    with Client(connect) as client:
        wanted = [replace(request, knobs=request.knobs | setting) for setting in settings]
        previews = list(map(client.preview, wanted))
        folder.mkdir(parents=True, exist_ok=True)
        stems = [file_stem(describe_setting(request.name or previews[0].device, setting)) for setting in settings]
        outs = [Destination(folder / f"{stem}{suffix}", force) for stem in stems]
        for out, preview in zip(outs, previews, strict=True):
            out.require_room(preview)
        jobs = list(map(client.submit, wanted))
        paths = {job.id: out for job, out in zip(jobs, outs, strict=True)}

        def fetch(job: Job) -> None:
            paths[job.id].save(client, job)
            note(f"Wrote {paths[job.id].path}: {brief(job.result['figures'])}.")

        see_through(client, jobs, detach, as_json, fetch, paths=paths)


def _print_comparison(job: Job) -> None:
    if job.state is not State.DONE:
        print_job(job)
        return
    figures = job.result["figures"]
    rows = [
        (
            row["model"],
            row["family"],
            describe_setting(row["device"], row["knobs"]),
            f"{row['esr']:.3g}",
            "{:.2g} to {:.2g}".format(*row["esr_range"]),
            f"{row['correlation']:.4f}",
            f"{row['spectral_distance_db']:.2f} dB",
            f"{row['noise_to_mask_db']:.1f} dB",
            f"{row['aliasing_db']:.0f} dB",
        )
        for row in figures["models"]
    ]
    headers = ("model", "family", "of", "ESR", "range", "correlation", "spectral distance", "noise to mask", "aliases")
    print_table(headers, rows, "", minor=("spectral distance", "correlation", "of", "range"))
    say(f"On the same {figures['scored_s']:.1f} s of capture {job.result['capture']}, which no fit saw.")
    for text in filter(None, [job.result.get("taken"), *job.result["warnings"]]):
        note(text)


@app.command()
def compare(
    models: Annotated[list[str], typer.Argument(metavar="MODEL...", help="Ids, jobs, sweeps or devices.")],
    capture: Annotated[str | None, typer.Option(help="Score on this capture, not on the first model's own.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a page with players.")] = None,
    force: o.Force = False,
    at: o.At = None,
    priority: o.Priority = 0,
    detach: o.Detach = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Score models on the same audio, best first."""
    if len(models) > limits.COMPARED_MODELS:
        raise typer.BadParameter("give two to twelve. `labctl list --sort score` shows them.", param_hint="MODEL...")
    if out and out.suffix.lower() not in ("", ".html", ".htm"):
        raise typer.BadParameter("the page is HTML. Name it *.html, or use --json.", param_hint="--out")
    with Client(connect) as client:
        models = [model_named(client, name) for name in models]
        request = requests.Compare(models=models, capture=capture, at=o.parse_at(at), priority=priority)
        if out:
            make_file(client, request, Destination(out, force), detach, as_json, _print_comparison)
        else:
            see_through(client, client.submit(request), detach, as_json, view=_print_comparison)


@app.command("listening-test")
def listening_test(
    model: o.Model,
    out: Out,
    capture: Annotated[str | None, typer.Option(help="Take the items from this capture, not the model's own.")] = None,
    force: o.Force = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Write a page on which listeners rate a model against a hidden reference."""
    _make_file(requests.ListeningTest(model=model, capture=capture), Destination(out, force), False, as_json, connect)


@app.command()
def ratings(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="What listeners saved from the page.")],
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Add listeners' ratings to their test. The model's report then shows them."""
    sheets = []
    for path in files:
        try:
            sheets.append(msgspec.json.decode(read_text(path), type=requests.RatingSheet))
        except msgspec.DecodeError as error:
            raise LabError(
                f"{path} is not a listener's ratings: {error}. Save it from the test's page again."
            ) from None
    with Client(connect) as client:
        see_through(client, client.submit(requests.Ratings(sheets=sheets)), False, as_json)
