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
    # The listing is filled from the artifacts when the catalogue is next opened.
    """
    CREATE TABLE listing (
        number INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        kind TEXT NOT NULL,
        device TEXT NOT NULL,
        user TEXT NOT NULL,
        job TEXT NOT NULL,
        sweep TEXT,
        created_s REAL NOT NULL,
        model TEXT,
        family TEXT,
        esr REAL,
        knobs TEXT NOT NULL,
        tags TEXT NOT NULL,
        deletion TEXT,
        trashed_s REAL,
        body TEXT NOT NULL
    );
    CREATE INDEX listing_by_device ON listing (device, kind);
    CREATE INDEX listing_by_job ON listing (job);
    CREATE INDEX listing_by_model ON listing (model) WHERE model IS NOT NULL;
    CREATE INDEX listing_by_deletion ON listing (deletion) WHERE deletion IS NOT NULL;
    CREATE INDEX listing_in_trash ON listing (trashed_s) WHERE trashed_s IS NOT NULL;
    CREATE TABLE annotations (id TEXT PRIMARY KEY, is_journalled INTEGER NOT NULL, body TEXT NOT NULL);
    CREATE INDEX annotations_to_journal ON annotations (id) WHERE is_journalled = 0;
    CREATE TABLE devices (name TEXT PRIMARY KEY) WITHOUT ROWID;
    INSERT OR IGNORE INTO devices SELECT json_extract(body, '$.device') FROM jobs;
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
