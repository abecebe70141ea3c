"""Judges during a session how much more guitar a device needs. Only a network can use more than the first take."""

import math

from labd.device_analysis.probe import ladder_tones
from labd.dsp.metrics import esr
from labd.dsp.prediction import rough_output
from labd.dsp.recording import Passage

_DISTORTED_THD_DB = -35.0
# A network cannot hold a longer one.
_LONGEST_TAIL_S = 1.0
# A cascade usually does ten to twenty times better than the rough prediction, and so misses its target from here on.
_HARD_ESR = 0.04


def further_takes(ladder: Passage, guitar: Passage, tail_s: float, rate: int) -> int:
    """Return how many further takes a steady device needs, from its response to the tones' ladder and to guitar.

    A distortion gets one if a parallel Hammerstein model leaves an ESR of 0.04, and another for each doubling of that.
    """
    if (
        tail_s > _LONGEST_TAIL_S
        or max(tone.thd_above_noise_db for tone in ladder_tones(ladder, rate)[-3:]) < _DISTORTED_THD_DB
    ):
        return 0
    wet = guitar.wet - guitar.wet.mean()
    error = esr(wet, rough_output(guitar.dry, wet, rate, [(0, len(guitar), 0)]))
    return 1 + math.floor(math.log2(error / _HARD_ESR)) if error > _HARD_ESR else 0
