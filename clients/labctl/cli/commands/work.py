"""The commands that start a job."""

from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from msgspec.structs import replace

from labctl.cli import options as o
from labctl.cli.following import make_file, see_through
from labctl.cli.nam_files import files_named, model_named
from labctl.cli.saving import Destination
from labctl.client import Client
from labd.errors import LabError
from labd.protocol import limits, requests
from labd.protocol.errors import RpcError
from labd.protocol.replacing import spare_inputs

app = typer.Typer()


class Method(StrEnum):
    REFINED = "refined"
    PAPER = "paper"


Family = Annotated[
    str, typer.Option("--model", metavar="NAME", help="auto, best, or one family, such as cascade or neural.")
]
MethodOption = Annotated[Method, typer.Option(help="paper stops where the paper stops.")]
Budget = Annotated[float | None, typer.Option(metavar="SECONDS", min=0.1, help="The most time to fit or train.")]
LfoPhase = Annotated[
    float | None, typer.Option(metavar="TURNS", min=-1000, max=1000, help="The LFO's phase at the first sample.")
]
LfoRate = Annotated[
    float | None, typer.Option(metavar="HZ", min=0, max=100, help="The LFO's rate; the fitted one by default.")
]
Seed = Annotated[int, typer.Option(min=0, help="For the fit's random choices.")]
Oversampling = Annotated[Any, typer.Option(parser=int, metavar="1|2|4|8", help="For wiener-hammerstein; 8 by default.")]
TargetEsr = Annotated[
    float | None,
    typer.Option(
        metavar="ESR",
        min=1e-12,
        max=1,
        help="Go on to stronger models until the error is under this.",
        show_default="0.005",
    ),
]
FromModel = Annotated[str | None, typer.Option("--from", metavar="MODEL", help="Go on from this network or cascade.")]
Iterations = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="The most iterations of the solver, for a quick trial.")
]
Cold = Annotated[bool, typer.Option("--cold", help="Do not start from the model of a neighbouring setting.")]
Joined = Annotated[bool, typer.Option("--join", help="Then fit one model that takes the swept knobs.")]
Across = Annotated[
    list[str] | None,
    typer.Option(metavar="KNOB", help="Fit one model to the captures at all positions of this knob. May be repeated."),
]


def _turn(at: str | None, priority: int) -> dict[str, Any]:
    return {"at": o.parse_at(at), "priority": priority}


def _labels(tags: list[str] | None, notes: str) -> dict[str, Any]:
    return {"tags": tags or [], "notes": notes}


def _submit(request: requests.AnyJobRequest, connect: str | None, detach: bool, as_json: bool) -> None:
    with Client(connect) as client:
        see_through(client, client.submit(request), detach, as_json)


def _measure(
    request: requests.Measure | requests.Run,
    sweep: list[str] | None,
    join: bool,
    connect: str | None,
    detach: bool,
    as_json: bool,
) -> None:
    values = o.parse_sweeps(sweep)
    if join and not values:
        raise typer.BadParameter("there is nothing to join without --sweep.", param_hint="--join")
    with Client(connect) as client:
        queued = client.sweep(request, values) if values else client.submit(request)
        if join and isinstance(queued, list):
            joining = requests.Join(
                source=str(queued[0].sweep),
                across=list(values),
                priority=request.priority,
                tags=request.tags,
                notes=request.notes,
            )
            queued.append(client.submit(joining))
        see_through(client, queued, detach, as_json)


def _submit_each(request: requests.Classify | requests.Fit, connect: str | None, detach: bool, as_json: bool) -> None:
    """Submit the request, once for each capture if it names a sweep."""
    with Client(connect) as client:
        members = None
        # Whatever else the name may be, the daemon says best what is wrong with it.
        with suppress(RpcError):
            members = client.show(request.capture)
        if not isinstance(members, list):
            see_through(client, client.submit(request), detach, as_json)
            return
        made = [job.result["capture"] for job in members if "capture" in job.result]
        if not made:
            raise LabError(
                f"Sweep {members[0].sweep} has no captures yet. `labctl wait {members[0].sweep}` follows it."
            )
        wanted = [replace(request, capture=capture) for capture in dict.fromkeys(made)]
        see_through(client, list(map(client.submit, wanted)), detach, as_json)


# fmt: off
@app.command()
def run(
    device: o.Device, knob: o.Knob = None, sweep: o.Sweep = None, join: Joined = False,
    model: Family = "auto", method: MethodOption = Method.REFINED, budget: Budget = None, seed: Seed = 0,
    iterations: Iterations = None, oversampling: Oversampling = None, target_esr: TargetEsr = None,
    cold: Cold = False, tag: o.Tag = None, notes: o.Note = "", at: o.At = None, priority: o.Priority = 0,
    detach: o.Detach = False, as_json: o.Json = False, connect: o.Connect = None,
) -> None:
    """Measure a device, classify it, fit a model and score it."""
    request = requests.Run(
        device=device, knobs=o.parse_knobs(knob), model=model, method=method.value, oversampling=oversampling,
        cold=cold, target_esr=target_esr, budget_s=budget, iterations=iterations, seed=seed,
        **_turn(at, priority), **_labels(tag, notes),
    )
    _measure(request, sweep, join, connect, detach, as_json)


@app.command()
def measure(
    device: o.Device, knob: o.Knob = None, sweep: o.Sweep = None, join: Joined = False,
    tag: o.Tag = None, notes: o.Note = "", at: o.At = None, priority: o.Priority = 0,
    detach: o.Detach = False, as_json: o.Json = False, connect: o.Connect = None,
) -> None:
    """Record a capture of a device."""
    request = requests.Measure(device=device, knobs=o.parse_knobs(knob), **_turn(at, priority), **_labels(tag, notes))
    _measure(request, sweep, join, connect, detach, as_json)


@app.command()
def classify(
    capture: o.Capture, at: o.At = None, priority: o.Priority = 0,
    detach: o.Detach = False, as_json: o.Json = False, connect: o.Connect = None,
) -> None:
    """Say what kind of effect a capture is, or each of a sweep's."""
    _submit_each(requests.Classify(capture=capture, **_turn(at, priority)), connect, detach, as_json)


@app.command()
def fit(
    capture: Annotated[str | None, typer.Argument(
        metavar="[CAPTURE]", help="An id, or a device for its latest. With --from, that model's own by default.",
        autocompletion=o.complete_device,
    )] = None,
    across: Across = None, from_model: FromModel = None,
    model: Family = "auto", method: MethodOption = Method.REFINED, budget: Budget = None, seed: Seed = 0,
    iterations: Iterations = None, oversampling: Oversampling = None, target_esr: TargetEsr = None,
    cold: Cold = False, tag: o.Tag = None, notes: o.Note = "", at: o.At = None, priority: o.Priority = 0,
    detach: o.Detach = False, as_json: o.Json = False, connect: o.Connect = None,
) -> None:
    """Fit a model to a capture, and score it on the part held back."""
    common = {"budget_s": budget, "iterations": iterations, "seed": seed, **_turn(at, priority), **_labels(tag, notes)}
    if across and (from_model or target_esr):
        raise typer.BadParameter("it takes no --from or --target-esr. Drop them.", param_hint="--across")
    if not (capture := capture or from_model):
        raise typer.BadParameter("give a capture's id or a device, or a model with --from.", param_hint="CAPTURE")
    if across and model not in ("auto", "cascade"):
        raise typer.BadParameter("only cascade takes knobs. Drop --model.", param_hint="--across")
    if across:
        _submit(requests.Join(source=capture, across=across, **common), connect, detach, as_json)
        return
    request = requests.Fit(
        capture=capture, model=model, method=method.value, oversampling=oversampling,
        cold=cold, target_esr=target_esr, from_model=from_model, **common,
    )
    _submit_each(request, connect, detach, as_json)


@app.command()
def explore(
    device: o.Device,
    settings: Annotated[
        int, typer.Option(metavar="N", min=3, max=limits.EXPLORED_SETTINGS, help="How many settings to measure.")
    ],
    across: Annotated[
        list[str] | None, typer.Option(metavar="KNOB", help="Turn this knob. May be repeated; by default, all.")
    ] = None,
    knob: o.Knob = None, budget: Budget = None, seed: Seed = 0, iterations: Iterations = None,
    tag: o.Tag = None, notes: o.Note = "", at: o.At = None, priority: o.Priority = 0,
    detach: o.Detach = False, as_json: o.Json = False, connect: o.Connect = None,
) -> None:
    """Measure where a model with knobs is least sure, round by round, and fit it."""
    request = requests.Explore(
        device=device, settings=settings, across=across or [], knobs=o.parse_knobs(knob),
        budget_s=budget, iterations=iterations, seed=seed, **_turn(at, priority), **_labels(tag, notes),
    )
    _submit(request, connect, detach, as_json)


@app.command()
def evaluate(
    model: o.Model,
    capture: Annotated[str | None, typer.Option(help="Score on this capture, not on the model's own.")] = None,
    at: o.At = None, priority: o.Priority = 0,
    detach: o.Detach = False, as_json: o.Json = False, connect: o.Connect = None,
) -> None:
    """Score a model on audio that its fit never saw."""
    with Client(connect) as client:
        request = requests.Evaluate(model=model_named(client, model), capture=capture, **_turn(at, priority))
        see_through(client, client.submit(request), detach, as_json)


@app.command()
def render(
    model: o.Model,
    source: Annotated[Path, typer.Argument(metavar="IN")], target: Annotated[Path, typer.Argument(metavar="OUT")],
    knob: o.Knob = None, lfo_phase: LfoPhase = None, lfo_rate: LfoRate = None, force: o.Force = False,
    at: o.At = None, priority: o.Priority = 0,
    detach: o.Detach = False, as_json: o.Json = False, connect: o.Connect = None,
) -> None:
    """Play a file through a model, into a floating-point WAV file."""
    spare_inputs([target], [source, *files_named(model)])
    turn: dict[str, Any] = _turn(at, priority) | {"knobs": o.parse_knobs(knob)}
    turn |= {"lfo_phase": lfo_phase, "lfo_rate_hz": lfo_rate}
    with Client(connect) as client:
        model = model_named(client, model)
        request = requests.Render(model=model, input=client.upload(source), input_name=o.file_label(source), **turn)
        make_file(client, request, Destination(target, force), detach, as_json)


@app.command()
def stimulus(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The WAV file to write.")],
    rate: Annotated[int | None, typer.Option(metavar="HZ", help="Your project's rate; the lab's by default.")] = None,
    force: o.Force = False, as_json: o.Json = False, connect: o.Connect = None,
) -> None:
    """Write the whole measurement signal. Re-amp it, and import it with the recording."""
    with Client(connect) as client:
        make_file(client, requests.Stimulus(sample_rate=rate), Destination(out, force), False, as_json)
# fmt: on
