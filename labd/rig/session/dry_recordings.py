"""Prepares the user's own dry recordings as a session's guitar material."""

from pathlib import Path

import numpy as np
import soxr

from labd.audio_files.files import pick_channel, read_audio, require_audio_rate, require_signal
from labd.dsp.arrays import Signal
from labd.dsp.signals import blocks, fade, peak
from labd.dsp.stimuli.programme import PLAYING_S, SCORING_S, TRAINER_TAKE, Programme
from labd.errors import LabError

_SHORTEST_S = 3.0
_TRAINER_PAUSE_S = 1.0


def load_playing(paths: list[Path], rate: int, top_volts: float) -> tuple[Signal, Signal]:
    """Audio for fitting and separate audio for scoring, each drawn from every file. Full scale is 1 V."""
    recordings = [_load(path, rate) for path in paths]
    if sum(map(len, recordings)) < _SHORTEST_S * rate:
        raise LabError(f"measure.dry_recordings holds under {_SHORTEST_S:g} s of playing. Add more to lab.toml.")
    most_samples = round((PLAYING_S + SCORING_S) * rate / len(recordings))
    fitting = []
    scoring = []
    for recording in recordings:
        used = recording[:most_samples]
        split = round(len(used) * PLAYING_S / (PLAYING_S + SCORING_S))
        edge = min(rate // 200, len(used) // 10)
        fitting.append(fade(used[:split], edge, edge))
        scoring.append(fade(used[split:], edge, edge))
    gain = min(1.0, top_volts / max(map(peak, fitting + scoring)))
    return gain * np.concatenate(fitting), gain * np.concatenate(scoring)


def trainer_take(path: Path, rate: int, top_volts: float) -> Programme:
    """Return a take that plays a file sample for sample, with its full scale at the highest level that is safe."""
    audio = read_audio(path, str(path))
    if audio.rate != rate:
        raise LabError(
            f"measure.trainer_input is at {audio.rate} Hz and the lab at {rate} Hz, so it cannot be played unchanged. "
            f"Set interface.sample_rate to {audio.rate}."
        )
    samples, _ = pick_channel(audio.channels, str(path), None, None)
    require_signal(samples, str(path))
    if peak(samples) > 1:
        raise LabError(f"{path} goes beyond full scale. Turn it down, and save it again.")
    take = Programme(rate, top_volts).open(0.1, _TRAINER_PAUSE_S)
    take.add(TRAINER_TAKE, samples.astype(float), top_volts, _TRAINER_PAUSE_S)
    return take


def _load(path: Path, rate: int) -> Signal:
    audio = read_audio(path, str(path))
    require_audio_rate(audio, str(path))
    samples, _ = pick_channel(audio.channels, str(path), None, None)
    require_signal(samples, str(path))
    samples = soxr.resample(samples.astype(float), audio.rate, rate, "VHQ")
    size = min(len(samples), rate // 20)
    levels = blocks(samples, size).std(axis=1)
    (sounding,) = np.nonzero(levels >= 0.01 * levels.max())
    return np.asarray(samples[max(0, sounding[0] - 1) * size : (sounding[-1] + 2) * size])
