"""Finds where a dry track was clipped on its way to the file."""

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.envelopes import runs

_FLAT_WITHIN = 1e-3
_SHORTEST_FLAT_SAMPLES = 4
_LEAST_CORNER = 12 * _FLAT_WITHIN


def clipped_spans(dry: Signal) -> list[tuple[int, int]]:
    """Return the start and the stop of each run of samples at a ceiling, in order.

    A ceiling is the highest or lowest value, at whatever level, where at least two flat tops meet it at a corner.
    A low note's peak is as flat, but it is round.
    """
    found = []
    for ceiling in (float(dry.max()), float(dry.min())):
        inside = ceiling * (1 - _FLAT_WITHIN)
        tops = runs(dry >= inside if ceiling > 0 else dry <= inside)
        cornered = [
            np.abs(dry[[start - 2, stop + 1]] - ceiling).min() > _LEAST_CORNER * abs(ceiling)
            for start, stop in tops
            if stop - start >= _SHORTEST_FLAT_SAMPLES and start >= 2 and stop + 1 < len(dry)
        ]
        found += tops if ceiling and sum(cornered) >= 2 else []
    return sorted(found)
