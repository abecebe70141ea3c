"""Holds a cascade near a plain one, as far as its audio is too little to tell it better.

Three notes have only a few dozen partials, however long they ring, and a free fit does anything between those.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from labd.dsp.arrays import Vector
from labd.dsp.recording import Recording
from labd.dsp.signals import TINY
from labd.dsp.spectra import stft
from labd.models.blocks.antialiased import AntialiasedSaturator
from labd.models.blocks.block import Block
from labd.models.fitting.data_split import DataSplit, Excerpt
from labd.models.fitting.solver import Linearised

_FRAME_S = 0.1
_MOST_FRAMES = 300
_SMOOTHING_BINS = 15
# How far each kind of value may stray from a plain stage's, by the start of its name. The others are free.
_SPREADS = {
    **dict.fromkeys(("odd", "even", "growth", "shift", "sag", "log_feedback", "log_q"), 1.0),
    **dict.fromkeys(("high", "band", "low", "block_", "bias", "pole"), 2.0),
}
_FILTER_HOME = {"log_q": np.log(0.5), "high": 1.0, "band": 1.0, "low": 1.0}
_FIR_SPREAD_S = 0.0003
_FIR_STIFFNESS = 6
_STRENGTH_FOR_ONE_NOTE = 0.3
_ENOUGH_NOTES = 6
_COUNTED_S = 30


def count_notes(excerpts: list[Excerpt], rate: int) -> float:
    """About how many different sounds the input has: the effective rank of its short-time spectra."""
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
    """A sentence for the user if the guitar input is too much of one kind to vouch for other playing."""
    rate = recording.sample_rate
    notes = count_notes(DataSplit(recording.playing, rate).training(_COUNTED_S), rate)
    warning = (
        f"The input has only about {notes:.0f} different note{'s' * (round(notes) > 1)}, so the model may do far worse "
        "on other playing than its score says. Import 20 s of chords and single notes, high and low, soft and hard."
    )
    return [warning] if notes < _ENOUGH_NOTES else []


@functools.lru_cache(maxsize=32)
def _springs(paths: tuple[str, ...]) -> tuple[Vector, Vector]:
    """Each value's home, and one over the square of its spread."""
    homes = AntialiasedSaturator.plain().named() | _FILTER_HOME
    names = [path.rpartition(".")[2] for path in paths]
    spreads = [next((one for start, one in _SPREADS.items() if name.startswith(start)), np.inf) for name in names]
    is_held = np.array(["log_hz" not in name for name in names])
    return np.array([homes.get(name, homes.get(name[:-1], 0.0)) for name in names]), is_held / np.square(spreads)


@dataclass(frozen=True)
class Restraint:
    """The error is multiplied by `1 + strength·Σ(stray/spread)²`, which weighs the same however good the fit is."""

    strength: float
    rate: int

    @classmethod
    def for_audio(cls, excerpts: list[Excerpt], rate: int) -> "Restraint":
        return cls(_STRENGTH_FOR_ONE_NOTE / count_notes(excerpts, rate) ** 3, rate)

    def factor(self, chain: Block) -> float:
        home, stiffness = _springs(tuple(chain.limits()))
        return 1 + self.strength * float(stiffness @ (chain.values - home) ** 2)

    def applied_to(self, free: Linearised, chain: Block) -> Linearised:
        home, stiffness = _springs(tuple(chain.limits()))
        springs = free.cost * self.strength * stiffness
        factor = self.factor(chain)
        curvature = factor * free.curvature + np.diag(springs)
        return Linearised(factor * free.cost, curvature, factor * free.descent - springs * (chain.values - home))

    def tap_prior(self, taps: int, lookahead: int) -> Vector:
        """Later taps are held nearer to zero, which keeps the response smooth between the partials.

        It fades faster than the rest as notes are added, since it does not shrink with the error.
        """
        delays_s = (np.arange(taps) - lookahead) / self.rate
        return _FIR_STIFFNESS * self.strength**2 * (0.1 + (delays_s / _FIR_SPREAD_S) ** 2)
