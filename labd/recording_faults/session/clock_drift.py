"""Tells an input whose clock runs apart from the output's from one that lost samples."""

from collections.abc import Sequence

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.correlation import interpolated_peak, normalised_correlation
from labd.dsp.signals import advance, low_pass

_TIMED_BELOW_HZ = 3000
_LEAST_CORRELATION = 0.98
_MOST_SCATTER_SAMPLES = 0.3


def lateness_samples(recorded: Signal, response: slice, distance: int, rate: int) -> float | None:
    """Return by how many samples a response recurs later than `distance` after itself, or None if it does not.

    It is timed to a fraction of a sample, within a quarter of a second either way.
    """
    length = response.stop - response.start
    start = max(response.stop, response.start + distance - rate // 4)
    window = advance(recorded, start, response.stop + distance + rate // 4 - start)
    pattern = advance(recorded, response.start, length)
    window, pattern = (low_pass(part - part.mean(dtype=float), _TIMED_BELOW_HZ, rate) for part in (window, pattern))
    if len(window) < length + 2:
        return None
    position, correlation = interpolated_peak(np.abs(normalised_correlation(window, pattern)))
    return start + position - response.start - distance if correlation >= _LEAST_CORRELATION else None


def clock_drift(recorded: Signal, starts: Sequence[int], length: int, rate: int) -> float | None:
    """Return the share by which the input's clock is fast, from the responses to a series of equal bursts.

    `starts` are where the responses would lie with one clock. None unless their lateness grows evenly.
    """
    first = slice(starts[0], starts[0] + length)
    distances = np.subtract(starts[1:], starts[0])
    lateness = [lateness_samples(recorded, first, int(distance), rate) for distance in distances]
    if None in lateness:
        return None
    measured = np.array(lateness, float)
    drift = float(distances @ measured / (distances.astype(float) @ distances))
    return drift if np.abs(measured - drift * distances).max() < _MOST_SCATTER_SAMPLES else None
