"""NeuralAmpModelerCore, the player inside NAM's plugin. Building it needs g++ and libeigen3-dev."""

import functools
import subprocess
import sys
from pathlib import Path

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


def count_strict_a2(path):
    """How many of the container's networks pass the test by which the player picks its fast code."""
    core = SHARED / "captures/nam-core"
    program = path.with_name("nam_strict")
    if not program.exists():
        sources = [Path(__file__).with_name("nam_strict.cpp"), core / "NAM/wavenet/a2_fast.cpp"]
        folders = [f"-I{folder}" for folder in (core, core / "Dependencies/nlohmann", "/usr/include/eigen3")]
        # Dropping what is unused spares building the rest of the player.
        options = ["-std=c++20", "-DNAM_ENABLE_A2_FAST", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]
        subprocess.run(["g++", *options, *folders, *sources, "-o", program], check=True)
    return int(subprocess.check_output([program], input=path.read_bytes()))
