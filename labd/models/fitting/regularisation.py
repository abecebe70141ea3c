"""The interface of regularisers, and the measure of variety that says how much regularisation a recording needs."""

import numpy as np
from scipy import ndimage

from labd.dsp.arrays import Vector
from labd.dsp.recording import Recording
from labd.dsp.signals import TINY
from labd.dsp.spectra import stft
from labd.models.blocks.block import Block
from labd.models.fitting.data_split import DataSplit, Excerpt
from labd.models.fitting.solver import Linearised

_FRAME_S = 0.1
_MOST_FRAMES = 300
_SMOOTHING_BINS = 15
_ENOUGH_NOTES = 6
_COUNTED_S = 30


def count_notes(excerpts: list[Excerpt], rate: int) -> float:
    """Estimate how many different sounds the input has, as the effective rank of its short-time spectra."""
    size = min(round(_FRAME_S * rate), *(len(one.target) for one in excerpts))
    spectra = np.concatenate([np.abs(stft(one.input(0)[one.lead_in :], size, size)) for one in excerpts])
    sizes = np.linalg.norm(spectra, axis=1)
    spectra = spectra[sizes >= 0.03 * sizes.max()][:_MOST_FRAMES]
    # By their partials, and not their overall shape, in which all frames of noise would be alike.
    spectra -= ndimage.uniform_filter1d(spectra, _SMOOTHING_BINS, axis=1)
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + TINY
    shares = np.linalg.eigvalsh(spectra @ spectra.T).clip(TINY) / len(spectra)
    return float(np.exp(-shares @ np.log(shares)))


def few_notes_warning(recording: Recording) -> list[str]:
    """Return a warning if the guitar input has too few different notes for its score to hold on other playing."""
    rate = recording.sample_rate
    notes = count_notes(DataSplit(recording.playing, rate).training(_COUNTED_S), rate)
    warning = (
        f"The input has only about {notes:.0f} different note{'s' * (round(notes) > 1)}, so the model may do far worse "
        "on other playing than its score says. Import 20 s of chords and single notes, high and low, soft and hard."
    )
    return [warning] if notes < _ENOUGH_NOTES else []


class Regulariser:
    """A penalty on a chain's values that multiplies its error. This base class adds none."""

    def factor(self, chain: Block) -> float:
        """Return the factor, 1 or more, by which the chain's error is multiplied."""
        return 1.0

    def applied_to(self, free: Linearised, chain: Block) -> Linearised:
        """Return the linearisation of the penalised cost, given that of the error alone."""
        return free

    def tap_prior(self, taps: int, lookahead: int) -> Vector:
        """Return the ridge penalty on each tap of the closing FIR, (taps,), relative to the energy of its input."""
        return np.zeros(taps)
