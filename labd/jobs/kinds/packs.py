"""Works out which models a pack is of, and the names that a model's measured settings have."""

from labd.errors import LabError
from labd.jobs.kinds.description import Sources, Target
from labd.jobs.kinds.task import Inputs
from labd.protocol import requests
from labd.protocol.bundles import parse_target
from labd.protocol.formats import FORMATS
from labd.protocol.replies import Artifact, Job, Result
from labd.protocol.summaries import captures_of, knobs_taken_by
from labd.store.lookup import Records, find_anything, find_model, find_sweep


def presets_of(records: Records, model: Artifact) -> dict[str, requests.Knobs]:
    """Return the measured settings of a model with knobs by their tags. A tag that all of them have names none."""
    captures = list(records.catalogue.index.each(captures_of(model))) if model.kind == "model" else []
    if len(captures) < 2:
        return {}
    common = set.intersection(*(set(capture.tags) for capture in captures))
    presets: dict[str, requests.Knobs] = {}
    for capture in captures:
        stem = name = " ".join(tag.replace("_", " ") for tag in capture.tags if tag not in common)
        if stem:
            for number in range(2, len(captures) + 1):
                name = f"{stem} {number}" if name in presets else name
            presets[name] = {knob: capture.knobs[knob] for knob in knobs_taken_by(model)}
    return presets


def resolve(request: requests.Pack, sources: Sources) -> Target:
    for name in request.formats:
        if not {"model", "any"}.intersection(FORMATS[name].of):
            raise LabError(f"The format {name} holds no model. Drop it.")
    for target in request.targets:
        parse_target(target)
    found = [one for name in request.sources for one in _named(sources.records, name)]
    return Target(
        found[0].device,
        result=Result(
            models=[one.id for one in found if isinstance(one, Artifact)],
            awaited=[one.id for one in found if isinstance(one, Job)],
        ),
        uploads=(request.demo,) if request.demo else (),
    )


def _named(records: Records, name: str) -> list[Job] | list[Artifact]:
    """A job need not have finished. A sweep stands for its jobs, and for any that joins them."""
    if members := find_sweep(records, name):
        joins = records.catalogue.jobs_after_sweep(str(members[0].sweep))
        return list({job.id: job for job in members + joins}.values())
    found = find_anything(records, name)
    return [found] if isinstance(found, Job) else [find_model(records, name)]


def find_inputs(job: Job, sources: Sources) -> Inputs:
    records = sources.records
    awaited = [records.job(one) for one in job.result["awaited"]]
    ids = [*job.result["models"], *(one.result["model"] for one in awaited if "model" in one.result)]
    models = [one for one in records.catalogue.index.each(dict.fromkeys(ids)) if not one.deleted]
    captures = records.catalogue.index.each({capture for one in models for capture in captures_of(one)})
    scores = filter(None, map(records.catalogue.index.own_evaluation, models))
    return Inputs(
        artifacts=[*models, *captures, *scores],
        jobs=awaited,
        presets={name: knobs for one in models for name, knobs in presets_of(records, one).items()},
    )
