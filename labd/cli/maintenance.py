"""`labd verify` and `labd reindex`, and what they share with backups."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from labd.errors import LabError
from labd.platform.files import sync
from labd.protocol.replies import Artifact
from labd.store.annotations import Annotation, latest, read_journal, write_journal
from labd.store.catalogue import Catalogue
from labd.store.copies import ChangedProvenance, agree, checked
from labd.store.layout import StateFolder
from labd.store.salvage import HAS_GAPS_FACT, salvage
from labd.store.trash import settle_trash


def existing_state(folder: Path) -> StateFolder:
    state = StateFolder(folder.resolve())
    if not state.artifacts.is_dir():
        raise LabError(f"{folder} is not a lab's state folder. Give the one that `labctl status` names with --state.")
    return state


@contextmanager
def sound_catalogue(path: Path) -> Iterator[Catalogue]:
    """Open a catalogue for reading. Raise `sqlite3.DatabaseError` if it is damaged or missing."""
    if not path.is_file():
        raise sqlite3.DatabaseError("no such file")
    if not os.access(path, os.R_OK):
        raise LabError(f"{path} may not be read. Run this as the lab's own user.")
    with closing(Catalogue(path, read_only=True)) as catalogue:
        catalogue.check_integrity()
        yield catalogue


def is_sound(path: Path) -> bool:
    with suppress(sqlite3.DatabaseError), sound_catalogue(path):
        return True
    return False


def read_index(path: Path) -> dict[str, Artifact]:
    """Return the artifacts that a catalogue lists, by id, deleted ones too. It raises as `sound_catalogue` does."""
    with sound_catalogue(path) as catalogue:
        return {artifact.id: artifact for artifact in catalogue.index.stored()}


def read_annotations(path: Path) -> list[Annotation]:
    with closing(Catalogue(path, read_only=True)) as catalogue:
        return catalogue.index.annotations.all()


def is_deleted_by_now(state: StateFolder, artifact_id: str) -> bool:
    """Return whether the daemon has deleted the artifact since its catalogue was read."""
    with suppress(sqlite3.DatabaseError, LabError), closing(Catalogue(state.catalogue, read_only=True)) as catalogue:
        return any(artifact.deleted for artifact in catalogue.index.each([artifact_id]))
    return False


def usable_index(path: Path) -> dict[str, Artifact] | None:
    try:
        return read_index(path)
    except sqlite3.DatabaseError:
        return None


def verify(folder: Path) -> tuple[int, list[str]]:
    """Check every file, and return their count and a sentence for each problem. It may run beside the daemon."""
    state = existing_state(folder)
    problems = []
    # Listed before the index is read: a file is always indexed before it appears here.
    stored = state.stored_files().keys()
    index = None
    try:
        index = read_index(state.catalogue)
    except sqlite3.DatabaseError as error:
        problems.append(f"{state.catalogue} is damaged or missing ({error}). Run `labd restore` or `labd reindex`.")
    expected = {artifact.id for artifact in (index or {}).values() if not artifact.deleted}
    for artifact_id in sorted(stored | expected):
        # A second look, since the daemon may have moved the file just then.
        if _problem(state, artifact_id, index) and (problem := _problem(state, artifact_id, index)):
            problems.append(problem)
    return len(stored), problems


def _problem(state: StateFolder, artifact_id: str, index: dict[str, Artifact] | None) -> str | None:
    path = state.locate_in_use(artifact_id)
    if not path.exists():
        advice = "Restore it, or run `labd reindex` to forget it."
        return None if is_deleted_by_now(state, artifact_id) else f"{path} is gone. {advice}"
    indexed = (index or {}).get(artifact_id)
    try:
        artifact = checked(path, indexed)
    except LabError as error:
        return str(error)
    if index is not None and not (indexed and agree(artifact, indexed)):
        return f"{path} is not in the index as it is. Run `labd reindex`."
    return None


def reindex(folder: Path) -> tuple[int, list[str]]:
    """Rebuild the index, and return the count of files and a sentence for each thing left out."""
    state = existing_state(folder)
    artifacts = []
    remarks: list[str] = []
    state.create()
    with state.claim():
        index = usable_index(state.catalogue)
        for path in state.incoming.glob("*.part"):
            if path.stem in (index or {}):
                state.publish(path.stem)
        for artifact_id, path in state.stored_files().items():
            indexed = (index or {}).get(artifact_id)
            try:
                artifacts.append(checked(path, indexed))
            except ChangedProvenance as error:
                remarks.append(f"{error} The index keeps what was stored.")
                artifacts += filter(None, [indexed])
            except LabError as error:
                remarks.append(f"Left out: {error}")
        if gone := {key for key, one in (index or {}).items() if not one.deleted} - state.stored_files().keys():
            remarks.append(
                f"The files of {len(gone)} results are gone. They are forgotten, until `labd restore` finds them."
            )
        annotations = latest(read_journal(state), [] if index is None else read_annotations(state.catalogue))
        # A new one takes its place only when it is complete, so that a kill cannot leave an empty index to be served.
        target = fresh_partial(state) if index is None else state.catalogue
        with closing(Catalogue(target)) as catalogue:
            if index is None:
                remarks += _take_over(state.catalogue, catalogue)
            with catalogue.transaction():
                catalogue.replace_artifacts(artifacts, annotations.values())
        if index is None:
            install_catalogue(state, target)
        settle_annotations(state, annotations)
    return len(artifacts), remarks


def _take_over(damaged: Path, catalogue: Catalogue) -> list[str]:
    """Copies all that no file holds, and says how that went."""
    found = salvage(damaged, catalogue)
    catalogue.set_fact(HAS_GAPS_FACT, not found.is_whole)
    if found.is_whole:
        fate = "were all read from it"
    else:
        fate = "were read from it in part" if found.rows else "are lost"
        fate += "; `labd restore` adds those of a backup"
    return [
        f"The catalogue was damaged, and is set aside. Its queue, schedules and bookings {fate}."
    ] * damaged.exists()


def index_missing(
    catalogue: Catalogue, indexed: dict[str, Artifact], artifacts: list[Artifact], annotations: dict[str, Annotation]
) -> None:
    """Add the artifacts that the index lacks.

    The index's order says which is the latest, so an older artifact cannot simply be appended.
    """
    missing = [artifact for artifact in artifacts if artifact.id not in indexed]
    if missing or annotations != latest(catalogue.index.annotations.all()):
        with catalogue.transaction():
            catalogue.replace_artifacts([*indexed.values(), *missing], annotations.values())


def settle_annotations(state: StateFolder, annotations: dict[str, Annotation]) -> None:
    """Makes the journal and the trash agree with a catalogue that has these."""
    write_journal(state, annotations.values())
    settle_trash(state, {one.id for one in annotations.values() if one.deleted})


def fresh_partial(state: StateFolder) -> Path:
    for stale in state.root.glob("catalogue.part*"):
        stale.unlink()
    return state.root / "catalogue.part"


def copy_catalogue(source: Path, target: Path) -> None:
    for stale in target.parent.glob(f"{target.name}*"):
        stale.unlink()
    with sound_catalogue(source) as catalogue:
        catalogue.copy_to(target)
    sync(target)


def install_catalogue(state: StateFolder, partial: Path) -> None:
    """Any that was there is set aside."""
    sync(partial)
    for path in list(state.root.glob("catalogue.sqlite*")):
        path.replace(path.with_name(f"damaged-{path.name}"))
    partial.replace(state.catalogue)
    sync(state.root)
