"""`labd backup`."""

import os
import shutil
import sqlite3
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from labd.cli.maintenance import (
    copy_catalogue,
    existing_state,
    index_missing,
    is_deleted_by_now,
    is_sound,
    read_annotations,
    read_index,
    settle_annotations,
)
from labd.errors import LabError
from labd.protocol.replies import Artifact
from labd.store.annotations import latest
from labd.store.catalogue import Catalogue
from labd.store.copies import copy_checked, problem_with
from labd.store.identity import are_different_labs, ensure_identity, read_identity, write_identity
from labd.store.layout import StateFolder


@dataclass
class Copied:
    """The number of artifacts that the target now holds whole, what went wrong, and what else is worth saying."""

    files: int = 0
    problems: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def served_inventory(folder: Path) -> Path | None:
    """Return the inventory folder with which this state was last served."""
    state = existing_state(folder)
    with suppress(sqlite3.DatabaseError, LabError), closing(Catalogue(state.catalogue, read_only=True)) as catalogue:
        if recorded := catalogue.fact("inventory folder", str, ""):
            return Path(recorded)
    return None


def backup(folder: Path, target: Path, inventory: Path | None, thorough: bool = False) -> Copied:
    """Copies the lab as it was at one moment. `target` is a state folder. `thorough` reads earlier copies again."""
    state = existing_state(folder)
    copy = StateFolder(target.resolve())
    if copy.root.is_relative_to(state.root) or not (copy.backup_mark.exists() or _is_unused(copy.root)):
        raise LabError(
            f"{target} is in use, or lies in the state folder. Give an empty folder elsewhere, or an earlier backup."
        )
    if are_different_labs(state, copy):
        raise LabError(
            f"{target} is the backup of another lab than the one in {state.root}. Check --state, or give a new folder."
        )
    copied = Copied()
    if not copy.root.parent.exists():
        copied.remarks.append(
            f"{copy.root.parent} did not exist, and was made. If it belongs on another disk, mount that."
        )
    copy.root.mkdir(parents=True, exist_ok=True)
    copy.backup_mark.touch()
    copy.create()
    snapshot = copy.root / "catalogue.part"
    with copy.claim():
        index = _take_snapshot(state, snapshot)
        has_catalogue = is_sound(copy.catalogue)
        if has_catalogue:
            _refuse_newer(copy, snapshot)
        # The identity is written last, so without one the earlier copies may never have been checked.
        thorough = thorough or read_identity(copy) is None
        # Files never change, so those that the snapshot names are the state at that moment.
        for artifact in index.values():
            _back_up_artifact(state, copy, artifact, thorough, copied)
        if has_catalogue:
            _keep_forgotten(copy, snapshot, index, copied)
        copy_loose_files(state, copy, copied)
        _back_up_inventory(inventory, state, copy, copied)
        os.sync()
        if has_catalogue:
            copy_catalogue(copy.catalogue, copy.previous_catalogue)
        for stale in copy.root.glob("catalogue.sqlite-*"):
            stale.unlink()
        snapshot.replace(copy.catalogue)
        settle_annotations(copy, latest(read_annotations(copy.catalogue)))
        # A lab that this user may only read gets its identity when it is next served.
        if read_identity(state) or os.access(state.root, os.W_OK):
            write_identity(copy, ensure_identity(state))
    return copied


def _is_unused(folder: Path) -> bool:
    return not folder.exists() or all(path.name == "lost+found" for path in folder.iterdir())


def _take_snapshot(state: StateFolder, snapshot: Path) -> dict[str, Artifact]:
    try:
        copy_catalogue(state.catalogue, snapshot)
        return read_index(snapshot)
    except sqlite3.DatabaseError as error:
        snapshot.unlink(missing_ok=True)
        raise LabError(
            f"{state.catalogue} cannot be copied: {error}. The backup is as it was. "
            "Check the target's free space, and run `labd verify`."
        ) from None


def _refuse_newer(copy: StateFolder, snapshot: Path) -> None:
    with closing(Catalogue(copy.catalogue, read_only=True)) as old, closing(Catalogue(snapshot, read_only=True)) as new:
        is_safe = new.continues(old)
    if not is_safe:
        snapshot.unlink()
        raise LabError(
            f"{copy.root} holds work that this lab's catalogue lacks: it is newer, has been served, or is another "
            "lab's. It is left as it was. Check --state, or give a new folder. If the lab's catalogue was lost and "
            "rebuilt, `labd restore` brings that work back."
        )


def _keep_forgotten(copy: StateFolder, snapshot: Path, index: dict[str, Artifact], copied: Copied) -> None:
    """Keep in the backup's index whatever the lab has lost without deleting it."""
    earlier = read_index(copy.catalogue).values()
    if forgotten := [one for one in earlier if one.id not in index and copy.locate(one.id).exists()]:
        with closing(Catalogue(snapshot)) as catalogue:
            index_missing(
                catalogue, index, forgotten, latest(read_annotations(copy.catalogue), catalogue.index.annotations.all())
            )
        copied.remarks.append(
            f"The lab has lost {len(forgotten)} results that this backup keeps. `labd restore` brings them back."
        )


def _back_up_artifact(
    state: StateFolder, copy: StateFolder, artifact: Artifact, thorough: bool, copied: Copied
) -> None:
    source = state.locate_in_use(artifact.id)
    target = copy.locate(artifact.id)
    if (not thorough and _look_alike(source, target)) or (artifact.deleted and not source.exists()):
        copied.files += target.exists()
        return
    is_held = problem_with(target, artifact) is None

    def attempt() -> str | None:
        path = state.locate_in_use(artifact.id)
        return problem_with(path, artifact) if is_held else _copy_artifact(path, copy, artifact)

    # A second try, since the daemon may have moved the file just then.
    problem = attempt() and attempt()
    copied.files += is_held or not problem
    if problem and (state.locate(artifact.id).exists() or not is_deleted_by_now(state, artifact.id)):
        remedy = f" The backup's copy is good, and `labd restore {copy.root}` brings it back."
        copied.problems.append(problem + remedy * is_held)


def _look_alike(source: Path, target: Path) -> bool:
    try:
        first, second = (path.stat() for path in (source, target))
    except OSError:
        return False
    return (first.st_size, first.st_mtime_ns) == (second.st_size, second.st_mtime_ns)


def _copy_artifact(source: Path, copy: StateFolder, artifact: Artifact) -> str | None:
    """Copy one artifact. If that fails, return what was wrong with the source."""
    try:
        copy_checked(source, copy, artifact)
    except LabError as error:
        return f"Not copied: {error}"
    return None


def copy_loose_files(source: StateFolder, target: StateFolder, copied: Copied) -> None:
    """Copy the daemon's secret key, and the uploads that queued jobs need."""
    for path in (source.server_key, *source.transfers.glob("*")):
        try:
            shutil.copy2(path, target.root / path.relative_to(source.root))
        except FileNotFoundError:
            continue
        except PermissionError:
            copied.problems.append(f"Not copied: {path} may not be read. Run this as the lab's own user.")


def _back_up_inventory(inventory: Path | None, state: StateFolder, copy: StateFolder, copied: Copied) -> None:
    if inventory is None:
        copied.remarks.append("The inventory was not found, and is not in this backup. Name it with --inventory.")
        return
    if not (inventory / "lab.toml").is_file():
        copied.problems.append(f"The inventory was not copied: {inventory} has no lab.toml. Name it with --inventory.")
        return
    partial = copy.root / "inventory.part"
    previous = copy.root / "inventory.previous"
    shutil.rmtree(partial, ignore_errors=True)
    # A state folder may lie inside the inventory's, or be the same one.
    skipped = {state.root, copy.root, state.artifacts, state.trash, state.incoming, state.transfers, state.work}
    try:
        shutil.copytree(
            inventory,
            partial,
            ignore=lambda parent, names: [name for name in names if Path(parent, name).resolve() in skipped],
        )
    except shutil.Error as error:
        copied.problems += [f"Not copied: {path}: {cause}" for path, _, cause in error.args[0] if Path(path).exists()]
    if copy.inventory_copy.exists():
        shutil.rmtree(previous, ignore_errors=True)
        copy.inventory_copy.rename(previous)
    partial.rename(copy.inventory_copy)
