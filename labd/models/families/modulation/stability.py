"""The penalty and the limit that keep the gain around each feedback loop under 1.

A fit renders short excerpts, which do not show a loop that starts to oscillate only after seconds.
"""

import re

import numpy as np

from labd.dsp.arrays import Matrix, Vector
from labd.models.blocks.block import Block, Series

_MOST_FREE_GAIN = 0.98
_MOST_GAIN = 0.998
# These are frequencies of the analogue prototype, whose two ends are DC and the Nyquist frequency.
_HZ = np.geomspace(0.01, 1e8, 120)
_STEP = 1e-6


def loop_gains(values: Vector) -> Vector:
    """Return the magnitude of `Filters` with these values, over the whole band and at each section's frequency."""
    log_hz, log_q, high, band, low = values.reshape(-1, 5).T[:, :, None]
    s = 1j * np.append(_HZ, np.exp(log_hz)) / np.exp(log_hz)
    damped = s * np.exp(-log_q)
    return np.asarray(np.abs((high * s**2 + band * damped + low) / (s**2 + damped + 1)).prod(axis=0))


def _loops(chain: Block) -> list[list[int]]:
    """Return the indices of the values of each loop's filter."""
    loops: dict[str, list[int]] = {}
    for index, path in enumerate(chain.limits()):
        if found := re.match(r"(.*)\.feedback\.", path):
            loops.setdefault(found[1], []).append(index)
    return list(loops.values())


def excess_gain(chain: Block) -> tuple[Vector, Matrix]:
    """Return the excess of each loop gain that is too high, (rows,), and its Jacobian, (rows, values)."""
    excesses = [np.zeros(0)]
    slopes = [np.zeros((0, len(chain.values)))]
    for indices in _loops(chain):
        values = chain.values[indices]
        gains = loop_gains(values)
        if (is_over := gains > _MOST_FREE_GAIN).any():
            nudged = np.column_stack([loop_gains(values + step) for step in _STEP * np.eye(len(values))])
            excesses.append(gains[is_over] - _MOST_FREE_GAIN)
            slopes.append(np.zeros((int(is_over.sum()), len(chain.values))))
            slopes[-1][:, indices] = (nudged - gains[:, None])[is_over] / _STEP
    return np.concatenate(excesses), np.vstack(slopes)


def stabilised(chain: Series) -> Series:
    """Turn down any loop whose gain the penalty has not kept under 1, as for a device that does oscillate."""
    values = chain.values.copy()
    for indices in _loops(chain):
        first_mixes = indices[2:5]
        values[first_mixes] /= max(1.0, loop_gains(values[indices]).max() / _MOST_GAIN)
    return chain.with_values(values)
