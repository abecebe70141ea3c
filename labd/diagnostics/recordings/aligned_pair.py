"""Follows a pair of files from start to end, and gives what the checks of its presence and level work from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labd.diagnostics.recordings.delay_jumps import (
    WINDOW_S,
    Alignment,
    Jump,
    exact_delay,
    find_jumps,
    likeness_at,
    sounding_windows,
    steady_stretches,
)
from labd.dsp.arrays import Mask, Signal
from labd.dsp.prediction import extra_delay, rough_output
from labd.dsp.signals import blocks

_LEAST_LIKENESS = 0.45
_CHUNK_S = 20
_FARTHEST_S = 0.01


@dataclass
class Course:
    """A pair at `rate` Hz, with its rough output. `alignment` lines the recording up with that and the dry file."""

    dry: Signal
    wet: Signal
    rate: int
    predicted: Signal
    alignment: Alignment

    @property
    def overlap(self) -> tuple[int, int]:
        """The start and the stop, in the dry file, of what both files cover."""
        return max(0, -self.alignment.delay), min(len(self.dry), len(self.wet) - self.alignment.last_delay)

    def learn_from(self, is_sound: Mask | None = None, block: int = 1) -> None:
        """Makes the prediction anew, from every window that sounds, or those within the marked blocks of samples."""
        size = round(WINDOW_S * self.rate)
        starts = sounding_windows(self.dry, self.rate)
        windows = [
            (int(at), int(at) + size, delay)
            for start, stop, delay in self.alignment.sections(len(self.dry))
            for at in starts[(starts >= max(start, -delay)) & (starts + size <= min(stop, len(self.wet) - delay))]
            if is_sound is None or is_sound[at // block : -(-(at + size) // block)].all()
        ]
        if windows:
            # Two at once would be a third of a long import's memory.
            del self.predicted
            for derived in ("likenesses", "usual_likeness"):
                vars(self).pop(derived, None)
            self.predicted = rough_output(self.dry, self.wet, self.rate, windows)

    def chunks(self, size: int) -> Iterator[tuple[Signal, Signal, Signal]]:
        """The aligned input, prediction and output from the first sample on, in whole blocks of `size` samples."""
        end = self.overlap[1] // size * size
        step = _CHUNK_S * self.rate // size * size
        for start in range(0, end, step):
            stop = min(end, start + step)
            yield self.dry[start:stop], self.predicted[start:stop], self.alignment.answer(self.wet, start, stop)

    @cached_property
    def likenesses(self) -> Signal:
        """The correlation of prediction and recording in each window of `WINDOW_S`. NaN where nothing sounds."""
        size = round(WINDOW_S * self.rate)
        found = np.full(self.overlap[1] // size, np.nan)
        for start in sounding_windows(self.predicted, self.rate):
            if self.overlap[0] <= start < size * len(found):
                answer = self.alignment.answer(self.wet, start, start + size)
                found[start // size] = likeness_at(self.predicted[start : start + size], answer, 0, size, 0)
        return found

    @cached_property
    def usual_likeness(self) -> float:
        """Of the better half, since the other may be at fault."""
        known = self.likenesses[~np.isnan(self.likenesses)]
        return float(np.percentile(known, 70)) if len(known) else 0.0

    @cached_property
    def noise(self) -> float:
        """The output's RMS while the input rests. 0 if it never does."""
        size = self.rate // 20
        levels = [[blocks(signal, size).std(axis=1) for signal in (dry, wet)] for dry, _, wet in self.chunks(size)]
        dry_rms, wet_rms = np.concatenate(levels, axis=1)
        at_rest = wet_rms[dry_rms < 1e-3 * dry_rms.max()]
        # A high gain makes a note that has all but died as loud as any.
        return float(min(np.percentile(at_rest, 25), 0.05 * np.percentile(wet_rms, 90))) if len(at_rest) else 0.0


def follow(dry: Signal, wet: Signal, rate: int, delay: int) -> Course:
    """Finds the delay all along a pair.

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
    usual = float(np.median([likeness_at(predicted, wet, *stretch) for stretch in known]))
    alignment = Alignment(delay, [])
    if usual > _LEAST_LIKENESS and (jumps := find_jumps(predicted, wet, rate, delay, usual)):
        alignment = _confirmed(predicted, wet, rate, Alignment(delay, jumps))
        alignment = _measured(Course(dry, wet, rate, predicted, alignment), 1 - usual**2)
    if not alignment.jumps and abs(alignment.delay - whole.delay) > _FARTHEST_S * rate:
        # Held notes match many periods off, window by window. Only the pair as a whole tells where they start.
        alignment = whole
    course = Course(dry, wet, rate, predicted, alignment)
    del predicted
    # So far it knows only the windows whose lag was plain to see.
    course.learn_from()
    return course


def _confirmed(predicted: Signal, wet: Signal, rate: int, found: Alignment) -> Alignment:
    """A delay that keeps moving is the device's own, and no jump."""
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
    judged = 0
    for start, stop, delay in sections:
        inside = starts[(starts >= start) & (starts + size <= stop)]
        for at in inside[:: 1 + len(inside) // 40]:
            if likeness_at(predicted, wet, at, at + size, delay) > _LEAST_LIKENESS / 2:
                judged += 1
                steady += abs(exact_delay(predicted, wet, at, at + size, delay) - delay) < tolerance
    return alignment if steady > 0.8 * judged else Alignment(found.delay, [])


def _measured(course: Course, unexplained: float) -> Alignment:
    """With each jump measured over the whole of the sections beside it, in two ways."""
    sections = course.alignment.sections(course.overlap[1])
    delay = course.alignment.delay
    jumps = []
    for jump, before, after in zip(course.alignment.jumps, sections, sections[1:], strict=False):
        change = after[2] - before[2]
        estimates = [float(change)] * 2
        if min(stop - start for start, stop, _ in (before, after)) > WINDOW_S * course.rate:
            first, second = (exact_delay(course.predicted, course.wet, *section) for section in (before, after))
            estimates = [change + extra_delay(course.dry, course.wet, course.rate, before, after), second - first]
        change, is_exact = _whole_samples(estimates, unexplained, course.rate)
        delay += change
        if change:
            jumps.append(Jump(jump.start, jump.stop, delay, is_exact))
    return Alignment(course.alignment.delay, jumps)


def _whole_samples(estimates: list[float], unexplained: float, rate: int) -> tuple[int, bool]:
    """A jump's size, and whether that is certain. The harder a device clips, the more the estimates stray."""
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
