"""The SQLite catalogue: jobs, the artifact index, events and small facts. Only the daemon writes to it."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from msgspec.structs import replace

from labd.errors import LabError, Message
from labd.protocol.replies import Artifact, AuditEntry, Event, Job
from labd.protocol.summaries import suspects_of
from labd.store.annotations import Annotation
from labd.store.database import Database, to_json
from labd.store.index import ArtifactIndex
from labd.store.migrations import migrate, require_known_version

T = TypeVar("T")
KEPT_EVENTS = 100_000
STORAGE_ERRORS = (OSError, sqlite3.OperationalError)
_IS_NO_VIEW = """NOT instr(body, '"is_view":true')"""


class Catalogue:
    def __init__(self, path: Path, read_only: bool = False) -> None:
        try:
            if read_only:
                self._db = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, factory=Database)
            else:
                self._db = sqlite3.connect(path, isolation_level=None, factory=Database)
            self.index = ArtifactIndex(self._db)
            if not read_only:
                self._prepare()
        except sqlite3.DatabaseError as error:
            text = f"{path} cannot be opened: {error}. Check its permissions, or else restore or rebuild it."
            raise LabError(Message(text, "restore-or-reindex", state=str(path.parent))) from None

    def _prepare(self) -> None:
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        migrate(self._db)
        if not self.index.is_listed():
            with self.transaction():
                self._refill(self.index.stored())

    def close(self) -> None:
        self._db.close()

    def check_integrity(self) -> None:
        """Raises `sqlite3.DatabaseError` if it is damaged."""
        require_known_version(self._db)
        if (verdict := self._db.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)

    def copy_to(self, path: Path) -> None:
        """Copy the catalogue as it is at one moment, into a single file."""
        with closing(sqlite3.connect(path)) as copy:
            self._db.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")

    def continues(self, earlier: "Catalogue") -> bool:
        """Return whether this one's history holds all of the other's."""
        for table, key, column in (("jobs", "number", "id"), ("audit", "number", "body"), ("events", "seq", "body")):
            last = earlier._db.execute(f"SELECT {key}, {column} FROM {table} ORDER BY {key} DESC LIMIT 1").fetchone()
            if last is None:
                continue
            query = f"SELECT {key}, {column} FROM {table} WHERE {key} >= ? ORDER BY {key} LIMIT 1"
            own = self._db.execute(query, last[:1]).fetchone()
            # Old events are dropped, so a later number in its place is no disagreement.
            if own is None or (own[0] == last[0] and own != last):
                return False
        return True

    @contextmanager
    def transaction(self, durable: bool = True) -> Iterator[None]:
        """Commit all of the changes or none.

        Without `durable` it skips the fsync, and so outlives a kill but no power cut.
        """
        if not durable:
            self._db.execute("PRAGMA synchronous = NORMAL")
        try:
            self._db.execute("BEGIN IMMEDIATE")
            yield
            self._db.execute("COMMIT")
        finally:
            if self._db.in_transaction:
                self._db.execute("ROLLBACK")
            if not durable:
                self._db.execute("PRAGMA synchronous = FULL")

    def save_job(self, job: Job) -> None:
        key = job.request.get("request_key")
        finished_at = job.finished_at and job.finished_at.isoformat(timespec="microseconds")
        self._db.execute(
            "INSERT INTO jobs (id, request_key, sweep, finished_at, body) VALUES (?, ?, ?, ?, ?) "
            "ON CONFLICT (id) DO UPDATE SET finished_at = excluded.finished_at, body = excluded.body",
            (job.id, key, job.sweep, finished_at, to_json(job)),
        )
        self._note_device(job.device)

    def _note_device(self, name: str) -> None:
        self._db.execute("INSERT OR IGNORE INTO devices VALUES (?)", (name,))

    def devices(self) -> list[str]:
        """Every one that a job or an artifact has ever been of."""
        return self._db.column("SELECT name FROM devices WHERE name != ''")

    def job(self, job_id: str) -> Job:
        return self._db.bodies(Job, "SELECT body FROM jobs WHERE id = ?", job_id)[0]

    def jobs_with_key(self, user: str, request_key: str) -> list[Job]:
        jobs = self._db.bodies(Job, "SELECT body FROM jobs WHERE request_key = ? ORDER BY number", request_key)
        return [job for job in jobs if job.user == user]

    def jobs_in_sweep(self, sweep: str) -> list[Job]:
        return self._db.bodies(Job, "SELECT body FROM jobs WHERE sweep = ? ORDER BY number", sweep)

    def sweeps_starting(self, prefix: str) -> list[str]:
        return self._db.starting("jobs", "sweep", prefix)

    def jobs_starting(self, prefix: str) -> list[str]:
        return self._db.starting("jobs", "id", prefix)

    def jobs_after_sweep(self, sweep: str) -> list[Job]:
        """Return the joins of a sweep. They were all queued after it."""
        query = (
            "SELECT body FROM jobs WHERE number > (SELECT max(number) FROM jobs WHERE sweep = ?1) "
            "AND instr(body, ?1) AND json_extract(body, '$.after_sweep') = ?1 ORDER BY number"
        )
        return self._db.bodies(Job, query, sweep)

    def unfinished_jobs(self) -> list[Job]:
        return self._db.bodies(Job, "SELECT body FROM jobs WHERE finished_at IS NULL ORDER BY number")

    def finished_jobs(self, limit: int, since: datetime | None = None) -> list[Job]:
        """Return the finished jobs, newest first."""
        query = f"SELECT body FROM jobs WHERE finished_at >= ? AND {_IS_NO_VIEW} ORDER BY finished_at DESC LIMIT ?"
        return self._db.bodies(Job, query, since.astimezone(UTC).isoformat() if since else "", limit)

    def failed_jobs(self, since: datetime, limit: int) -> tuple[list[Job], int]:
        """Return the newest failed jobs, and how many there are in all."""
        failed = f'FROM jobs WHERE finished_at >= ? AND instr(body, \'"state":"failed"\') AND {_IS_NO_VIEW}'
        moment = since.astimezone(UTC).isoformat()
        newest = self._db.bodies(Job, f"SELECT body {failed} ORDER BY finished_at DESC LIMIT ?", moment, limit)
        return newest, int(self._db.column(f"SELECT count(*) {failed}", moment)[0])

    def outcomes(self, since: datetime) -> list[tuple[str, str, float | None]]:
        """Return the kind, the state and the worse end of the score of each job that has finished since then."""
        query = (
            "SELECT json_extract(body, '$.kind', '$.state', '$.result.esr_range[1]') FROM jobs WHERE finished_at >= ?"
        )
        return self._db.bodies(tuple[str, str, float | None], query, since.astimezone(UTC).isoformat())

    def add_artifact(self, artifact: Artifact) -> None:
        self.index.add(artifact)
        self._note_device(artifact.device)
        for capture in self.index.each(suspects_of(artifact)):
            if not (capture.suspect or capture.cleared):
                mark = f"Capture {capture.id} is suspect: the calibration after it, {artifact.id}, failed."
                self.index.update(replace(capture, suspect=mark))
                self._edit_warnings(capture.job, added=mark)

    def annotate(self, artifact_id: str, **changes: Any) -> None:
        """Takes new values for `tags`, `notes`, `cleared` or `deleted`."""
        if "cleared" in changes and (capture := self.index.artifact(artifact_id)):
            self._edit_warnings(capture.job, removed=capture.suspect)
        self.index.annotate(artifact_id, **changes)

    def _edit_warnings(self, job_id: str, added: str | None = None, removed: str | None = None) -> None:
        for job in self._db.bodies(Job, "SELECT body FROM jobs WHERE id = ?", job_id):
            warnings = dict.fromkeys([*job.result["warnings"], added])
            job.result["warnings"] = [text for text in warnings if text and text != removed]
            self.save_job(job)

    def replace_artifacts(self, artifacts: Iterable[Artifact], annotations: Iterable[Annotation] = ()) -> None:
        """Replace the whole index. An artifact that was purged has no file, and is taken from its annotation."""
        for annotation in annotations:
            self.index.annotations.put(annotation)
        purged = [one.provenance for one in self.index.annotations.all() if one.provenance]
        by_id = {artifact.id: artifact for artifact in (*purged, *artifacts)}
        self._refill(sorted(by_id.values(), key=lambda artifact: artifact.created_at))

    def _refill(self, artifacts: list[Artifact]) -> None:
        self.index.clear()
        for artifact in artifacts:
            self.add_artifact(artifact)

    def add_event(self, event: Event) -> None:
        self._db.execute("INSERT INTO events VALUES (?, ?)", (event.seq, to_json(event)))
        if event.seq % 100 == 0:
            self._db.execute("DELETE FROM events WHERE seq <= ?", (event.seq - KEPT_EVENTS,))

    def events_after(self, seq: int, limit: int) -> list[Event]:
        return self._db.bodies(Event, "SELECT body FROM events WHERE seq > ? ORDER BY seq LIMIT ?", seq, limit)

    def notices_after(self, seq: int) -> list[Event]:
        """Return the events that have a text for people."""
        query = "SELECT body FROM events WHERE seq > ? AND json_extract(body, '$.data.text') IS NOT NULL ORDER BY seq"
        return self._db.bodies(Event, query, seq)

    def last_event(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(seq), 0) FROM events").fetchone()[0])

    def add_audit(self, entry: AuditEntry) -> None:
        self._db.execute("INSERT INTO audit (user, body) VALUES (?, ?)", (entry.user, to_json(entry)))

    def last_audit(self) -> int:
        return int(self._db.column("SELECT coalesce(max(number), 0) FROM audit")[0])

    def audit(self, user: str | None, limit: int) -> list[AuditEntry]:
        query = "SELECT body FROM audit WHERE user = coalesce(?, user) ORDER BY number DESC LIMIT ?"
        return self._db.bodies(AuditEntry, query, user, limit)

    def audited_users(self) -> list[str]:
        return self._db.column("SELECT DISTINCT user FROM audit")

    def fact(self, name: str, schema: type[T], default: T) -> T:
        return next(iter(self._db.bodies(schema, "SELECT body FROM facts WHERE name = ?", name)), default)

    def set_fact(self, name: str, value: object) -> None:
        self._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, to_json(value)))
