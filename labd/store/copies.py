"""Checks artifact files against their checksums and the index, and copies only those that pass."""

import os
import shutil
import stat
from contextlib import suppress
from pathlib import Path

from labd.errors import LabError
from labd.platform.files import sync
from labd.protocol.replies import Artifact, provenance_of
from labd.store.hdf5 import content_sha256, read_artifact
from labd.store.layout import StateFolder


class ChangedProvenance(LabError):
    """The samples are whole, but the file does not say what the index does."""


def checked(path: Path, indexed: Artifact | None = None) -> Artifact:
    """Return the file's provenance, once all of it has been read. `indexed` is what a catalogue says of it."""
    artifact, tree = read_artifact(path)
    if content_sha256(tree, artifact.summary, artifact.format_version) != artifact.sha256 or artifact.id != path.stem:
        raise LabError(f"{path} is not the file that its name and provenance describe. Restore it from a backup.")
    # Version 1 has no checksum over its provenance, so the index is the only witness.
    if indexed and artifact.format_version == 1 and not agree(artifact, indexed):
        raise ChangedProvenance(f"{path} has another provenance than it was stored with. Restore it from a backup.")
    return artifact


def agree(in_file: Artifact, indexed: Artifact) -> bool:
    return provenance_of(in_file) == provenance_of(indexed)


def problem_with(path: Path, indexed: Artifact | None) -> str | None:
    try:
        checked(path, indexed)
    except LabError as error:
        return str(error)
    return None


def copy_checked(source: Path, target: StateFolder, indexed: Artifact | None) -> Artifact:
    """Nothing in `target` is replaced unless the copy reads back whole. Raises `LabError` if the source is at fault."""
    pending = target.pending(source.stem)
    try:
        _copy_with_times(source, pending)
        sync(pending)
        artifact = checked(pending, indexed)
    except (LabError, OSError) as error:
        pending.unlink(missing_ok=True)
        checked(source, indexed)
        raise OSError(f"{pending} could not be written faithfully: {error}") from None
    target.publish(source.stem)
    return artifact


def _copy_with_times(source: Path, target: Path) -> None:
    """Unlike `shutil.copy2`, it uses the source's name once, since a deletion may move the file meanwhile."""
    with source.open("rb") as reading, target.open("wb") as writing:
        shutil.copyfileobj(reading, writing, 1 << 20)
        status = os.fstat(reading.fileno())
    # FAT and some network drives have no modes.
    with suppress(PermissionError):
        target.chmod(stat.S_IMODE(status.st_mode))
    os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))
