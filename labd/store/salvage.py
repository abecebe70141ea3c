"""Reads what is left of a damaged catalogue. Most damage spoils a few pages, and the rest holds the night's work."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from labd.protocol.replies import AuditEntry, Event, Job
from labd.store.catalogue import Catalogue

HAS_GAPS_FACT = "has gaps"
"""Of a catalogue that was made of what could be read of another."""
_MOST_UNREADABLE_IN_A_ROW = 5000


@dataclass
class Salvaged:
    rows: int = 0
    is_whole: bool = True


def salvage(damaged: Path, target: Catalogue) -> Salvaged:
    """Copies the jobs, the audit log, the events and the facts, among which are the bookings, schedules and keys."""
    found = Salvaged()
    if not damaged.is_file():
        return Salvaged(is_whole=False)
    with closing(sqlite3.connect(f"{damaged.absolute().as_uri()}?mode=ro", uri=True)) as source, target.transaction():
        source.text_factory = bytes
        # With this, SQLite reads on in a file that is shorter than its header says.
        with suppress(sqlite3.DatabaseError):
            source.execute("PRAGMA writable_schema = ON")
        for _, job in _decoded(_by_number(source, "jobs", found), Job, found):
            target.save_job(job)
        audited, announced = target.last_audit(), target.last_event()
        for number, entry in _decoded(_by_number(source, "audit", found), AuditEntry, found):
            if number > audited:
                target.add_audit(entry)
        for number, event in _decoded(_by_number(source, "events", found), Event, found):
            if number > announced:
                target.add_event(event)
        for name, value in _decoded(_facts(source, found), object, found):
            target.set_fact(name.decode(errors="replace"), value)
    return found


def _by_number(source: sqlite3.Connection, table: str, found: Salvaged) -> Iterator[tuple[int, bytes]]:
    """Read the rows one at a time, so that a page that cannot be read costs only its own rows."""
    number = 0
    failures = 0
    while failures < _MOST_UNREADABLE_IN_A_ROW:
        try:
            row = source.execute(f"SELECT rowid, body FROM {table} WHERE rowid = ?", (number + 1,)).fetchone()
            row = (
                row or source.execute(f"SELECT rowid, body FROM {table} WHERE rowid > ? LIMIT 1", (number,)).fetchone()
            )
        except sqlite3.DatabaseError:
            found.is_whole = False
            number += 1
            failures += 1
            continue
        if row is None or row[0] <= number:
            return
        number = row[0]
        failures = 0
        yield row


def _facts(source: sqlite3.Connection, found: Salvaged) -> Iterator[tuple[bytes, bytes]]:
    try:
        yield from source.execute("SELECT name, body FROM facts")
    except sqlite3.DatabaseError:
        found.is_whole = False


def _decoded(rows: Iterator[tuple[Any, bytes]], schema: type, found: Salvaged) -> Iterator[tuple[Any, Any]]:
    for key, body in rows:
        try:
            value: Any = msgspec.json.decode(body, type=schema)
        except (msgspec.DecodeError, TypeError, UnicodeDecodeError):
            found.is_whole = False
        else:
            found.rows += 1
            yield key, value
