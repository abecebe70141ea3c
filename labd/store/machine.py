"""Where a result was computed, and with which code."""

import functools
import hashlib
import platform
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import labd

_LIBRARIES = ("numpy", "scipy", "numba", "h5py", "sounddevice", "soundfile", "soxr")


@dataclass(frozen=True)
class Machine:
    host: str
    versions: dict[str, str]


@functools.cache
def this_machine() -> Machine:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return Machine(platform.node(), {"labd": labd.__version__, "python": platform.python_version(), **libraries})


@functools.cache
def fitting_code() -> str:
    """labd's version and a hash of the code that fits and simulates, since two checkouts can share a version."""
    root = Path(labd.__file__).parent
    sources = sorted(path for package in ("dsp", "models", "rig") for path in (root / package).rglob("*.py"))
    digest = hashlib.sha256("".join(path.read_text("utf-8") for path in sources).encode())
    return f"{labd.__version__} ({digest.hexdigest()[:8]})"
