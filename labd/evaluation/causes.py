"""Says why a score is poor. A cause is named only if a test has shown it."""

from labd.classify.playing import explain
from labd.dsp.lfo.envelope import is_envelope_filter
from labd.dsp.metrics import esr
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, to_db
from labd.evaluation.scoring import Comparison
from labd.models.families.modulation.matching import RATE_TOLERANCE, esr_at_any_phase
from labd.models.families.modulation.structure import vibrato_swing_ms
from labd.recording_faults.residuals.unmodelled_effects import has_cycle, moving_copy_ms, residual_echo_ms

_POOR_ESR = 0.06
_LEAST_LEVEL_DB = 1.0
_MOST_AUDIO_S = 32
_LEAST_AUDIO_S = 2
_SHARE_AT_ANY_PHASE = 0.4


def is_poor(comparison: Comparison) -> bool:
    """Return whether the ESR, beyond the recording's noise, is high enough to need an explanation."""
    return comparison.scores.esr - comparison.noise_esr >= _POOR_ESR


def polarity_and_level(comparison: Comparison) -> list[str]:
    """Return a warning if one gain on the model's output would remove most of the error."""
    wet = comparison.passage.wet[comparison.scored]
    estimate = comparison.estimate[comparison.scored]
    wet = wet - wet.mean()
    estimate = estimate - estimate.mean()
    gain = float(wet @ estimate / (estimate @ estimate + TINY))
    corrected = esr(wet, gain * estimate)
    if not is_poor(comparison) or corrected > min(0.5, comparison.scores.esr / 2):
        return []
    level_db = to_db(abs(gain))
    found = []
    if gain < 0:
        found.append(f"has its polarity inverted against the model (correlation {comparison.scores.correlation:.3f})")
    if abs(level_db) > _LEAST_LEVEL_DB:
        found.append(f"is {abs(level_db):.1f} dB {'louder' if level_db > 0 else 'quieter'} than the model")
    if not found:
        return []
    return [
        f"The recording {', and '.join(found)}. With that put right, the ESR would be {corrected:.2g}. "
        "Check the cables, and the input's gain and polarity switch."
    ]


def unmodelled_auto_wah(comparison: Comparison) -> list[str]:
    """Return a warning if a poor score comes from a filter that follows the level of the playing."""
    if not is_envelope_filter(comparison.passage, comparison.rate):
        return []
    return [
        "The score is poor because the device's filter follows the playing, as an auto-wah's does, and no family has "
        "such a filter. Hold the filter still, or switch it to an LFO."
    ]


def imitated_auto_wah(follows_level: bool) -> list[str]:
    """Return a warning for a good score on an envelope filter. A cascade can pass for a mild auto-wah."""
    if not follows_level:
        return []
    return [
        "The device's filter follows the playing, as an auto-wah's does, and no family has such a filter. The model "
        "only imitates it, so trust its score only for playing like the recording's."
    ]


def unsteady_lfo(comparison: Comparison) -> str:
    """Explain the poor score of a model with an LFO."""
    freed = esr_at_any_phase(comparison.model, comparison.passage, comparison.scored, comparison.rate)
    if freed < _SHARE_AT_ANY_PHASE * comparison.scores.esr:
        return (
            "The score is poor because the device's LFO does not follow one steady cycle: it is random, follows the "
            f"playing, has a second cycle, or runs over {RATE_TOLERANCE:.0%} faster or slower than the model's. "
            "If it is only slow, fit on two whole cycles."
        )
    is_vibrato = vibrato_swing_ms(comparison.model.chain) is not None
    return (
        "The score is poor at every phase of the LFO. A modulation that is random or follows the playing has no cycle "
        "to learn, and a second effect has no place in the model."
    ) + " A vibrato's recordings must also all have the same latency, or a loopback." * is_vibrato


def effect_left_on(comparison: Comparison, has_knobs: bool) -> str:
    """Explain a poor score on an imported pair, by testing for an echo, a modulation and a reverb."""
    rate = comparison.rate
    whole = Passage(comparison.estimate, comparison.passage.wet, spoiled=comparison.passage.spoiled)
    part = whole.first_usable(_MOST_AUDIO_S * rate)
    wet = part.wet * part.usable
    estimate = part.dry * part.usable
    if echo_ms := residual_echo_ms(wet, estimate, rate):
        return f"The fit is poor because the recording has an echo after {echo_ms:.0f} ms. Switch the delay off."
    if part.usable.sum() > _LEAST_AUDIO_S * rate:
        if range_ms := moving_copy_ms(wet, estimate, rate):
            return (
                f"The fit is poor because the recording has a copy of itself whose delay moves from {range_ms[0]:.0f} "
                f"to {range_ms[1]:.0f} ms, as from a chorus or a flanger. Switch the modulation off."
            )
        if has_cycle(wet, estimate, rate):
            return (
                "The fit is poor because the sound changes in a steady cycle, as from a tremolo, a phaser or other "
                "modulation. Switch the modulation off."
            )
        filters = explain(part, rate)
        if filters.long_filter < filters.short_filter / 2:
            return "The fit is poor because the sound rings on for longer than the model can. Switch the reverb off."
    unknown = "The fit is poor, and none of labd's tests shows why."
    if has_knobs:
        return f"{unknown} Fit this setting alone, and compare."
    return f"{unknown} Record 20 s or more of varied playing, and fit it with no limit on the time."
