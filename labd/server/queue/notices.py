"""The events that a person should hear of, worked out from changes to jobs."""

from collections import Counter
from typing import Any

from labd.jobs.kinds import KINDS
from labd.protocol.events import EventType
from labd.protocol.knob_text import describe_setting
from labd.protocol.replies import Booking, Job, State, WaitKind
from labd.queue_policy.bookings import describe

News = tuple[EventType, str | None, dict[str, Any]]


def notices_for(job: Job, before: Job | None) -> list[News]:
    subject = describe_setting(job.device, job.knobs)
    if job.state is State.FAILED and not job.is_view:
        what = f"{job.kind} of {subject}" if subject else f"{job.kind} job"
        return [("failed", job.id, {"text": f"The {what} failed. {job.error}"})]
    if job.state is State.DONE and "check" in job.result and job.result.get("verdict") in ("warn", "fail"):
        findings = " ".join(job.result["warnings"])
        return [("drift", job.id, {"text": f"The {job.kind} check of {subject}: {job.result['verdict']}. {findings}"})]
    if job.reason_kind is WaitKind.OPERATOR and not (before and before.reason == job.reason):
        return [("operator", job.id, {"text": f"Job {job.id} {job.reason}."})]
    return []


def overriding_of(booking: Booking) -> str:
    return f"{booking.ended_by} overrode booking {booking.id}, in which {describe(booking)}."


class WorkTally:
    """Counts the jobs that finish between one quiet spell and the next."""

    def __init__(self) -> None:
        self._counts: Counter[State] = Counter()

    def add(self, job: Job) -> None:
        if KINDS[job.kind].is_tallied and job.state is not State.CANCELLED:
            self._counts[job.state] += 1

    def close(self, waiting: int) -> dict[str, Any] | None:
        """Return the `finished` event's data, if there was work."""
        done = self._counts[State.DONE]
        failed = self._counts[State.FAILED]
        self._counts.clear()
        if not done + failed:
            return None
        state = "is held up" if waiting else "has finished"
        text = f"The queue {state}: {done} done, {failed} failed, {waiting} still waiting."
        return {"text": text, "done": done, "failed": failed, "waiting": waiting}
