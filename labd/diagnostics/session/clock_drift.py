"""Tells an input whose clock runs apart from the output's from one that lost samples."""

from collections.abc import Sequence

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.signals import advance, best_match, correlate, low_pass

_TIMED_BELOW_HZ = 3000
_LEAST_LIKENESS = 0.98
_MOST_SCATTER_SAMPLES = 0.3


def lateness_samples(recorded: Signal, answer: slice, distance: int, rate: int) -> float | None:
    """By how much an answer comes again later than `distance` samples after itself. None if it does not come again.

    It is timed to a fraction of a sample, within a quarter of a second either way.
    """
    length = answer.stop - answer.start
    start = max(answer.stop, answer.start + distance - rate // 4)
    window = advance(recorded, start, answer.stop + distance + rate // 4 - start)
    pattern = advance(recorded, answer.start, length)
    window, pattern = (low_pass(part - part.mean(dtype=float), _TIMED_BELOW_HZ, rate) for part in (window, pattern))
    position, likeness = best_match(window, pattern)
    if likeness < _LEAST_LIKENESS / 2:
        return None
    before, at, after = np.abs(advance(correlate(window, pattern), position - 1, 3))
    between = (before - after) / (2 * (before - 2 * at + after))
    # Half a sample off, the nearest whole lag understates the likeness.
    if likeness * (1 - (before - after) * between / (4 * at)) < _LEAST_LIKENESS:
        return None
    return float(start + position + between - answer.start - distance)


def clock_drift(recorded: Signal, starts: Sequence[int], length: int, rate: int) -> float | None:
    """The share by which the input's clock is fast, from the answers to a series of equal bursts.

    `starts` are where the answers would lie with one clock. None unless their lateness grows evenly.
    """
    first = slice(starts[0], starts[0] + length)
    distances = np.subtract(starts[1:], starts[0])
    lateness = [lateness_samples(recorded, first, int(distance), rate) for distance in distances]
    if None in lateness:
        return None
    measured = np.array(lateness, float)
    drift = float(distances @ measured / (distances.astype(float) @ distances))
    return drift if np.abs(measured - drift * distances).max() < _MOST_SCATTER_SAMPLES else None
