"""`labd restore`."""

import os
import shutil
from contextlib import closing, nullcontext
from pathlib import Path

from labd.cli.backup import Copied, copy_loose_files
from labd.cli.maintenance import set_catalogue_aside, usable_index
from labd.errors import LabError
from labd.protocol.replies import Artifact, Key
from labd.store.catalogue import Catalogue
from labd.store.copies import checked, copy_checked
from labd.store.identity import are_different_labs, read_identity, write_identity
from labd.store.layout import StateFolder, sync
from labd.store.locks import claim_state


def restore(source: Path, folder: Path, inventory: Path | None, keep_keys: bool) -> Copied:
    """Brings back whatever the state folder lacks or has lost to damage. Nothing good in it is replaced."""
    copy = StateFolder(source.resolve())
    state = StateFolder(folder.resolve())
    if not copy.backup_mark.exists():
        raise LabError(f"{source} is not a backup. Give a folder that `labd backup` wrote.")
    if state.root.is_relative_to(copy.root):
        raise LabError(f"{folder} lies in the backup. Give the lab's own state folder, or a new one, with --state.")
    state.create()
    copied = Copied()
    # A backup on a read-only disk cannot be locked, and cannot change either.
    with claim_state(copy) if os.access(copy.root, os.W_OK) else nullcontext(), claim_state(state):
        catalogue_path, saved = _saved_catalogue(copy, copied)
        live = usable_index(state.catalogue)
        if _is_blank(state, live):
            live = None
        elif are_different_labs(state, copy) or (live and saved and not live.keys() & saved.keys()):
            raise LabError(f"{folder} holds another lab than this backup. Give a new folder with --state.")
        whole = _restore_artifacts(copy, state, saved | (live or {}), copied)
        if live is None:
            copy_loose_files(copy, state, copied)
            _restore_catalogue(catalogue_path, state, whole, keep_keys, copied)
        else:
            copied.remarks.append("The lab's own catalogue is sound, so its queue, bookings and keys stay as they are.")
            with closing(Catalogue(state.catalogue)) as catalogue:
                _index_missing(catalogue, whole)
        if identity := read_identity(copy):
            write_identity(state, identity)
    _restore_inventory(copy, inventory, copied)
    return copied


def _saved_catalogue(copy: StateFolder, copied: Copied) -> tuple[Path, dict[str, Artifact]]:
    for path in (copy.catalogue, copy.previous_catalogue):
        if (index := usable_index(path)) is not None:
            return path, index
        copied.remarks.append(f"{path} is damaged or missing, so the one before it was taken.")
    raise LabError(
        f"{copy.root} has no sound catalogue. Run `labd reindex --state {copy.root}`, and then restore again."
    )


def _is_blank(state: StateFolder, index: dict[str, Artifact] | None) -> bool:
    """As on a new machine, where the service has started once."""
    if any(state.artifacts.iterdir()) or index:
        return False
    if index is None:
        return True
    with closing(Catalogue(state.catalogue, read_only=True)) as catalogue:
        return not (catalogue.unfinished_jobs() or catalogue.finished_jobs(1) or catalogue.audit(None, 1))


def _restore_artifacts(
    copy: StateFolder, state: StateFolder, index: dict[str, Artifact], copied: Copied
) -> list[Artifact]:
    """All that the state folder then holds whole, including what is newer than the backup."""
    on_disk = {path.stem for folder in (copy, state) for path in folder.artifacts.glob("*.h5")}
    whole = []
    for artifact_id in sorted(on_disk | index.keys()):
        indexed = index.get(artifact_id)
        if indexed and state.pending(artifact_id).exists() and not state.artifact(artifact_id).exists():
            state.publish(artifact_id)
        try:
            whole.append(checked(state.artifact(artifact_id), indexed))
        except LabError:
            try:
                whole.append(copy_checked(copy.artifact(artifact_id), state, indexed))
                copied.files += 1
            except LabError:
                copied.problems.append(f"{artifact_id} is damaged or missing both in the lab and in this backup.")
    return whole


def _restore_catalogue(
    source: Path, state: StateFolder, whole: list[Artifact], keep_keys: bool, copied: Copied
) -> None:
    """It takes its place only when it is complete, so that a kill cannot leave the old keys in force."""
    partial = state.root / "catalogue.part"
    for stale in state.root.glob("catalogue.part*"):
        stale.unlink()
    with closing(Catalogue(source, read_only=True)) as saved:
        saved.copy_to(partial)
    with closing(Catalogue(partial)) as catalogue:
        _index_missing(catalogue, whole)
        keys = catalogue.fact("keys", dict[str, Key], {})
        if not keep_keys:
            catalogue.set_fact("keys", {})
        # Knobs and cables may have moved since.
        catalogue.set_fact("positions", {})
    if keys:
        holders = ", ".join(f"{key.user} ({key.id})" for key in keys.values())
        copied.remarks.append(
            f"These keys work again, even if they were revoked after the backup: {holders}."
            if keep_keys
            else f"These keys were left out, since they may have been revoked after the backup: {holders}. "
            "Make new ones with `labctl key create`, or restore into a new folder with --keep-keys."
        )
    sync(partial)
    set_catalogue_aside(state)
    partial.replace(state.catalogue)
    sync(state.root)


def _index_missing(catalogue: Catalogue, artifacts: list[Artifact]) -> None:
    """The index's order says which is the latest, so an older artifact cannot simply be appended."""
    indexed = {artifact.id: artifact for artifact in catalogue.artifacts(None, None, limit=-1)}
    if missing := [artifact for artifact in artifacts if artifact.id not in indexed]:
        with catalogue.transaction():
            catalogue.replace_artifacts([*indexed.values(), *missing])


def _restore_inventory(copy: StateFolder, inventory: Path | None, copied: Copied) -> None:
    if not copy.inventory_copy.is_dir():
        copied.remarks.append("The backup has no inventory.")
    elif inventory is None or (inventory / "lab.toml").exists():
        copied.remarks.append(f"No inventory was changed. The backup's is in {copy.inventory_copy}.")
    else:
        shutil.copytree(copy.inventory_copy, inventory, dirs_exist_ok=True)
        copied.remarks.append(f"The inventory is restored to {inventory}.")
