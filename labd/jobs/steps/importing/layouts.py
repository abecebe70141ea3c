"""Recognises the dry files whose contents are known: labd's own stimulus, and neural-amp-modeler's standard input."""

import functools
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import soxr

from labd.dsp.arrays import Signal
from labd.dsp.correlation import best_match
from labd.dsp.envelopes import block_rms
from labd.dsp.metrics import correlation
from labd.dsp.recording import Segment
from labd.dsp.signals import advance, peak, pieces, rms
from labd.dsp.stimuli.programme import GUITAR_VERSION, probe, whole_session
from labd.errors import LabError
from labd.recording_faults.imported.mismatches import STANDARD_RATES

NAM_VALIDATION_S = 9
NAM_REPEAT_S = 181
"""Version 3 of the standard input repeats its first 9 s from here to its end."""
NAM_TRAINING_S = 17
"""Between the first validation passage and this, it has blips, chirps and noise."""
_LEAST_MARKER_CORRELATION = 0.8
_LEAST_SESSION_CORRELATION = 0.98


@dataclass(frozen=True)
class Layout:
    """What a dry file holds. `start` and `segments` count samples at `rate` Hz, the rate at which it was written."""

    kind: Literal["playing", "stimulus", "nam"]
    rate: int
    start: int = 0
    segments: dict[str, Segment] = field(default_factory=dict)

    def sample_at(self, seconds: float) -> int:
        return self.start + round(seconds * self.rate)


def recognise(dry: Signal, rate: int, name: str, warnings: list[str]) -> tuple[Layout, Signal]:
    """Return the layout, and the dry file at the layout's rate.

    It may have been resampled, padded, dithered or attenuated.
    """
    onset = _first_sound(dry)
    if found := _find_marker(dry, rate, onset):
        own_rate, start = found
        restored = dry if own_rate == rate else np.asarray(soxr.resample(dry, rate, own_rate, "VHQ"))
        versions = (_stimulus_segments(restored, own_rate, start, version) for version in range(GUITAR_VERSION, 0, -1))
        if segments := next(filter(None, versions), None):
            if own_rate != rate:
                warnings.append(
                    f"{name} is labd's stimulus for {own_rate} Hz, resampled to {rate} Hz. "
                    f"The capture is at {own_rate} Hz, and so will its models be."
                )
            return Layout("stimulus", own_rate, start, segments), restored
        if (own_rate, start) == (rate, 0):
            raise LabError("The dry file is an edited stimulus. Give the file as labd wrote it.")
        warnings.append(f"{name} is a cut or edited stimulus, so it counts as ordinary playing. Use the whole file.")
    repeat = NAM_REPEAT_S * rate
    length = (NAM_VALIDATION_S - 1) * rate
    if len(dry) >= onset + repeat + length and _is_repeated(dry, onset, repeat, length):
        padding = len(dry) - repeat - NAM_VALIDATION_S * rate
        return Layout("nam", rate, int(np.clip(onset - rate // 4, 0, max(0, padding)))), dry
    return Layout("playing", rate), dry


def _is_repeated(dry: Signal, start: int, repeat: int, length: int) -> bool:
    """Return whether the opening comes again at the end. A loop repeats too, but all along the file."""

    def alike(first: int, second: int) -> float:
        return correlation(advance(dry, first, length).astype(float), advance(dry, second, length).astype(float))

    return alike(start, start + repeat) > 0.999 and alike(start + 2 * length, start + 2 * length + repeat) < 0.9


def _first_sound(dry: Signal) -> int:
    threshold = 0.05 * max(map(peak, pieces(dry)))
    passed = 0
    for piece in pieces(dry):
        if peak(piece) > threshold:
            return passed + int(np.argmax(np.abs(piece) > threshold))
        passed += len(piece)
    return 0


def _find_marker(dry: Signal, rate: int, onset: int) -> tuple[int, int] | None:
    """Return the rate at which the stimulus was written, and its first sample at that rate.

    Each rate has its own marker.
    """
    reach = rate // 20
    opening = advance(dry, onset - reach, 8 * reach).astype(float)
    for own_rate in dict.fromkeys([rate, *STANDARD_RATES]):
        marker_start, pattern = _marker(own_rate)
        # In the band that every resampler keeps, and finely enough for a padding of part of a sample.
        narrow_rate = min(rate, own_rate) / 3
        pattern, heard = (
            soxr.resample(soxr.resample(signal, its_rate, narrow_rate), narrow_rate, own_rate)
            for signal, its_rate in ((pattern, own_rate), (opening, rate))
        )
        position, correlation = best_match(heard, pattern)
        if correlation > _LEAST_MARKER_CORRELATION:
            return own_rate, round((onset - reach) * own_rate / rate) + position - marker_start
    return None


@functools.lru_cache(maxsize=16)
def _marker(rate: int) -> tuple[int, Signal]:
    """Return where the marker starts in the stimulus, and its samples."""
    take = probe(rate, 1.0)
    marker = take.segments["marker"]
    return marker.start, take.samples[marker.start : marker.start + marker.length].copy()


def _stimulus_segments(dry: Signal, rate: int, start: int, version: int) -> dict[str, Segment] | None:
    """Return where each test signal lies, with its level in units of full scale, if all are there as written."""
    session = whole_session(rate, version)
    written = session.samples
    found = advance(dry, start, len(written)).astype(float)
    if start < -session.segments["silence"].length // 6:
        return None
    # By their envelopes, since a resampler changes the waveform of the top octave.
    correlations = [correlation(block_rms(written, rate // 20), block_rms(found, rate // 20))]
    for name in ("guitar", "scoring"):
        part = slice(session.segments[name].start, session.segments[name].start + session.segments[name].length)
        correlations.append(abs(correlation(written[part], found[part])))
    if min(correlations) < _LEAST_SESSION_CORRELATION:
        return None
    gain = rms(found[part]) / rms(written[part])
    return {
        name: replace(
            segment,
            start=max(0, segment.start + start),
            length=segment.length + min(0, segment.start + start),
            level_volts=gain * segment.level_volts,
        )
        for name, segment in session.segments.items()
    }
