"""`labd verify` and `labd reindex`."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from labd.errors import LabError
from labd.protocol.replies import Artifact
from labd.store.catalogue import Catalogue
from labd.store.copies import agree, checked
from labd.store.layout import StateFolder
from labd.store.locks import claim_state


def existing_state(folder: Path) -> StateFolder:
    state = StateFolder(folder.resolve())
    if not state.artifacts.is_dir():
        raise LabError(f"{folder} is not a lab's state folder. Give the one that `labctl status` names with --state.")
    return state


def read_index(path: Path) -> dict[str, Artifact]:
    """The artifacts that a catalogue lists, by id. Raises `sqlite3.DatabaseError` if it is damaged or missing."""
    if not path.is_file():
        raise sqlite3.DatabaseError("no such file")
    if not os.access(path, os.R_OK):
        raise LabError(f"{path} may not be read. Run this as the lab's own user.")
    with closing(Catalogue(path, read_only=True)) as catalogue:
        catalogue.check_integrity()
        return {artifact.id: artifact for artifact in catalogue.artifacts(None, None, limit=-1)}


def usable_index(path: Path) -> dict[str, Artifact] | None:
    try:
        return read_index(path)
    except sqlite3.DatabaseError:
        return None


def verify(folder: Path) -> tuple[int, list[str]]:
    """How many files were read, and a sentence for each problem. It may run beside the daemon."""
    state = existing_state(folder)
    problems = []
    # Listed before the index is read: a file is always indexed before it appears here.
    paths = {path.stem: path for path in state.artifacts.glob("*.h5")}
    index = None
    try:
        index = read_index(state.catalogue)
    except sqlite3.DatabaseError as error:
        problems.append(f"{state.catalogue} is damaged or missing ({error}). Run `labd restore` or `labd reindex`.")
    for artifact_id, path in sorted(paths.items()):
        indexed = (index or {}).get(artifact_id)
        try:
            artifact = checked(path, indexed)
            if index is not None and not (indexed and agree(artifact, indexed)):
                problems.append(f"{path} is not in the index as it is. Run `labd reindex`.")
        except LabError as error:
            problems.append(str(error))
    for artifact_id in sorted((index or {}).keys() - paths.keys()):
        if not (state.pending(artifact_id).exists() or state.artifact(artifact_id).exists()):
            problems.append(f"{state.artifact(artifact_id)} is gone. Restore it, or run `labd reindex` to forget it.")
    return len(paths), problems


def reindex(folder: Path) -> tuple[int, list[str]]:
    """How many files were indexed, and a sentence for each thing left out."""
    state = existing_state(folder)
    artifacts = []
    remarks: list[str] = []
    state.create()
    with claim_state(state):
        index = usable_index(state.catalogue)
        if index is None and state.catalogue.exists():
            remarks.append("The catalogue was damaged, and is set aside. Its queue, schedules and bookings are lost.")
        for path in state.incoming.glob("*.part"):
            if path.stem in (index or {}):
                state.publish(path.stem)
        for path in state.artifacts.glob("*.h5"):
            try:
                artifact = checked(path)
            except LabError as error:
                remarks.append(f"Left out: {error}")
                continue
            indexed = (index or {}).get(artifact.id)
            if indexed and artifact.format_version == 1 and not agree(artifact, indexed):
                remarks.append(
                    f"{path} has another provenance than it was stored with, which the index keeps. "
                    "Restore it from a backup."
                )
                artifact = indexed
            artifacts.append(artifact)
        # Only now, so that a kill during the long reading cannot leave an empty index to be served.
        if index is None:
            set_catalogue_aside(state)
        with closing(Catalogue(state.catalogue)) as catalogue, catalogue.transaction():
            catalogue.replace_artifacts(artifacts)
    return len(artifacts), remarks


def set_catalogue_aside(state: StateFolder) -> None:
    for path in state.root.glob("catalogue.sqlite*"):
        path.replace(path.with_name(f"damaged-{path.name}"))
