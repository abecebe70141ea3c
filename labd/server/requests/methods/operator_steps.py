"""The method that guides a person at the bench."""

from collections.abc import Hashable

from labd.jobs.kinds import STEPS
from labd.jobs.kinds.task import Pool
from labd.protocol.replies import Job, OperatorStep, State, WaitKind
from labd.queue_policy.manual_setup import needs_bypass
from labd.server.requests.rpc import Call
from labd.server.service import LabService


def operator_steps(service: LabService, _: object, call: Call) -> list[OperatorStep]:
    """List the set-ups that unfinished jobs need, starting with those that are being asked for now."""
    manual_setup = service.waits.manual_setup
    fair_share = service.dispatcher.fair_share
    on_rig = [
        job
        for job in fair_share.all_ordered()
        if STEPS[job.step].pool is Pool.RIG and manual_setup.involves_operator(job)
    ]

    def set_up(job: Job) -> Hashable:
        return job.device, tuple(manual_setup.wanted(job).items())

    by_set_up: dict[Hashable, list[Job]] = {}
    for job in sorted(on_rig, key=lambda job: job.reason_kind is not WaitKind.OPERATOR):
        # A job with no reason yet may be so new that it has not been looked at.
        is_due = job.reason_kind in (WaitKind.OPERATOR, WaitKind.OPERATOR_LATER, None)
        if is_due or manual_setup.is_set_up(job, service.queue.positions):
            by_set_up.setdefault(set_up(job), []).append(job)
    in_sweep = {
        sweep: {
            set_up(job)
            for job in service.queue.catalogue.jobs_in_sweep(sweep)
            if job.state is not State.CANCELLED and manual_setup.involves_operator(job)
        }
        for sweep in {jobs[0].sweep for jobs in by_set_up.values()}
        if sweep
    }
    return [
        OperatorStep(
            job=first.id,
            sweep=first.sweep,
            sweep_steps=len(in_sweep.get(first.sweep or "", ())),
            device=first.device,
            rig=service.waits.lane(first).rig,
            state="confirmed" if is_set_up else "now" if first.reason_kind is WaitKind.OPERATOR else "later",
            preparations=manual_setup.preparations(first),
            knobs={} if needs_bypass(first) else manual_setup.wanted(first),
            rig_s=sum(fair_share.cost_s(job) * (1 - job.progress) for job in (first, *others)),
        )
        for first, *others in by_set_up.values()
        for is_set_up in [manual_setup.is_set_up(first, service.queue.positions)]
    ]
