"""The commands that need no daemon."""

from pathlib import Path
from typing import Annotated

import typer

from labctl.cli import options as o
from labctl.cli.commands.importing import Channel, Delay, Holdout, Volts
from labctl.cli.commands.work import Budget, Family, Iterations, LfoPhase, LfoRate, Seed, TargetEsr
from labd.protocol.formats import FORMATS

_SUFFIXES = dict.fromkeys(one.suffix for one in FORMATS.values() if "table" not in one.of)
_ENDINGS = f"May be repeated. Ends in {', '.join(_SUFFIXES)}"
Dry = Annotated[Path, typer.Argument(metavar="DRY", help="What went into the device.")]
Wet = Annotated[Path, typer.Argument(metavar="WET", help="What came out of it.")]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model's .h5 file, or an A2 .nam file.")]


# fmt: off
def fit(
    dry: Dry, wet: Wet,
    outs: Annotated[list[Path], typer.Option("--out", metavar="FILE", help=f"{_ENDINGS}, or .html for a report.")],
    name: Annotated[str | None, typer.Option(help="What a DAW calls it.", show_default="the first --out")] = None,
    model: Family = "auto", target_esr: TargetEsr = None,
    from_model: Annotated[
        Path | None, typer.Option("--from", metavar="MODEL", help="Go on from this .h5 file of the same recordings.")
    ] = None,
    budget: Budget = None, iterations: Iterations = None, seed: Seed = 0,
    target: o.Target = None, holdout: Holdout = None, delay: Delay = None,
    input_channel: Channel = None, output_channel: Channel = None,
    input_volts: Volts = None, output_volts: Volts = None, author: o.Author = None, force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Make a plugin or a .nam file from a dry and a wet recording, and say how close it is."""
    from labd.cli.two_files import fit_files

    search = {"budget_s": budget, "iterations": iterations, "seed": seed}
    options = {
        "name": name, "model": model, "holdout": holdout, "delay_samples": delay, "input_channel": input_channel,
        "output_channel": output_channel, "input_volts": input_volts, "output_volts": output_volts,
        "target_esr": target_esr, "from_model": from_model,
    }
    exporting = search | {"target": target, "author": author, "force": force}
    raise typer.Exit(not fit_files(dry, wet, outs, options | search, exporting, as_json))


def export(
    source: ModelFile,
    outs: Annotated[list[Path], typer.Option("--out", metavar="FILE", help=f"{_ENDINGS}.")],
    name: Annotated[str | None, typer.Option(help="What a DAW calls it.", show_default="as it was fitted")] = None,
    knob: o.Knob = None, target: o.Target = None, author: o.Author = None, force: o.Force = False,
    budget: Budget = None, iterations: Iterations = None, seed: Seed = 0, as_json: o.Json = False,
) -> None:
    """Make a plugin or another format from a model's file."""
    from labd.cli.two_files import export_file

    search = {"budget_s": budget, "iterations": iterations, "seed": seed}
    options = search | {"knobs": o.parse_knobs(knob), "target": target, "name": name, "author": author, "force": force}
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
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="An A2 .nam file.")], dry: Dry, wet: Wet,
    delay: Delay = None, input_channel: Channel = None, output_channel: Channel = None, input_volts: Volts = None,
    as_json: o.Json = False,
) -> None:
    """Score somebody's capture against a dry and a wet recording of the device."""
    from labd.cli.two_files import evaluate_file

    options = {"input_channel": input_channel, "output_channel": output_channel, "input_volts": input_volts}
    evaluate_file(model, dry, wet, options | {"delay_samples": delay}, as_json)
# fmt: on
