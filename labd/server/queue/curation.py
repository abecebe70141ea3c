"""Changes to stored results: tags, notes, and the way through the trash.

Each is committed to the catalogue, then written to the journal, and only then done to the files. A start repeats the
last two, so a kill at any moment loses nothing.
"""

import logging
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from labd.protocol.events import EventType
from labd.protocol.replies import Deletion, Row
from labd.server.queue.job_queue import JobQueue
from labd.store.layout import StateFolder, new_id
from labd.store.trash import move_from_trash, move_to_trash, settle_trash

log = logging.getLogger(__name__)
TRASH_KEPT_FOR = timedelta(days=7)
_EXPIRING_AT_ONCE = 200
_UNLINKING_S = 0.1


class Curation:
    def __init__(self, queue: JobQueue, state: StateFolder) -> None:
        self._queue = queue
        self._state = state
        self._index = queue.catalogue.index
        self._to_unlink: list[Path] = []
        self.may_purge = not state.backup_mark.exists()
        """A backup that is being served keeps what was deleted."""

    def settle(self) -> None:
        """Finishes whatever a kill cut short."""
        self._index.annotations.update_journal(self._state)
        settle_trash(self._state, self._index.listing.deleted_ids())
        in_trash = self._index.listing.where("id", (path.stem for path in self._state.trash.glob("*.h5")))
        if self.may_purge:
            self._to_unlink = [self._state.trashed(row.id) for row in in_trash if row.deleted and row.deleted.is_purged]

    def annotate(self, changes: Mapping[str, dict[str, Any]], event_type: EventType = "annotated", **data: str) -> None:
        self._queue.annotate(event_type, changes, **data)
        self._index.annotations.update_journal(self._state)

    def delete(self, rows: Sequence[Row], user: str) -> Deletion:
        deletion = Deletion(new_id(), user, self._queue.clock.now())
        self.annotate({row.id: {"deleted": deletion} for row in rows}, "deleted", id=deletion.id)
        for row in rows:
            move_to_trash(self._state, row.id)
        return deletion

    def can_undelete(self, row: Row) -> bool:
        is_doomed = self.may_purge and row.deleted is not None and row.deleted.is_purged
        return not is_doomed and self._state.locate(row.id).exists()

    def undelete(self, rows: Sequence[Row]) -> None:
        # Here the files go first, so that no result is ever listed without its file.
        for row in rows:
            move_from_trash(self._state, row.id)
        self.annotate({row.id: {"deleted": None} for row in rows}, "undeleted")

    def purge(self, rows: Sequence[Row]) -> None:
        self.annotate(
            {row.id: {"deleted": replace(row.deleted, is_purged=True)} for row in rows if row.deleted}, "purged"
        )
        self._to_unlink += [self._state.locate(row.id) for row in rows]
        self._unlink_some()

    def tick(self) -> bool:
        """Purges a part of what has been in the trash for long enough. True if there is more to do at once."""
        oldest = self._queue.clock.now() - TRASH_KEPT_FOR
        if self._to_unlink:
            self._unlink_some()
        elif self.may_purge and (expired := self._index.listing.trashed_before(oldest, _EXPIRING_AT_ONCE)):
            self.purge(expired)
            return True
        return bool(self._to_unlink)

    def _unlink_some(self) -> None:
        """Remove a few purged files. A night's worth takes seconds, and requests must not wait for that."""
        until = self._queue.clock.monotonic() + _UNLINKING_S
        while self._to_unlink and self._queue.clock.monotonic() < until:
            try:
                self._to_unlink.pop().unlink(missing_ok=True)
            except OSError as error:
                log.warning("a purged file stays until the next start: %s", error)
