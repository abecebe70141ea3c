"""A long fit's checkpoint, as a file in its job's folder."""

import hashlib
import pickle
import time
from pathlib import Path
from typing import Any

from labd.models.fitting.checkpoint import Checkpoint
from labd.platform.files import sync
from labd.store.machine import fitting_code

_INTERVAL_S = 10.0


class CheckpointFile(Checkpoint):
    """The file is named after the code that fits, so that a fit starts again after an upgrade."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / f"checkpoint-{hashlib.sha256(fitting_code().encode()).hexdigest()[:12]}.pickle"
        self._due_at = 0.0

    def load(self) -> Any:
        return pickle.loads(self._path.read_bytes()) if self._path.exists() else None

    def keep(self, state: object) -> None:
        if time.monotonic() >= self._due_at:
            self._path.parent.mkdir(exist_ok=True)
            partial = self._path.with_suffix(".part")
            partial.write_bytes(pickle.dumps(state))
            sync(partial)
            partial.replace(self._path)
            self._due_at = time.monotonic() + _INTERVAL_S
