"""Finds the best path through a table of scores, by the Viterbi algorithm."""

import numpy as np

from labd.dsp.arrays import Matrix, Vector
from labd.dsp.compiled import kernel
from labd.dsp.correlation import parabolic_peak


def best_loop(scores: Matrix, stiffness: float, reach: int) -> Vector:
    """Return `best_path` for a table, (phases, columns), whose last row is followed by its first again."""
    count = len(scores)
    # The middle one of three laps has forgotten where the path began and ended.
    return best_path(np.tile(scores, (3, 1)), stiffness, reach)[count : 2 * count]


def best_path(scores: Matrix, stiffness: float, reach: int) -> Vector:
    """Return a fractional column for each row of `scores`, (rows, columns), by the Viterbi algorithm.

    The path maximises the sum of its scores minus `stiffness·step²`, with steps of up to `reach` columns.
    """
    count, width = scores.shape
    columns = _best_path(np.ascontiguousarray(scores, np.float32), stiffness, reach)
    before, at, after = (scores[np.arange(count), np.clip(columns + step, 0, width - 1)] for step in (-1, 0, 1))
    return np.asarray(columns + parabolic_peak(before, at, after)[0])


@kernel
def _best_path(scores: Matrix, stiffness: float, reach: int) -> Vector:
    count, width = scores.shape
    totals = scores.copy()
    best = np.empty(width, np.float32)
    # The margins keep the inner loop free of bounds, so that it is vectorised.
    padded = np.full(width + 2 * reach, -np.inf, np.float32)
    for row in range(1, count):
        for column in range(width):
            best[column] = padded[np.uint64(reach + column)] = totals[row - 1, column]
        for step in range(1, min(reach + 1, width)):
            penalty = np.float32(stiffness * step * step)
            below, above = np.uint64(reach - step), np.uint64(reach + step)
            for at in range(np.uint64(width)):
                best[at] = max(best[at], max(padded[below + at], padded[above + at]) - penalty)
        for column in range(width):
            totals[row, column] += best[column]
    path = np.empty(count, np.int64)
    path[-1] = np.argmax(totals[-1])
    for row in range(count - 2, -1, -1):
        near = np.arange(max(0, path[row + 1] - reach), min(width, path[row + 1] + reach + 1))
        path[row] = near[np.argmax(totals[row][near] - stiffness * (near - path[row + 1]) ** 2)]
    return path
