"""Exclusive claims that the operating system releases when their holder dies, however it dies."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from labd.errors import LabError, Message


@contextmanager
def claim(path: Path, what: str, code: str) -> Iterator[None]:
    """Holds the lock file at `path`. `code` is that of the message if another labd has it."""
    # Imported here because only a daemon or a repair takes a lock, and every worker loads this module.
    import filelock

    holder = path.with_suffix(".pid")
    try:
        lock = filelock.FileLock(path).acquire(blocking=False)
    except filelock.Timeout:
        process = f" (process {holder.read_text()})" if holder.exists() else ""
        text = f"Another labd{process} is already using {what}. Stop it, or choose another."
        raise LabError(Message(text, code)) from None
    with lock:
        holder.write_text(str(os.getpid()))
        try:
            yield
        finally:
            holder.unlink()
