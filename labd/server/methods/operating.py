"""The method that guides a person at the bench."""

from collections.abc import Hashable

from labd.jobs.kinds import STEPS, Lane
from labd.protocol.replies import Job, OperatorStep, State, WaitKind
from labd.server.lab import Lab
from labd.server.rpc import Call


def operator_steps(lab: Lab, _: object, call: Call) -> list[OperatorStep]:
    """One for each set-up that unfinished jobs need: first those that are being asked for now."""
    bench, turns = lab.gates.bench, lab.dispatcher.turns
    on_rig = [job for job in turns.all_ordered() if STEPS[job.step].lane is Lane.RIG and bench.involves_operator(job)]

    def set_up(job: Job) -> Hashable:
        return job.device, tuple(bench.wanted(job).items())

    by_set_up: dict[Hashable, list[Job]] = {}
    for job in sorted(on_rig, key=lambda job: job.reason_kind is not WaitKind.OPERATOR):
        # A job with no reason yet may be so new that it has not been looked at.
        is_due = job.reason_kind in (WaitKind.OPERATOR, WaitKind.OPERATOR_LATER, None)
        if is_due or bench.is_set_up(job, lab.board.positions):
            by_set_up.setdefault(set_up(job), []).append(job)
    in_sweep = {
        sweep: {
            set_up(job)
            for job in lab.board.catalogue.jobs_in_sweep(sweep)
            if job.state is not State.CANCELLED and bench.involves_operator(job)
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
            state="confirmed" if is_set_up else "now" if first.reason_kind is WaitKind.OPERATOR else "later",
            preparations=bench.preparations(first),
            knobs={} if first.kind == "calibration" else bench.wanted(first),
            rig_s=sum(turns.cost_s(job) * (1 - job.progress) for job in (first, *others)),
        )
        for first, *others in by_set_up.values()
        for is_set_up in [bench.is_set_up(first, lab.board.positions)]
    ]
