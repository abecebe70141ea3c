"""Chooses the stretches of a recording that are held back for the score.

They should stand for playing that the fit has not heard. So they are whole notes where possible, from all over the
recording and from every level, and among those the ones that sound least like the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from labd.dsp.arrays import Mask, Matrix, Signal
from labd.dsp.envelopes import block_rms, runs
from labd.dsp.repeats import RepeatSearch
from labd.dsp.signals import TINY, marked
from labd.dsp.spectra import stft

Span = tuple[int, int]

_WANTED_S = 3.0
_LEAST_SHARE = 0.1
_MOST_SHARE = 0.2
_STRETCH_S = 0.3
_SHORTEST_S = 0.06
_FEWEST_STRETCHES = 4
_MOST_STRETCHES = 12
_BLOCK_S = 0.01
_SOUNDING_SHARE = 0.01
_ATTACK_RISE = 1.5
_FRAME_S = 0.1
_TOP_HZ = 2500
_GOLDEN_RATIO = 0.618034


@dataclass(frozen=True)
class Holdout:
    """The held-out spans, as starts and stops in samples. `scored` is for the score, and their `tails` are unused."""

    scored: list[Span]
    tails: list[Span]


@dataclass(frozen=True)
class Note:
    """A note, a few short ones, or a piece of a long one. `level` is the RMS of its input."""

    start: int
    stop: int
    level: float
    has_attack: bool


def choose_holdout(
    dry: Signal, usable: Mask, rate: int, tail_s: float, share: float | None = None, lfo_period_s: float | None = None
) -> Holdout:
    """Choose which of the `usable` samples to hold back from the fit.

    Parameters
    ----------
    dry
        The input, (samples,), at `rate` Hz.
    tail_s
        For how long the device goes on sounding. That much follows each stretch, so that no fit hears its response.
    share
        Of the audio that sounds. By default it is 3 s, but no less than a tenth and no more than a fifth.
    lfo_period_s
        If the device's response repeats. Given two cycles, the fit then keeps audio at every phase.
    """
    block = round(_BLOCK_S * rate)
    levels = block_rms(dry, block) * usable[: len(dry) // block * block : block]
    is_sounding = levels > _SOUNDING_SHARE * np.percentile(levels, 99)
    sounding = block * np.flatnonzero(is_sounding)
    total = block * len(sounding)
    wanted = round(total * (share or np.clip(_WANTED_S * rate / total, _LEAST_SHARE, _MOST_SHARE)))
    tail = round(tail_s * rate)
    count = int(np.clip(wanted // (_STRETCH_S * rate), _FEWEST_STRETCHES, _MOST_STRETCHES))
    # The tails must not cost the fit much more than the stretches themselves do.
    count = min(count, min(wanted, (total - wanted) // 4) // tail)
    search = RepeatSearch(dry)
    # In a loop, a stretch takes its copies with it.
    length = max(round(_SHORTEST_S * rate), wanted // max(1, count * search.loop_count(rate)))
    # The device has a past there that no model can know.
    usable = usable & ~marked([(0, tail)], len(usable))
    notes = split_into_notes(dry, usable, rate, length + tail) if count > 1 else []
    # In under two cycles, the few phases that recur lie side by side, and a score of those alone would flatter.
    lfo_period = round(lfo_period_s * rate) if lfo_period_s and 2 * lfo_period_s * rate <= len(dry) else None
    spans = (
        _spread_out(dry, notes, search, rate, count, wanted, tail, lfo_period) if len(notes) >= 2 * count > 0 else []
    )
    if not spans:
        # Only what comes last has no tail to leak.
        return Holdout([(int(sounding[-max(1, wanted // block)]), len(dry))], [])
    held = runs(marked(spans, len(dry)))
    return Holdout([(start, stop - tail) for start, stop in held], [(stop - tail, stop) for _, stop in held])


def attacks(dry: Signal, rate: int) -> list[int]:
    """Return the samples just ahead of each note's attack, where the input's treble rises abruptly."""
    block = round(_BLOCK_S * rate)
    pieces = range(0, len(dry), 1000 * block)
    slopes = np.concatenate([block_rms(np.diff(dry[at : at + 1000 * block], prepend=dry[at]), block) for at in pieces])
    # The level of a low note ripples with its period, so each block is compared with the loudest of four before it.
    before = np.append(0, ndimage.maximum_filter1d(slopes, 4, origin=1, mode="constant")[:-1])
    rises = slopes / (before + 0.01 * np.percentile(slopes, 99) + TINY)
    is_attack = (rises > _ATTACK_RISE) & (rises == ndimage.maximum_filter1d(rises, 9))
    return [block * max(0, int(index) - 1) for index in np.flatnonzero(is_attack)]


def split_into_notes(dry: Signal, usable: Mask, rate: int, length: int) -> list[Note]:
    """Cut the usable input into pieces of about `length` samples, at attacks where possible, and drop silent ones."""
    starts = np.array(attacks(dry, rate), int)
    notes = []
    for start, end in runs(usable):
        while end - start > 0.7 * length:
            near = starts[(starts > start + 0.7 * length) & (starts < min(end, start + 1.5 * length))]
            stop = int(near[np.argmin(np.abs(near - start - length))]) if len(near) else min(end, start + length)
            # A note after a pause gets a piece that begins with it.
            early = starts[(starts > start) & (starts < stop)]
            if len(early) and dry[start : early[0]].std() < 0.1 * dry[early[0] : stop].std():
                start = int(early[0])
                continue
            has_attack = bool(np.any((starts >= start) & (starts < stop - 0.3 * length)))
            notes.append(Note(start, stop, float(dry[start:stop].std()), has_attack))
            start = stop
    loud = max((note.level for note in notes), default=0.0)
    return [note for note in notes if note.level > _SOUNDING_SHARE * loud]


def similarities(dry: Signal, notes: list[Note], rate: int) -> Matrix:
    """Return the cosine similarity of the spectra of each two notes, as (notes, notes), from 0 to 1."""
    size = round(_FRAME_S * rate)
    bins = round(_TOP_HZ * _FRAME_S)
    spectra = np.array(
        [np.abs(stft(dry[note.start : note.stop], size, size))[:, 2:bins].mean(axis=0) for note in notes]
    )
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + TINY
    return np.asarray(spectra @ spectra.T)


def _spread_out(
    dry: Signal,
    notes: list[Note],
    search: RepeatSearch,
    rate: int,
    count: int,
    wanted: int,
    tail: int,
    lfo_period: int | None,
) -> list[Span]:
    """Take one note from each of `count` ranges of level in turn, with its repeats, up to `wanted` samples."""
    familiarity = (similarities(dry, notes, rate) - np.eye(len(notes))).max(axis=1)
    # The fit keeps the highest peak: a model knows nothing of levels that it never heard.
    loudest = max(range(len(notes)), key=lambda index: np.abs(dry[notes[index].start : notes[index].stop]).max())
    by_level = sorted(set(range(len(notes))) - {loudest}, key=lambda index: -notes[index].level)
    # The loudest range is narrow, so that one of the hardest notes is sure to be among them.
    ranges = np.split(by_level, np.ceil((np.arange(1, count) - 0.6) * len(by_level) / (count - 0.6)).astype(int))
    # In this order the ranges are evenly spread wherever the taking stops.
    order = np.argsort(np.argsort(np.arange(count) * _GOLDEN_RATIO % 1))
    total = sum(note.stop - note.start for note in notes)
    taken_by_part = np.zeros(count, int)
    spans: list[Span] = []
    for turn in range(len(notes)):
        if sum(stop - start - tail for start, stop in spans) > wanted * (1 - 0.5 / count):
            break
        free = [int(index) for index in ranges[order[turn % count]] if not _overlaps(notes[index], spans)]
        if lfo_period:
            fitted = marked([(note.start, note.stop) for note in notes], len(dry)) & ~marked(spans, len(dry))
            free = [index for index in free if _phases_recur(notes[index], fitted, lfo_period)]
        if not free:
            continue
        chosen = min(
            free,
            key=lambda index: (
                turn == 0 and not notes[index].has_attack,
                taken_by_part[index * count // len(notes)],
                familiarity[index],
            ),
        )
        taken_by_part[chosen * count // len(notes)] += 1
        note = notes[chosen]
        length = note.stop - note.start
        copies = search.occurrences(dry[note.start : note.stop - tail])
        # A steady tone is a copy of itself all along, and holding all of that back would leave nothing to fit.
        starts = {note.start, *copies} if len(copies) * length < total / 2 else {note.start}
        spans += [(start, min(len(dry), start + length)) for start in starts]
    return spans


def _phases_recur(note: Note, fitted: Mask, period: int) -> bool:
    """Return whether the LFO's phases during this note also occur elsewhere in the audio that the fit keeps."""
    others = fitted & ~marked([(note.start, note.stop)], len(fitted))
    is_covered = np.bincount(np.flatnonzero(others) % period, minlength=period) > 0
    return bool(is_covered[np.arange(note.start, note.stop) % period].mean() > 0.9)


def _overlaps(note: Note, spans: list[Span]) -> bool:
    middle = (note.start + note.stop) // 2
    return any(start <= middle < stop for start, stop in spans)
