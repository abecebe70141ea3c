"""Which files labd may replace unasked: only those that it can make again.

Those are its own reports and listings, and its own export of the same model. An export carries a stamp that holds
its origin, the id of the artifact that it was made from. The stamp also holds a checksum of the file, so an export that
somebody has edited since no longer counts.
"""

import os
import re
import zlib
from pathlib import Path
from typing import BinaryIO

from labd.errors import LabError, Message

LISTING = "listing"
"""The origin of every report, table and calendar. Any of those may replace another."""
# A .nam file has its stamp behind its weights.
_HEAD_BYTES = 8 << 20
_STAMP = re.compile(rb"labd-export:(\w+):([0-9a-f]{8})")
_HDF5_START = b"\x89HDF"
_PROVENANCE = re.compile(rb'\{"format_version":\d+,"id":"(\w+)"')
_LISTING_START = re.compile(
    rb'<!doctype html>.*<link rel="icon" href="data:,">\s*<style>\s*:root \{ --ink:'
    rb"|\xef\xbb\xbf(job,device,state|id,kind,time,device|serial,setting,test,time),"
    rb'|\{"type":"labd-datasheet"|PK\x03\x04.{26}labd-datasheet\.html'
    rb"|BEGIN:VCALENDAR.*PRODID:-//labd//"
    rb"|lab(d rig check|ctl check rig), ",
    re.DOTALL,
)


def stamp(origin: str) -> str:
    """Return the text for a file made from the artifact with this id. `seal` must follow, once the file is whole."""
    return f"labd-export:{origin}:00000000"


def _checksum(file: BinaryIO, found: re.Match[bytes]) -> bytes:
    """Return the CRC of the file, less the checksum's own place. `found` is the stamp in the file's head."""
    crc = zlib.crc32(found.string[: found.start(2)])
    file.seek(found.end(2))
    while piece := file.read(_HEAD_BYTES):
        crc = zlib.crc32(piece, crc)
    return b"%08x" % crc


def seal(path: Path) -> None:
    """Writes the file's checksum into its stamp."""
    with path.open("r+b") as file:
        found = _STAMP.search(file.read(_HEAD_BYTES))
        assert found, "a file that is marked as stamped must hold its stamp"
        checksum = _checksum(file, found)
        file.seek(found.start(2))
        file.write(checksum)


def origin_of(path: Path) -> str | None:
    """Return the id of the artifact that labd made this file from, `LISTING`, or None for any other file."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if _LISTING_START.match(head[:1000]):
            return LISTING
        if head.startswith(_HDF5_START):
            return found[1].decode() if (found := _PROVENANCE.search(head)) else None
        found = _STAMP.search(head)
        return found[1].decode() if found and found[2] == _checksum(file, found) else None


def require_room_for_file(path: Path, origin: str | None, force: bool) -> None:
    """Refuses a place that cannot be written, or whose file would be lost.

    `origin` is the id of the artifact that the new file will be made from, or None if that does not exist yet.
    """
    if path.is_dir():
        raise LabError(f"Cannot write {path}: it is a folder. Give the file another name.")
    if not path.parent.is_dir():
        raise LabError(f"Cannot write {path}: there is no folder {path.parent}. Make it, or name another.")
    if not os.access(path.parent, os.W_OK):
        raise LabError(f"Cannot write {path}. Name a folder that you can write to.")
    if force or not path.exists() or (path.is_file() and not path.stat().st_size):
        return
    found = origin_of(path) if path.is_file() else None
    if found is None or found != origin:
        what = "was made by labd, but from another result" if found else "exists, and labd could not make it again"
        raise LabError(Message(f"{path} {what}. Give another name.", "force"))


def spare_inputs(outputs: list[Path], inputs: list[Path]) -> None:
    """Refuse to write over a file that the command reads, even by force."""
    for output in (path for path in outputs if path.exists()):
        if any(source.exists() and output.samefile(source) for source in inputs):
            raise LabError(f"{output} is an input, and would be lost. Give the output another name.")
