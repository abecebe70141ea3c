"""Checks and converts the audio that a caller gives."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labd.audio_files.files import HIGHEST_RATE, LOWEST_RATE
from labd.errors import LabError

_MOST_CHANNELS = 64


def as_samples(audio: ArrayLike, name: str) -> NDArray[np.float64]:
    """Return the audio as floats, (samples,) or (samples, channels). Integers are scaled to a full scale of 1."""
    samples = np.asarray(audio)
    if samples.dtype.kind not in "fi" or samples.ndim not in (1, 2):
        raise LabError(f"{name} must be an array of numbers, as (samples,) or (samples, channels).")
    if samples.ndim == 2 and samples.shape[1] > _MOST_CHANNELS:
        raise LabError(f"{name} has {samples.shape[1]} channels. Transpose it to (samples, channels).")
    if not np.isfinite(samples).all():
        raise LabError(f"{name} has samples that are NaN or infinite. Replace them, or record it again.")
    full_scale = 2.0 ** (8 * samples.itemsize - 1) if samples.dtype in (np.int16, np.int32) else 1.0
    return np.asarray(samples.astype(float) / full_scale)


def as_rate(sample_rate: float | None) -> int:
    """Return the sample rate in Hz as an integer, refusing one that labd does not work at."""
    if sample_rate is None or not LOWEST_RATE <= sample_rate <= HIGHEST_RATE or sample_rate != int(sample_rate):
        raise LabError(f"sample_rate is {sample_rate}. Give the audio's rate in Hz, such as 48000.")
    return int(sample_rate)
