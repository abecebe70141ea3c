"""Reads and writes audio files. All audio from outside comes through here."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from labd.audio_files.headers import TRUNCATED, Header, PatchedFile, examine_header
from labd.dsp.arrays import Matrix, Signal
from labd.dsp.signals import pieces, spread
from labd.errors import LabError, Message

_BLOCK_FRAMES = 1 << 16
LOWEST_RATE = 8000
HIGHEST_RATE = 768000
_LOSSY = re.compile(r"MPEG|VORBIS|OPUS|ADPCM|[UA]LAW|GSM|G72")


@dataclass
class Audio:
    """Each channel's samples, unrounded, at `rate` Hz. `remarks` are for whoever gave the file."""

    channels: list[Signal]
    rate: int
    remarks: list[str]
    frames: int = 0
    channel_count: int = 0
    patches: dict[int, bytes] = field(default_factory=dict)
    """What the header needed, to be read to its end."""


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """soundfile would seek after each read, which fails at the end of a FLAC file of unknown length."""
        return False


def write_wav(path: Path | BinaryIO, samples: Signal, rate: int, comment: str = "", subtype: str = "FLOAT") -> None:
    with new_wav(path, rate, len(samples), math.prod(samples.shape[1:]), comment, subtype) as file:
        file.write(samples)


def new_wav(
    path: Path | BinaryIO, rate: int, frames: int, channels: int, comment: str, subtype: str = "FLOAT"
) -> soundfile.SoundFile:
    """Open a WAV file for writing. From 4 GiB on it is RF64, since WAV ends there."""
    file = soundfile.SoundFile(path, "w", rate, channels, subtype, format="WAV" if frames * channels < 1e9 else "RF64")
    if comment:
        file.comment = comment
    return file


def read_blocks(path: Path, examined: Audio) -> Iterator[Matrix]:
    """Yield the samples of a file that `read_audio` has passed, as blocks of (frames, channels)."""
    with PatchedFile(path, examined.patches) as source, _Stream(source if examined.patches else path) as file:
        for start in range(0, examined.frames, _BLOCK_FRAMES):
            yield file.read(min(_BLOCK_FRAMES, examined.frames - start), always_2d=True)


def read_audio(path: Path, name: str, kept: slice = slice(None)) -> Audio:
    """Return all the audio of the `kept` channels, whatever the header announces.

    `name` stands for the file in messages.
    """
    header = examine_header(path)
    try:
        audio = _decode_whole(path, header, name, kept)
    except soundfile.LibsndfileError as error:
        raise LabError(
            f"{name} is damaged, not audio, or in an unsupported format ({error.error_string.strip('. ')}). "
            "Export it again as WAV, FLAC or AIFF, with up to 32 bits."
        ) from None
    frames = audio.frames
    if fault := TRUNCATED if frames < header.announced_frames else header.fault:
        raise LabError(f"{name} {fault}. Copy or export it again.")
    if not frames:
        raise LabError(f"{name} holds no samples. Export it again.")
    if header.length == "unknown":
        audio.remarks.append(f"{name}'s header gives no length. All {frames / audio.rate:.1f} s in it were read.")
    elif header.length == "wrong" or 0 < header.announced_frames < frames:
        audio.remarks.append(
            f"{name}'s header gives a wrong length, as when a recorder is stopped abruptly. "
            f"All {frames / audio.rate:.1f} s in it were read."
        )
    return audio


def _decode_whole(path: Path, header: Header, name: str, kept: slice) -> Audio:
    try:
        return _decode(path, header.patches, name, kept)
    except soundfile.LibsndfileError:
        if not header.announced_frames:
            raise
    # Reading past its end runs into any tag that was appended to a FLAC file.
    try:
        return _decode(path, {}, name, kept)
    except soundfile.LibsndfileError:
        raise LabError(f"{name} is truncated or damaged: it cannot be decoded to its end. Copy it again.") from None


def _decode(path: Path, patches: dict[int, bytes], name: str, kept: slice) -> Audio:
    """Decode block by block, and in single precision for as long as that is exact, since a file may be very long."""
    with PatchedFile(path, patches) as source, _Stream(source if patches else path) as file:
        channels: list[Signal] = [np.empty(0, np.float32) for _ in range(file.channels)[kept]]
        frames = 0
        while len(block := file.read(min(_BLOCK_FRAMES, file.frames - frames), always_2d=True)):
            if not (is_finite := np.isfinite(block).all(axis=1)).all():
                raise LabError(
                    f"{name} has NaN or infinite samples, the first at "
                    f"{(frames + np.argmin(is_finite)) / file.samplerate:.3f} s. "
                    "Whatever made it has blown up; make it again."
                )
            if file.subtype in ("PCM_32", "DOUBLE") and not np.array_equal(block, block.astype(np.float32)):
                channels = [channel.astype(float, copy=False) for channel in channels]
            for channel, samples in zip(channels, block.T[kept], strict=True):
                channel.resize(frames + len(block), refcheck=False)
                channel[frames:] = samples
            frames += len(block)
        remarks = []
        if _LOSSY.search(file.subtype):
            remarks.append(
                f"{name} is in a lossy format ({file.subtype_info}), which has changed its waveform. "
                "Use the original WAV or FLAC if there is one."
            )
        # An MP3 file's length is only an estimate.
        elif not patches and frames < file.frames < 1 << 62:
            raise LabError(f"{name} {TRUNCATED}. Copy or export it again.")
        return Audio(channels, file.samplerate, remarks, frames, file.channels, patches)


def pick_channel(channels: list[Signal], name: str, wanted: int | None, side: str | None) -> tuple[Signal, str | None]:
    """Return the channel that carries the signal, and a remark if there was more than one.

    `side` is "input" or "output" if the user can choose a channel for that file.
    """
    count = len(channels)
    if wanted is not None and wanted > count:
        raise LabError(f"{name} has no channel {wanted}. Choose from 1 to {count}.")
    if wanted is not None or count == 1:
        return channels[(wanted or 1) - 1], None
    levels = [spread(channel) for channel in channels]
    live = [number for number in range(count) if levels[number] >= 0.01 * max(levels)]
    chosen = channels[live[0]]
    for other in live[1:]:
        difference = sum(np.sum((a - b) ** 2) for a, b in zip(pieces(chosen), pieces(channels[other]), strict=True))
        if difference > 1e-6 * len(chosen) * levels[live[0]] ** 2:
            cause = f"{name} has {len(live)} channels that differ."
            raise LabError(
                Message(f"{cause} Choose one.", "choose-channel", side=side)
                if side
                else f"{cause} Save the right one as a mono file."
            )
    others = "the same" if len(live) > 1 else "silent"
    return chosen, f"{name} has {count} channels. Channel {live[0] + 1} was used; the rest are {others}."


def require_signal(samples: Signal, name: str) -> None:
    mean = samples.mean(dtype=float)
    if max(samples.max() - mean, mean - samples.min()) < 1e-4:
        raise LabError(f"{name} is silent. Check the routing and export it again.")


def require_audio_rate(audio: Audio, name: str) -> None:
    """Resampling from a rate of a few hertz would fill the memory."""
    if not LOWEST_RATE <= audio.rate <= HIGHEST_RATE:
        raise LabError(
            f"{name}'s header gives a sample rate of {audio.rate:,} Hz, and labd works from {LOWEST_RATE:,} to "
            f"{HIGHEST_RATE:,} Hz. Export it again."
        )
