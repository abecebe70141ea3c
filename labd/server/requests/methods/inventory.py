"""Methods that edit the inventory's files. They take no key that names a program or a file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from labd.errors import LabError
from labd.inventory.editing import Table, editing, explaining_permissions, subtable, update
from labd.inventory.load import device_files
from labd.inventory.schema import without_card_number
from labd.inventory.settings import find_device
from labd.platform.users import own_user_name
from labd.protocol import parameters
from labd.protocol.replies import MAIN_RIG, DeviceInfo, LabSettings
from labd.server.requests.access import LAB_USER, role_of
from labd.server.requests.methods.devices import devices
from labd.server.requests.methods.people import require_user_name
from labd.server.requests.rpc import Call
from labd.server.service import LabService

_DEVICE_ID = re.compile(r"[^\W_][\w-]{0,59}")


def settings(service: LabService, _: object, call: Call) -> LabSettings:
    lab = service.inventory.lab
    names = {name.lower(): name for name in (*lab.users, *service.known_users(), call.user) if name != LAB_USER}
    return LabSettings(
        folder=service.inventory.folder,
        rigs=msgspec.to_builtins(lab.rigs),
        access=msgspec.to_builtins(lab.access),
        users={name: role_of(name, service.inventory).name.lower() for _, name in sorted(names.items())},
    )


@contextmanager
def _editing_lab_file(service: LabService) -> Iterator[Table]:
    folder = Path(service.inventory.folder)
    with editing(folder, folder / "lab.toml") as document:
        yield document
    service.reload()


def rename_lab(service: LabService, params: parameters.Rename, call: Call) -> LabSettings:
    with _editing_lab_file(service) as document:
        update(document, {"name": params.name})
    return settings(service, None, call)


def set_interface(service: LabService, params: parameters.SetInterface, call: Call) -> LabSettings:
    changes: dict[str, Any] = msgspec.to_builtins(params)
    # The file may name another interface than it did when it was loaded.
    service.reload()
    del changes["rig"], changes["is_new"]
    if params.is_new and (not params.rig or params.rig in service.inventory.lab.rigs):
        raise LabError("A new rig needs a name of its own. Give one.")
    rig = str(params.rig) if params.is_new else service.inventory.rig_named(params.rig)
    interface = service.inventory.interface_of(rig)
    is_another = any(
        without_card_number(changes[key] or "") != without_card_number(getattr(interface, key))
        for key in changes.keys() & {"backend", "name", "input_name"}
    )
    for side in ("output", "input"):
        # With another interface's volts, a device could get many times its safe level.
        if is_another or f"{side}_dbu" in changes:
            changes = {f"{side}_volts": None, f"{side}_dbu": None} | changes
    with _editing_lab_file(service) as document:
        is_simple = rig == MAIN_RIG and "interface" in map(str.lower, document)
        rigs = document if is_simple else subtable(document, "rigs", holds_tables=True)
        update(subtable(rigs, "interface" if is_simple else rig), changes)
    return settings(service, None, call)


def set_role(service: LabService, params: parameters.SetRole, call: Call) -> LabSettings:
    require_user_name(service, params.user)
    if params.user.lower() in (call.user.lower(), own_user_name().lower()):
        raise LabError("Neither your role nor that of whoever runs the daemon can be changed. Name another user.")
    with _editing_lab_file(service) as document:
        update(subtable(document, "users"), {params.user: params.role})
    return settings(service, None, call)


def _file_of(service: LabService, device_id: str) -> Path | None:
    files = device_files(Path(service.inventory.folder))
    return max(
        (path for path in files if path.stem.lower() == device_id.lower()),
        key=lambda path: path.stem == device_id,
        default=None,
    )


def set_device(service: LabService, params: parameters.SetDevice, call: Call) -> list[DeviceInfo]:
    folder = Path(service.inventory.folder)
    # The file may have gained a command since it was loaded.
    service.reload()
    path = _file_of(service, params.id)
    if params.is_new and path:
        raise LabError(f"There is already a device '{path.stem}'. Give the new one another name.")
    if params.is_new and not _DEVICE_ID.fullmatch(params.id):
        raise LabError("Give the device a short name of letters, digits, - and _, such as ts9.")
    if not (params.is_new or find_device(service.inventory, params.id).is_editable):
        raise LabError(f"'{params.id}' is software, or has a knob that a program turns. Edit {path} by hand.")
    changes: dict[str, Any] = msgspec.to_builtins(params)
    del changes["id"], changes["is_new"]
    knobs = changes.pop("knobs", None)
    if changes.get("rig") == MAIN_RIG:
        changes["rig"] = None
    with editing(folder, path or folder / "devices" / f"{params.id}.toml") as document:
        update(document, changes)
        if knobs is not None:
            tables = subtable(document, "knobs", holds_tables=True)
            update(tables, dict.fromkeys(tables.keys() - knobs.keys()))
            for name, knob in knobs.items():
                update(subtable(tables, name), knob)
    service.reload()
    return devices(service, None, call)


def remove_device(service: LabService, params: parameters.ById, call: Call) -> list[DeviceInfo]:
    """Take a device out of the inventory. Its results stay, and so does its file, under another ending."""
    find_device(service.inventory, params.id)
    if users := [name for name, one in service.inventory.lab.schedules.items() if one.device == params.id]:
        raise LabError(f"lab.toml's schedule '{users[0]}' uses {params.id}. Remove that first.")
    if job := next((job for job in service.queue.jobs.values() if job.device == params.id), None):
        raise LabError(f"Job {job.id} still needs {params.id}. Wait for it, or cancel it.")
    if path := _file_of(service, params.id):
        with explaining_permissions(path.parent):
            path.rename(path.with_name(f"{path.name}.removed-{service.queue.clock.now():%Y%m%d-%H%M%S}"))
    service.reload()
    return devices(service, None, call)
