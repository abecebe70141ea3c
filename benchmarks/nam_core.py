"""NeuralAmpModelerCore, the player inside NAM's plugin. Building it needs g++ and libeigen3-dev."""

import functools
import subprocess
import sys

import numpy as np
import soxr

from labd.dsp.signals import advance
from labd.models.families.neural.shape import SAMPLE_RATE
from tests.support.lab import SHARED


@functools.cache
def _player():
    script = f"import sys; sys.path.insert(0, {str(SHARED / 'captures')!r}); import play; print(play.core_player())"
    return subprocess.check_output([sys.executable, "-B", "-c", script], text=True).strip()


def play(path, samples, size):
    """`size` is the player's control: 0 for Lite, and 1 for Full."""
    raw = np.asarray(samples, "<f4").tobytes()
    return np.frombuffer(subprocess.check_output([_player(), path, str(size)], input=raw), "<f4").astype(float)


def play_at_rate(path, samples, rate, latency_samples, size):
    """As a plugin does in a host at another rate, with the file's latency taken out."""
    resampled = np.pad(soxr.resample(samples, rate, SAMPLE_RATE, "VHQ"), (0, latency_samples))
    played = play(path, resampled, size)[latency_samples:]
    return advance(soxr.resample(played, SAMPLE_RATE, rate, "VHQ"), 0, len(samples))
