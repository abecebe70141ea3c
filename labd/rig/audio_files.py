"""Reads and writes audio files. All audio from outside comes through here."""

import struct
from pathlib import Path

import numpy as np
import soundfile

from labd.dsp.arrays import Signal
from labd.dsp.signals import peak, rms
from labd.errors import LabError

# Writers that stream leave one of these in place of the length.
_UNKNOWN_SIZES = (0, 0x7FFFFFFF, 0xFFFFFFFF, 0x7FFFF000, 0x7FFFEFFC)
_UNCOMPRESSED = (1, 3, 0xFFFE)
_TRUNCATED = "is truncated: it holds less audio than its header says"


def write_wav(path: Path, samples: Signal, rate: int) -> None:
    soundfile.write(path, samples, rate, subtype="FLOAT", format="WAV")


def read_audio(path: Path, name: str) -> tuple[Signal, int]:
    """The samples as [frame, channel], unrounded, and their rate. `name` stands for the file in errors."""
    try:
        with soundfile.SoundFile(path) as file:
            fits_single = file.subtype not in ("PCM_32", "DOUBLE")
            samples = file.read(dtype="float32" if fits_single else "float64", always_2d=True)
            rate = file.samplerate
            promised = file.frames
    except soundfile.LibsndfileError as error:
        raise LabError(
            f"{name} is damaged, not audio, or in an unsupported format ({error.error_string.strip('. ')}). "
            "Export it again as WAV, FLAC or AIFF, with up to 32 bits."
        ) from None
    if fault := _TRUNCATED if len(samples) < promised else _header_fault(path):
        raise LabError(f"{name} {fault}. Copy or export it again.")
    if not len(samples):
        raise LabError(f"{name} holds no samples. Export it again.")
    if not np.isfinite(samples).all():
        first = int(np.argmin(np.isfinite(samples).all(axis=1)))
        raise LabError(
            f"{name} has NaN or infinite samples, the first at {first / rate:.3f} s. "
            "Whatever made it has blown up; make it again."
        )
    return samples, rate


def _header_fault(path: Path) -> str | None:
    """libsndfile reads a cut WAV or AIFF without complaint, and guesses when a header contradicts itself."""
    file_size = path.stat().st_size
    with path.open("rb") as file:
        order = {b"RIFF": "<", b"RF64": "<", b"RIFX": ">", b"FORM": ">"}.get(file.read(12)[:4])
        long_size = None
        while order and len(header := file.read(8)) == 8:
            (size,) = struct.unpack(f"{order}I", header[4:])
            start = file.tell()
            if header[:4] == b"ds64" and len(sizes := file.read(16)) == 16:
                (long_size,) = struct.unpack("<Q", sizes[8:])
            if header[:4] == b"fmt " and len(layout := file.read(16)) == 16:
                tag, channels, rate, byte_rate, frame_bytes, bits = struct.unpack(f"{order}HHIIHH", layout)
                if tag in _UNCOMPRESSED and (
                    frame_bytes != channels * -(-bits // 8) or byte_rate != rate * frame_bytes
                ):
                    return "has an inconsistent header: its frame size does not fit its bit depth"
            if header[:4] in (b"data", b"SSND"):
                return (
                    _TRUNCATED if start + (long_size or (0 if size in _UNKNOWN_SIZES else size)) > file_size else None
                )
            file.seek(start + size + size % 2)
    return None


def pick_channel(samples: Signal, name: str, wanted: int | None, how_to_choose: str) -> tuple[Signal, str | None]:
    """The channel that carries the signal, and a remark if there was more than one."""
    count = samples.shape[1]
    if wanted is not None and wanted > count:
        raise LabError(f"{name} has no channel {wanted}. Choose from 1 to {count}.")
    if wanted is not None or count == 1:
        return np.ascontiguousarray(samples[:, (wanted or 1) - 1]), None
    levels = samples.std(axis=0)
    live = [channel for channel in range(count) if levels[channel] >= 0.01 * levels.max()]
    chosen = np.ascontiguousarray(samples[:, live[0]])
    if any(rms(samples[:, other] - chosen) > 1e-3 * rms(chosen) for other in live[1:]):
        raise LabError(f"{name} has {len(live)} channels that differ. {how_to_choose}")
    others = "the same" if len(live) > 1 else "silent"
    return chosen, f"{name} has {count} channels. Channel {live[0] + 1} was used; the rest are {others}."


def require_signal(samples: Signal, name: str) -> None:
    if peak(samples - samples.mean()) < 1e-4:
        raise LabError(f"{name} is silent. Check the routing and export it again.")
