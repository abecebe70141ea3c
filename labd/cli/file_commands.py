"""The commands that need no daemon."""

from pathlib import Path
from typing import Annotated, Any

import typer

from labctl.cli import options as o
from labctl.cli.commands.importing import Channel, Delay, Holdout, Makeup, Skip, Volts
from labctl.cli.commands.work import Budget, Family, Iterations, LfoPhase, LfoRate, Seed, TargetEsr
from labctl.cli.output import note
from labctl.takes import find_takes, selected
from labd.errors import printable
from labd.protocol.formats import ENDINGS

_ENDINGS = f"May be repeated. Ends in {', '.join(ENDINGS)}"
Dry = Annotated[Path, typer.Argument(metavar="DRY", help="What went into the device.")]
Wet = Annotated[Path, typer.Argument(metavar="WET", help="What came out of it.")]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model's .h5 file, or an A2 .nam file.")]


def _metadata(
    author: str | None, gear_type: str | None, tone_type: str | None, loudness: float | None
) -> dict[str, Any]:
    return {"author": author, "gear_type": gear_type, "tone_type": tone_type, "loudness_dbfs": loudness}


# fmt: off
def fit(
    dry: Annotated[Path, typer.Argument(metavar="DRY", help="What went into the device, or a folder of takes.")],
    outs: Annotated[list[Path], typer.Option("--out", metavar="FILE", help=f"{_ENDINGS}, or .html for a report.")],
    wet: Annotated[Path | None, typer.Argument(metavar="[WET]", help="What came out, or a folder of takes.")] = None,
    name: Annotated[str | None, typer.Option(help="What a DAW calls it.", show_default="the first --out")] = None,
    model: Family = "auto", target_esr: TargetEsr = None,
    from_model: Annotated[
        Path | None, typer.Option("--from", metavar="MODEL", help="Go on from this .h5 file of the same recordings.")
    ] = None,
    budget: Budget = None, iterations: Iterations = None, seed: Seed = 0,
    target: o.Target = None, holdout: Holdout = None, delay: Delay = None,
    input_channel: Channel = None, output_channel: Channel = None,
    input_volts: Volts = None, output_volts: Volts = None, skip: Skip = None, makeup: Makeup = None,
    author: o.Author = None, gear_type: o.GearType = None, tone_type: o.ToneType = None, loudness: o.Loudness = None,
    force: o.Force = False, as_json: o.Json = False,
) -> None:
    """Make a plugin or a .nam file from a dry and a wet recording, and say how close it is.

    A folder of takes with their settings in the file names gives one model with knobs.
    """
    from labd.cli.several_files import fit_takes
    from labd.cli.two_files import fit_files

    search = {"budget_s": budget, "iterations": iterations, "seed": seed}
    importing = {
        "holdout": holdout, "delay_samples": delay, "input_channel": input_channel, "output_channel": output_channel,
        "input_volts": input_volts, "output_volts": output_volts,
    }
    exporting = search | {"target": target, "force": force} | _metadata(author, gear_type, tone_type, loudness)
    source = wet or dry
    if source.is_dir() or source.suffix.lower() == ".csv":
        if model not in ("auto", "cascade") or target_esr or from_model:
            raise typer.BadParameter("a folder of takes gives a cascade. Drop --model, --target-esr and --from.")
        name = name or printable(outs[0].stem)
        takes = selected(find_takes(source, name, dry if wet else None, {}, note), skip or [], makeup or [])
        raise typer.Exit(not fit_takes(takes, name, outs, importing, exporting, as_json))
    if wet is None or skip or makeup:
        raise typer.BadParameter("give a dry and a wet file, or a folder of takes. --skip and --makeup need a folder.")
    options = {"name": name, "model": model, "target_esr": target_esr, "from_model": from_model}
    raise typer.Exit(not fit_files(dry, wet, outs, options | importing | search, exporting, as_json))


def capture(
    outs: Annotated[list[Path], typer.Option("--out", metavar="FILE", help=f"{_ENDINGS}, or .html for a report.")],
    knob: Annotated[list[str] | None, typer.Option(
        metavar="NAME[=A,B,C]", help="A knob that turns in the model, and the positions to record. May be repeated.",
    )] = None,
    name: Annotated[str | None, typer.Option(help="What a DAW calls it.", show_default="the first --out")] = None,
    safe_volts: Annotated[float, typer.Option(
        min=0.001, max=1000, help="The highest peak that the device may get. A loud guitar gives about 1.",
    )] = 1.0,
    setup: Annotated[bool, typer.Option("--setup", help="Ask for the interface, channels and volts again.")] = False,
    target: o.Target = None,
    author: o.Author = None, gear_type: o.GearType = None, tone_type: o.ToneType = None, loudness: o.Loudness = None,
    force: o.Force = False,
    budget: Budget = None, iterations: Iterations = None, seed: Seed = 0, as_json: o.Json = False,
) -> None:
    """Record a pedal or an amplifier through your audio interface, and make a plugin or a .nam file of it."""
    from labd.cli.capture import capture_device

    options: dict[str, Any] = {"target": target, "name": name, "force": force}
    options |= {"budget_s": budget, "iterations": iterations, "seed": seed}
    options |= _metadata(author, gear_type, tone_type, loudness)
    raise typer.Exit(not capture_device(outs, knob or [], safe_volts, setup, options, as_json))


def chain(
    stages: Annotated[list[Path], typer.Argument(
        metavar="STAGE...", help="In signal order: .h5 files, A2 .nam files and impulse responses.",
    )],
    outs: Annotated[list[Path], typer.Option("--out", metavar="FILE", help=f"{_ENDINGS}.")],
    name: Annotated[str | None, typer.Option(help="What a DAW calls it.", show_default="the first --out")] = None,
    knob: o.Knob = None, target: o.Target = None,
    author: o.Author = None, gear_type: o.GearType = None, tone_type: o.ToneType = None, loudness: o.Loudness = None,
    force: o.Force = False,
    budget: Budget = None, iterations: Iterations = None, seed: Seed = 0, as_json: o.Json = False,
) -> None:
    """Make one plugin or model of a pedal, an amplifier, a cabinet and whatever else, in series."""
    from labd.cli.several_files import chain_files

    options: dict[str, Any] = {"knobs": o.parse_knobs(knob), "target": target, "name": name, "force": force}
    options |= {"budget_s": budget, "iterations": iterations, "seed": seed}
    options |= _metadata(author, gear_type, tone_type, loudness)
    raise typer.Exit(not chain_files(stages, outs, options, as_json))


def export(
    source: ModelFile,
    outs: Annotated[list[Path], typer.Option("--out", metavar="FILE", help=f"{_ENDINGS}.")],
    name: Annotated[str | None, typer.Option(help="What a DAW calls it.", show_default="as it was fitted")] = None,
    knob: o.Knob = None, target: o.Target = None,
    author: o.Author = None, gear_type: o.GearType = None, tone_type: o.ToneType = None, loudness: o.Loudness = None,
    force: o.Force = False,
    budget: Budget = None, iterations: Iterations = None, seed: Seed = 0, as_json: o.Json = False,
) -> None:
    """Make a plugin or another format from a model's file."""
    from labd.cli.two_files import export_file

    search = {"budget_s": budget, "iterations": iterations, "seed": seed}
    options = search | {"knobs": o.parse_knobs(knob), "target": target, "name": name, "force": force}
    options |= _metadata(author, gear_type, tone_type, loudness)
    raise typer.Exit(not export_file(source, outs, options, as_json))


def render(
    model: ModelFile,
    source: Annotated[Path, typer.Argument(metavar="IN")], target: Annotated[Path, typer.Argument(metavar="OUT")],
    knob: o.Knob = None, lfo_phase: LfoPhase = None, lfo_rate: LfoRate = None, force: o.Force = False,
) -> None:
    """Play a file through a model's file, into a floating-point WAV file."""
    from labd.cli.two_files import render_file

    options = {"knobs": o.parse_knobs(knob), "lfo_phase": lfo_phase, "lfo_rate_hz": lfo_rate}
    render_file(model, source, target, force, options)


def evaluate(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="An A2 .nam file, or a chain's .h5 file.")],
    dry: Dry, wet: Wet,
    delay: Delay = None, input_channel: Channel = None, output_channel: Channel = None, input_volts: Volts = None,
    as_json: o.Json = False,
) -> None:
    """Score somebody's capture, or a chain, against a dry and a wet recording of the device."""
    from labd.cli.two_files import evaluate_file

    options = {"input_channel": input_channel, "output_channel": output_channel, "input_volts": input_volts}
    evaluate_file(model, dry, wet, options | {"delay_samples": delay}, as_json)
# fmt: on
