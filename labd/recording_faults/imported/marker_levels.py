"""Finds a change of level among the test signals of a recorded stimulus, from the markers that repeat along it."""

import itertools

import numpy as np

from labd.dsp.arrays import Mask, Signal
from labd.dsp.correlation import best_match
from labd.dsp.envelopes import block_rms
from labd.dsp.metrics import correlation
from labd.dsp.recording import Segment
from labd.dsp.signals import TINY, to_db
from labd.recording_faults.imported.aligned_pair import AlignedPair
from labd.recording_faults.level_faults import Stretch, level_jumps

_LEAST_CHANGE_DB = 0.7
_STEADY_CORRELATION = 0.999
_STEADY_MOVE_DB = 0.05


def _response(pair: AlignedPair, start: int, length: int) -> Signal:
    return pair.alignment.aligned(pair.wet, start, start + length).astype(float)


def is_steady(pair: AlignedPair, segments: dict[str, Segment]) -> bool:
    """Return whether the three equal sweeps got the same response, apart from one fault. No LFO allows that."""
    sweeps = [segments[f"repeat-{number}"] for number in (1, 2, 3)]
    responses = [_response(pair, sweep.start, sweep.length) for sweep in sweeps]
    if max(itertools.starmap(correlation, itertools.combinations(responses, 2))) < _STEADY_CORRELATION:
        return False
    # An LFO may meet two of them in the same phase. Against the third it keeps moving, where a fault steps once.
    levels_db = [20 * np.log10(block_rms(response, pair.rate // 20) + TINY) for response in responses]
    moves_db = [np.median(np.abs(np.diff(one - other))) for one, other in itertools.combinations(levels_db, 2)]
    return bool(max(moves_db) < _STEADY_MOVE_DB)


def level_change_in_tests(pair: AlignedPair, segments: dict[str, Segment], spoiled: Mask) -> Stretch | None:
    """Find the stretch ahead of the guitar in which the level changes for good by `change_db`, or return None."""
    rate = pair.rate
    marker = segments["marker"]
    pattern = pair.dry[marker.start : marker.start + marker.length].astype(float)
    starts = [marker.start]
    for name in ("clicks", "scoring"):
        ahead = segments[name].start - rate
        starts.append(ahead + best_match(pair.dry[ahead : ahead + rate].astype(float), pattern)[0])
    if any(spoiled[start : start + marker.length].any() for start in starts[::2]) or not is_steady(pair, segments):
        return None
    first_db, middle_db, last_db = (to_db(_response(pair, start, marker.length).std() + TINY) for start in starts)
    change_db = last_db - first_db
    if abs(change_db) < _LEAST_CHANGE_DB:
        return None
    # A compressor may still be holding the middle one down, so it only tells in which half to look.
    is_early = abs(middle_db - last_db) < abs(middle_db - first_db)
    start, stop = (starts[0], starts[1]) if is_early else (starts[1], segments["guitar"].start)
    steps = level_jumps(pair.dry[start:stop], _response(pair, start, stop - start), rate, pair.noise)
    alike = [step for step in steps if np.isclose(step.change_db, change_db, rtol=0.25)]
    if len(alike) == 1:
        return Stretch("level", start / rate + alike[0].start_s, start / rate + alike[0].stop_s, change_db)
    return Stretch("level", start / rate, stop / rate, change_db)
