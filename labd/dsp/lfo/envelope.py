"""Tells whether a filter is swept by the level of the playing, as in an auto-wah, and not by an LFO."""

import numpy as np

from labd.dsp.arrays import Matrix, Vector
from labd.dsp.lfo.frames import HOP_S, Frames
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY

_MOST_AUDIO_S = 24
_LEAST_AUDIO_S = 4
_RELEASES_S = (0.02, 0.1, 0.5, 2.0)
_LEVELS = 10
_FOLDS = 3
_FOLD_S = 1.0
_LEAST_UNEXPLAINED = 0.1
# Envelope filters leave 0.4 to 0.6 of what a moving gain does, and distortions over 0.8.
_MOST_OF_GAIN = 0.72


def is_envelope_filter(playing: Passage, rate: int) -> bool:
    """Return whether one filter for each level explains the first 24 s far better than a single filter does.

    Both are scored on frames that they were not learnt from, and may choose each frame's gain. That accounts for a
    compressor, a gate and most of a clipper.
    """
    part = playing.first_usable(_MOST_AUDIO_S * rate)
    if part.usable.sum() < _LEAST_AUDIO_S * rate:
        return False
    frames = Frames(part, rate)
    powers = frames.power.sum(axis=1)
    by_gain = _unexplained_share(frames, np.ones((len(powers), 1)))
    if by_gain < _LEAST_UNEXPLAINED:
        return False
    log_powers = np.log(powers + 1e-6 * powers.mean() + TINY)
    by_level = min(
        _unexplained_share(frames, _memberships(_held(log_powers, release_s), frames)) for release_s in _RELEASES_S
    )
    return by_level < _MOST_OF_GAIN * by_gain


def _held(log_powers: Vector, release_s: float) -> Vector:
    """Return the log powers as a peak detector with this release time would follow them."""
    fall = 2 * HOP_S * np.arange(len(log_powers)) / release_s
    return np.asarray(np.maximum.accumulate(log_powers + fall) - fall)


def _memberships(levels: Vector, frames: Frames) -> Matrix:
    """Return each frame's weight in the two levels nearest its own, as (frames, levels).

    The levels are spaced so that each gets about the same total weight.
    """
    weights = np.sum(frames.weights * frames.power, axis=1) + TINY
    order = np.argsort(levels)
    places = np.empty(len(levels))
    places[order] = (_LEVELS - 1) * np.cumsum(weights[order]) / weights.sum()
    return np.asarray(np.maximum(0, 1 - np.abs(places[:, None] - np.arange(_LEVELS))))


def _unexplained_share(frames: Frames, memberships: Matrix) -> float:
    """Return the cross-validated share of the output that one filter per column of `memberships` leaves."""
    cross = frames.weights * frames.heard * frames.played.conj()
    own = frames.weights * frames.power
    folds = (frames.times_s / _FOLD_S).astype(int) % _FOLDS
    output = np.empty_like(frames.heard)
    for fold in range(_FOLDS):
        known = memberships.T * (folds != fold)
        filters = known @ cross / (known @ own + TINY)
        output[folds == fold] = memberships[folds == fold] @ filters * frames.played[folds == fold]
    agreement = np.sum(frames.weights * frames.heard * output.conj(), axis=1).real.clip(0)
    explained = agreement**2 / (np.sum(frames.weights * np.abs(output) ** 2, axis=1) + TINY)
    return float(1 - explained.sum() / (np.sum(frames.weights * np.abs(frames.heard) ** 2) + TINY))
