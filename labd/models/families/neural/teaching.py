"""Data augmentation: a fitted model's output for variations of the guitar input, which gives more audio to train on."""

import numpy as np
import soxr
from scipy.signal import lfilter

from labd.dsp.arrays import Signal
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, advance, fade, from_db, peak
from labd.dsp.stimuli.first_guitar import perform
from labd.models.families.neural.shape import SAMPLE_RATE
from labd.models.fitting.budget import Budget
from labd.models.model import Model

_VARIATION_S = 1.0
_BATCH_S = 10
_SYNTHETIC_S = 12
_SYNTHETIC_SHARE = 0.25


def teacher_audio(teacher: Model, playing: Signal, seconds: float, budget: Budget) -> Passage:
    """Return about `seconds` of the teacher's output at 48 kHz, for variations of playing and synthesised guitar."""
    top = peak(playing)
    synthetic = top * perform(_SYNTHETIC_S, SAMPLE_RATE, seed=1000 + budget.seed)

    def batch(number: int) -> tuple[Signal, Signal]:
        random = np.random.default_rng([budget.seed, number])
        sources = [synthetic if random.random() < _SYNTHETIC_SHARE else playing for _ in range(_BATCH_S)]
        # It ends in a rest, so that the next one can start from rest.
        dry = np.concatenate([*(_variation(source, top, random) for source in sources), np.zeros(SAMPLE_RATE // 4)])
        return dry.astype(np.float32), teacher.render(dry, SAMPLE_RATE).astype(np.float32)

    batches = budget.map(batch, range(max(1, round(seconds / (_BATCH_S * _VARIATION_S)))))
    dry, wet = map(np.concatenate, zip(*batches, strict=True))
    return Passage(dry, wet)


def _variation(source: Signal, top: float, random: np.random.Generator) -> Signal:
    """Mix one or two excerpts at a random pitch, tone, level and polarity, with a peak of at most 1.1·`top`."""
    length = round(_VARIATION_S * SAMPLE_RATE)
    mixed = np.zeros(length)
    for gain in (1.0, random.uniform(-1, 1))[: 1 + (random.random() < 0.3)]:
        speed = 2 ** random.uniform(-0.6, 0.6)
        needed = round(speed * length)
        excerpt = advance(source, int(random.integers(max(1, len(source) - needed))), needed)
        mixed += gain * advance(soxr.resample(excerpt, speed * SAMPLE_RATE, SAMPLE_RATE), 0, length)
    pole = np.exp(-2 * np.pi * random.uniform(200, 3000) / SAMPLE_RATE)
    bass = lfilter([1 - pole], [1, -pole], mixed)
    toned = from_db(random.uniform(-6, 6)) * bass + from_db(random.uniform(-6, 6)) * (mixed - bass)
    gain = min(from_db(random.uniform(-12, 6)), 1.1 * top / (peak(toned) + TINY))
    edge = SAMPLE_RATE // 200
    return fade(random.choice([-1, 1]) * gain * toned, edge, edge)
