"""Moves files to where the catalogue says that they belong. It can be cut short and repeated at any moment."""

from collections.abc import Collection
from contextlib import suppress

from labd.store.layout import StateFolder


def move_to_trash(state: StateFolder, artifact_id: str) -> None:
    with suppress(FileNotFoundError):
        state.artifact(artifact_id).replace(state.trashed(artifact_id))


def move_from_trash(state: StateFolder, artifact_id: str) -> None:
    if state.artifact(artifact_id).exists():
        # That one is a restored copy, and has been checked.
        state.trashed(artifact_id).unlink(missing_ok=True)
    else:
        state.trashed(artifact_id).rename(state.artifact(artifact_id))


def settle_trash(state: StateFolder, deleted: Collection[str]) -> None:
    """Afterwards the trash holds the files of `deleted`, and no others. Nothing is purged."""
    for path in list(state.trash.glob("*.h5")):
        if path.stem not in deleted:
            move_from_trash(state, path.stem)
    for path in list(state.artifacts.glob("*.h5")) if deleted else ():
        if path.stem in deleted:
            move_to_trash(state, path.stem)
