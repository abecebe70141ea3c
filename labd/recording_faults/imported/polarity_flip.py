"""Finds the moment at which a recording's polarity flips, as when a switch on the interface is pressed."""

import numpy as np

from labd.recording_faults.imported.aligned_pair import AlignedPair
from labd.recording_faults.imported.delay_jumps import WINDOW_S, sounding_windows
from labd.recording_faults.level_faults import Stretch

_OPENING_WINDOWS = 12
_LEAST_WINDOWS = 4
_LEAST_CORRELATION = 0.4


def inverted_stretch(pair: AlignedPair) -> Stretch | None:
    """Return the shorter side of a flip, or None if there is none.

    The pair's prediction is fitted again, on the longer side alone.
    """
    if np.sum(pair.correlations < _LEAST_CORRELATION) < _LEAST_WINDOWS:
        return None
    size = round(WINDOW_S * pair.rate)
    windows = np.arange(len(pair.dry) // size)
    # Learned from both sides, the prediction may have cancelled itself out.
    sounding = sounding_windows(pair.dry, pair.rate) // size
    pair.learn_from(windows <= sounding[:_OPENING_WINDOWS][-1], size)
    (checked,) = np.nonzero(~np.isnan(pair.correlations))
    correlations = pair.correlations[checked]
    count = int(np.argmax(np.cumsum([0, *correlations])))
    sides = correlations[:count], -correlations[count:]
    # Under modulation the sign keeps changing.
    if not all(len(side) >= _LEAST_WINDOWS and np.mean(side > 0) > 0.9 for side in sides) or (
        min(map(np.median, sides)) < _LEAST_CORRELATION
    ):
        pair.learn_from()
        return None
    first = int(checked[count - 1])
    last = int(checked[count]) + 1
    window_s = size / pair.rate
    if 2 * count >= len(checked):
        pair.learn_from(windows < first, size)
        return Stretch("strange", first * window_s, pair.overlap[1] / pair.rate, 0.0)
    pair.learn_from(windows >= last, size)
    return Stretch("strange", 0.0, last * window_s, 0.0)
