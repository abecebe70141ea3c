"""Which artifacts the lab still depends on, and so must not be deleted."""

from collections.abc import Iterator
from contextlib import suppress

from labd.errors import LabError
from labd.jobs.kinds.description import Sources
from labd.jobs.kinds.inputs import models_of
from labd.protocol.replies import Job
from labd.protocol.summaries import ARTIFACT_KINDS, captures_of


def protected(sources: Sources) -> dict[str, str]:
    """Return why each artifact must not be deleted, by id, in words that complete "It ..."."""
    index = sources.records.catalogue.index
    reasons = {
        needed: f"is needed by job {job.id}; wait for that, or cancel it"
        for job in sources.records.jobs.values()
        if not job.is_view
        for needed in _needed_by(job, sources)
    }
    reasons |= dict.fromkeys(index.baselines(), "is a drift baseline, until a check resets it")
    calibrations = (check.id for check in index.latest_calibrations())
    return reasons | dict.fromkeys(calibrations, "is the latest calibration of its kind, until another replaces it")


def _needed_by(job: Job, sources: Sources) -> Iterator[str]:
    yield from (str(job.result.get(kind)) for kind in (*ARTIFACT_KINDS, "from_model", "golden") if kind in job.result)
    yield from job.result.get("captures", [])
    # A score leaves out whatever audio these hold.
    for model in sources.records.catalogue.index.each(models_of(job)):
        yield model.id
        yield from captures_of(model)
    step = next(step for step in sources.kinds[job.kind].steps if step.name == job.step)
    # All that a step on the rig needs is protected in its own right.
    if step.rig is None:
        with suppress(LabError):
            yield from step.find_inputs(job, sources).needed_ids()
