"""Where a user's own lab is kept."""

import sys
from pathlib import Path

import platformdirs


def _apart(folder: Path, name: str) -> Path:
    """Windows and macOS have one folder for all of a program's files."""
    return folder if sys.platform == "linux" else folder / name


def settings_folder() -> Path:
    return platformdirs.user_config_path("labd", appauthor=False)


def usual_inventory() -> Path:
    return _apart(settings_folder(), "inventory")


def usual_state() -> Path:
    return _apart(platformdirs.user_data_path("labd", appauthor=False), "state")
