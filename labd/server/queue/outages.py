"""The things that are unavailable, such as the interface. One job keeps trying each, and the others wait."""

from dataclasses import dataclass

from labd.protocol.replies import WaitKind
from labd.queue_policy.manual_setup import Wait
from labd.server.queue.job_queue import JobQueue

_FIRST_PAUSE_S = 2.0
_LONGEST_PAUSE_S = 30.0


@dataclass
class _Outage:
    first_cause: str
    """It stays in the waiting jobs' reasons, so that none of them has to be stored again."""
    cause: str
    retry_at: float = float("-inf")
    pause_s: float = _FIRST_PAUSE_S / 2


class Outages:
    def __init__(self, queue: JobQueue) -> None:
        self._queue = queue
        stored = queue.catalogue.fact("outages", dict[str, str], {})
        self._outages = {resource: _Outage(cause, cause) for resource, cause in stored.items()}

    def __bool__(self) -> bool:
        return bool(self._outages)

    def _store(self) -> None:
        self._queue.set_fact("outages", {resource: one.first_cause for resource, one in self._outages.items()})

    def note_unavailable(self, resource: str, cause: str) -> None:
        if resource not in self._outages:
            self._outages[resource] = _Outage(cause, cause)
            self._store()
            self._queue.announce("held", text=f"Jobs are waiting for the {resource}. {cause}")
        outage = self._outages[resource]
        outage.cause = cause
        outage.pause_s = min(2 * outage.pause_s, _LONGEST_PAUSE_S)
        outage.retry_at = self._queue.clock.monotonic() + outage.pause_s

    def note_available(self, resource: str | None) -> None:
        if resource and self._outages.pop(resource, None):
            self._store()
            self._queue.announce("released", text=f"The {resource} is back.")

    def retry_now(self) -> None:
        self._outages = {resource: _Outage(one.first_cause, one.cause) for resource, one in self._outages.items()}

    def holds(self) -> list[str]:
        return [f"the {resource} is unavailable: {one.cause}" for resource, one in self._outages.items()]

    def waits(self, ready: dict[str, str | None], running: set[str | None]) -> dict[str, Wait]:
        """`ready` has the resource of each job that could otherwise start, by id and in order of turn."""
        if unwanted := self._outages.keys() - {*ready.values(), *running}:
            # No job is left to find out that it is back.
            self._outages = {resource: one for resource, one in self._outages.items() if resource not in unwanted}
            self._store()
        waits: dict[str, Wait] = {}
        for resource, outage in self._outages.items():
            ids = [job_id for job_id, wanted in ready.items() if wanted == resource]
            opening = f"the {resource} is unavailable, and labd keeps trying."
            waits |= dict.fromkeys(ids, Wait(WaitKind.UNAVAILABLE, f"{opening} {outage.first_cause}"))
            if resource in running:
                continue
            if self._queue.clock.monotonic() < outage.retry_at:
                waits[ids[0]] = Wait(WaitKind.UNAVAILABLE, f"{opening} {outage.cause}")
            else:
                del waits[ids[0]]
        return waits
