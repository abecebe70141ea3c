"""Works out which artifacts an export or a set of ratings is of."""

from contextlib import suppress

from labd.errors import LabError, Message
from labd.jobs.kinds.choices import describe_choice
from labd.jobs.kinds.description import Sources
from labd.jobs.kinds.packs import presets_of
from labd.jobs.kinds.task import Inputs
from labd.models.families import A2_NETWORKS
from labd.protocol import requests
from labd.protocol.formats import FORMATS
from labd.protocol.replies import INTERFACE, Artifact, Job, Result
from labd.protocol.requests import Knobs
from labd.protocol.summaries import RatingsSummary, captures_of, model_of, summary_of
from labd.protocol.tables import FlatRow, history_rows, sweep_rows
from labd.store.lookup import Records, find_anything, find_artifact, find_model, find_sweep, not_deleted


def table_of(records: Records, name: str) -> list[FlatRow]:
    """Return the rows of a sweep's or a device's CSV file."""
    if members := find_sweep(records, name):
        return sweep_rows(members)
    device = INTERFACE if name == "interface" else name
    history = [one for kind in ("check", "evaluation") for one in records.catalogue.index.artifacts(device, kind)]
    if not history:
        raise LabError(_no_table(records, name))
    return history_rows(history)


def _no_table(records: Records, name: str) -> str:
    problem = f"A table is of a sweep, or of a device's checks and scores, and '{name}' is neither."
    with suppress(LabError):
        device = find_anything(records, name).device
        if records.catalogue.index.artifacts(device, "evaluation", 1):
            return export_instead(f"{problem} Export those of {device}.", device, "csv", device)
    return f"{problem} Give one of those."


def export_instead(text: str, name: str, file_format: str, device: str, knobs: Knobs | None = None) -> Message:
    """Return a refusal with the facts of another export, which would work."""
    return Message(text, "export-instead", id=name, format=file_format, device=device, knobs=knobs or {})


def needs_training(request: requests.Export, model: Artifact) -> bool:
    """Return whether a .nam file of the model does. An A2 one does not, unless a budget asks for both sizes."""
    return model.summary["family"] not in A2_NETWORKS or bool(request.budget_s or request.iterations)


def for_export(request: requests.Export, sources: Sources) -> Inputs:
    if "table" in FORMATS[request.format].of:
        return Inputs(rows=table_of(sources.records, request.id))
    exported = _exported(sources.records, request)
    choice = describe_choice(sources.records, request.id, exported) | Result(exported=exported.id)
    return Inputs(exported=exported, choice=choice, presets=presets_of(sources.records, exported))


def _exported(records: Records, request: requests.Export) -> Artifact:
    name = request.id
    if members := find_sweep(records, name):
        problem = f"{name} is a sweep, and this format holds one result."
        device = members[0].device
        if models := [job.result["model"] for job in members if "model" in job.result]:
            raise LabError(export_instead(f"{problem} Name one, such as its first.", models[0], request.format, device))
        raise LabError(export_instead(f"{problem} Its scores make a table.", str(members[0].sweep), "csv", device))
    found = find_anything(records, name)
    file_format = FORMATS[request.format]
    if file_format.of == ("capture",):
        return find_artifact(records, name, "capture")
    needs_model = file_format.of == ("model",)
    if needs_model and found.device != name:
        _require_model(records, found, request)
    if isinstance(found, Job):
        has_model = "model" in found.result
    elif found.device == name:
        has_model = bool(records.catalogue.index.artifacts(name, "model", 1))
    elif not needs_model and {"any", found.kind}.intersection(file_format.of):
        return not_deleted(found)
    else:
        has_model = True
    # A device or a job stands for its model, or failing that its capture.
    if has_model or needs_model:
        return find_model(records, name, bool(request.knobs), file_format.needs_blocks)
    return find_artifact(records, name, "capture")


def _require_model(records: Records, found: Job | Artifact, request: requests.Export) -> None:
    """Refuse anything but a model, and name the related model or the fit that would make one."""
    if isinstance(found, Job):
        if "model" in found.result or not found.state.finished:
            return
        model, capture = None, found.result.get("capture")
    elif not_deleted(found).kind == "model":
        return
    else:
        model, capture = model_of(found), found.id if found.kind == "capture" else next(iter(captures_of(found)), None)
    stored = records.catalogue.index.artifacts(found.device, "model")
    fitting = (one.id for one in stored if (one.id == model if model else capture in captures_of(one)))
    problem = f"The format {request.format} takes a model, and {found.id} is of kind '{found.kind}'."
    if model := next(fitting, None):
        raise LabError(
            export_instead(f"{problem} Its model is {model}.", model, request.format, found.device, request.knobs)
        )
    if capture:
        raise LabError(Message(f"{problem} Fit one first.", "fit-first", name=capture))


def for_ratings(request: requests.Ratings, sources: Sources) -> Inputs:
    records = sources.records
    if len(tests := {sheet.test for sheet in request.sheets}) > 1:
        raise LabError("These ratings are of different listening tests. Hand in each test's on their own.")
    test = find_artifact(records, tests.pop(), "listening-test")
    stored = records.catalogue.index.artifacts(test.device, "ratings")
    earlier = (one for one in stored if summary_of(one, RatingsSummary)["test"] == test.id)
    return Inputs(listening_test=test, earlier_ratings=next(earlier, None))
