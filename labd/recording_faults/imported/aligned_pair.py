"""Aligns a dry and a wet file from start to end, and predicts the wet one, so that faults show as differences."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labd.dsp.arrays import Mask, Signal
from labd.dsp.prediction import extra_delay, rough_output
from labd.dsp.signals import blocks
from labd.recording_faults.imported.delay_jumps import (
    WINDOW_S,
    Alignment,
    Jump,
    correlation_at,
    exact_delay,
    find_jumps,
    sounding_windows,
    steady_stretches,
)

_LEAST_CORRELATION = 0.45
_CHUNK_S = 20
_FARTHEST_S = 0.01


@dataclass
class AlignedPair:
    """A dry and a wet file at `rate` Hz, with a rough prediction of the output that is aligned with the dry one."""

    dry: Signal
    wet: Signal
    rate: int
    predicted: Signal
    alignment: Alignment

    @property
    def overlap(self) -> tuple[int, int]:
        """Return the start and the stop, in samples of the dry file, of what both files cover."""
        return max(0, -self.alignment.delay), min(len(self.dry), len(self.wet) - self.alignment.last_delay)

    def learn_from(self, is_intact: Mask | None = None, block: int = 1) -> None:
        """Fit the prediction again, on every window that sounds, or only on those within the intact blocks.

        `is_intact` has one value for every `block` samples.
        """
        size = round(WINDOW_S * self.rate)
        starts = sounding_windows(self.dry, self.rate)
        windows = [
            (int(at), int(at) + size, delay)
            for start, stop, delay in self.alignment.sections(len(self.dry))
            for at in starts[(starts >= max(start, -delay)) & (starts + size <= min(stop, len(self.wet) - delay))]
            if is_intact is None or is_intact[at // block : -(-(at + size) // block)].all()
        ]
        if windows:
            # Two at once would be a third of a long import's memory.
            del self.predicted
            for derived in ("correlations", "typical_correlation"):
                vars(self).pop(derived, None)
            self.predicted = rough_output(self.dry, self.wet, self.rate, windows)

    def chunks(self, size: int) -> Iterator[tuple[Signal, Signal, Signal]]:
        """Yield the aligned input, prediction and output from the start, in whole blocks of `size` samples."""
        end = self.overlap[1] // size * size
        step = _CHUNK_S * self.rate // size * size
        for start in range(0, end, step):
            stop = min(end, start + step)
            yield self.dry[start:stop], self.predicted[start:stop], self.alignment.aligned(self.wet, start, stop)

    @cached_property
    def correlations(self) -> Signal:
        """Return the correlation of prediction and recording in each window of `WINDOW_S`, or NaN in a silent one."""
        size = round(WINDOW_S * self.rate)
        found = np.full(self.overlap[1] // size, np.nan)
        for start in sounding_windows(self.predicted, self.rate):
            if self.overlap[0] <= start < size * len(found):
                response = self.alignment.aligned(self.wet, start, start + size)
                found[start // size] = correlation_at(self.predicted[start : start + size], response, 0, size, 0)
        return found

    @cached_property
    def typical_correlation(self) -> float:
        """Return the 70th percentile of the windows' correlations. The worse half of them may be faulty."""
        known = self.correlations[~np.isnan(self.correlations)]
        return float(np.percentile(known, 70)) if len(known) else 0.0

    @cached_property
    def noise(self) -> float:
        """Return the output's RMS while the input rests, or 0 if it never does."""
        size = self.rate // 20
        levels = [[blocks(signal, size).std(axis=1) for signal in (dry, wet)] for dry, _, wet in self.chunks(size)]
        dry_rms, wet_rms = np.concatenate(levels, axis=1)
        at_rest = wet_rms[dry_rms < 1e-3 * dry_rms.max()]
        # A high gain makes a note that has all but died as loud as any.
        return float(min(np.percentile(at_rest, 25), 0.05 * np.percentile(wet_rms, 90))) if len(at_rest) else 0.0


def align_pair(dry: Signal, wet: Signal, rate: int, delay: int) -> AlignedPair:
    """Find the delay all along a pair of files.

    Parameters
    ----------
    dry, wet
        The two files, (samples,), at `rate` Hz.
    delay
        How late the wet file is in some good part of it, in samples.
    """
    whole = Alignment(delay, [])
    known = steady_stretches(dry, wet, rate, delay)
    delay = known[0][2]
    predicted = rough_output(dry, wet, rate, known)
    typical = float(np.median([correlation_at(predicted, wet, *stretch) for stretch in known]))
    alignment = Alignment(delay, [])
    if typical > _LEAST_CORRELATION and (jumps := find_jumps(predicted, wet, rate, delay, typical)):
        alignment = _confirmed(predicted, wet, rate, Alignment(delay, jumps))
        alignment = _measured(AlignedPair(dry, wet, rate, predicted, alignment), 1 - typical**2)
    if not alignment.jumps and abs(alignment.delay - whole.delay) > _FARTHEST_S * rate:
        # Held notes match many periods off, window by window. Only the pair as a whole tells where they start.
        alignment = whole
    pair = AlignedPair(dry, wet, rate, predicted, alignment)
    del predicted
    # So far it knows only the windows whose lag was plain to see.
    pair.learn_from()
    return pair


def _confirmed(predicted: Signal, wet: Signal, rate: int, found: Alignment) -> Alignment:
    """Keep the jumps only if the delay holds still between them. One that keeps moving is the device's own."""
    size = round(WINDOW_S * rate)
    starts = sounding_windows(predicted, rate)
    # The delay that the search set out with may not be the file's first.
    alignment = found
    if found.jumps[0].start < starts[0] + size // 2:
        alignment = Alignment(found.jumps[0].delay, found.jumps[1:])
    sections = alignment.sections(len(predicted))
    # A distortion's own delay moves by a few samples with the playing.
    smallest = np.abs(np.diff([found.delay, *(jump.delay for jump in found.jumps)])).min()
    tolerance = np.clip(smallest / 5, 1.5, 7)
    steady = 0
    checked = 0
    for start, stop, delay in sections:
        inside = starts[(starts >= start) & (starts + size <= stop)]
        for at in inside[:: 1 + len(inside) // 40]:
            if correlation_at(predicted, wet, at, at + size, delay) > _LEAST_CORRELATION / 2:
                checked += 1
                steady += abs(exact_delay(predicted, wet, at, at + size, delay) - delay) < tolerance
    return alignment if steady > 0.8 * checked else Alignment(found.delay, [])


def _measured(pair: AlignedPair, unexplained: float) -> Alignment:
    """Measure each jump's size again in two ways, over the whole of the sections on either side."""
    sections = pair.alignment.sections(pair.overlap[1])
    delay = pair.alignment.delay
    jumps = []
    for jump, before, after in zip(pair.alignment.jumps, sections, sections[1:], strict=False):
        change = after[2] - before[2]
        estimates = [float(change)] * 2
        if min(stop - start for start, stop, _ in (before, after)) > WINDOW_S * pair.rate:
            first, second = (exact_delay(pair.predicted, pair.wet, *section) for section in (before, after))
            estimates = [change + extra_delay(pair.dry, pair.wet, pair.rate, before, after), second - first]
        change, is_exact = _whole_samples(estimates, unexplained, pair.rate)
        delay += change
        if change:
            jumps.append(Jump(jump.start, jump.stop, delay, is_exact))
    return Alignment(pair.alignment.delay, jumps)


def _whole_samples(estimates: list[float], unexplained: float, rate: int) -> tuple[int, bool]:
    """Round a jump's size, and say whether it is certain. The harder a device clips, the more the estimates stray."""
    best, other = estimates
    if unexplained < 0.1 and max(abs(estimate - round(best)) for estimate in estimates) < 0.15:
        return round(best), True
    # Audio is lost in buffers, whose sizes are multiples of 16 samples or of 10 ms.
    for unit in (16, rate // 100):
        buffers = unit * round(best / unit)
        if abs(best - buffers) < min(2.0, 0.6 + 8 * unexplained):
            return buffers, True
    mean = (best + other) / 2
    return round(mean), unexplained < 0.03 and abs(best - other) < 0.8 and abs(mean - round(mean)) < 0.4
