"""Methods that queue many jobs: sweeps, plans and schedules."""

import math

import msgspec
from msgspec.structs import replace

from labd.errors import LabError
from labd.inventory.settings import find_device
from labd.jobs.kinds import Lane
from labd.protocol import limits, requests
from labd.protocol.replies import Estimate, Job, Schedule
from labd.scheduling import estimates
from labd.scheduling.order import snake
from labd.server.access import require_owner
from labd.server.lab import Lab
from labd.server.rpc import Call
from labd.store.layout import new_id


def _expand(lab: Lab, sweeps: list[requests.Sweep], request_key: str | None) -> list[requests.RigRequest]:
    count = sum(math.prod(len(values) for values in sweep.values.values()) for sweep in sweeps)
    if not 1 <= count <= limits.SWEEP_SETTINGS:
        raise LabError(f"This makes {count} settings. Give from 1 to {limits.SWEEP_SETTINGS}.")
    expanded: list[requests.RigRequest] = []
    for sweep in sweeps:
        request = sweep.request
        if not sweep.values:
            expanded.append(request)
            continue
        if isinstance(request, requests.Calibration):
            raise LabError("A calibration has no knobs to sweep. Remove the values.")
        for name in sweep.values.keys() & request.knobs.keys():
            raise LabError(f"Knob '{name}' is both set and swept. Do one or the other.")
        by_hand = find_device(lab.inventory, request.device).manual_knobs
        expanded += [replace(request, knobs=request.knobs | knobs) for knobs in snake(sweep.values, by_hand)]
    return [replace(request, request_key=request_key) for request in expanded]


def sweep(lab: Lab, params: requests.Sweep, call: Call) -> list[Job]:
    return lab.enqueue(_expand(lab, [params], params.request.request_key), call.user, new_id())


def plan(lab: Lab, params: requests.Plan, call: Call) -> list[Job]:
    return lab.enqueue(_expand(lab, params.sweeps, params.request_key), call.user, new_id())


def estimate(lab: Lab, params: requests.Plan, call: Call) -> Estimate:
    inventory, bench = lab.inventory, lab.gates.bench
    jobs = lab.admit(_expand(lab, params.sweeps, None), call.user)
    rig_s = sum(estimates.rig_seconds(job, inventory) for job in jobs)
    rig_s += max(
        (inventory.devices[job.device].warm_up_s for job in jobs if job.device in inventory.devices), default=0
    )
    fits_s = [estimates.fit_seconds(job) for job in jobs]
    # Fits overlap the recording, so the longer of the two sets the pace.
    first_s, parallel = (
        estimates.rig_seconds(jobs[0], inventory),
        lab.dispatcher.capacity()[Lane.CLUSTER if inventory.lab.compute.cluster else Lane.FIT],
    )
    unready = [job for job in jobs if not bench.is_set_up(job, lab.board.positions)]
    return Estimate(
        jobs=len(jobs),
        duration_s=max(rig_s + fits_s[-1], first_s + sum(fits_s) / parallel),
        rig_s=rig_s,
        disk_bytes=sum(estimates.disk_bytes(job, inventory) for job in jobs),
        free_bytes=lab.gates.free_bytes(),
        operator_steps=list(dict.fromkeys(map(bench.instruction, unready))),
    )


def schedules(lab: Lab, _: object, call: Call) -> list[Schedule]:
    return sorted((_with_warnings(lab, one) for one in lab.schedules.all.values()), key=lambda one: one.next_at)


def _with_warnings(lab: Lab, schedule: Schedule) -> Schedule:
    try:
        (job,) = lab.admit([msgspec.convert(schedule.request, requests.RigRequest)], schedule.user)
    except LabError as error:
        return replace(schedule, warnings=[f"Its job cannot be queued. {error}"])
    return replace(
        schedule, warnings=[*filter(None, [lab.gates.bench.unattended_warning(job)]), *job.result["warnings"]]
    )


def add_schedule(lab: Lab, params: requests.AddSchedule, call: Call) -> Schedule:
    lab.admit([params.request], call.user)
    if sum(schedule.user == call.user for schedule in lab.schedules.all.values()) >= limits.SCHEDULES_EACH:
        raise LabError(f"You have {limits.SCHEDULES_EACH} schedules, which is the limit. Remove some.")
    return _with_warnings(lab, lab.schedules.add(lab.schedules.build(params, call.user)))


def remove_schedule(lab: Lab, params: requests.ById, call: Call) -> Schedule:
    schedule = lab.schedules.find(params.id)
    require_owner(call.user, lab.inventory, schedule.user, f"Schedule {schedule.id}")
    lab.schedules.remove(schedule)
    return schedule
