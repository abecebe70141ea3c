"""Makes changes to files durable."""

import os
from pathlib import Path


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, onto the disk."""
    # Windows cannot open a folder, and syncs only a file that is open for writing.
    opens_folders = hasattr(os, "O_DIRECTORY")
    if path.is_dir() and not opens_folders:
        return
    descriptor = os.open(path, os.O_RDONLY if opens_folders else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
