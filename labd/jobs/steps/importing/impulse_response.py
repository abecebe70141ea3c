"""Reads a cabinet's or a room's impulse response as a model."""

from pathlib import Path

import numpy as np

from labd.audio_files.files import read_audio, require_audio_rate
from labd.dsp.signals import peak
from labd.errors import LabError
from labd.models.blocks.fir import Fir
from labd.models.model import Model

_LONGEST_S = 20
_SILENT_SHARE = 0.01
_LATE_SHARE = 0.1


def read_impulse_response(path: Path, name: str) -> tuple[Model, list[str]]:
    """Return the response at the file's own rate and gain, and remarks. `name` stands for the file in messages."""
    audio = read_audio(path, name)
    require_audio_rate(audio, name)
    if (duration_s := audio.frames / audio.rate) > _LONGEST_S:
        raise LabError(
            f"{name} lasts {duration_s:.0f} s, and an impulse response may last {_LONGEST_S}. If it is a recording, "
            "fit a model to it first."
        )
    peaks = np.array([peak(channel) for channel in audio.channels])
    if not peaks.any():
        raise LabError(f"{name} is silent. Give another impulse response.")
    # Two microphones would comb-filter if they were mixed.
    live = np.flatnonzero(peaks >= _SILENT_SHARE * peaks.max())
    taps = audio.channels[live[0]]
    differs = any(not np.array_equal(audio.channels[other], taps) for other in live[1:])
    remarks = [f"{name} has channels that differ. A model is mono, so it takes channel {live[0] + 1}."] * differs
    taps = np.trim_zeros(taps, "b")
    if len(taps) > audio.rate and np.sum(taps[len(taps) // 2 :] ** 2) > _LATE_SHARE * np.sum(taps**2):
        remarks.append(f"{name} does not die away, as an impulse response does. Check that it is not a recording.")
    return Model("linear", audio.rate, Fir.fixed(taps)), audio.remarks + remarks
