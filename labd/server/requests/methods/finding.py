"""Methods that search the stored results."""

import os
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from labd.errors import LabError, Message, suggest
from labd.jobs.kinds.selections import table_of
from labd.models.families import FAMILIES
from labd.protocol import parameters
from labd.protocol.errors import Code, RpcError
from labd.protocol.replies import INTERFACE, Share, SweepInfo, Usage
from labd.protocol.summaries import ARTIFACT_KINDS
from labd.protocol.tables import FlatRow
from labd.server.requests.rpc import Call
from labd.server.service import LabService
from labd.store.lookup import find_results, find_sweep, known_devices

S = TypeVar("S", bound=parameters.Selection)


def with_whole_names(service: LabService, selection: S) -> S:
    if selection.device == "interface" and "interface" not in known_devices(service.queue):
        selection = replace(selection, device=INTERFACE)
    if selection.sweep:
        if not (members := find_sweep(service.queue, selection.sweep)):
            raise RpcError(Code.NOT_FOUND, Message(f"No sweep '{selection.sweep}'. Give the id of one.", "list-sweeps"))
        selection = replace(selection, sweep=members[0].sweep)
    return selection


def require_tags_in_use(service: LabService, tags: list[str]) -> None:
    in_use = service.queue.catalogue.index.listing.tags() if tags else set()
    for tag in tags:
        if tag.lower() not in map(str.lower, in_use):
            raise RpcError(Code.NOT_FOUND, f"Nothing is tagged '{tag}'. {suggest(tag, in_use)}")


def require_known_names(service: LabService, selection: parameters.Selection) -> None:
    """Refuse a mistyped name in a selection that found nothing. A tag or a user may simply have no results yet."""
    devices = known_devices(service.queue) | {INTERFACE}
    for what, name, known in (
        ("device", selection.device, devices),
        ("kind", selection.kind, ARTIFACT_KINDS),
        ("model family", selection.family, FAMILIES),
    ):
        if name and name not in known:
            raise RpcError(Code.NOT_FOUND, f"No {what} '{name}'. {suggest(name, known)}")
    if selection.knobs:
        declared = [device for name, device in service.inventory.devices.items() if selection.device in (None, name)]
        stored = service.queue.catalogue.index.listing.knob_names(selection.device)
        knobs = {*stored, *(name for device in declared for name in device.knobs)}
        for name in selection.knobs.keys() - knobs:
            raise RpcError(Code.NOT_FOUND, f"No knob '{name}'. {suggest(name, knobs)}")
        for name, position in selection.knobs.items():
            if isinstance(position, str) and re.fullmatch(r"-?\d+,\d+", position):
                raise LabError(f"Write {name}={position.replace(',', '.')}, with a decimal point.")


def _page(service: LabService, params: parameters.ListArtifacts, is_whole: bool) -> msgspec.Raw:
    wanted = with_whole_names(service, params)
    if wanted.after:
        wanted = replace(wanted, after=find_results(service.queue, [wanted.after])[-1].id)
    page = service.queue.catalogue.index.listing.page(wanted, "artifacts" if is_whole else "listing")
    if wanted.strict and len(page) == len(b"[]"):
        require_known_names(service, wanted)
    return page


def artifacts(service: LabService, params: parameters.ListArtifacts, call: Call) -> msgspec.Raw:
    return _page(service, params, is_whole=True)


def rows(service: LabService, params: parameters.ListArtifacts, call: Call) -> msgspec.Raw:
    return _page(service, params, is_whole=False)


def sweeps(service: LabService, params: parameters.ListArtifacts, call: Call) -> list[SweepInfo]:
    if params.deleted or params.sort != "time":
        raise LabError("Sweeps have no score, and are not deleted. List their results instead.")
    wanted = with_whole_names(service, params)
    found = service.queue.catalogue.index.listing.sweeps(wanted)
    if wanted.strict and not found:
        require_known_names(service, wanted)
    return found


def table(service: LabService, params: parameters.ById, call: Call) -> list[FlatRow]:
    return table_of(service.queue, params.id)


def _sizes(folder: Path) -> dict[str, int]:
    """Return the size in bytes of each file and folder in this one, by name."""
    sizes = {}
    # A worker may remove any of them meanwhile.
    with suppress(FileNotFoundError), os.scandir(folder) as entries:
        for entry in entries:
            with suppress(FileNotFoundError):
                is_folder = entry.is_dir(follow_symlinks=False)
                sizes[entry.name] = sum(_sizes(Path(entry)).values()) if is_folder else entry.stat().st_size
    return sizes


def usage(service: LabService, _: object, call: Call) -> Usage:
    state = service.state
    sizes = _sizes(state.artifacts)
    total = Share()
    devices, kinds, users = (defaultdict[str, Share](Share) for _ in range(3))
    for artifact_id, device, kind, user in service.queue.catalogue.index.listing.owners():
        size = sizes.get(f"{artifact_id}.h5", 0)
        for share in (total, devices[device], kinds[kind], users[user]):
            share.count += 1
            share.size_bytes += size
    trash = _sizes(state.trash)
    return Usage(
        results=total,
        devices=dict(devices),
        kinds=dict(kinds),
        users=dict(users),
        trash=Share(len(trash), sum(trash.values())),
        temporary_bytes=sum(sum(_sizes(folder).values()) for folder in (state.incoming, state.transfers, state.work)),
        catalogue_bytes=sum(path.stat().st_size for path in state.root.iterdir() if path.is_file()),
        free_bytes=service.waits.free_bytes(),
    )
