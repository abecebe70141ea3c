"""What a test needs from the machine: a skip on a user's, a failure in CI."""

import ctypes.util
import os
import shutil
from pathlib import Path

import pytest

from tests.support.lab import SHARED


def missing(what):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


def programs(*names):
    for name in names:
        if not shutil.which(name):
            missing(f"the program {name}")


def portaudio():
    if not ctypes.util.find_library("portaudio"):
        missing("PortAudio")


def header(name):
    if not Path("/usr/include", name).exists():
        missing(f"the C header {name}")


def shared(path):
    if not (SHARED / path).exists():
        pytest.skip(f"needs ../shared/{path}, which is not part of the project")
    return SHARED / path
