"""A plugin's folder, as a zip file."""

import io
import plistlib
import zipfile

import labd
from labd.export.plugin.compiler import compile_library
from labd.export.plugin.description import Description, description_source
from labd.export.plugin.lv2 import turtle_files
from labd.export.plugin.model_source import model_source
from labd.export.plugin.presets import vst3_preset_files
from labd.protocol.bundles import PROVENANCE_FILE, STEM

_LIBRARY_SUFFIXES = {"linux": ".so", "windows": ".dll", "macos": ".dylib"}
_VST3_BINARIES = {
    "linux-x86_64": f"Contents/x86_64-linux/{STEM}.so",
    "linux-arm64": f"Contents/aarch64-linux/{STEM}.so",
    "windows-x86_64": f"Contents/x86_64-win/{STEM}.vst3",
}
_MACOS_EXECUTABLE = "labd"


def _macos_files(description: Description, binary: bytes) -> dict[str, bytes]:
    info = {
        "CFBundleExecutable": _MACOS_EXECUTABLE,
        "CFBundleIdentifier": f"labd.model.{description.digest.hex()[:16]}",
        "CFBundlePackageType": "BNDL",
        "CFBundleVersion": labd.__version__,
    }
    return {
        f"Contents/MacOS/{_MACOS_EXECUTABLE}": binary,
        "Contents/Info.plist": plistlib.dumps(info),
        "Contents/PkgInfo": b"BNDL????",
    }


def to_bundle(description: Description, plugin_format: str, target: str, provenance: bytes) -> bytes:
    """Compile an "lv2" or "vst3" plugin for a target such as "linux-x86_64", and return its folder as a zip file."""
    headers = {"description.h": description_source(description), "model.h": model_source(description.program)}
    library = "labd" + _LIBRARY_SUFFIXES[target.split("-")[0]]
    binary = compile_library(plugin_format, headers, target, library)
    if plugin_format == "lv2":
        files = {name: text.encode() for name, text in turtle_files(description, library).items()} | {library: binary}
    else:
        files = {_VST3_BINARIES[target]: binary} if target in _VST3_BINARIES else _macos_files(description, binary)
        files |= vst3_preset_files(description)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in (files | {PROVENANCE_FILE[plugin_format]: provenance}).items():
            archive.writestr(name, data)
    return content.getvalue()
