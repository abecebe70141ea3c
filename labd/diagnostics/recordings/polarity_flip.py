"""Finds the moment at which a recording's polarity flips, as when a switch on the interface is pressed."""

import numpy as np

from labd.diagnostics.level_faults import Stretch
from labd.diagnostics.recordings.aligned_pair import Course
from labd.diagnostics.recordings.delay_jumps import WINDOW_S, sounding_windows

_OPENING_WINDOWS = 12
_LEAST_WINDOWS = 4
_LEAST_LIKENESS = 0.4


def inverted_stretch(course: Course) -> Stretch | None:
    """The shorter side of a flip, if there is one. The course is then left with a prediction from the other."""
    if np.sum(course.likenesses < _LEAST_LIKENESS) < _LEAST_WINDOWS:
        return None
    size = round(WINDOW_S * course.rate)
    windows = np.arange(len(course.dry) // size)
    # Learned from both sides, the prediction may have cancelled itself out.
    sounding = sounding_windows(course.dry, course.rate) // size
    course.learn_from(windows <= sounding[:_OPENING_WINDOWS][-1], size)
    (judged,) = np.nonzero(~np.isnan(course.likenesses))
    likenesses = course.likenesses[judged]
    count = int(np.argmax(np.cumsum([0, *likenesses])))
    sides = likenesses[:count], -likenesses[count:]
    # Under modulation the sign keeps changing.
    if not all(len(side) >= _LEAST_WINDOWS and np.mean(side > 0) > 0.9 for side in sides) or (
        min(map(np.median, sides)) < _LEAST_LIKENESS
    ):
        course.learn_from()
        return None
    first = int(judged[count - 1])
    last = int(judged[count]) + 1
    window_s = size / course.rate
    if 2 * count >= len(judged):
        course.learn_from(windows < first, size)
        return Stretch("strange", first * window_s, course.overlap[1] / course.rate, 0.0)
    course.learn_from(windows >= last, size)
    return Stretch("strange", 0.0, last * window_s, 0.0)
