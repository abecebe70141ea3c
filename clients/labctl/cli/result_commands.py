"""The commands that take results out of the lab, and ratings in."""

import itertools
import tempfile
import zipfile
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer
from msgspec.structs import replace

from labctl.cli import options as o
from labctl.cli.following import see_through
from labctl.cli.formatting import brief, print_job
from labctl.cli.output import note, print_table, say
from labctl.cli.work_commands import Budget, Iterations, Seed, require_writable
from labctl.client import Client
from labd.protocol import requests
from labd.protocol.bundles import parse_target, require_room_for_bundle
from labd.protocol.errors import LabError
from labd.protocol.formats import PLUGIN_FORMATS, SUFFIXES, file_stem
from labd.protocol.replies import Job, State, describe_setting
from labd.protocol.text import read_text
from labd.protocol.times import parse_duration

app = typer.Typer()
Out = Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")]
_FORMATS_BY_SETTING = ("nam", "faust", "wav")
_MOST_FILES = 200


class Format(StrEnum):
    VST3 = "vst3"
    LV2 = "lv2"
    FAUST = "faust"
    NAM = "nam"
    NAM_EXACT = "nam-exact"
    WAV = "wav"
    JSON = "json"
    H5 = "h5"
    CSV = "csv"


def _make_file(request: requests.AnyJobRequest, out: Path, detach: bool, as_json: bool, connect: str | None) -> None:
    file_format = request.format if isinstance(request, requests.Export) else ""
    is_wav = file_format == "wav"
    if file_format in PLUGIN_FORMATS:
        require_room_for_bundle(out, file_format)
    elif not (is_wav and out.is_dir()):
        require_writable(out)
    with Client(connect) as client:

        def fetch(job: Job) -> None:
            if is_wav and "capture" in job.result:
                _fetch_pair(client, job, out)
                return
            (client.download_plugin if file_format in PLUGIN_FORMATS else client.download)(job.id, out)
            note(f"Wrote {out}.")

        job = client.submit(request)
        see_through(client, job, detach, as_json, fetch, paths={job.id: out})


def _fetch_pair(client: Client, job: Job, out: Path) -> None:
    """NAME.wav becomes NAME-input.wav and NAME-output.wav. Anything else is a folder."""
    with tempfile.TemporaryDirectory() as folder:
        client.download(job.id, Path(folder, "pair.zip"))
        with zipfile.ZipFile(Path(folder, "pair.zip")) as archive:
            for name in ("input.wav", "output.wav"):
                path = out.with_name(f"{out.stem}-{name}") if out.suffix.lower() == ".wav" else out / name
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(archive.read(name))
                note(f"Wrote {path}.")


@app.command()
def report(
    out: Out,
    name: Annotated[
        str | None,
        typer.Argument(metavar="[ID]", help="A run, a sweep, a device or `interface`. By default, last night."),
    ] = None,
    last: Annotated[str | None, typer.Option(metavar="DURATION", help="How far back to go; 24h by default.")] = None,
    at: o.At = None,
    priority: o.Priority = 0,
    detach: o.Detach = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Write a report as one HTML file that works offline."""
    since = datetime.now(UTC) - parse_duration(last) if last else None
    _make_file(
        requests.Report(id=name, since=since, at=o.parse_at(at), priority=priority), out, detach, as_json, connect
    )


@app.command()
def export(
    name: Annotated[str, typer.Argument(metavar="ID", help="An artifact, a job, a sweep or a device.")],
    file_format: Annotated[Format, typer.Option("--format")],
    out: Out,
    knob: o.Knob = None,
    sweep: o.Sweep = None,
    target: o.Target = None,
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
    if file_format in PLUGIN_FORMATS:
        # The daemon may run on another kind of machine.
        target = parse_target(target)
    knobs: Any = o.parse_knobs(knob)
    request = requests.Export(
        id=name, format=file_format.value, knobs=knobs, budget_s=budget, iterations=iterations, seed=seed,
        target=target, at=o.parse_at(at), priority=priority,
    )  # fmt: skip
    if sweep:
        _export_each(request, o.parse_sweeps(sweep), out, detach, as_json, connect)
    else:
        _make_file(request, out, detach, as_json, connect)


def _export_each(
    request: requests.Export,
    values: dict[str, list[Any]],
    folder: Path,
    detach: bool,
    as_json: bool,
    connect: str | None,
) -> None:
    """A file for each setting of a model with knobs, named by it."""
    suffix = SUFFIXES[request.format]
    if request.format in PLUGIN_FORMATS:
        raise typer.BadParameter("one plugin has all the settings, as live knobs. Drop it.", param_hint="--sweep")
    if request.format not in _FORMATS_BY_SETTING:
        raise typer.BadParameter(f"--format {request.format} has no file for each setting.", param_hint="--sweep")
    if folder.suffix.lower() == suffix or folder.is_file():
        raise typer.BadParameter("with --sweep, name a folder for the files.", param_hint="--out")
    settings = [dict(zip(values, row, strict=True)) for row in itertools.product(*values.values())]
    if not 0 < len(settings) <= _MOST_FILES:
        raise typer.BadParameter(f"give 1 to {_MOST_FILES} settings, not {len(settings)}.", param_hint="--sweep")
    with Client(connect) as client:
        folder.mkdir(parents=True, exist_ok=True)
        require_writable(folder / f"model{suffix}")
        paths = {}
        jobs = []
        for setting in settings:
            jobs.append(client.submit(replace(request, knobs=request.knobs | setting)))
            stem = file_stem(describe_setting(jobs[-1].device, setting))
            paths[jobs[-1].id] = folder / f"{stem}{suffix}"

        def fetch(job: Job) -> None:
            client.download(job.id, paths[job.id])
            note(f"Wrote {paths[job.id]}: {brief(job.result['figures'])}.")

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
            f"{row['correlation']:.4f}",
            f"{row['spectral_distance_db']:.2f} dB",
            f"{row['noise_to_mask_db']:.1f} dB",
            f"{row['aliasing_db']:.0f} dB",
        )
        for row in figures["models"]
    ]
    headers = ("model", "family", "of", "ESR", "correlation", "spectral distance", "noise to mask", "aliases")
    print_table(headers, rows, "", minor=("spectral distance", "correlation", "of"))
    say(f"On the same {figures['scored_s']:.1f} s of capture {job.result['capture']}, which no fit saw.")
    for text in filter(None, [job.result.get("taken"), *job.result["warnings"]]):
        note(text)


@app.command()
def compare(
    models: Annotated[list[str], typer.Argument(metavar="MODEL...", help="Two to twelve ids, jobs or devices.")],
    capture: Annotated[str | None, typer.Option(help="Score on this capture, not on the first model's own.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a page with players.")] = None,
    at: o.At = None,
    priority: o.Priority = 0,
    detach: o.Detach = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Score models on the same audio, best first."""
    if not 2 <= len(models) <= 12:
        raise typer.BadParameter("give two to twelve. `labctl list --sort score` shows them.", param_hint="MODEL...")
    if out:
        require_writable(out)
        if out.suffix.lower() not in ("", ".html", ".htm"):
            raise typer.BadParameter("the page is HTML. Name it *.html, or use --json.", param_hint="--out")
    with Client(connect) as client:

        def fetch(job: Job) -> None:
            if out:
                client.download(job.id, out)
                note(f"Wrote {out}.")

        job = client.submit(requests.Compare(models=models, capture=capture, at=o.parse_at(at), priority=priority))
        see_through(client, job, detach, as_json, fetch, _print_comparison, paths={job.id: out} if out else None)


@app.command("listening-test")
def listening_test(
    model: o.Model,
    out: Out,
    capture: Annotated[str | None, typer.Option(help="Take the items from this capture, not the model's own.")] = None,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Write a page on which listeners rate a model against a hidden reference."""
    _make_file(requests.ListeningTest(model=model, capture=capture), out, False, as_json, connect)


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
