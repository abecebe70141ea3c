"""The SQLite catalogue: jobs, the artifact index, events and small facts. Only the daemon writes to it."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, TypeVar

import msgspec

from labd.errors import LabError
from labd.protocol.replies import INTERFACE, Artifact, AuditEntry, Event, Job
from labd.protocol.requests import Knobs
from labd.protocol.summaries import suspects_of
from labd.store.migrations import migrate, require_known_version

T = TypeVar("T")
KEPT_EVENTS = 100_000
STORAGE_ERRORS = (OSError, sqlite3.OperationalError)


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


class Catalogue:
    def __init__(self, path: Path, read_only: bool = False) -> None:
        try:
            if read_only:
                self._db = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)
                return
            self._db = sqlite3.connect(path, isolation_level=None)
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            migrate(self._db)
        except sqlite3.DatabaseError as error:
            raise LabError(
                f"{path} cannot be opened: {error}. Check its permissions, restore a backup, or run `labd reindex`."
            ) from None

    def close(self) -> None:
        self._db.close()

    def check_integrity(self) -> None:
        """Raises `sqlite3.DatabaseError` if it is damaged."""
        require_known_version(self._db)
        if (verdict := self._db.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)

    def copy_to(self, path: Path) -> None:
        """As it is at one moment, in a single file."""
        with closing(sqlite3.connect(path)) as copy:
            self._db.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")

    def continues(self, earlier: "Catalogue") -> bool:
        """Whether this one's history holds all of the other's."""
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
        """All or nothing. One that is not durable skips the fsync: it outlives a kill but not a power cut."""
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

    def _bodies(self, schema: type[T], query: str, *arguments: object) -> list[T]:
        return [msgspec.json.decode(body, type=schema) for (body,) in self._db.execute(query, arguments)]

    def save_job(self, job: Job) -> None:
        key = job.request.get("request_key")
        finished_at = job.finished_at and job.finished_at.isoformat(timespec="microseconds")
        self._db.execute(
            "INSERT INTO jobs (id, request_key, sweep, finished_at, body) VALUES (?, ?, ?, ?, ?) "
            "ON CONFLICT (id) DO UPDATE SET finished_at = excluded.finished_at, body = excluded.body",
            (job.id, key, job.sweep, finished_at, _json(job)),
        )

    def job(self, job_id: str) -> Job:
        return self._bodies(Job, "SELECT body FROM jobs WHERE id = ?", job_id)[0]

    def jobs_with_key(self, user: str, request_key: str) -> list[Job]:
        jobs = self._bodies(Job, "SELECT body FROM jobs WHERE request_key = ? ORDER BY number", request_key)
        return [job for job in jobs if job.user == user]

    def jobs_in_sweep(self, sweep: str) -> list[Job]:
        return self._bodies(Job, "SELECT body FROM jobs WHERE sweep = ? ORDER BY number", sweep)

    def sweeps_starting(self, prefix: str) -> list[str]:
        query = "SELECT DISTINCT sweep FROM jobs WHERE sweep >= ? AND sweep < ? LIMIT 6"
        return [found for (found,) in self._db.execute(query, (prefix, prefix + "~"))]

    def unfinished_jobs(self) -> list[Job]:
        return self._bodies(Job, "SELECT body FROM jobs WHERE finished_at IS NULL ORDER BY number")

    def finished_jobs(self, limit: int, since: datetime | None = None) -> list[Job]:
        """Newest first."""
        query = "SELECT body FROM jobs WHERE finished_at >= ? ORDER BY finished_at DESC LIMIT ?"
        return self._bodies(Job, query, since.astimezone(UTC).isoformat() if since else "", limit)

    def ids_starting(self, table: Literal["jobs", "artifacts"], prefix: str) -> list[str]:
        query = f"SELECT id FROM {table} WHERE id >= ? AND id < ? LIMIT 6"
        return [found for (found,) in self._db.execute(query, (prefix, prefix + "~"))]

    def add_artifact(self, artifact: Artifact) -> None:
        self._db.execute(
            "INSERT INTO artifacts (id, kind, device, body) VALUES (?, ?, ?, ?)",
            (artifact.id, artifact.kind, artifact.device, _json(artifact)),
        )
        for capture_id in suspects_of(artifact):
            self._mark_suspect(capture_id, artifact.id)

    def _mark_suspect(self, capture_id: str, check_id: str) -> None:
        if (capture := self.artifact(capture_id)) is None or capture.suspect:
            return
        capture.suspect = f"Capture {capture_id} is suspect: the calibration after it, {check_id}, failed."
        self._db.execute("UPDATE artifacts SET body = ? WHERE id = ?", (_json(capture), capture_id))
        for job in self._bodies(Job, "SELECT body FROM jobs WHERE id = ?", capture.job):
            job.result["warnings"] = list(dict.fromkeys([*job.result["warnings"], capture.suspect]))
            self.save_job(job)

    def replace_artifacts(self, artifacts: Iterable[Artifact]) -> None:
        self._db.execute("DELETE FROM artifacts")
        for artifact in sorted(artifacts, key=lambda artifact: artifact.created_at):
            self.add_artifact(artifact)

    def latest_check(self, device: str, knobs: Knobs | None = None, **summary: str) -> Artifact | None:
        """The newest whose summary has these values."""
        tests = "".join(f" AND json_extract(body, '$.summary.{key}') = ?" for key in summary)
        query = f"SELECT body FROM artifacts WHERE device = ? AND kind = 'check'{tests} ORDER BY number DESC"
        checks = (
            msgspec.json.decode(body, type=Artifact) for (body,) in self._db.execute(query, (device, *summary.values()))
        )
        return next((check for check in checks if knobs is None or check.knobs == knobs), None)

    def latest_calibrations(self) -> list[Artifact]:
        """The latest for each interface, patch and verdict, newest first."""
        query = (
            "SELECT body FROM artifacts WHERE number IN (SELECT max(number) FROM artifacts "
            "WHERE device = ? AND kind = 'check' GROUP BY json_extract(body, '$.summary.interface_key', "
            "'$.inventory_entry.patch', '$.summary.verdict')) ORDER BY number DESC"
        )
        return self._bodies(Artifact, query, INTERFACE)

    def captures_after(self, artifact_id: str | None) -> list[Artifact]:
        query = (
            "SELECT body FROM artifacts WHERE kind = 'capture' "
            "AND number > coalesce((SELECT number FROM artifacts WHERE id = ?), 0)"
        )
        return self._bodies(Artifact, query, artifact_id)

    def artifact(self, artifact_id: str) -> Artifact | None:
        return next(iter(self._bodies(Artifact, "SELECT body FROM artifacts WHERE id = ?", artifact_id)), None)

    def artifacts(self, device: str | None, kind: str | None, limit: int) -> list[Artifact]:
        """Newest first."""
        filters = {column: value for column, value in (("device", device), ("kind", kind)) if value}
        where = " AND ".join(f"{column} = ?" for column in filters) or "1"
        query = f"SELECT body FROM artifacts WHERE {where} ORDER BY number DESC LIMIT ?"
        return self._bodies(Artifact, query, *filters.values(), limit)

    def measured_devices(self) -> list[str]:
        return [device for (device,) in self._db.execute("SELECT DISTINCT device FROM artifacts")]

    def add_event(self, event: Event) -> None:
        self._db.execute("INSERT INTO events VALUES (?, ?)", (event.seq, _json(event)))
        if event.seq % 100 == 0:
            self._db.execute("DELETE FROM events WHERE seq <= ?", (event.seq - KEPT_EVENTS,))

    def events_after(self, seq: int, limit: int) -> list[Event]:
        return self._bodies(Event, "SELECT body FROM events WHERE seq > ? ORDER BY seq LIMIT ?", seq, limit)

    def last_event(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(seq), 0) FROM events").fetchone()[0])

    def add_audit(self, entry: AuditEntry) -> None:
        self._db.execute("INSERT INTO audit (user, body) VALUES (?, ?)", (entry.user, _json(entry)))

    def audit(self, user: str | None, limit: int) -> list[AuditEntry]:
        query = "SELECT body FROM audit WHERE user = coalesce(?, user) ORDER BY number DESC LIMIT ?"
        return self._bodies(AuditEntry, query, user, limit)

    def fact(self, name: str, schema: type[T], default: T) -> T:
        return next(iter(self._bodies(schema, "SELECT body FROM facts WHERE name = ?", name)), default)

    def set_fact(self, name: str, value: object) -> None:
        self._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, _json(value)))
