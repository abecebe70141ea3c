"""An estimate of how much worse a model will be on other playing than on the audio held back from its fit.

A short recording cannot show that by itself: a bass line says little of what the device does with a bright chord. But
two fits that both match the recording differ exactly where it does not constrain them. So a second, quicker model is
fitted on half of the audio, and the two are compared on varied synthesised playing.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.metrics import esr
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, peak
from labd.dsp.stimuli.first_guitar import perform
from labd.dsp.stimuli.guitar import play
from labd.models.fitting.data_split import DataSplit
from labd.models.fitting.regularisation import count_notes

Renderer = Callable[[Signal, int], Signal]
_PIECE_S = 0.5
_FEWEST_PIECES = 4
_MOST_AUDIO_S = 30
_PROBE_S = 8
_LOUDER_GAIN = 2
_ENOUGH_S = 12
_ENOUGH_NOTES = 15


@dataclass(frozen=True)
class Disagreement:
    """The ESR of the second model against the first: on the recording's own input, and on other playing."""

    on_own: float
    on_other: float

    def expected_esr(self, held_back_esr: float) -> float:
        """Return the ESR to expect, `e + min(1, e/on_own)·max(0, on_other - on_own)`, for the held-back ESR e.

        The factor keeps a second model that is simply poorer from counting against the first.
        """
        excess = max(0.0, self.on_other - self.on_own)
        return held_back_esr + min(1.0, held_back_esr / (self.on_own + TINY)) * excess


def is_short(playing: Passage, rate: int) -> bool:
    """Return whether the playing has under 12 s to fit on."""
    return sum(len(one.target) for one in DataSplit(playing, rate).training(_MOST_AUDIO_S)) < _ENOUGH_S * rate


def is_narrow(playing: Passage, rate: int) -> bool:
    """Return whether the playing is short, or has under 15 different notes. With more, two fits agree."""
    excerpts = DataSplit(playing, rate).training(_MOST_AUDIO_S)
    return is_short(playing, rate) or count_notes(excerpts, rate) < _ENOUGH_NOTES


def every_other_piece(playing: Passage, rate: int) -> Passage:
    """Return the first 30 s that are usable, with the output withheld in every other half second."""
    part = playing.first_usable(_MOST_AUDIO_S * rate)
    counted = np.cumsum(part.usable)
    size = min(round(_PIECE_S * rate), int(counted[-1]) // _FEWEST_PIECES)
    return part.without(counted // size % 2 == 1)


def disagreement(
    first: Renderer, second: Renderer, half: Passage, rate: int, also_louder: bool = False
) -> Disagreement:
    """Compare two models' outputs where `half`, at `rate` Hz, was withheld, and on other playing.

    A short take seldom has the hardest playing that the model will meet, so give it `also_louder`.
    """

    def between(dry: Signal, compared: Signal | slice) -> float:
        return esr(first(dry, rate)[compared], second(dry, rate)[compared])

    # One is as dark as most real playing, and the other as bright as a bridge pickup with new strings.
    probes = (play(_PROBE_S, rate, seed=5), perform(_PROBE_S, rate, seed=5))
    levels = [gain * peak(half.dry) for gain in ((1, _LOUDER_GAIN) if also_louder else (1,))]
    on_other = np.mean([between(level * probe, slice(None)) for level in levels for probe in probes])
    return Disagreement(between(half.dry, ~half.usable), float(on_other))
