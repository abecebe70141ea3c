"""`labd restore`."""

import os
import shutil
from collections.abc import Sequence
from contextlib import closing, nullcontext
from pathlib import Path

from msgspec.structs import replace

from labd.cli.backup import Copied, copy_loose_files
from labd.cli.maintenance import (
    copy_catalogue,
    fresh_partial,
    index_missing,
    install_catalogue,
    read_annotations,
    settle_annotations,
    usable_index,
)
from labd.errors import LabError
from labd.protocol.replies import Artifact, Deletion, Key
from labd.store.annotations import Annotation, latest, read_journal
from labd.store.catalogue import Catalogue
from labd.store.copies import checked, copy_checked
from labd.store.identity import are_different_labs, read_identity, write_identity
from labd.store.layout import StateFolder, holds_anything
from labd.store.salvage import HAS_GAPS_FACT, salvage


def restore(
    source: Path, folder: Path, inventory: Path | None, keep_keys: bool, undelete: Sequence[str] = ()
) -> Copied:
    """Brings back whatever the state folder lacks or has lost to damage. Nothing good in it is replaced.

    What was deleted stays so, unless `undelete` has its id, its device's name or its deletion's id.
    """
    copy = StateFolder(source.resolve())
    state = StateFolder(folder.resolve())
    if not copy.backup_mark.exists():
        raise LabError(f"{source} is not a backup. Give a folder that `labd backup` wrote.")
    if state.root.is_relative_to(copy.root):
        raise LabError(f"{folder} lies in the backup. Give the lab's own state folder, or a new one, with --state.")
    if holds_anything(state.root) and not state.is_a_labs:
        raise LabError(f"{folder} holds other things than a lab. Give a new or empty folder with --state.")
    if inventory and holds_anything(inventory) and not (inventory / "lab.toml").exists():
        raise LabError(
            f"{inventory} holds other things than an inventory. Give a new or empty folder with --inventory."
        )
    state.create()
    copied = Copied()
    # A backup on a read-only disk cannot be locked, and cannot change either.
    with copy.claim() if os.access(copy.root, os.W_OK) else nullcontext(), state.claim():
        catalogue_path, saved = _saved_catalogue(copy, copied)
        live = usable_index(state.catalogue)
        if _is_blank(state, live):
            live = None
        elif are_different_labs(state, copy) or (live and saved and not live.keys() & saved.keys()):
            raise LabError(f"{folder} holds another lab than this backup. Give a new folder with --state.")
        index = saved | (live or {})
        # One that `labd reindex` made from the files lacks some or all of the sweeps, the queue and the audit log.
        if live is not None and not (_has_history(state) and _is_whole(state)):
            live = None
        own = [] if live is None else read_annotations(state.catalogue)
        annotations = latest(read_annotations(catalogue_path), read_journal(state), own)
        revived = _to_undelete(undelete, index, annotations)
        deleted = {key: one.deleted for key, one in annotations.items() if one.deleted and key not in revived}
        whole = _restore_artifacts(copy, state, index, deleted, copied)
        for key in revived & {artifact.id for artifact in whole}:
            old = annotations[key]
            annotations[key] = replace(old, revision=old.revision + 1, deleted=None, provenance=None)
        if live is None:
            copy_loose_files(copy, state, copied)
            _restore_catalogue(catalogue_path, state, whole, annotations, keep_keys, copied)
        else:
            copied.remarks.append("The lab's own catalogue is sound, so its queue, bookings and keys stay as they are.")
            with closing(Catalogue(state.catalogue)) as catalogue:
                index_missing(catalogue, live, whole, annotations)
        settle_annotations(state, annotations)
        if count := len(deleted.keys() & copy.stored_files().keys()):
            copied.remarks.append(f"The backup also holds {count} deleted results. --undelete brings any of them back.")
        if identity := read_identity(copy):
            write_identity(state, identity)
    _restore_inventory(copy, inventory, copied)
    return copied


def _to_undelete(names: Sequence[str], index: dict[str, Artifact], annotations: dict[str, Annotation]) -> set[str]:
    chosen = set()
    deleted = {key: one.deleted for key, one in annotations.items() if one.deleted and key in index}
    for name in names:
        matches = {key for key, deletion in deleted.items() if name in (key, deletion.id, index[key].device)}
        if not matches:
            raise LabError(f"Nothing deleted is known as '{name}'. Give a whole id, a deletion's id or a device.")
        chosen |= matches
    return chosen


def _saved_catalogue(copy: StateFolder, copied: Copied) -> tuple[Path, dict[str, Artifact]]:
    for path in (copy.catalogue, copy.previous_catalogue):
        if (index := usable_index(path)) is not None:
            return path, index
        copied.remarks.append(f"{path} is damaged or missing, so the one before it was taken.")
    raise LabError(
        f"{copy.root} has no sound catalogue. Run `labd reindex --state {copy.root}`, and then restore again."
    )


def _is_blank(state: StateFolder, index: dict[str, Artifact] | None) -> bool:
    """Return whether the state folder holds no work, as on a new machine where the service has started once."""
    return not (state.stored_files() or index) and (index is None or not _has_history(state))


def _has_history(state: StateFolder) -> bool:
    with closing(Catalogue(state.catalogue, read_only=True)) as catalogue:
        return bool(catalogue.unfinished_jobs() or catalogue.finished_jobs(1) or catalogue.audit(None, 1))


def _is_whole(state: StateFolder) -> bool:
    with closing(Catalogue(state.catalogue, read_only=True)) as catalogue:
        return not catalogue.fact(HAS_GAPS_FACT, bool, False)


def _restore_artifacts(
    copy: StateFolder, state: StateFolder, index: dict[str, Artifact], deleted: dict[str, Deletion], copied: Copied
) -> list[Artifact]:
    """Restore the files, and return all that the state folder then holds whole, newer ones included."""
    purged = {key for key, deletion in deleted.items() if deletion.is_purged}
    whole = []
    for artifact_id in sorted({*copy.stored_files(), *state.stored_files(), *index} - purged):
        indexed = index.get(artifact_id)
        if indexed and state.pending(artifact_id).exists() and not state.locate(artifact_id).exists():
            state.publish(artifact_id)
        try:
            whole.append(checked(state.locate(artifact_id), indexed))
        except LabError:
            try:
                whole.append(copy_checked(copy.locate(artifact_id), state, indexed))
                copied.files += 1
            except LabError:
                if artifact_id not in deleted:
                    copied.problems.append(f"{artifact_id} is damaged or missing both in the lab and in this backup.")
    return whole


def _restore_catalogue(
    source: Path,
    state: StateFolder,
    whole: list[Artifact],
    annotations: dict[str, Annotation],
    keep_keys: bool,
    copied: Copied,
) -> None:
    """It takes its place only when it is complete, so that a kill cannot leave the old keys in force."""
    partial = fresh_partial(state)
    copy_catalogue(source, partial)
    with closing(Catalogue(partial)) as catalogue:
        # Whatever can still be read of the lab's own is newer than the backup.
        is_newer = bool(state.stored_files()) and salvage(state.catalogue, catalogue).rows > 0
        catalogue.set_fact(HAS_GAPS_FACT, False)
        index_missing(catalogue, {artifact.id: artifact for artifact in catalogue.index.stored()}, whole, annotations)
        keys = catalogue.fact("keys", dict[str, Key], {})
        if not keep_keys:
            catalogue.set_fact("keys", {})
            catalogue.set_fact("tokens", {})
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
    newer = ", and what could be read of the changes since" * is_newer
    aside = " The lab's own is set aside, as damaged-catalogue.sqlite." * state.catalogue.exists()
    copied.remarks.append(f"The catalogue is restored, with the queue as it was at the backup{newer}.{aside}")
    install_catalogue(state, partial)


def _restore_inventory(copy: StateFolder, inventory: Path | None, copied: Copied) -> None:
    if not copy.inventory_copy.is_dir():
        copied.remarks.append("The backup has no inventory.")
    elif inventory is None or (inventory / "lab.toml").exists():
        copied.remarks.append(f"No inventory was changed. The backup's is in {copy.inventory_copy}.")
    else:
        shutil.copytree(copy.inventory_copy, inventory, dirs_exist_ok=True)
        copied.remarks.append(f"The inventory is restored to {inventory}.")
