"""How much the error counts at each frequency and moment: evenly, or by what the device's sound would mask."""

from dataclasses import dataclass, field

import numpy as np

from labd.dsp.arrays import Signal, Vector
from labd.dsp.masking import Ear, is_sounding, listening_gain
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, advance, filter_long
from labd.dsp.spectra import minimum_phase
from labd.models.fitting.data_split import Excerpt

_EMPHASIS_S = 0.002
_FRAMES_PER_SPAN = 6
# The mask falls far lower than the recording's noise does, so it is followed only part of the way.
_MOST_EMPHASIS_DB = 24
_MOST_SPAN_WEIGHT = 30


@dataclass(frozen=True)
class Weighting:
    """The error goes through the FIR `emphasis`, and its square has a weight for each `span_samples` of the passage."""

    emphasis: Signal = field(default_factory=lambda: np.ones(1))
    span_weights: Vector = field(default_factory=lambda: np.ones(1))
    span_samples: int = 1 << 62

    def target(self, excerpt: Excerpt) -> Signal:
        memory = len(self.emphasis) - 1
        if not memory:
            return excerpt.target
        wet = advance(excerpt.passage.wet, excerpt.start - memory, len(excerpt.target) + memory)
        return filter_long(wet, self.emphasis)[memory : len(wet)]

    def spans(self, excerpt: Excerpt) -> list[tuple[int, int, float]]:
        """Each span's start and stop within the excerpt's target, and its weight."""
        size = self.span_samples
        return [
            (
                max(0, index * size - excerpt.start),
                min(excerpt.stop, (index + 1) * size) - excerpt.start,
                excerpt.weight**2 * self.span_weights[min(index, len(self.span_weights) - 1)],
            )
            for index in range(excerpt.start // size, (excerpt.stop - 1) // size + 1)
        ]


def perceptual_weighting(passage: Passage, rate: int) -> Weighting:
    """The product of a spectrum and an envelope that is nearest to one over the mask of the passage's output."""
    ear = Ear(rate)
    magnitudes = ear.magnitudes(passage.wet, listening_gain(passage.wet))
    sounding = is_sounding(magnitudes)
    log_weights = -np.log(ear.mask(magnitudes))
    by_band = log_weights[sounding].mean(axis=0)
    by_frame = (log_weights - by_band).mean(axis=1)
    by_frame[~sounding] = by_frame[sounding].min()
    powers = ear.band_gains @ np.exp(by_band)
    # Relative to where most of the sound lies, which must go on counting.
    spectrum = np.mean(magnitudes**2, axis=0)
    typical = np.exp(np.average(np.log(powers + TINY), weights=spectrum + TINY))
    powers = np.clip(powers / typical, 0.1, 10 ** (_MOST_EMPHASIS_DB / 10))
    taps = round(_EMPHASIS_S * rate)
    emphasis = minimum_phase(np.sqrt(powers))[:taps] * np.hanning(2 * taps + 1)[taps:-1]
    by_span = np.minimum.reduceat(by_frame, np.arange(0, len(by_frame), _FRAMES_PER_SPAN))
    span_weights = np.clip(np.exp(by_span - np.quantile(by_span, 0.25)), 1, _MOST_SPAN_WEIGHT)
    return Weighting(emphasis, span_weights, _FRAMES_PER_SPAN * ear.frame_samples // 2)
