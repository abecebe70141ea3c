"""Exclusive claims that the kernel releases when their holder dies, however it dies."""

import fcntl
import os
from pathlib import Path
from typing import IO

from labd.errors import LabError
from labd.store.layout import StateFolder


def claim(path: Path, what: str, fix: str) -> IO[str]:
    """Holds `path` for as long as the returned file stays open."""
    file = path.open("a+")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        with file:
            file.seek(0)
            holder = file.read().strip()
        raise LabError(f"Another labd (process {holder}) is already using {what}. Stop it, or {fix}.") from None
    file.truncate(0)
    file.write(str(os.getpid()))
    file.flush()
    return file


def claim_state(state: StateFolder) -> IO[str]:
    return claim(state.root / "labd.lock", f"the state in {state.root}", "give another --state")
