"""Works out what a datasheet is of and what it still lacks."""

import os
from datetime import UTC, datetime

import msgspec

from labd.errors import LabError, Message, suggest
from labd.inventory.schema import Device
from labd.inventory.settings import full_setting, spread_positions
from labd.jobs.kinds.description import Sources, Target
from labd.jobs.kinds.task import Inputs, Unit
from labd.protocol.knob_text import describe_knobs
from labd.protocol.replies import INTERFACE, Artifact, Job, Result
from labd.protocol.requests import Datasheet, Knobs
from labd.protocol.summaries import captures_of
from labd.store.layout import new_id
from labd.store.lookup import find_anything, find_sweep, not_deleted

_POT_STEPS = 4
MOST_LOOKED_AT = 1000


def _has_test_signals(artifact: Artifact) -> bool:
    summary = artifact.summary
    return artifact.kind != "capture" or summary["source"] == "measured" or summary.get("layout") == "stimulus"


def stored_recordings(name: str, sources: Sources) -> list[Artifact]:
    """Return the recordings that a name stands for, with the one that it means most first."""
    records = sources.records
    index = records.catalogue.index
    found = [one for kind in ("datasheet", "capture") for one in index.artifacts(name, kind, MOST_LOOKED_AT)]
    found.sort(key=lambda one: one.created_at, reverse=True)
    if not found:
        named = find_sweep(records, name) or find_anything(records, name)
        if isinstance(named, Artifact):
            is_recording = not_deleted(named).kind in ("capture", "datasheet", "test")
            ids = [named.id] if is_recording else captures_of(named)
        else:
            results = [job.result for job in (named if isinstance(named, list) else [named])]
            ids = [one for result in results for one in result.get("sources", [])] or [
                str(result.get(kind)) for result in reversed(results) for kind in ("capture", "datasheet", "test")
            ]
        found = [one for one in index.each(ids) if not one.deleted]
    if not found:
        raise LabError(Message(f"{name} has no recording. Name a device, a capture or a sweep.", "measure-first"))
    if not any(map(_has_test_signals, found)):
        raise LabError(
            Message(
                f"{name} is ordinary playing, and a datasheet takes test signals. Play labd's stimulus through the "
                "device and import that, or measure it in a lab.",
                "use-stimulus",
            )
        )
    if len(devices := sorted({one.device for one in found})) > 1:
        raise LabError(f"{name} is of several devices. Name one of them: {', '.join(devices)}.")
    return list(filter(_has_test_signals, found))


def _still_valid(name: str, device: Device, sources: Sources, own_jobs: set[str]) -> list[Artifact]:
    """Return its datasheet recordings since anything was last known to change it, or the interface."""
    index = sources.records.catalogue.index
    recordings = index.artifacts(name, "datasheet", MOST_LOOKED_AT)
    failed = [index.latest_check(one, verdict="fail") for one in (name, *[INTERFACE] * bool(device.rig))]
    changes = [check.created_at for check in failed if check]
    changes += [one.created_at for one in recordings if one.options.get("fresh")]
    # A test puts another unit in its place.
    changes += [one.created_at for one in index.artifacts(name, "test", 1)]
    # Any word of a command may be a file, and most are not.
    for word in filter(None, (device.netlist, *(device.command or ()))):
        if os.path.isfile(path := os.path.join(sources.inventory.folder, word)):  # noqa: PTH113, PTH118
            changes.append(datetime.fromtimestamp(os.path.getmtime(path), UTC))  # noqa: PTH204
    entry = msgspec.json.decode(msgspec.json.encode(device))
    return [
        one
        for one in recordings
        if one.job in own_jobs or (entry == one.inventory_entry and all(one.created_at >= at for at in changes))
    ]


def _unit(name: str, knobs: Knobs, across: list[str] | None, sources: Sources, own_jobs: set[str]) -> Unit:
    device = sources.inventory.devices.get(name)
    if device is None:
        stored = stored_recordings(name, sources)
        if not any(knobs.items() <= one.knobs.items() for one in stored):
            raise LabError(f"{name} was not recorded at {describe_knobs(knobs)}. Give one of its settings.")
        return Unit(device=stored[0].device, stored=stored, knobs=knobs)
    if problem := sources.inventory.why_unavailable(name):
        raise LabError(problem)
    own = full_setting(name, device, knobs)
    for knob in (knob for knob in across or () if knob not in own):
        raise LabError(f"'{name}' has no knob '{knob}'. {suggest(knob, own)}")
    turned = (
        own | {knob: at}
        for knob in (own if across is None else across)
        for at in spread_positions(device.knobs[knob], _POT_STEPS)
    )
    wanted = {describe_knobs(setting): setting for setting in (own, *turned)}
    return Unit(
        device=name, stored=_still_valid(name, device, sources, own_jobs), knobs=own, wanted=list(wanted.values())
    )


def _units(request: Datasheet, sources: Sources, members: list[Job]) -> list[Unit]:
    """`members` are the measurements that this datasheet has queued."""
    own = {job.id for job in members}
    units = [subject := _unit(request.source, request.knobs, request.across, sources, own)]
    if request.fresh and not subject.wanted:
        raise LabError(f"{request.source} is stored, and cannot be measured again. Name a device of the inventory.")
    if request.fresh:
        subject.stored = [one for one in subject.stored if one.job in own]
    name = request.against or request.source
    if name == request.source and not request.against_knobs and request.against:
        if not request.fresh:
            raise LabError(f"Both sides are {name}. Give other knobs, or measure it afresh to compare it with before.")
        earlier = [one for one in stored_recordings(name, sources) if one.job not in own and one.knobs == subject.knobs]
        if not earlier:
            raise LabError(f"{name} has not been recorded at this setting before. Name something else to compare.")
        units.append(Unit(device=name, stored=earlier[:1]))
    elif request.against or request.against_knobs:
        device = sources.inventory.devices.get(name)
        known = sources.inventory.devices.get(subject.device)
        is_alike = name == request.source or (device and known and device.knobs == known.knobs)
        units.append(
            other := _unit(name, (request.knobs if is_alike else {}) | request.against_knobs, [], sources, own)
        )
        other.stored = subject.stored if name == request.source else other.stored
    for unit in units:
        unit.tried = [job for job in members if job.device == unit.device]
    return units


def resolve(request: Datasheet, sources: Sources) -> Target:
    units = _units(request, sources, [])
    names = filter(None, (request.source, request.against))
    awaited = [job.id for name in names for job in find_sweep(sources.records, name) if not job.state.finished]
    sweep = new_id() if any(unit.wanted for unit in units) else None
    result = Result(awaited=awaited) if awaited else Result()
    return Target(units[0].device, units[0].knobs, result, after_sweep=sweep, sweep=sweep)


def find_inputs(job: Job, sources: Sources) -> Inputs:
    members = sources.records.catalogue.jobs_in_sweep(job.sweep) if job.sweep else []
    request = msgspec.convert(job.request, Datasheet)
    return Inputs(units=_units(request, sources, [member for member in members if member.id != job.id]))
