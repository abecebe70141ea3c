"""Works out which artifacts an export or a set of ratings is of."""

from labd.errors import LabError
from labd.jobs.kinds.choices import describe_choice
from labd.jobs.kinds.description import Sources
from labd.jobs.task import Inputs
from labd.protocol import requests
from labd.protocol.replies import INTERFACE, Artifact, Job
from labd.protocol.summaries import RatingsSummary, summary_of
from labd.protocol.tables import FlatRow, history_rows, sweep_rows
from labd.store.lookup import Records, find_anything, find_artifact, find_sweep, not_deleted


def table_of(records: Records, name: str) -> list[FlatRow]:
    """The rows of a sweep's or a device's CSV file."""
    if members := find_sweep(records, name):
        return sweep_rows(members)
    device = INTERFACE if name == "interface" else name
    history = [one for kind in ("check", "evaluation") for one in records.catalogue.index.artifacts(device, kind)]
    if not history:
        raise LabError(
            f"CSV is of a sweep, or of a device's checks and scores, and '{name}' is neither. Give one of those."
        )
    return history_rows(history)


def for_export(request: requests.Export, sources: Sources) -> Inputs:
    if request.format == "csv":
        return Inputs(rows=table_of(sources.records, request.id))
    exported = _exported(sources.records, request)
    return Inputs(exported=exported, choice=describe_choice(sources.records, request.id, exported))


def _exported(records: Records, request: requests.Export) -> Artifact:
    name = request.id
    found = find_anything(records, name)
    if isinstance(found, Job):
        has_model = "model" in found.result
    elif found.device == name:
        has_model = bool(records.catalogue.index.artifacts(name, "model", 1))
    elif request.format in ("json", "h5") or (request.format, found.kind) == ("wav", "capture"):
        return not_deleted(found)
    else:
        has_model = True
    # A device or a job stands for its model, or failing that its capture.
    return find_artifact(
        records, name, "model" if has_model or request.format in ("faust", "nam", "nam-exact") else "capture"
    )


def for_ratings(request: requests.Ratings, sources: Sources) -> Inputs:
    records = sources.records
    if len(tests := {sheet.test for sheet in request.sheets}) > 1:
        raise LabError("These ratings are of different listening tests. Hand in each test's on their own.")
    test = find_artifact(records, tests.pop(), "listening-test")
    stored = records.catalogue.index.artifacts(test.device, "ratings")
    earlier = (one for one in stored if summary_of(one, RatingsSummary)["test"] == test.id)
    return Inputs(listening_test=test, earlier_ratings=next(earlier, None))
