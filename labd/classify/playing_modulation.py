"""Names a modulation from ordinary playing, by testing whether a moving gain, all-pass or delay explains it."""

import numpy as np

from labd.classify.effects import NamedEffect, name_comb
from labd.classify.settings import Settings, rounded
from labd.dsp.lfo.delays import DelayTrack
from labd.dsp.lfo.tracking import Track, Tracking, tracked_part
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY

_LEAST_AUDIO_S = 2
_MOST_AUDIO_S = 12
# Of what a response that stands still leaves.
_LEAST_EXPLAINED_SHARE = 0.6
_CLEARLY_EXPLAINED_SHARE = 0.7
# In an analogue pedal one LFO pulls at the phase of the other, which a track does not follow.
_LEAST_SHARE_FOR_TWO_LFOS = 0.4
_SHARE_BEYOND_A_COMPRESSOR = 0.98
_FEWEST_CYCLES = 4
_LEAST_SHARE_IN_LEVEL = 0.8
_LEAST_DRY_GAIN = 0.15


def name_modulation(playing: Passage, rate: int, may_compress: bool) -> tuple[NamedEffect, Settings] | None:
    """Name a modulation with its settings, or return None if the response does not repeat in a steady cycle."""
    part = tracked_part(playing, rate)[0].cut(0, _MOST_AUDIO_S * rate)
    if part.usable.sum() < _LEAST_AUDIO_S * rate:
        return None
    tracking = Tracking(part, rate)
    if not tracking.repeats:
        return None
    gain = tracking.gain
    if tracking.explained_share(gain) > _LEAST_EXPLAINED_SHARE and _share_in_level(tracking) > _LEAST_SHARE_IN_LEVEL:
        found = f"The level moves at {gain.rate_hz:.3g} Hz, and the phase stays put."
        # Over a few cycles, a slow compressor's gain can be taken for any shape.
        is_brief = gain.rate_hz * len(part) / rate < _FEWEST_CYCLES
        is_uncertain = (may_compress or is_brief) and tracking.explained_share(gain) < _SHARE_BEYOND_A_COMPRESSOR
        return None if is_uncertain else _named(NamedEffect("tremolo", found), gain)
    tracker = tracking.delay_tracker
    candidates: list[Track] = [tracking.allpasses, tracker.with_repeat(tracking.delay)]
    several = None
    if max(map(tracking.explained_share, candidates)) < _CLEARLY_EXPLAINED_SHARE:
        several = tracker.all_voices(tracking.delay)
        candidates += [several] if len(several.taps) > 1 else []
        candidates += [tracker.with_repeat(tracking.two_lfo_delay)] if tracking.two_lfo_delay else []
    best = max(candidates, key=tracking.explained_share)
    has_two_lfos = isinstance(best, DelayTrack) and best.second is not None
    if tracking.explained_share(best) < (_LEAST_SHARE_FOR_TWO_LFOS if has_two_lfos else _LEAST_EXPLAINED_SHARE):
        return None
    if isinstance(best, DelayTrack):
        return _name_delay(tracking, best, has_repeat=best is not several)
    return _named(
        NamedEffect("phaser", f"The response moves at {best.rate_hz:.3g} Hz, as all-pass filters move it."), best
    )


def _named(effect: NamedEffect, track: Track, **settings: object) -> tuple[NamedEffect, Settings]:
    return effect, rounded({"lfo_rate_hz": track.rate_hz, **settings})


def _share_in_level(tracking: Tracking) -> float:
    """Return the share of the movement that is in phase with the steady response, as all of a tremolo's is."""
    still, moving = tracking.gain.mix.filters.T
    heard = np.sum(tracking.frames.weights * tracking.frames.power, axis=0)
    in_phase = (moving * still.conj()).real / (np.abs(still) + TINY)
    return float(heard @ in_phase**2 / (heard @ np.abs(moving) ** 2 + TINY))


def _name_delay(tracking: Tracking, track: DelayTrack, has_repeat: bool) -> tuple[NamedEffect, Settings]:
    dry, first, *others = np.abs(tracking.gains(track.mix))
    delays_ms = np.array([tap.delays_ms(track.curve) for tap in track.taps[: len(track.taps) - has_repeat]])
    pace = f"at {track.rate_hz:.3g} Hz"
    swing_ms = float(np.ptp(delays_ms[0]))
    if dry < _LEAST_DRY_GAIN * first and has_repeat:
        found = f"The delay swings by {swing_ms:.2g} ms {pace}, with no dry sound to comb with."
        return _named(NamedEffect("vibrato", found), track, depth_ms=swing_ms)
    feedback = float(others[0] / (first + TINY)) if has_repeat else 0.0
    range_ms = max(0.0, float(delays_ms.min())), float(delays_ms.max())
    return _named(name_comb(range_ms, feedback, pace), track, depth_ms=swing_ms, delay_range_ms=range_ms)
