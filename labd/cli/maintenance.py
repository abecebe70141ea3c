"""`labd verify`, `labd reindex` and `labd backup`."""

import os
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from labd.errors import LabError
from labd.protocol.replies import Artifact
from labd.store.catalogue import Catalogue
from labd.store.hdf5 import read_artifact, tree_sha256
from labd.store.layout import StateFolder, sync
from labd.store.locks import claim_state


def _existing(folder: Path) -> StateFolder:
    state = StateFolder(folder.resolve())
    if not state.artifacts.is_dir():
        raise LabError(f"{folder} is not a lab's state folder. Give the one that `labctl status` names with --state.")
    return state


def _read_only(state: StateFolder) -> sqlite3.Connection:
    return sqlite3.connect(f"{state.catalogue.as_uri()}?mode=ro", uri=True)


def _checked(path: Path) -> Artifact:
    artifact, tree = read_artifact(path)
    if tree_sha256(tree) != artifact.sha256 or artifact.id != path.stem:
        raise LabError(f"{path} is not the file that its name and provenance describe. Restore it from a backup.")
    return artifact


def verify(folder: Path) -> tuple[int, list[str]]:
    """How many files were read, and a sentence for each problem. It may run beside the daemon."""
    state = _existing(folder)
    problems = []
    # Listed before the index is read: a file is always indexed before it appears here.
    paths = {path.stem: path for path in state.artifacts.glob("*.h5")}
    indexed: dict[str, str] | None = None
    try:
        with closing(_read_only(state)) as catalogue:
            if (verdict := catalogue.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict)
            indexed = dict(catalogue.execute("SELECT id, json_extract(body, '$.sha256') FROM artifacts"))
    except sqlite3.DatabaseError as error:
        problems.append(f"{state.catalogue} is damaged or missing ({error}). Run `labd reindex`.")
    for artifact_id, path in sorted(paths.items()):
        try:
            sha256 = _checked(path).sha256
            if indexed is not None and indexed.get(artifact_id) != sha256:
                problems.append(f"{path} is not in the index as it is. Run `labd reindex`.")
        except LabError as error:
            problems.append(str(error))
    for artifact_id in sorted((indexed or {}).keys() - paths.keys()):
        if not (state.pending(artifact_id).exists() or state.artifact(artifact_id).exists()):
            problems.append(f"{state.artifact(artifact_id)} is gone. Restore it, or run `labd reindex` to forget it.")
    return len(paths), problems


def reindex(folder: Path) -> tuple[int, list[str]]:
    """How many files were indexed, and a sentence for each thing left out."""
    state = _existing(folder)
    artifacts = []
    problems: list[str] = []
    state.create()
    with claim_state(state), closing(_usable_catalogue(state, problems)) as catalogue:
        for path in state.incoming.glob("*.part"):
            if catalogue.artifact(path.stem):
                state.publish(path.stem)
        for path in state.artifacts.glob("*.h5"):
            try:
                artifacts.append(_checked(path))
            except LabError as error:
                problems.append(f"Left out: {error}")
        with catalogue.transaction():
            catalogue.clear_artifacts()
            for artifact in sorted(artifacts, key=lambda artifact: artifact.created_at):
                catalogue.add_artifact(artifact)
    return len(artifacts), problems


def _usable_catalogue(state: StateFolder, remarks: list[str]) -> Catalogue:
    if state.catalogue.exists():
        try:
            with closing(sqlite3.connect(state.catalogue)) as probe:
                if probe.execute("PRAGMA quick_check").fetchone()[0] != "ok":
                    raise sqlite3.DatabaseError
        except sqlite3.DatabaseError:
            for path in state.root.glob("catalogue.sqlite*"):
                path.replace(path.with_name(f"damaged-{path.name}"))
            remarks.append("The catalogue was damaged, and is set aside. Its queue, schedules and bookings are lost.")
    return Catalogue(state.catalogue)


def backup(folder: Path, target: Path, inventory: Path | None) -> int:
    """Copies the lab as it was at one moment, and returns the number of artifacts. `target` is a state folder."""
    state = _existing(folder)
    copy = StateFolder(target.resolve())
    if copy.root.is_relative_to(state.root) or (target.exists() and any(target.iterdir()) and not _is_backup(copy)):
        raise LabError(f"{target} is in use. Give a new folder outside the state folder, or an earlier backup.")
    copy.create()
    (copy.root / "BACKUP").touch()
    snapshot = copy.root / "catalogue.part"
    snapshot.unlink(missing_ok=True)
    with claim_state(copy):
        try:
            with closing(_read_only(state)) as source, closing(sqlite3.connect(snapshot)) as destination:
                source.backup(destination)
                ids = [artifact_id for (artifact_id,) in destination.execute("SELECT id FROM artifacts")]
        except sqlite3.DatabaseError as error:
            raise LabError(f"{state.catalogue} cannot be copied: {error}. Run `labd verify`.") from None
        # Files never change, so those that the snapshot names are the state at that moment.
        for artifact_id in ids:
            if not copy.artifact(artifact_id).exists():
                _copy_artifact(state, copy, artifact_id)
        for path in (state.server_key, *state.transfers.iterdir()):
            with suppress(FileNotFoundError):
                shutil.copy2(path, copy.root / path.relative_to(state.root))
        if inventory:
            shutil.copytree(inventory, copy.root / "inventory", dirs_exist_ok=True, ignore=_without(state, copy))
        os.sync()
        for stale in copy.root.glob("catalogue.sqlite-*"):
            stale.unlink()
        snapshot.replace(copy.catalogue)
        sync(copy.root)
    return len(ids)


def _is_backup(state: StateFolder) -> bool:
    return (state.root / "BACKUP").exists()


def _without(*states: StateFolder) -> Callable[[str, list[str]], list[str]]:
    """A state folder may lie inside the inventory's."""
    roots = {state.root for state in states}
    return lambda parent, names: [name for name in names if Path(parent, name).resolve() in roots]


def _copy_artifact(state: StateFolder, copy: StateFolder, artifact_id: str) -> None:
    # The daemon may be renaming it just now, from the first name to the second.
    for source in (state.pending(artifact_id), state.artifact(artifact_id)):
        with suppress(FileNotFoundError):
            shutil.copy2(source, copy.pending(artifact_id))
            copy.publish(artifact_id)
            return
    raise LabError(f"{state.artifact(artifact_id)} is gone, so the backup would be incomplete. Run `labd verify`.")
