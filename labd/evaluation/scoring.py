"""Lines a model's output up with a capture's, on the samples that may fairly be scored."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from labd.dsp.aliasing import tone_spectrum
from labd.dsp.arrays import Mask, Signal
from labd.dsp.correlation import best_match
from labd.dsp.loopback import direct_as_input
from labd.dsp.metrics import Scores, esr, score
from labd.dsp.recording import Passage
from labd.dsp.repeats import seen_before
from labd.dsp.signals import TINY, advance, marked, peak, rms
from labd.models.families import CHAIN, FAMILIES
from labd.models.families.modulation.matching import with_matched_lfo
from labd.models.families.modulation.structure import vibrato_swing_ms
from labd.models.model import Model
from labd.models.validation import noise_power
from labd.recording_faults.residuals.pops import block_measures, find_pops, spoiled_by

_REALIGNMENT_S = 0.003
# An impulse response may begin with the way from the speaker to the microphone, which a capture's alignment takes out.
_CHAIN_REALIGNMENT_S = 0.05
SHORTEST_S = 0.05
# Each second is searched for in all the fitted audio, so without a limit the time would grow as a square.
_LONGEST_S = 60
# What a fit saw of a short take lies in pieces between what was held back, and each must still be found.
_BETWEEN_HELD_BACK_S = 0.2
_SETTLING_S = 0.02
_LEAST_DC_SHARE = 0.05
_ALIGNMENT_SLACK_MS = 1.0


@dataclass(frozen=True)
class ScoringAudio:
    """The passage of a capture that a model is scored on, at `rate` Hz, and which of its samples were held out."""

    passage: Passage
    held_back: Mask
    rate: int
    start_s: float = 0.0
    """Where the passage starts in what was played. A recording may have missed the beginning."""
    removed_delay_ms: float = 0.0
    """The device's own delay, which the alignment took out."""


@dataclass
class Comparison:
    """A model's output beside a device's, with the scores over the `scored` samples.

    `noise_esr` is the part of the ESR that the recording's noise explains, or 0 if it has no silence to tell by.

    The LFO of `model`, if it has one, stands as it did at the first sample of `passage`.
    """

    model: Model
    rate: int
    passage: Passage
    estimate: Signal
    scored: Mask
    scores: Scores
    noise_esr: float
    shift_samples: int
    unshifted_esr: float
    left_out_s: float
    warnings: list[str]
    start_s: float = 0.0
    """Of `passage` in what was played. A recording may have missed the start."""

    def aliasing_db(self) -> float:
        """Return the model's aliasing in dB, for a sine as loud as the peak of the scoring audio."""
        level_volts = peak(self.passage.dry[self.scored])
        # An LFO's sidebands are no aliases.
        model = self.model.with_lfo(rate_hz=0) if self.model.lfo else self.model
        return tone_spectrum(model.render, level_volts, model.sample_rate).aliasing_db


def compare(
    model: Model,
    audio: ScoringAudio,
    training: Iterable[Signal],
    is_own: bool,
    only_held_back: bool = False,
    removed_delay_ms: float | None = None,
) -> Comparison | None:
    """Score a model on the audio that its fit did not see, or return None if there is none.

    `training` holds the inputs that the fit saw, at the rate of `audio`. `is_own` says that the model was fitted on
    this capture alone, and so has its very alignment. `removed_delay_ms` is the delay that the alignment of the model's
    own capture took out.
    """
    rate, passage, start_s = audio.rate, audio.passage, audio.start_s
    offered = audio.held_back.copy()
    warnings = []
    settling_samples = 0
    block_s = 1.0
    if not (is_own or only_held_back or passage.segments):
        offered[:] = True
        block_s = _BETWEEN_HELD_BACK_S
        if passage.starts_in_mid_sound:
            settling_samples = round(_SETTLING_S * rate)
            offered[:settling_samples] = False
            warnings.append("The recording starts in mid-sound, so the model had its first 20 ms to settle, unscored.")
    scored = passage.usable & offered
    if scored.sum() < SHORTEST_S * rate:
        return None
    offered_samples = int(offered.sum()) + settling_samples
    if spoiled_s := int(np.sum(offered & ~scored)) / rate:
        warnings.append(f"{spoiled_s:.2g} s in which the recording is spoiled were left out of the score.")
    if scored.sum() > _LONGEST_S * rate:
        stop = int(np.flatnonzero(scored)[_LONGEST_S * rate])
        passage = passage.cut(0, stop)
        scored = scored[:stop]
        warnings.append(f"The score is of the first {_LONGEST_S} s of the audio that could be scored.")
    usable_samples = int(scored.sum())
    # Each is searched for in all of it: the scraps that an earlier search leaves are too short to be found.
    searched = scored.copy()
    for known in training:
        scored &= ~seen_before(passage.dry, searched, known, rate, block_s)
    if scored.sum() < SHORTEST_S * rate or rms(passage.dry[scored]) <= 0.02 * rms(passage.dry):
        return None
    if repeated_s := (usable_samples - int(scored.sum())) / rate:
        warnings.append(f"{repeated_s:.1f} s also occur in the audio that the fit saw, and were left out of the score.")

    if not is_own and (samples := _vibratos_misalignment(model, audio, removed_delay_ms)):
        passage = replace(passage, wet=advance(passage.wet, samples, len(passage)))
        warnings.append(
            f"A vibrato has no dry sound to align on, so the recording was given the alignment of the model's own, "
            f"which differs by {samples:+d} samples."
        )
    model = with_matched_lfo(model, passage, scored, rate)
    is_chain = model.family == CHAIN
    heard = direct_as_input(passage, rate) if not is_chain and FAMILIES[model.family].uses_loopback else passage
    unshifted = model.render(heard.dry, rate)
    # Two captures are aligned one by one, and can differ by a few samples that are no fault of the model.
    reach = round((_CHAIN_REALIGNMENT_S if is_chain else _REALIGNMENT_S) * rate)
    shift = 0 if is_own or (model.lfo and not is_chain) else _best_shift(passage.wet * scored, unshifted, reach)
    estimate = advance(unshifted, -shift, len(unshifted))
    # At one end, the shift leaves samples for which the model has no output.
    scored = scored & advance(np.ones(len(scored), bool), -shift, len(scored))
    if pops := find_pops(block_measures(passage.dry, estimate, passage.wet, rate), scored, rate):
        scored = scored & ~marked(spoiled_by(pops, rate), len(scored))
        times = ", ".join(f"{start_s + start / rate:.2f} s" for start, _ in pops)
        warnings.append(f"The score leaves out {'a pop' if len(pops) == 1 else 'pops'} in the recording, at {times}.")
    error = passage.wet[scored] - estimate[scored]
    if "silence" not in passage.segments and error.mean() ** 2 > _LEAST_DC_SHARE * np.mean(error**2):
        # With no silence to go by, the recording's DC is only known roughly, and what is left is no fault of the model.
        passage = replace(passage, wet=passage.wet - error.mean())
    scores = score(passage.wet[scored], estimate[scored], rate)
    noise_esr = min(scores.esr, noise_power(passage, rate) / (rms(passage.wet[scored]) ** 2 + TINY))
    unshifted_esr = esr(passage.wet[scored], unshifted[scored])
    left_out_s = (offered_samples - int(scored.sum())) / rate
    return Comparison(
        model, rate, passage, estimate, scored, scores, noise_esr, shift, unshifted_esr, left_out_s, warnings, start_s
    )


def _vibratos_misalignment(model: Model, audio: ScoringAudio, removed_delay_ms: float | None) -> int:
    """Return the shift in samples that gives a vibrato's recording the alignment of the model's own.

    A vibrato is aligned at any point of its swing, so two recordings within that swing are taken to be equally late.
    """
    swing_ms = vibrato_swing_ms(model.chain)
    if swing_ms is None or removed_delay_ms is None:
        return 0
    difference_ms = removed_delay_ms - audio.removed_delay_ms
    is_within = abs(difference_ms) < swing_ms + _ALIGNMENT_SLACK_MS
    return round(difference_ms * audio.rate / 1000) if is_within else 0


def _best_shift(reference: Signal, estimate: Signal, reach: int) -> int:
    longest = 2_000_000
    start = max(0, min(int(np.argmax(np.abs(reference))) - longest // 2, len(reference) - longest))
    part = slice(start, start + longest)
    # Either polarity must match, or an inverted recording would be shifted by half a period.
    return best_match(np.pad(reference[part], reach), estimate[part])[0] - reach
