"""Works out which artifacts an export or a set of ratings is of."""

from contextlib import suppress

from labd.errors import LabError
from labd.jobs.kinds.choices import describe_choice
from labd.jobs.kinds.description import Sources
from labd.jobs.kinds.task import Inputs
from labd.protocol import requests
from labd.protocol.formats import MODEL_FORMATS, PLUGIN_FORMATS, export_command
from labd.protocol.replies import INTERFACE, Artifact, Job, Result
from labd.protocol.summaries import RatingsSummary, captures_of, model_of, summary_of
from labd.protocol.tables import FlatRow, history_rows, sweep_rows
from labd.store.lookup import Records, find_anything, find_artifact, find_model, find_sweep, not_deleted


def table_of(records: Records, name: str) -> list[FlatRow]:
    """The rows of a sweep's or a device's CSV file."""
    if members := find_sweep(records, name):
        return sweep_rows(members)
    device = INTERFACE if name == "interface" else name
    history = [one for kind in ("check", "evaluation") for one in records.catalogue.index.artifacts(device, kind)]
    if not history:
        problem = f"CSV is of a sweep, or of a device's checks and scores, and '{name}' is neither."
        raise LabError(f"{problem} {_table_instead(records, name)}")
    return history_rows(history)


def _table_instead(records: Records, name: str) -> str:
    with suppress(LabError):
        device = find_anything(records, name).device
        if records.catalogue.index.artifacts(device, "evaluation", 1):
            return f"This works: {export_command(device, 'csv', device)}"
    return "Give one of those."


def for_export(request: requests.Export, sources: Sources) -> Inputs:
    if request.format == "csv":
        return Inputs(rows=table_of(sources.records, request.id))
    exported = _exported(sources.records, request)
    choice = describe_choice(sources.records, request.id, exported) | Result(exported=exported.id)
    return Inputs(exported=exported, choice=choice)


def _exported(records: Records, request: requests.Export) -> Artifact:
    name = request.id
    if members := find_sweep(records, name):
        command = export_command(str(members[0].sweep), "csv", members[0].device)
        models = [job.result["model"] for job in members if "model" in job.result]
        remedy = f"For its scores: {command}"
        if models:
            remedy = f"For its first: {export_command(models[0], request.format, members[0].device)}"
        raise LabError(f"{name} is a sweep, and this format holds one result. {remedy}")
    found = find_anything(records, name)
    if request.format in MODEL_FORMATS and found.device != name:
        _require_model(records, found, request)
    if isinstance(found, Job):
        has_model = "model" in found.result
    elif found.device == name:
        has_model = bool(records.catalogue.index.artifacts(name, "model", 1))
    elif request.format in ("json", "h5") or (request.format, found.kind) == ("wav", "capture"):
        return not_deleted(found)
    else:
        has_model = True
    # A device or a job stands for its model, or failing that its capture.
    if has_model or request.format in MODEL_FORMATS:
        return find_model(records, name, bool(request.knobs), as_blocks=request.format in ("faust", *PLUGIN_FORMATS))
    return find_artifact(records, name, "capture")


def _require_model(records: Records, found: Job | Artifact, request: requests.Export) -> None:
    """For anything else that a model came from or led to, it names that model, or the fit that would make one."""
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
    problem = f"--format {request.format} takes a model, and {found.id} is of kind '{found.kind}'."
    if model := next(fitting, None):
        raise LabError(f"{problem} For its model: {export_command(model, request.format, found.device, request.knobs)}")
    if capture:
        raise LabError(f"{problem} Make one first: `labctl fit {capture}`")


def for_ratings(request: requests.Ratings, sources: Sources) -> Inputs:
    records = sources.records
    if len(tests := {sheet.test for sheet in request.sheets}) > 1:
        raise LabError("These ratings are of different listening tests. Hand in each test's on their own.")
    test = find_artifact(records, tests.pop(), "listening-test")
    stored = records.catalogue.index.artifacts(test.device, "ratings")
    earlier = (one for one in stored if summary_of(one, RatingsSummary)["test"] == test.id)
    return Inputs(listening_test=test, earlier_ratings=next(earlier, None))
