"""The pieces of audio that a network is trained and validated on."""

from typing import NamedTuple

import numpy as np
import soxr

from labd.dsp.arrays import Mask, Signal
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, advance, marked, peak, rms
from labd.models.families import NETWORK_AUDIO_S
from labd.models.families.cascade.structure import needed_lookahead
from labd.models.families.neural.shape import MEMORY_SAMPLES, SAMPLE_RATE
from labd.models.families.neural.teaching import teacher_audio
from labd.models.fitting.budget import Budget
from labd.models.model import Model
from labd.models.validation import validation_esr, validation_excerpts

PIECE_SAMPLES = 512
_GRID_SAMPLES = 64
_MOST_TEACHER_S = 200
# About a tenth of the audio that training gets through.
_TEACHER_S_PER_SECOND = 2.0
_TEACHER_S_PER_ITERATION = 0.4


class Place(NamedTuple):
    """A sample of the teacher's audio, or of the capture's."""

    is_teachers: bool
    sample: int


class _Source:
    """A passage in units of `volts` in and out, with its output `lookahead` samples late.

    `counts` marks the samples in the loss, and `places` is a grid of them.
    """

    def __init__(self, passage: Passage, counts: Mask, volts: tuple[float, float], lookahead: int) -> None:
        self.dry = np.divide(passage.dry, volts[0], dtype=np.float32)
        self.wet = advance(np.divide(passage.wet, volts[1], dtype=np.float32), -lookahead, len(passage))
        self.counts = advance(counts, -lookahead, len(passage))
        self.places = _GRID_SAMPLES * np.flatnonzero(self.counts[::_GRID_SAMPLES])


class TrainingData:
    """A capture's audio and a teacher's, at 48 kHz and at an RMS of 0.5 in and 1 out.

    `teacher` is a model of the same device, whose lookahead the network inherits. `playing` is the guitar input and its
    output in volts, at `rate` Hz. Its validation excerpts are the same as in any other fit. Unless it `imitates`, the
    teacher gives no audio, and `teacher_esr` is infinite.
    """

    def __init__(self, teacher: Model, playing: Passage, rate: int, budget: Budget, imitates: bool = True) -> None:
        excerpts = validation_excerpts(playing, rate)
        imitates = imitates and playing.usable.sum() < NETWORK_AUDIO_S * rate
        self.teacher_esr = validation_esr(teacher, playing, rate, budget) if imitates else np.inf
        held = [(one.start * SAMPLE_RATE // rate, one.stop * SAMPLE_RATE // rate) for one in excerpts]
        playing = _at_network_rate(playing, rate)
        self.volts = 2 * rms(playing.dry) + TINY, rms(playing.wet) + TINY
        self.lookahead = round(needed_lookahead(teacher.chain) * SAMPLE_RATE / teacher.sample_rate)
        is_held = marked(held, len(playing))
        counts = playing.usable & ~is_held
        if playing.starts_in_mid_sound:
            counts[: min(SAMPLE_RATE // 20, len(counts) // 10)] = False
        self._captured = _Source(playing, counts, self.volts, self.lookahead)
        self.peak = peak(self._captured.dry)
        self.validation_spans = [
            (start + self.lookahead, min(stop + self.lookahead, len(playing))) for start, stop in held
        ]
        wanted_s = _TEACHER_S_PER_SECOND * budget.total_s
        if budget.iterations:
            wanted_s = _TEACHER_S_PER_ITERATION * budget.iterations
        self._synthetic = self._captured
        if imitates:
            made = teacher_audio(teacher, playing.dry, min(_MOST_TEACHER_S, wanted_s), budget)
            self._synthetic = _Source(made, made.usable, self.volts, self.lookahead)

    def _source(self, is_teachers: bool) -> _Source:
        return self._synthetic if is_teachers else self._captured

    def random_place(self, pieces: int, is_teachers: bool, random: np.random.Generator) -> Place:
        """Draw the start of that many pieces in a row, so that all samples that count are equally likely in them."""
        places = self._source(is_teachers).places
        return Place(is_teachers, int(places[random.integers(len(places))] - random.integers(pieces * PIECE_SAMPLES)))

    def piece(self, place: Place) -> tuple[Signal, Signal, Mask]:
        """Return the input and the output of the piece that starts there, and which of its samples count."""
        source = self._source(place.is_teachers)
        dry, wet, counts = (
            advance(one, place.sample, PIECE_SAMPLES) for one in (source.dry, source.wet, source.counts)
        )
        return dry, wet, counts

    def input_before(self, place: Place, samples: int) -> Signal:
        """Return the input that leads up to a place."""
        return advance(self._source(place.is_teachers).dry, place.sample - samples, samples)

    def validation_audio(self, start: int, stop: int) -> tuple[Signal, Signal]:
        """Return the input and the output of one of `validation_spans`. The input begins `MEMORY_SAMPLES` earlier."""
        return self.input_before(Place(False, stop), MEMORY_SAMPLES + stop - start), self._captured.wet[start:stop]


def _at_network_rate(passage: Passage, rate: int) -> Passage:
    if rate == SAMPLE_RATE:
        return passage
    dry, wet = (soxr.resample(signal, rate, SAMPLE_RATE, "VHQ") for signal in (passage.dry, passage.wet))
    spoiled = None if passage.spoiled is None else passage.spoiled[np.arange(len(dry)) * rate // SAMPLE_RATE]
    return Passage(dry, wet, spoiled=spoiled)
