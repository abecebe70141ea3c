"""Notes who has had their hands on which devices, so that positions are not trusted after somebody's booking."""

from datetime import timedelta

from labd.protocol.replies import Job, State
from labd.queue_policy.bookings import clashes
from labd.queue_policy.manual_setup import ManualSetup, Positions
from labd.server.queue.job_queue import JobQueue


class BookedDevices:
    def __init__(self, queue: JobQueue) -> None:
        self._queue = queue
        self._holders = queue.catalogue.fact("last holders", dict[str, str], {})
        """For each device with confirmed positions, who has had it booked since."""
        self._confirmers = queue.catalogue.fact("confirmers", dict[str, str], {})

    def note_confirmation(self, device: str, user: str) -> None:
        if self._confirmers.get(device) != user:
            self._confirmers[device] = user
            self._queue.set_fact("confirmers", self._confirmers)
        self._store({name: holder for name, holder in self._holders.items() if name != device})

    def trusted_positions(self, manual_setup: ManualSetup, due: list[Job]) -> Positions:
        """Return the knob positions that still hold.

        What a holder confirmed serves their own jobs after the booking too, until somebody else wants the device.
        """
        now = self._queue.clock.now()
        positions = dict(self._queue.positions)
        holders = {name: holder for name, holder in self._holders.items() if name in positions}
        for device in list(positions):
            scope = manual_setup.scope(device)
            if in_force := clashes(self._queue.bookings.values(), scope, now, now + timedelta(microseconds=1)):
                # After two people in a row, nobody can vouch for it.
                user = in_force[0].user
                holders[device] = user if holders.get(device, user) == user else ""
            elif device in holders:
                jobs = [job for job in due if job.device == device]
                is_own = {job.user for job in jobs} | {self._confirmers.get(device)} == {holders[device]}
                if not (is_own or any(job.state is State.RUNNING for job in jobs)):
                    del positions[device], holders[device]
        # The positions first: a crash in between must not lose the reason to forget them.
        self._queue.set_positions(positions)
        self._store(holders)
        return positions

    def _store(self, holders: dict[str, str]) -> None:
        if holders != self._holders:
            self._queue.set_fact("last holders", holders)
            self._holders = holders
