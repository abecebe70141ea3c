"""Classifies from ordinary playing, by testing which simple model accounts for the output."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from labd.classify.effects import NamedEffect
from labd.classify.settings import Settings, rounded, tail_settings
from labd.device_analysis.response import EARLY_S, analyse_tail
from labd.dsp.arrays import Signal
from labd.dsp.envelopes import runs
from labd.dsp.least_squares import FirProblem
from labd.dsp.metrics import esr
from labd.dsp.prediction import rough_output
from labd.dsp.recording import Passage
from labd.dsp.repeats import RepeatSearch
from labd.dsp.signals import TINY, blocks

_MOST_AUDIO_S = 12
_LONGEST_RESPONSE_S = 1.5
_GAINS_PER_S = 200
_RELEASES_S = (0.03, 0.1, 0.3, 1.0)
_LEAST_SHARE_OF_RELEASE = 0.3


@dataclass(frozen=True)
class Explanations:
    """The ESR that each simple model leaves. All but the two gains are scored on audio kept from their fit."""

    short_filter: float
    long_filter: float
    clipping: float
    fixed_gain: float
    moving_gain: float
    gain_follows_level: float
    """The correlation between that gain and the input's level, both in dB."""
    share_of_release: float
    """How much of that gain's movement a compressor with some release accounts for."""
    long_response: Signal

    @property
    def is_filter(self) -> bool:
        """Return whether a short filter explains all but a thousandth of the output."""
        return self.short_filter < 1e-3

    @property
    def clips(self) -> bool:
        """Return whether clipping leaves at most a quarter of the error that a filter does."""
        return self.clipping <= 0.25 * self.short_filter

    @property
    def compresses(self) -> bool:
        """Return whether the gain clearly falls as the input's level rises."""
        return self.gain_follows_level <= -0.5

    @property
    def may_compress(self) -> bool:
        """Return whether it compresses, or might with a release so long that the gain follows the level loosely."""
        return self.compresses or self.share_of_release > _LEAST_SHARE_OF_RELEASE


def explain(playing: Passage, rate: int) -> Explanations:
    """Fit a short filter, a long one, clipping and a moving gain to up to 12 s of an aligned pair at `rate` Hz."""
    is_loud = playing.usable & (np.abs(playing.dry) > 0.05 * np.abs(playing.dry).max())
    part = playing.first_usable(_MOST_AUDIO_S * rate, max(0, int(np.argmax(is_loud)) - rate // 10))
    usable = part.usable
    dry = part.dry
    wet = (part.wet - part.wet[usable].mean()) * usable
    split = int(np.flatnonzero(usable)[int(0.75 * usable.sum())])
    early = round(EARLY_S * rate)
    # A response nearly as long as a loop could learn any device's response to it by heart.
    different = int(usable[:split].sum()) // RepeatSearch(dry[:split]).loop_count(rate)
    longest = min(round(_LONGEST_RESPONSE_S * rate), different // 4)
    known = FirProblem(dry[:split], wet[:split], usable[:split], longest)
    whole = FirProblem(dry, wet, usable, longest)
    short, long = (
        [response for _, (response, _) in zip(range(3), known.solutions(taps, early, 1e-5), strict=False)][-1]
        for taps in (min(early + 1024, longest), longest)
    )
    linear = whole.output(short, early)
    clipped = rough_output(dry, wet, rate, [(start, stop, 0) for start, stop in runs(usable[:split])]) * usable

    # On a few notes the filter takes up some of a moving gain, and the plain input then shows that gain better.
    cross, own, target = max(
        (_short_sums(source * usable, wet, rate) for source in (linear, dry)),
        key=lambda sums: np.sum(sums[0] ** 2 / (sums[1] + TINY)),
    )
    gain = cross / (own + TINY)
    sounding = (own > 1e-3 * own.max()) & (gain > 1e-3)
    follows = np.corrcoef(np.log(gain[sounding]), np.log(own[sounding]))[0, 1] if sounding.sum() > 10 else 0.0
    return Explanations(
        short_filter=esr(wet[split:], linear[split:]),
        long_filter=esr(wet[split:], whole.output(long, early)[split:]),
        clipping=esr(wet[split:], clipped[split:]),
        fixed_gain=float(1 - cross.sum() ** 2 / (own.sum() * target.sum() + TINY)),
        moving_gain=float(1 - (gain @ cross) / (target.sum() + TINY)),
        gain_follows_level=float(follows),
        share_of_release=_share_of_release(np.log(np.maximum(gain, 1e-3)), np.log(own + TINY), own * sounding),
        long_response=long,
    )


def _short_sums(source: Signal, wet: Signal, rate: int) -> list[Signal]:
    """Return the sums over 15 ms of the two signals' product, and of each one's square."""
    products = (source * wet, source**2, wet**2)
    # A running sum would leave rounding errors of either sign where the audio is blanked.
    return [np.convolve(blocks(product, rate // _GAINS_PER_S).sum(axis=1), np.ones(3), "same") for product in products]


def _share_of_release(log_gains: Signal, log_powers: Signal, weights: Signal) -> float:
    """Regress the gain on peak detectors with several release times, and return the share that they explain."""
    if not weights.any():
        return 0.0
    steps = np.arange(len(log_powers))
    falls = [2 * steps / (release_s * _GAINS_PER_S) for release_s in _RELEASES_S]
    held = [np.maximum.accumulate(log_powers + fall) - fall for fall in falls]
    columns = np.column_stack([log_gains, log_powers, *held])
    columns = (columns - np.average(columns, axis=0, weights=weights)) * np.sqrt(weights / weights.sum())[:, None]
    left = optimize.nnls(-columns[:, 1:], columns[:, 0])[1]
    return float(1 - (left**2 + TINY) / (columns[:, 0] @ columns[:, 0] + TINY))


def name_from_playing(found: Explanations, rate: int) -> tuple[NamedEffect, Settings] | None:
    """Name a time-invariant effect with its settings. Return None where playing cannot tell, as for a mixture."""
    if found.long_filter < 0.3 * found.short_filter and not found.is_filter:
        tail = analyse_tail(found.long_response, rate, 0.0)
        effect = "delay" if tail.in_echoes > 0.5 else "reverb"
        evidence = (
            f"A long response leaves an ESR of {found.long_filter:.2g}, and a short one {found.short_filter:.2g}."
        )
        return NamedEffect(effect, evidence), rounded(tail_settings(tail, effect))
    if found.is_filter:
        return NamedEffect(
            "filter", f"A fixed filter leaves only {found.short_filter:.1g} of the output unexplained."
        ), {}
    if not found.compresses and found.clips:
        evidence = f"Clipping leaves an ESR of {found.clipping:.2g}, and a filter alone {found.short_filter:.2g}."
        return NamedEffect("distortion", evidence), {}
    # A moving gain also explains much of a soft clipper, though not as much as clipping does.
    keeps_its_shape = found.moving_gain < min(0.25 * found.fixed_gain, found.clipping)
    if found.may_compress and keeps_its_shape:
        return NamedEffect("compressor", "The gain falls as the level rises, and the waveform keeps its shape."), {}
    if not found.compresses:
        return None
    return NamedEffect("distortion", "The gain falls as the level rises, and the waveform changes its shape."), {}
