"""Works out which measurement a unit is tested against."""

import msgspec

from labd.errors import LabError, Message, prefixed
from labd.inventory.settings import find_device, full_setting
from labd.jobs.kinds.datasheets import MOST_LOOKED_AT, stored_recordings
from labd.jobs.kinds.description import Sources, Target
from labd.jobs.kinds.resolving import device_setting
from labd.protocol.knob_text import describe_knobs, describe_setting
from labd.protocol.replies import Artifact, Result
from labd.protocol.requests import Knobs, UnitTest
from labd.store.lookup import how_deleted


def _golden_of_earlier_tests(device: str, knobs: Knobs, sources: Sources) -> Artifact | None:
    index = sources.records.catalogue.index
    used = (one.summary["golden"] for one in index.artifacts(device, "test", MOST_LOOKED_AT) if one.knobs == knobs)
    # A test against another device says nothing of which of this one's measurements is the golden one.
    golden = next((one for one in map(index.artifact, used) if one and one.device == device), None)
    if golden and golden.deleted:
        raise LabError(prefixed("This batch's golden measurement is gone, so give another's id. ", how_deleted(golden)))
    if golden and golden.suspect:
        raise LabError(f"{golden.suspect} It is this batch's golden measurement, so give another's id.")
    return golden


def resolve_test(request: UnitTest, sources: Sources) -> Target:
    index = sources.records.catalogue.index
    device = find_device(sources.inventory, request.device)
    other = sources.inventory.devices.get(request.golden)
    has_any = any(index.artifacts(request.golden, kind, 1) for kind in ("datasheet", "capture"))
    stored = stored_recordings(request.golden, sources) if has_any or not other else []
    if stored and all(one.summary.get("verdict") == "fail" for one in stored):
        raise LabError(f"{request.golden} is a test that failed. Name a measurement of a good unit.")
    stored = [
        one
        for one in stored
        if not (one.suspect or one.summary.get("is_silent"))
        and one.summary.get("source") != "imported"
        and one.summary.get("verdict") != "fail"
    ]
    # One stored setting says where the knobs go.
    given = stored[0].knobs if len(stored) == 1 and not other else {}
    knobs = {name: position for name, position in given.items() if name in device.knobs} | request.knobs
    target = device_setting(msgspec.structs.replace(request, knobs=knobs), sources)
    # Knobs that only the golden device has stand at their defaults.
    shared = {
        name: at for name, at in target.knobs.items() if name in (other.knobs if other else given or target.knobs)
    }
    wanted = full_setting(request.golden, other, shared) if other else shared
    golden = next((one for one in stored if wanted.items() <= one.knobs.items()), None)
    if request.golden == request.device:
        # Later measurements under that name may be of any unit of the batch, so the golden one stays.
        golden = _golden_of_earlier_tests(request.device, target.knobs, sources) or golden
    if golden is None and given:
        raise LabError(f"{request.golden} was measured at {describe_knobs(given)}. Test at that setting.")
    if golden is None:
        text = f"No good measurement of {describe_setting(request.golden, wanted)} is stored. Make a datasheet of it."
        is_another = bool(other) and request.golden != request.device
        raise LabError(Message(text, "measure-golden", device=request.golden, knobs=wanted, is_another=is_another))
    result = Result(golden=golden.id, serial=request.serial or device.serial)
    return Target(target.device, target.knobs, result, rig=target.rig)
