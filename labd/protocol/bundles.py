"""A plugin is a folder, and travels as a zip file. Whoever asked for it unpacks that."""

import os
import platform
import re
import shutil
import zipfile
from pathlib import Path

from labd.protocol.errors import LabError

TARGETS = ("linux-x86_64", "linux-arm64", "windows-x86_64", "macos-arm64", "macos-x86_64")
"""Each system's usual processor comes first."""
PROVENANCE_FILE = {"lv2": "labd.json", "vst3": "Contents/Resources/labd.json"}
"""By format."""
STEM = "BUNDLE"
"""A host looks for a VST3's binary under its folder's name. In the zip, this stands for that."""
_OTHER_SPELLINGS = {"darwin": "macos", "mac": "macos", "win": "windows", "aarch64": "arm64", "amd64": "x86_64"}


def parse_target(text: str | None) -> str:
    """A system alone stands for its usual processor, and None for this machine."""
    text = text or f"{platform.system()}-{platform.machine()}"
    words = {_OTHER_SPELLINGS.get(word, word) for word in re.split(r"[-/ ]", text.lower())}
    for target in TARGETS:
        if target.split("-")[0] in words <= set(target.split("-")):
            return target
    raise LabError(f"No plugin can be built for '{text}'. Give --target one of: {', '.join(TARGETS)}.")


def require_room_for_bundle(path: Path, plugin_format: str) -> None:
    """Only an empty folder, or a plugin that labd made, is ever replaced."""
    suffix = f".{plugin_format}"
    is_ours = (path / PROVENANCE_FILE[plugin_format]).is_file()
    if path.is_dir() and not is_ours and any(path.iterdir()):
        # `~/.vst3` has no suffix, and holds plugins. `Other.vst3` is one.
        example = (path.parent if path.suffix == suffix else path) / f"NAME{suffix}"
        raise LabError(f"{path} is a folder with other things in it. Name a new one, such as {example}.")
    if path.exists() and not path.is_dir():
        raise LabError(f"{path} is a file, and a plugin is a folder. Give another name.")
    if plugin_format == "vst3" and path.suffix != suffix:
        example = path / f"NAME{suffix}" if path.is_dir() or path.name == suffix else path.with_suffix(suffix)
        raise LabError(f"Hosts find a VST3 plugin only by its ending. Give a name such as {example}.")
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise LabError(f"Cannot write {path}. Name a place in a folder that you can write to.")


def unpack_bundle(archive_path: Path, path: Path, plugin_format: str) -> None:
    """`path` only ever holds a whole plugin. A host that has the old one open plays on undisturbed."""
    require_room_for_bundle(path, plugin_format)
    path = path.resolve()
    partial, replaced = (path.with_name(f".{path.name}.{os.getpid()}.{ending}") for ending in ("part", "old"))
    try:
        with zipfile.ZipFile(archive_path) as archive:
            archive.extractall(partial)
        for file in list(partial.rglob("*")):
            if file.suffix in (".so", ".dylib") or file.parent.name == "MacOS":
                file.chmod(file.stat().st_mode | 0o111)
            if file.stem == STEM:
                file.rename(file.with_name(path.stem + file.suffix))
        if path.exists():
            path.rename(replaced)
        partial.rename(path)
    finally:
        if replaced.exists() and not path.exists():
            replaced.rename(path)
        for folder in (partial, replaced):
            shutil.rmtree(folder, ignore_errors=True)
