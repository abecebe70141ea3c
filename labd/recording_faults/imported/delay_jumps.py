"""Follows the delay along a pair of files, and finds where it jumps because one of them lost or gained samples."""

from dataclasses import dataclass, replace

import numpy as np

from labd.dsp.alignment import whitened_lag
from labd.dsp.arrays import Indices, Signal
from labd.dsp.correlation import interpolated_peak, normalised_correlation
from labd.dsp.signals import TINY, advance, blocks, realigned

WINDOW_S = 0.25
_SAME_LAG_S = 5e-5
_MOST_SURVEYED_WINDOWS = 160
_LEAST_PROMINENCE = 3
_EVIDENCE_S = 1.5
_SAME_JUMP_SAMPLES = 4
_NEAR_S = 0.25
_FAR_S = 20.0
_FAR_SEARCH_EVERY_S = 3.0
_LOOK_BACK_S = 15.0
_PLACING_BLOCK_S = 0.002


@dataclass(frozen=True)
class Jump:
    """A change of the delay to `delay` samples, somewhere from sample `start` to `stop` of the dry file."""

    start: int
    stop: int
    delay: int
    is_exact: bool = True
    """Whether the change is known to the sample."""


def sounding_windows(signal: Signal, rate: int, window_s: float = WINDOW_S) -> Indices:
    """Return the first sample of each window whose level is within 30 dB of the loud ones."""
    size = min(round(window_s * rate), len(signal))
    levels = np.array([row.std() for row in blocks(signal, size)])
    return size * np.flatnonzero(levels >= 0.03 * np.percentile(levels, 90) + TINY)


def steady_stretches(dry: Signal, wet: Signal, rate: int, delay: int) -> list[tuple[int, int, int]]:
    """Return the windows that share the commonest lag near `delay`, each as its start, its stop and that lag."""
    size = round(WINDOW_S * rate)
    starts = sounding_windows(dry, rate)
    surveyed = starts[:: -(-len(starts) // _MOST_SURVEYED_WINDOWS)]
    taper = np.hanning(size)

    def lag_at(start: int) -> float:
        response = advance(wet, start + delay - size // 2, 2 * size)
        lag, prominence = whitened_lag(advance(dry, start, size) * taper, response - response.mean())
        # Dead windows would all agree with each other.
        return lag - size // 2 if prominence > _LEAST_PROMINENCE else np.nan

    lags = np.array([lag_at(start) for start in surveyed])
    agree = np.abs(lags[:, None] - lags) <= max(1.0, _SAME_LAG_S * rate)
    commonest = agree[np.argmax(agree.sum(axis=1))]
    if commonest.sum() < max(4, np.isfinite(lags).sum() // 8):
        return [(int(start), int(start) + size, delay) for start in starts]
    shared = delay + round(float(np.median(lags[commonest])))
    return [(int(start), int(start) + size, shared) for start in surveyed[commonest]]


def correlation_at(predicted: Signal, wet: Signal, start: int, stop: int, delay: int) -> float:
    """Return the normalised correlation of a stretch of the prediction with the recording, `delay` samples later."""
    reference = predicted[start:stop].astype(float)
    observed = advance(wet, start + delay, len(reference)).astype(float)
    observed -= observed.mean()
    return float(reference @ observed / np.sqrt((reference @ reference) * (observed @ observed) + TINY))


def _correlations(predicted: Signal, wet: Signal, start: int, stop: int, delay: int, reach: int) -> Signal:
    """Return `correlation_at` for every delay within `reach` samples of this one."""
    reference = predicted[start:stop]
    around = advance(wet, start + delay - reach, len(reference) + 2 * reach)
    around = (around - around.mean()).astype(np.float32)
    return normalised_correlation(around, reference, floor=1e-6)


def _far_correlations(predicted: Signal, wet: Signal, start: int, stop: int, delay: int, rate: int) -> Signal:
    """Return the correlations within 20 s of this delay, computed in nine parts to bound the memory."""
    reach = round(_FAR_S * rate / 9)
    middles = delay + (2 * reach + 1) * np.arange(-4, 5)
    parts = [_correlations(predicted, wet, start, stop, int(middle), reach).astype(np.float32) for middle in middles]
    return np.concatenate(parts)


def _misfit(correlation: float) -> float:
    """Return the unexplained share of the recording, with a floor under which differences mean nothing."""
    return 1 - max(0.0, correlation) ** 2 + 1e-3


def _find_better_lag(correlations: Signal, typical: float) -> int | None:
    """Return the lag, in samples, that fits this window clearly better than the current delay does.

    `correlations` has the current delay in its middle. Return None if no lag is both better and unambiguous.
    """
    reach = len(correlations) // 2
    (peaks,) = np.nonzero((correlations[1:-1] >= correlations[:-2]) & (correlations[1:-1] > correlations[2:]))
    if len(peaks) < 2:
        return None
    second, first = 1 + peaks[np.argsort(correlations[1 + peaks])[-2:]]
    best, alternative, present = (float(correlations[index]) for index in (first, second, reach))
    is_better = _misfit(best) < 0.5 * _misfit(present) or present < 0.4 * best
    # A held note matches a period later as well, so the choice waits for the next note.
    is_unique = _misfit(alternative) > 1.5 * _misfit(best) or alternative < 0.7 * best
    return int(first) - reach if is_better and is_unique and best > max(0.4, 0.8 * typical) else None


def _place(
    predicted: Signal, wet: Signal, rate: int, span: tuple[int, int], delays: tuple[int, int]
) -> tuple[int, int]:
    """Return the stretch within `span` in which the second delay takes over from the first."""
    size = round(_PLACING_BLOCK_S * rate)
    length = span[1] - span[0]
    # Where the recording lost samples, that much of the input has no response.
    lost = max(0, delays[0] - delays[1])

    def errors(start: int, delay: int) -> Signal:
        observed = advance(wet, start + delay, length)
        error = observed - observed.mean() - advance(predicted, start, length)
        return np.asarray(np.square(blocks(error, size)).sum(axis=1, dtype=float))

    before = errors(span[0], delays[0])
    after = errors(span[0] + lost, delays[1])
    costs = np.concatenate([[0.0], np.cumsum(before - after)])
    # As likely a place is any whose cost is within the prediction's own error over a few blocks.
    (likely,) = np.nonzero(costs <= costs.min() + 8 * np.minimum(before, after).mean())
    return span[0] + size * int(likely[0]), min(len(predicted), span[0] + size * int(likely[-1]) + lost)


def find_jumps(predicted: Signal, wet: Signal, rate: int, delay: int, typical: float) -> list[Jump]:
    """Find every place at which the delay changes, in order.

    Parameters
    ----------
    predicted, wet
        The rough output, aligned with the dry file, and the recording. Both are (samples,), at `rate` Hz.
    delay
        How late the recording is in the stretches that the prediction was learned from, in samples.
    usual
        The median of `correlation_at` over those stretches.
    """
    size = round(WINDOW_S * rate)
    jumps: list[Jump] = []
    next_far_search = 0
    for start in map(int, sounding_windows(predicted, rate)):
        settled = jumps[-1].stop if jumps else 0
        stop = min(len(predicted), start + max(2 * size, min(round(_EVIDENCE_S * rate), len(predicted) // 6)))
        is_as_usual = _misfit(correlation_at(predicted, wet, start, start + size, delay)) < 1.5 * _misfit(typical)
        if is_as_usual or start < settled or stop - start < 2 * size:
            continue
        near = _correlations(predicted, wet, start, stop, delay, round(_NEAR_S * rate))
        change = _find_better_lag(near, typical)
        if change is None and near[len(near) // 2] < 0.5 * typical and start >= next_far_search:
            next_far_search = start + round(_FAR_SEARCH_EVERY_S * rate)
            change = _find_better_lag(_far_correlations(predicted, wet, start, stop, delay, rate), typical)
        if change and jumps and abs(change) <= _SAME_JUMP_SAMPLES and start < settled + _EVIDENCE_S * rate:
            delay += change
            jumps[-1] = replace(jumps[-1], delay=delay)
        elif change:
            span = max(settled, start - round(_LOOK_BACK_S * rate)), stop
            first, last = _place(predicted, wet, rate, span, (delay, delay + change))
            delay += change
            # A delay that held for under a window was a steady tone's, matched some periods off.
            if jumps and first < settled + size:
                first = jumps.pop().start
            jumps.append(Jump(first, last, delay))
    return jumps


def exact_delay(predicted: Signal, wet: Signal, start: int, stop: int, delay: int) -> float:
    """Return the delay, to a fraction of a sample and within eight of this one, that fits a long stretch best."""
    reach = 8
    length = min(stop - start, 1 << 19)
    # By their slopes, since the bass's phase depends far more on the level than the timing of an edge does.
    reference, observed = (
        np.diff(advance(signal, at - reach, length + 2 * reach))
        for signal, at in ((predicted, start), (wet, start + delay))
    )
    correlations = _correlations(reference, observed, reach, length - 1 + reach, 0, reach)
    return delay + interpolated_peak(correlations)[0] - reach


@dataclass(frozen=True)
class Alignment:
    """The wet file's delay at its start, in samples, and the jumps of that delay later on."""

    delay: int
    jumps: list[Jump]

    @property
    def last_delay(self) -> int:
        """Return the delay after the last jump, in samples."""
        return self.jumps[-1].delay if self.jumps else self.delay

    @property
    def table(self) -> Indices:
        """Return each jump's sample and the delay from there on, as (jumps, 2)."""
        return np.array([((jump.start + jump.stop) // 2, jump.delay) for jump in self.jumps], np.int64).reshape(-1, 2)

    def sections(self, length: int) -> list[tuple[int, int, int]]:
        """Return the start, the stop and the delay of each stretch between jumps, in a dry file of that length."""
        starts = [0, *(jump.stop for jump in self.jumps)]
        stops = [*(jump.start for jump in self.jumps), length]
        return list(zip(starts, stops, [self.delay, *(jump.delay for jump in self.jumps)], strict=True))

    def shifted(self, samples: int) -> "Alignment":
        """Return a copy in which every delay is longer by this many samples."""
        return Alignment(self.delay + samples, [replace(one, delay=one.delay + samples) for one in self.jumps])

    def aligned(self, wet: Signal, start: int, stop: int) -> Signal:
        """Return the samples of the wet file that belong to samples `start` up to `stop` of the dry one."""
        return realigned(wet, self.delay, self.table, start, stop)
