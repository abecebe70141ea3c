"""The catalogue's schema. Its version is the number of migrations applied; released ones never change."""

import sqlite3

from labd.errors import LabError

MIGRATIONS = [
    """
    CREATE TABLE jobs (
        number INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        request_key TEXT,
        sweep TEXT,
        finished_at TEXT,
        body TEXT NOT NULL
    );
    CREATE INDEX jobs_by_key ON jobs (request_key) WHERE request_key IS NOT NULL;
    CREATE INDEX jobs_by_sweep ON jobs (sweep) WHERE sweep IS NOT NULL;
    CREATE INDEX jobs_by_finish ON jobs (finished_at);
    CREATE TABLE artifacts (
        number INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        kind TEXT NOT NULL,
        device TEXT NOT NULL,
        body TEXT NOT NULL
    );
    CREATE INDEX artifacts_by_device ON artifacts (device, kind);
    CREATE TABLE events (seq INTEGER PRIMARY KEY, body TEXT NOT NULL);
    CREATE TABLE audit (number INTEGER PRIMARY KEY, user TEXT NOT NULL, body TEXT NOT NULL);
    CREATE TABLE facts (name TEXT PRIMARY KEY, body TEXT NOT NULL) WITHOUT ROWID;
    """,
]


def require_known_version(connection: sqlite3.Connection) -> int:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > len(MIGRATIONS):
        raise LabError(
            f"The catalogue has version {version}, and this labd knows only up to {len(MIGRATIONS)}. Upgrade labd."
        )
    return int(version)


def migrate(connection: sqlite3.Connection) -> None:
    version = require_known_version(connection)
    for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
        connection.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
