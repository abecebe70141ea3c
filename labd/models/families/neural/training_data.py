"""The pieces of audio that a network is trained and validated on."""

from dataclasses import dataclass

import numpy as np
import soxr

from labd.dsp.arrays import Mask, Signal
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, advance, marked, rms
from labd.models.families.cascade.structure import needed_lookahead
from labd.models.families.neural.shape import MEMORY_SAMPLES, SAMPLE_RATE
from labd.models.families.neural.teaching import teacher_audio
from labd.models.fitting.budget import Budget
from labd.models.model import Model
from labd.models.validation import validation_esr, validation_excerpts

PIECE_SAMPLES = 4096
_GRID_SAMPLES = 64
_MOST_TEACHER_S = 300
# About an eighth of the audio that training gets through.
_TEACHER_S_PER_SECOND = 2.0
_TEACHER_S_PER_ITERATION = 0.4


@dataclass(frozen=True)
class Piece:
    """One training example. `dry` begins `MEMORY_SAMPLES` before `wet`, and `counts` marks the samples in the loss."""

    dry: Signal
    wet: Signal
    counts: Mask


class _Source:
    """A passage in units of `volts` in and out, with its output `lookahead` samples late."""

    def __init__(self, passage: Passage, counts: Mask, volts: tuple[float, float], lookahead: int) -> None:
        self._dry = np.divide(passage.dry, volts[0], dtype=np.float32)
        self._wet = advance(np.divide(passage.wet, volts[1], dtype=np.float32), -lookahead, len(passage))
        self._counts = advance(counts, -lookahead, len(passage))
        self._places = _GRID_SAMPLES * np.flatnonzero(self._counts[::_GRID_SAMPLES])

    def piece(self, start: int) -> Piece:
        dry = advance(self._dry, start - MEMORY_SAMPLES, MEMORY_SAMPLES + PIECE_SAMPLES)
        return Piece(dry, advance(self._wet, start, PIECE_SAMPLES), advance(self._counts, start, PIECE_SAMPLES))

    def random_piece(self, random: np.random.Generator) -> Piece:
        middle = self._places[random.integers(len(self._places))] + random.integers(_GRID_SAMPLES)
        return self.piece(int(middle) - PIECE_SAMPLES // 2)


class TrainingData:
    """A capture's audio and a teacher's, at 48 kHz and at an RMS of 0.5 in and 1 out.

    `teacher` is a model of the same device, whose lookahead the network inherits. `playing` is the guitar input and its
    output in volts, at `rate` Hz. Its validation excerpts are the same as in any other fit.
    """

    def __init__(self, teacher: Model, playing: Passage, rate: int, budget: Budget) -> None:
        excerpts = validation_excerpts(playing, rate)
        self.teacher_esr = validation_esr(teacher, playing, rate, budget)
        held = [(one.start * SAMPLE_RATE // rate, one.stop * SAMPLE_RATE // rate) for one in excerpts]
        playing = _at_network_rate(playing, rate)
        self.volts = 2 * rms(playing.dry) + TINY, rms(playing.wet) + TINY
        self.lookahead = round(needed_lookahead(teacher.chain) * SAMPLE_RATE / teacher.sample_rate)
        is_held = marked(held, len(playing))
        counts = playing.usable & ~is_held
        if playing.starts_in_mid_sound:
            counts[: min(SAMPLE_RATE // 20, len(counts) // 10)] = False
        self._captured = _Source(playing, counts, self.volts, self.lookahead)
        checked = _Source(playing, is_held, self.volts, self.lookahead)
        self.validation = [checked.piece(at) for start, stop in held for at in range(start, stop, PIECE_SAMPLES)]
        wanted_s = _TEACHER_S_PER_SECOND * budget.remaining_s
        if budget.iterations:
            wanted_s = _TEACHER_S_PER_ITERATION * budget.iterations
        made = teacher_audio(teacher, playing.dry, min(_MOST_TEACHER_S, wanted_s), budget)
        self._synthetic = _Source(made, made.usable, self.volts, self.lookahead)

    def batch(self, pieces: int, teacher_share: float, random: np.random.Generator) -> list[Piece]:
        """Draw that many random pieces, of which on average `teacher_share` are the teacher's."""
        from_teacher = int(teacher_share * pieces + random.random())
        return [(self._synthetic if n < from_teacher else self._captured).random_piece(random) for n in range(pieces)]


def _at_network_rate(passage: Passage, rate: int) -> Passage:
    if rate == SAMPLE_RATE:
        return passage
    dry, wet = (soxr.resample(signal, rate, SAMPLE_RATE, "VHQ") for signal in (passage.dry, passage.wet))
    spoiled = None if passage.spoiled is None else passage.spoiled[np.arange(len(dry)) * rate // SAMPLE_RATE]
    return Passage(dry, wet, spoiled=spoiled)
