"""The compilation of a plugin with the C compiler of the ziglang package."""

import importlib.util
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from labd.errors import LabError

_RUNTIME = Path(__file__).with_name("runtime")
# The oldest systems that each binary loads on.
_ZIG_TARGETS = {
    "linux-x86_64": "x86_64-linux-gnu.2.27",
    "linux-arm64": "aarch64-linux-gnu.2.27",
    "windows-x86_64": "x86_64-windows-gnu",
    "macos-arm64": "aarch64-macos.11.0",
    "macos-x86_64": "x86_64-macos.10.15",
    "wasm": "wasm32-wasi",
}
_FLAGS = ("-std=gnu11", "-O2", "-s", "-fvisibility=hidden", "-ffp-contract=fast", "-fno-math-errno")


def has_compiler() -> bool:
    """Return whether the ziglang package is installed."""
    return importlib.util.find_spec("ziglang") is not None


def require_compiler() -> None:
    """Raise an error that says how to install the compiler, unless it is there."""
    if not has_compiler():
        raise LabError("A plugin needs a compiler. Run `pip install '.[plugin]'` in labd's folder.")


def compile_library(plugin_format: str, headers: dict[str, str], target: str, file_name: str) -> bytes:
    """Compile the format's runtime with these headers, given by file name, and return the shared library."""
    require_compiler()
    with tempfile.TemporaryDirectory(prefix="labd-plugin-") as name:
        folder = Path(name)
        for header, text in headers.items():
            (folder / header).write_text(text, "ascii")
        files = ["-I", name, "-I", str(_RUNTIME), str(_RUNTIME / f"{plugin_format}.c"), "-o", file_name]
        files += ["-mexec-model=reactor", "-msimd128"] if target == "wasm" else ["-shared"]
        # `codesign` needs room in the header for its own load command.
        files += ["-Wl,-headerpad,0x1000"] * target.startswith("macos")
        command = [sys.executable, "-P", "-m", "ziglang", "cc", "-target", _ZIG_TARGETS[target], *_FLAGS, *files]
        # Zig keeps each target's C library in the user's cache. The second try is for a user who has none.
        for cache in ({}, {"ZIG_GLOBAL_CACHE_DIR": name}):
            environment = os.environ | {"ZIG_LOCAL_CACHE_DIR": name} | cache
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
            if done.returncode == 0:
                return (folder / file_name).read_bytes()
    complaint = "\n".join(line[:200] for line in done.stderr.decode(errors="replace").splitlines()[:6])
    raise LabError(f"The plugin did not compile. Check the disk's free space, or upgrade ziglang.\n{complaint}")
