"""Checks the length that an audio file's header announces against what the file holds.

libsndfile believes the header. A recorder that died leaves it too short, and a program that wrote into a pipe could
not know it.
"""

import io
import re
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Literal

TRUNCATED = "is truncated: it holds less audio than its header says"
_UNCOMPRESSED = (1, 3, 0xFFFE)
_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">", b"FORM": ">"}
_CHUNK_NAME = re.compile(rb"[A-Za-z0-9_(][A-Za-z0-9_ ()]{3}")
_TAGS = (b"ID3", b"id3 ", b"TAG", b"APETAGEX", b"LIST", b"iXML", b"bext", b"cue ")
_LEAST_UNANNOUNCED_BYTES = 256
_LARGEST_SIZE = 0xFFFFFFFF


@dataclass
class Header:
    """`patches` are the bytes, by offset, that make libsndfile read all of the audio."""

    length: Literal["right", "unknown", "wrong"] = "right"
    patches: dict[int, bytes] = field(default_factory=dict)
    fault: str | None = None
    """Completes "The file ...", if it must be refused."""
    announced_frames: int = 0
    """Of a FLAC file, whose real length shows only when it has been decoded."""


class PatchedFile(io.FileIO):
    """Reads as if the patches had been written into it."""

    def __init__(self, path: Path, patches: dict[int, bytes]) -> None:
        super().__init__(path)
        self._patches = patches

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer) or 0
        for offset, patch in self._patches.items():
            first = max(offset, start)
            stop = min(offset + len(patch), start + count)
            if first < stop:
                buffer[first - start : stop - start] = patch[first - offset : stop - offset]
        return count


def examine_header(path: Path) -> Header:
    with path.open("rb") as file:
        opening = file.read(26)
        if opening.startswith(b"fLaC") and len(opening) == 26:
            # The count is the 36 bits that end here, and 0 stands for unknown.
            frames = int.from_bytes(opening[21:]) & (1 << 36) - 1
            patch = bytes([opening[21] & 0xF0, 0, 0, 0, 0])
            return Header("right" if frames else "unknown", {21: patch}, announced_frames=frames)
        if opening[:4] in _BYTE_ORDERS:
            return _examine_chunks(file, _BYTE_ORDERS[opening[:4]], path.stat().st_size)
    return Header()


def _examine_chunks(file: BinaryIO, order: str, file_size: int) -> Header:
    """Examine the header of a WAV, RF64 or AIFF file."""
    starts: dict[bytes, int] = {}

    def unpack(layout: str, offset: int) -> tuple[int, ...]:
        file.seek(offset)
        length = struct.calcsize(order + layout)
        return struct.unpack(order + layout, file.read(length).ljust(length, b"\0"))

    start = 20
    while True:
        file.seek(start - 8)
        name = file.read(4)
        if start > file_size:
            return Header()
        starts[name] = start
        (size,) = unpack("I", start - 4)
        if name in (b"data", b"SSND"):
            break
        start += size + size % 2 + 8
    if b"fmt " in starts:
        tag, channels, rate, byte_rate, frame_bytes, bits = unpack("HHIIHH", starts[b"fmt "])
        if tag in _UNCOMPRESSED and (frame_bytes != channels * -(-bits // 8) or byte_rate != rate * frame_bytes):
            return Header(fault="has an inconsistent header: its frame size does not fit its bit depth")
    whole_size, size = unpack("QQ", starts[b"ds64"]) if b"ds64" in starts else (*unpack("I", 4), size)
    held = file_size - start
    if size <= held and not _is_more_audio(file, start + size, order, file_size):
        return Header()
    is_unknown = size <= 8 * (name == b"SSND") or (size > held and _stands_for_unknown(size))
    # A copy that was cut short keeps both of its sizes, and they agree with each other.
    is_miscounted = size <= held or whole_size + 8 == file_size or size in (file_size, file_size - 8)
    if not (is_unknown or is_miscounted):
        return Header(fault=TRUNCATED)
    patches = {
        4: struct.pack(f"{order}I", min(file_size - 8, _LARGEST_SIZE)),
        start - 4: struct.pack(f"{order}I", min(held, _LARGEST_SIZE)),
    }
    if b"ds64" in starts:
        patches = {starts[b"ds64"]: struct.pack("<QQQ", file_size - 8, held, 0)}
    if b"COMM" in starts:
        channels, _, bits = unpack("HIH", starts[b"COMM"])
        patches[starts[b"COMM"] + 2] = struct.pack(">I", max(0, held - 8) // max(1, channels * -(-bits // 8)))
    return Header("unknown" if is_unknown else "wrong", patches)


def _stands_for_unknown(size: int) -> bool:
    """Return whether the size is a placeholder. Programs use values just under the largest possible one."""
    return 0x7F000000 <= size <= 0x80000100 or 0xFF000000 <= size <= _LARGEST_SIZE or size >= 1 << 62


def _is_more_audio(file: BinaryIO, offset: int, order: str, file_size: int) -> bool:
    """Return whether what follows the announced audio is neither a chunk, a tag nor padding."""
    if file_size - offset < _LEAST_UNANNOUNCED_BYTES:
        return False
    # A chunk of odd size should be followed by a byte of padding, but not every writer adds it.
    for start in (offset, offset + 1):
        file.seek(start)
        head = file.read(8)
        (size,) = struct.unpack(f"{order}I", head[4:])
        if head.startswith(_TAGS) or (_CHUNK_NAME.match(head) and start + 8 + size <= file_size):
            return False
    file.seek(offset)
    return any(piece.strip(b"\0") for piece in iter(lambda: file.read(1 << 20), b""))
