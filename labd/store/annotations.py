"""What people add to an artifact after its file is written: tags, notes, a clearance, a deletion.

The catalogue has them first. A journal beside it repeats each, so that they outlive the catalogue.
"""

import os
from collections.abc import Iterable
from contextlib import suppress

import msgspec
from msgspec import Struct

from labd.platform.files import sync
from labd.protocol.replies import Artifact, Clearance, Deletion
from labd.store.database import Database, to_json
from labd.store.layout import StateFolder


class Annotation(Struct, kw_only=True, omit_defaults=True):
    """All that holds for one artifact. Of two, the higher revision counts."""

    id: str
    revision: int
    tags: list[str] = []
    notes: str = ""
    cleared: Clearance | None = None
    deleted: Deletion | None = None
    provenance: Artifact | None = None
    """Once the file is purged, for its children's lineage."""


def latest(*sources: Iterable[Annotation]) -> dict[str, Annotation]:
    ordered = sorted((one for source in sources for one in source), key=lambda one: one.revision)
    return {one.id: one for one in ordered}


def read_journal(state: StateFolder) -> list[Annotation]:
    annotations = []
    with suppress(FileNotFoundError), state.journal.open("rb") as file:
        for line in file:
            # A kill can cut a line short. It is written again at the next start.
            with suppress(msgspec.DecodeError, UnicodeDecodeError):
                annotations.append(msgspec.json.decode(line, type=Annotation))
    return annotations


def write_journal(state: StateFolder, annotations: Iterable[Annotation]) -> None:
    partial = state.journal.with_suffix(".part")
    with partial.open("wb") as file:
        file.writelines(msgspec.json.encode(one) + b"\n" for one in annotations)
    sync(partial)
    partial.replace(state.journal)
    sync(state.root)


class Annotations:
    def __init__(self, db: Database) -> None:
        self._db = db

    def get(self, artifact_id: str) -> Annotation | None:
        return self._db.body(Annotation, "SELECT body FROM annotations WHERE id = ?", artifact_id)

    def all(self) -> list[Annotation]:
        """Return every annotation. A catalogue of version 1 that is only being read has none."""
        has_table = self._db.column("SELECT name FROM sqlite_master WHERE name = 'annotations'")
        return self._db.bodies(Annotation, "SELECT body FROM annotations") if has_table else []

    def put(self, annotation: Annotation) -> None:
        self._db.execute("INSERT OR REPLACE INTO annotations VALUES (?, 0, ?)", (annotation.id, to_json(annotation)))

    def update_journal(self, state: StateFolder) -> None:
        """Appends whatever it lacks."""
        if not state.journal.exists():
            write_journal(state, self.all())
        elif bodies := self._db.column("SELECT body FROM annotations WHERE is_journalled = 0"):
            with state.journal.open("a+b") as file:
                file.seek(max(0, file.tell() - 1))
                if file.read() not in (b"", b"\n"):
                    file.write(b"\n")
                file.writelines(body.encode() + b"\n" for body in bodies)
                file.flush()
                os.fsync(file.fileno())
        self._db.execute("UPDATE annotations SET is_journalled = 1 WHERE is_journalled = 0")
