"""A long fit's checkpoint, as a file in its job's folder, and its way there from a cluster."""

import hashlib
import pickle
import time
import uuid
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from labd.models.fitting.checkpoint import Checkpoint
from labd.platform.files import sync
from labd.store.machine import fitting_code

_INTERVAL_S = 10.0


class _PickledCheckpoint(Checkpoint):
    _due_at = 0.0

    def read(self) -> bytes | None:
        raise NotImplementedError

    def write(self, pickled: bytes) -> None:
        raise NotImplementedError

    def load(self) -> Any:
        pickled = self.read()
        return pickled and pickle.loads(pickled)

    def keep(self, state: object) -> None:
        if time.monotonic() >= self._due_at:
            self.write(pickle.dumps(state))
            self._due_at = time.monotonic() + _INTERVAL_S


class CheckpointFile(_PickledCheckpoint):
    """The file is named after the code that fits, so that a fit starts again after an upgrade."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / f"checkpoint-{hashlib.sha256(fitting_code().encode()).hexdigest()[:12]}.pickle"

    def read(self) -> bytes | None:
        return self._path.read_bytes() if self._path.exists() else None

    def write(self, pickled: bytes) -> None:
        self._path.parent.mkdir(exist_ok=True)
        partial = self._path.with_suffix(".part")
        partial.write_bytes(pickled)
        sync(partial)
        partial.replace(self._path)


class RemoteCheckpoint(_PickledCheckpoint):
    """Stands in for the file on a cluster's worker, which has no file system in common with the lab.

    It starts as a copy of the file, and holds each later state until the lab collects it.
    """

    def __init__(self, file: CheckpointFile) -> None:
        self.key = uuid.uuid4().hex
        self._start = file.read()
        self.uncollected: bytes | None = None

    def read(self) -> bytes | None:
        return self._start

    def write(self, pickled: bytes) -> None:
        self.uncollected = pickled
        _IN_USE[self.key] = self


_IN_USE: WeakValueDictionary[str, RemoteCheckpoint] = WeakValueDictionary()


def collect(key: str) -> bytes | None:
    """Return the state that the checkpoint of this key holds in this process, if it is new."""
    checkpoint = _IN_USE.pop(key, None)
    return checkpoint.uncollected if checkpoint else None
