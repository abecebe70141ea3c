"""Methods that queue many jobs: sweeps, plans and schedules."""

import math

import msgspec
from msgspec.structs import replace

from labd.errors import LabError
from labd.inventory.settings import find_device
from labd.protocol import limits, parameters, requests
from labd.protocol.replies import Estimate, Job, Schedule
from labd.queue_policy import estimates
from labd.queue_policy.order import snake
from labd.server.requests.access import require_owner
from labd.server.requests.rpc import Call
from labd.server.service import LabService
from labd.store.layout import new_id


def _expand(service: LabService, sweeps: list[requests.Sweep], request_key: str | None) -> list[requests.JobRequest]:
    count = sum(math.prod(len(values) for values in sweep.values.values()) for sweep in sweeps)
    if not 1 <= count <= limits.SWEEP_SETTINGS:
        raise LabError(f"This makes {count} settings. Give from 1 to {limits.SWEEP_SETTINGS}.")
    expanded: list[requests.JobRequest] = []
    for sweep in sweeps:
        request = sweep.request
        if not sweep.values:
            expanded.append(request)
            continue
        if isinstance(request, requests.Calibration | requests.Import):
            raise LabError("A calibration or an import has no knobs to sweep. Remove the values.")
        for name in sweep.values.keys() & request.knobs.keys():
            raise LabError(f"Knob '{name}' is both set and swept. Do one or the other.")
        by_hand = find_device(service.inventory, request.device).manual_knobs
        expanded += [replace(request, knobs=request.knobs | knobs) for knobs in snake(sweep.values, by_hand)]
    return [replace(request, request_key=request_key) for request in expanded]


def sweep(service: LabService, params: requests.Sweep, call: Call) -> list[Job]:
    return service.admission.enqueue(_expand(service, [params], params.request.request_key), call.user, new_id())


def plan(service: LabService, params: parameters.Plan, call: Call) -> list[Job]:
    return service.admission.enqueue(_expand(service, params.sweeps, params.request_key), call.user, new_id())


def estimate(service: LabService, params: parameters.Plan, call: Call) -> Estimate:
    inventory = service.inventory
    manual_setup = service.waits.manual_setup
    jobs = service.admission.preview(_expand(service, params.sweeps, None), call.user)
    fair_share = service.dispatcher.fair_share
    # The rigs record side by side.
    rig_s = max(
        sum(estimates.rig_seconds(job, inventory) for job in own) / fair_share.capacity(lane)
        for lane, own in fair_share.by_lane(jobs).items()
    )
    rig_s += max(
        (inventory.devices[job.device].warm_up_s for job in jobs if job.device in inventory.devices), default=0
    )
    fits_s = [estimates.fit_seconds(job) for job in jobs]
    # Fits overlap the recording, so the longer of the two sets the pace.
    first_s = estimates.rig_seconds(jobs[0], inventory)
    parallel = fair_share.capacity(fair_share.fitting_lane)
    unready = [job for job in jobs if not manual_setup.is_set_up(job, service.queue.positions)]
    return Estimate(
        jobs=len(jobs),
        duration_s=max(rig_s + fits_s[-1], first_s + sum(fits_s) / parallel),
        rig_s=rig_s,
        disk_bytes=sum(estimates.disk_bytes(job, inventory) for job in jobs),
        free_bytes=service.waits.free_bytes(),
        operator_steps=list(dict.fromkeys(map(manual_setup.instruction, unready))),
    )


def schedules(service: LabService, _: object, call: Call) -> list[Schedule]:
    return sorted((_with_warnings(service, one) for one in service.schedules.all.values()), key=lambda one: one.next_at)


def _with_warnings(service: LabService, schedule: Schedule) -> Schedule:
    try:
        (job,) = service.admission.preview([msgspec.convert(schedule.request, requests.RigRequest)], schedule.user)
    except LabError as error:
        return replace(schedule, warnings=[f"Its job cannot be queued. {error}"])
    return replace(
        schedule,
        warnings=[*filter(None, [service.waits.manual_setup.unattended_warning(job)]), *job.result["warnings"]],
    )


def add_schedule(service: LabService, params: parameters.AddSchedule, call: Call) -> Schedule:
    service.admission.preview([params.request], call.user)
    wanted = service.schedules.build(params, call.user)
    if twin := service.schedules.twin_of(wanted):
        return _with_warnings(service, twin)
    if sum(schedule.user == call.user for schedule in service.schedules.all.values()) >= limits.SCHEDULES_EACH:
        raise LabError(f"You have {limits.SCHEDULES_EACH} schedules, which is the limit. Remove some.")
    return _with_warnings(service, service.schedules.add(wanted))


def remove_schedule(service: LabService, params: parameters.ById, call: Call) -> Schedule:
    schedule = service.schedules.find(params.id)
    require_owner(call.user, service.inventory, schedule.user, f"Schedule {schedule.id}")
    service.schedules.remove(schedule)
    return schedule
