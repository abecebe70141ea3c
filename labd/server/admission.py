"""Turns a request into a job, refusing at once whatever could only fail later."""

import msgspec

from labd.errors import LabError, suggest
from labd.inventory.load import KNOB_NAME
from labd.inventory.schema import Inventory
from labd.inventory.settings import check_knobs, find_device, full_setting
from labd.jobs.kinds import KINDS
from labd.models.families import FAMILIES
from labd.protocol import limits, requests
from labd.protocol.replies import INTERFACE, Job, Result, State
from labd.scheduling.order import CHECKS
from labd.server.access import Role, require_role, role_of
from labd.server.board import Board
from labd.server.inputs import fixed_knobs, subject_of
from labd.server.lookup import find_artifact, find_model, find_sweep
from labd.server.transfers import Transfers
from labd.store.layout import new_id

# These only make a file of what is stored, so viewers may ask for them.
_READING_KINDS = ("stimulus", "report", "export")


def admit(request: requests.AnyJobRequest, user: str, board: Board, inventory: Inventory, files: Transfers) -> Job:
    _require_rights(request, user, inventory)
    result, after_sweep = Result(warnings=[]), None
    if isinstance(request, requests.FitOptions) and request.model not in ("auto", *FAMILIES):
        raise LabError(f"No model family '{request.model}'. {suggest(request.model, ['auto', *FAMILIES])}")
    if isinstance(request, requests.FitOptions) and request.oversampling:
        able = [name for name, family in FAMILIES.items() if family.oversamples]
        if request.model not in able:
            raise LabError(f"'{request.model}' does not oversample. Drop that option, or fit {' or '.join(able)}.")
    knobs: requests.Knobs
    match request:
        case requests.Calibration():
            device, knobs = _calibration_path(request, inventory), {}
        case requests.RigCheck():
            device, knobs = INTERFACE, {}
            _require_cable(request, inventory)
        case requests.Measure() | requests.Run() | requests.TimeVariance() | requests.Level():
            device = request.device
            knobs = full_setting(device, find_device(inventory, device), request.knobs)
            if isinstance(request, requests.Level):
                _require_patch(device, inventory)
        case requests.Import():
            device, knobs = request.device, request.knobs
            if not device.isprintable():
                raise LabError(f"{device!r} holds control characters. Give the device a printable name.")
            if len(knobs) > limits.KNOBS or not all(KNOB_NAME.fullmatch(name) and len(name) < 100 for name in knobs):
                raise LabError(f"Give at most {limits.KNOBS} knobs, with names of letters, digits, - and _.")
            # No defaults here: nobody knows where the knobs that were not named stood.
            if device in inventory.devices:
                knobs = check_knobs(device, inventory.devices[device], knobs)
            files.keep(request.input, user)
            files.keep(request.output, user)
        case requests.Classify() | requests.Fit():
            capture = find_artifact(board, request.capture, "capture")
            device, knobs, result["capture"] = capture.device, capture.knobs, capture.id
        case requests.Join():
            members = find_sweep(board, request.source)
            source = members[0] if members else find_artifact(board, request.source, "capture")
            device, knobs = source.device, fixed_knobs(source.knobs, request.across)
            after_sweep = members[0].sweep if members else None
        case requests.Evaluate() | requests.ListeningTest():
            model = find_artifact(board, request.model, "model")
            capture = find_artifact(board, request.capture or model.parents[-1].id, "capture")
            device, knobs = capture.device, capture.knobs
            result["model"], result["capture"] = model.id, capture.id
        case requests.Stimulus() | requests.Report() | requests.Export() | requests.Ratings():
            device, knobs, subject = "", {}, subject_of(request, board)
            if subject and subject.artifacts and not isinstance(request, requests.Report):
                first = subject.artifacts[0]
                device, knobs = first.device, first.knobs
                if first.kind == "capture":
                    result["capture"] = first.id
        case requests.Render():
            model = find_model(board, request.model, with_knobs=bool(request.knobs))
            device, knobs, result["model"] = model.device, model.knobs | request.knobs, model.id
            files.keep(request.input, user)
    if (used := board.catalogue.artifact(result.get("capture", ""))) and used.suspect:
        result["warnings"].append(used.suspect)
    return Job(
        id=new_id(),
        kind=request.kind,
        state=State.QUEUED,
        user=user,
        device=device,
        knobs=knobs,
        result=result,
        step=KINDS[request.kind][0],
        after_sweep=after_sweep,
        priority=request.priority,
        is_lab_check=request.kind in CHECKS and role_of(user, inventory) is Role.ADMIN,
        request=msgspec.to_builtins(request),
        submitted_at=board.clock.now(),
        not_before=request.at,
    )


def _require_rights(request: requests.AnyJobRequest, user: str, inventory: Inventory) -> None:
    if request.kind not in _READING_KINDS:
        require_role(user, inventory, Role.MEMBER, f"queue a {request.kind} job")
    if request.priority > (ceiling := inventory.lab.access.highest_priority):
        require_role(user, inventory, Role.ADMIN, f"ask for a priority above {ceiling}")
    if isinstance(request, requests.Calibration) and (request.reset or request.meter_volts):
        require_role(user, inventory, Role.ADMIN, "change what the calibration counts as right")


def _calibration_path(request: requests.Calibration, inventory: Inventory) -> str:
    interface = inventory.lab.interface
    if request.device is None:
        if interface.loopback is None:
            raise LabError(
                "lab.toml names no loopback. Add one, or calibrate through a device in bypass with "
                "`labctl check calibration --through DEVICE`."
            )
        return INTERFACE
    _require_patch(request.device, inventory)
    return request.device


def _require_patch(device: str, inventory: Inventory) -> None:
    if not find_device(inventory, device).uses(inventory.lab.interface):
        raise LabError(f"'{device}' is not connected to the interface. Name a device with a patch.")


def _require_cable(request: requests.RigCheck, inventory: Inventory) -> None:
    if bool(request.output) != bool(request.input):
        raise LabError("Give both ends of the cable: --output and --input.")
    if not (request.output or inventory.lab.interface.loopback):
        raise LabError(
            "lab.toml names no loopback. Connect a cable from an output straight to an input, and name its ends: "
            "`labctl check rig --output 2 --input 2`."
        )
