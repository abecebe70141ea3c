"""`labctl chain` and `labctl pack`, which make one thing of several models."""

from pathlib import Path
from typing import Annotated, Any

import typer

from labctl.cli import options as o
from labctl.cli.commands.importing import Makeup, Skip, import_requests, takes_in
from labctl.cli.commands.work import Budget, Iterations, Seed
from labctl.cli.following import follow, make_file, see_through
from labctl.cli.nam_files import files_named, model_named
from labctl.cli.output import note
from labctl.cli.saving import Destination
from labctl.client import Client
from labctl.packs import plugin_ids_in, queue_models, require_room_for_pack
from labd.errors import LabError, printable
from labd.protocol import requests
from labd.protocol.bundles import parse_target, plugin_id_at, require_room_for_bundle
from labd.protocol.formats import FORMATS, PLUGIN_FORMATS, FormatName, format_for
from labd.protocol.replacing import require_room_for_file, spare_inputs

app = typer.Typer()


# fmt: off
@app.command()
def chain(
    stages: Annotated[list[str], typer.Argument(
        metavar="STAGE...", help="In signal order: ids, devices, A2 .nam files and impulse responses.",
    )],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also export it, as the ending says.")] = None,
    name: Annotated[str | None, typer.Option(help="Its name in the lab and in a DAW.", show_default="by --out")] = None,
    knob: o.Knob = None, target: o.Target = None, author: o.Author = None, force: o.Force = False,
    budget: Budget = None, iterations: Iterations = None, seed: Seed = 0,
    tag: o.Tag = None, notes: o.Note = "", as_json: o.Json = False, connect: o.Connect = None,
) -> None:
    """Store models and impulse responses in series as one model."""
    if not out and (knob or target or author):
        raise typer.BadParameter("--knob, --target and --author are for an export. Drop them, or give --out.")
    for stage in (one for one in stages if one.lower().endswith(".h5")):
        raise LabError(f"{stage} is a model's file. Give the model's id, or join files with `labd chain`.")
    options: dict[str, Any] = {"knobs": o.parse_knobs(knob), "author": author}
    if out:
        options["format"] = file_format = format_for(out)
        spare_inputs([out], [path for stage in stages for path in files_named(stage, is_stage=True)])
        if file_format in PLUGIN_FORMATS:
            require_room_for_bundle(out, file_format, None, force)
            options |= {"target": parse_target(target), "plugin_id": plugin_id_at(out, file_format)}
        else:
            require_room_for_file(out, None, force)
    with Client(connect) as client:
        models = [model_named(client, stage, is_stage=True) for stage in stages]
        device = name or (printable(out.stem) if out else None)
        job = client.submit(requests.Chain(stages=models, device=device, tags=tag or [], notes=notes))
        if not out or "model" not in (job := client.wait(job)).result:
            see_through(client, job, False, as_json)
            return
        result = job.result
        said = [result.get("taken"), f"The chain is stored as model {result['model']}.", *result["warnings"]]
        note("\n".join(filter(None, said)))
        export = requests.Export(id=job.result["model"], budget_s=budget, iterations=iterations, seed=seed, **options)
        make_file(client, export, Destination(out, force), False, as_json)


@app.command()
def pack(
    sources: Annotated[list[str], typer.Argument(
        metavar="SOURCE...", help="A sweep, a folder or table of takes, or models, jobs and devices.",
    )],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the pack goes.")],
    name: Annotated[str | None, typer.Option(help="What the files are called.", show_default="the device's")] = None,
    author: o.Author = None, gear_type: o.GearType = None, tone_type: o.ToneType = None,
    loudness: Annotated[float, typer.Option(metavar="DBFS", min=-60, max=0, help="Of every .nam file.")] = -18,
    formats: Annotated[list[str] | None, typer.Option(
        "--format", metavar="NAME", help="May be repeated.", show_default="nam, vst3 and lv2",
    )] = None,
    targets: Annotated[list[str] | None, typer.Option(
        "--target", metavar="SYSTEM", help="Build the plugin for linux, windows or macos. May be repeated.",
    )] = None,
    demo: Annotated[Path | None, typer.Option(metavar="DRY", help="Your own playing, for the demos.")] = None,
    dry: Annotated[Path | None, typer.Option("--input", metavar="DRY", help="What went into a folder's takes.")] = None,
    skip: Skip = None, makeup: Makeup = None, force: o.Force = False,
    budget: Budget = None, iterations: Iterations = None, seed: Seed = 0,
    detach: o.Detach = False, as_json: o.Json = False, connect: o.Connect = None,
) -> None:
    """Make what a seller of captures ships: a .nam file and a demo for each setting, a plugin, and a page."""
    require_room_for_pack(out, force)
    search: dict[str, Any] = {"budget_s": budget, "iterations": iterations, "seed": seed}
    options: dict[str, Any] = {
        "name": name, "author": author, "gear_type": gear_type, "tone_type": tone_type, "loudness_dbfs": loudness,
        "targets": [parse_target(one) for one in targets or [""]], "plugin_ids": plugin_ids_in(out), **search,
    }
    options |= {"formats": _checked_formats(formats)} if formats else {}
    with Client(connect) as client:
        options["demo"] = client.upload(demo) if demo else None
        named = []
        wants_plugin = not formats or not set(formats).isdisjoint(PLUGIN_FORMATS)
        for source in sources:
            if (path := Path(source)).is_dir() or path.suffix.lower() == ".csv":
                device = name or printable(path.resolve().stem)
                takes = takes_in(client, path, device, dry, skip, makeup)
                wanted = import_requests(client, requests.Import(device=device, input="", output=""), takes)
                source = str(follow(client, client.plan([requests.Sweep(request=one) for one in wanted]))[0].sweep)
            elif path.is_file() and not files_named(source):
                raise LabError(f"{source} is one file. Give a folder or a CSV table of takes, or a sweep or models.")
            elif skip or makeup or dry:
                raise typer.BadParameter("--input, --skip and --makeup are for a folder or a table of takes.")
            named += queue_models(client, model_named(client, source), search, wants_plugin)
        make_file(client, requests.Pack(sources=named, **options), Destination(out, force), detach, as_json)
# fmt: on


def _checked_formats(names: list[str]) -> list[FormatName]:
    able = [name for name, one in FORMATS.items() if "table" not in one.of]
    for name in set(names) - set(able):
        raise LabError(f"A pack has no format '{name}'. Choose from {', '.join(able)}.")
    return names
