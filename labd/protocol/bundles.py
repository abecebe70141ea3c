"""A plugin is a folder, and travels as a zip file. Whoever asked for it unpacks that."""

import hashlib
import itertools
import os
import platform
import re
import shutil
import zipfile
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from labd.errors import LabError, Message
from labd.protocol.knob_text import describe_setting
from labd.protocol.requests import Knobs

TARGETS = ("linux-x86_64", "linux-arm64", "windows-x86_64", "macos-arm64", "macos-x86_64")
"""Each system's usual processor comes first."""
PROVENANCE_FILE = {"lv2": "labd.json", "vst3": "Contents/Resources/labd.json"}
"""By format."""
STEM = "BUNDLE"
"""A host looks for a VST3's binary under its folder's name. In the zip, this stands for that."""
PACKED_BUNDLE = ".zip"
"""Within a pack, a plugin is a zip file of its own, with this after its name."""
_POT_STEPS = (3, 7, 8, 9, 11, 12, 20)
_MOST_SETTINGS_TRIED = 400_000
_OTHER_SPELLINGS = {"darwin": "macos", "mac": "macos", "win": "windows", "aarch64": "arm64", "amd64": "x86_64"}


def parse_target(text: str | None) -> str:
    """Return the full name of a plugin's target.

    A system alone stands for its usual processor, and None for this machine.
    """
    text = text or f"{platform.system()}-{platform.machine()}"
    words = {_OTHER_SPELLINGS.get(word, word) for word in re.split(r"[-/ ]", text.lower())}
    for target in TARGETS:
        if target.split("-")[0] in words <= set(target.split("-")):
            return target
    raise LabError(f"No plugin can be built for '{text}'. Give one of these targets: {', '.join(TARGETS)}.")


class _Identity(Struct):
    id: str | None = None
    uri: str | None = None


class _OwnPlugin(Struct):
    """What is read back from a plugin's labd.json."""

    plugin: _Identity
    provenance: dict[str, Any]


def _own_plugin(path: Path, plugin_format: str) -> _OwnPlugin | None:
    try:
        return msgspec.json.decode((path / PROVENANCE_FILE[plugin_format]).read_bytes(), type=_OwnPlugin)
    except (OSError, msgspec.DecodeError):
        return None


def new_plugin_id(model_id: str, knobs: Knobs) -> str:
    """Hosts know a plugin again by this, so two that sound different must not share one by chance."""
    key = describe_setting(model_id, dict(sorted(knobs.items())))
    return hashlib.sha256(f"labd {key}".encode()).hexdigest()[:32]


def plugin_id_at(path: Path, plugin_format: str) -> str | None:
    """Return the identity of labd's plugin in this folder, if there is one. Its replacement must take that over."""
    if (own := _own_plugin(path, plugin_format)) is None:
        return None
    if own.plugin.id:
        return own.plugin.id
    # Plugins by labd 0.1 do not state it. An LV2's URI holds all of it that a host sees.
    if own.plugin.uri:
        return own.plugin.uri.rpartition(":")[2].ljust(32, "0")
    return _id_in_binary(path, own.provenance)


def _id_in_binary(path: Path, provenance: dict[str, Any]) -> str | None:
    """It follows from the model and the positions at which its knobs start, and the binary shows which those were."""
    summary = provenance.get("summary", {})
    starts: dict[str, Any] = {name: [value] for name, value in provenance.get("knobs", {}).items()}
    starts |= summary.get("switch_positions", {})
    for name, (low, high) in summary.get("knob_ranges", {}).items():
        shares = sorted({step / steps for steps in _POT_STEPS for step in range(steps + 1)}, key=lambda s: abs(s - 0.5))
        starts[name] = [low + share * (high - low) for share in shares]
    binaries = b"".join(file.read_bytes() for file in path.rglob("*") if _is_binary(file))
    # Windows stores the first half of it in another order, and a compiler may store each half on its own.
    halves = {binaries[at : at + 8] for at in range(len(binaries))}
    for positions in itertools.islice(itertools.product(*starts.values()), _MOST_SETTINGS_TRIED):
        candidate = new_plugin_id(str(provenance.get("id")), dict(zip(starts, positions, strict=True)))
        if bytes.fromhex(candidate[16:]) in halves:
            return candidate
    return None


def _is_binary(file: Path) -> bool:
    return file.is_file() and (file.suffix in (".so", ".dylib", ".dll", ".vst3") or file.parent.name == "MacOS")


def require_room_for_bundle(path: Path, plugin_format: str, model_id: str | None, force: bool) -> None:
    """Refuse a place where something would be lost.

    Only labd's own plugin of the same model is replaced unasked. Not even `force` replaces a general folder.
    """
    suffix = f".{plugin_format}"
    own = _own_plugin(path, plugin_format)
    is_taken = any(path.iterdir()) if path.is_dir() else path.exists()
    if is_taken and not own and path.suffix != suffix:
        # `~/.vst3` has no suffix, and holds plugins. `Other.vst3` is one.
        example = path / f"NAME{suffix}" if path.is_dir() else path.with_suffix(suffix)
        what = "a folder with other things in it" if path.is_dir() else "a file, and a plugin is a folder"
        raise LabError(f"{path} is {what}. Name a new one, such as {example}.")
    if plugin_format == "vst3" and path.suffix != suffix:
        example = path / f"NAME{suffix}" if path.is_dir() or path.name == suffix else path.with_suffix(suffix)
        raise LabError(f"Hosts find a VST3 plugin only by its ending. Give a name such as {example}.")
    if is_taken and not (force or own):
        raise LabError(Message(f"{path} exists, and is not labd's plugin. Give another name.", "force"))
    if own and not force and own.provenance.get("id") != model_id:
        raise LabError(
            Message(
                f"{path} is the plugin of another model. If it is replaced, projects that use it will play the new "
                "model. To keep it, give another name.",
                "force",
            )
        )
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise LabError(f"Cannot write {path}. Name a place in a folder that you can write to.")


def unpack_bundle(archive_path: Path, path: Path, plugin_format: str, force: bool) -> list[str]:
    """`path` only ever holds a whole plugin, and a host that has the old one open plays on. Returns any warning."""
    with zipfile.ZipFile(archive_path) as archive:
        new = msgspec.json.decode(archive.read(PROVENANCE_FILE[plugin_format]), type=_OwnPlugin)
    require_room_for_bundle(path, plugin_format, new.provenance["id"], force)
    replaces_own = _own_plugin(path, plugin_format) is not None
    is_another = replaces_own and plugin_id_at(path, plugin_format) != new.plugin.id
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
        if replaces_own:
            _keep_other_files(path, partial)
        if path.exists():
            path.rename(replaced)
        partial.rename(path)
    finally:
        if replaced.exists() and not path.exists():
            replaced.rename(path)
        if replaced.is_file():
            replaced.unlink()
        for folder in (partial, replaced):
            shutil.rmtree(folder, ignore_errors=True)
    return [f"Hosts will take {path.name} for another plugin than the one that it replaced."] * is_another


def _keep_other_files(old: Path, new: Path) -> None:
    """Copy whatever people have put into the old plugin's folder, such as presets and notes."""
    for file in old.rglob("*"):
        kept = new / file.relative_to(old)
        is_of_the_build = _is_binary(file) or {"Info.plist", "PkgInfo", "_CodeSignature"}.intersection(kept.parts)
        if file.is_file() and not (is_of_the_build or kept.exists()):
            kept.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(file, kept)
