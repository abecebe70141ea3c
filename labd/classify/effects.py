"""Names an effect from its physics. The rules are tried in order, and the first that applies decides."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from labd.classify.readings import Readings
from labd.device_analysis.levels import threshold_and_ratio
from labd.device_analysis.modulation import LATEST_VOICE_MS
from labd.dsp.lfo.envelope import is_envelope_filter
from labd.dsp.recording import Passage
from labd.dsp.signals import from_db

ENVELOPE_FILTER = "envelope-filter"
"""The trait of an auto-wah, which has no family and so is named "unknown"."""
CATEGORIES = {
    "filter": "filter",
    "distortion": "distortion",
    "compressor": "compression",
    **dict.fromkeys(("tremolo", "vibrato", "phaser", "chorus", "flanger"), "time-variant"),
    **dict.fromkeys(("delay", "reverb"), "reverb-or-delay"),
}

# Shares are of the output's energy, unless they say otherwise. docs/methods/classification.md has the rules.
# A tremolo of 10% depth moves 0.13% of the energy.
_MOVING_SHARE = 6e-4
_AUDIBLE_TAIL_SHARE = 2e-3
_DISTORTED_THD_DB = -40
_SECOND_TRAIT_OVERTONES_DB = -32

# New frequencies, in the response to a 1 kHz tone or the steady tones.
_LEAST_FOREIGN_SHARE = 0.15
_LOST_FUNDAMENTAL_SHARE = 0.05
_LEAST_OCTAVE_SHARE = 0.05
_PURE_OCTAVE_SHARE_OF_OVERTONES = 0.995
_LEAST_FREQUENCY_SHIFT = 0.003
_RING_LEVEL_SHARE_OF_MOTION = 0.1

# Echoes.
_MOST_MOTION_OVER_LATE_TAIL = 4
_ECHO_SHARE_OF_TAIL = 0.6
_LEAST_ECHO_GAIN = 0.03
_MOST_VOICE_FEEDBACK = 0.1
_LEAST_MOTION_OVER_LATE_VOICE = 0.3
_SHORTEST_REVERB_S = 0.12
_SHORTEST_TAIL_MS = 10
_LONGEST_CABINET_MS = 90
# Converters and look-ahead take less than this. More is an effect.
_LONGEST_LATENCY_MS = 60

# Modulation.
_TREMOLO_LEVEL_SHARE_OF_MOTION = 0.9
_VIBRATO_LEVEL_SHARE_OF_MOTION = 0.2
_MOST_VIBRATO_RIPPLE = 0.15
_COMB_SHARE_OF_MOMENTS = 0.25
_FLANGER_FEEDBACK = 0.2
_LONGEST_FED_BACK_FLANGER_MS = 15
_LONGEST_FLANGER_MS = 4.5

# Dynamics. The margins are under the THD that clipping would make for the same loss of gain.
_LEAST_GAIN_DROP_DB = 1
_CLEAN_MARGIN_DB = 20
_HELD_MARGIN_DB = 12
_HELD_SHARE_OF_DROP = 0.2
_LONG_HELD_SHARE_OF_DROP = 0.6
_MOST_COMPRESSOR_THD_DB = -16
_GATE_RANGE_DB = 3


@dataclass(frozen=True)
class NamedEffect:
    """An effect's name, a sentence of evidence, and its category, which by default follows from the name."""

    effect: str
    evidence: str
    category: str = ""
    traits: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "category", self.category or CATEGORIES[self.effect])


def _percent(level_db: float) -> str:
    return f"{100 * from_db(level_db):.3g}%"


def is_moving(readings: Readings) -> bool:
    """Return whether the steady tones vary by more than noise or the slightest tremolo would make them."""
    return readings.motion is not None and readings.motion.variation > _MOVING_SHARE


def has_tail(readings: Readings, lasting_ms: float = _SHORTEST_TAIL_MS) -> bool:
    """Return whether an audible tail follows the direct response.

    A distortion's aliases look like an echo or a reverb there, but stop with the input. So a device that distorts must
    also be heard `lasting_ms` after its input.
    """
    return readings.tail.share > _AUDIBLE_TAIL_SHARE and (
        worst_thd_db(readings) < _DISTORTED_THD_DB or readings.sounds_after(lasting_ms)
    )


def is_compressing(readings: Readings) -> bool:
    """Return whether the gain falls with level in a way that clipping cannot explain.

    Clipping also lowers the gain, but lets go of it at once. A cubic curve that loses the share d of its gain makes a
    third harmonic of about d/3.
    """
    drop_db = readings.curve.gain_drop_db
    thd_db = readings.curve.thd_db[-1]
    if drop_db < _LEAST_GAIN_DROP_DB or is_moving(readings):
        return False
    clipping_thd_db = 20 * np.log10((1 - from_db(-drop_db)) / 3)
    if readings.dynamics is None:
        return bool(thd_db < clipping_thd_db - _CLEAN_MARGIN_DB)
    held = readings.dynamics.held_db / drop_db
    if held > _HELD_SHARE_OF_DROP and thd_db < clipping_thd_db - _HELD_MARGIN_DB:
        return True
    return bool(held > _LONG_HELD_SHARE_OF_DROP and thd_db < _MOST_COMPRESSOR_THD_DB)


def worst_thd_db(readings: Readings) -> float:
    """Return the highest THD of the 1 kHz tone at any level, in dB."""
    return float(readings.curve.thd_db.max())


def _new_frequencies(readings: Readings) -> NamedEffect | None:
    shares = readings.shares
    motion = readings.motion
    overtones = shares.overtones.sum()
    is_pure_octave = (
        overtones > _LEAST_OCTAVE_SHARE and shares.overtones[0] > _PURE_OCTAVE_SHARE_OF_OVERTONES * overtones
    )
    if shares.foreign > max(_LEAST_FOREIGN_SHARE, overtones):
        found = f"{shares.foreign:.0%} of a 1 kHz tone comes out at frequencies that are not its harmonics"
    elif shares.near < _LOST_FUNDAMENTAL_SHARE or is_pure_octave:
        found = "A 1 kHz tone comes out at a multiple of its frequency, with none of the overtones of clipping"
    elif motion and is_moving(readings) and abs(motion.shift) > _LEAST_FREQUENCY_SHIFT:
        found = "Steady tones come out at a lasting offset in frequency"
    elif (
        motion
        and is_moving(readings)
        and motion.inverts
        and motion.in_level > _RING_LEVEL_SHARE_OF_MOTION
        and readings.snapshots.combed < _COMB_SHARE_OF_MOMENTS
    ):
        found = "The gain swings through zero, so that the tones themselves cancel"
    else:
        return None
    return NamedEffect("unknown", f"{found}, as from a pitch shifter or a ring modulator.", "time-variant")


def is_late_voice(readings: Readings) -> bool:
    """Return whether all the late sound is one copy whose delay never stands still, as from a doubler."""
    tail = readings.tail
    return (
        readings.motion is not None
        and is_moving(readings)
        and tail.late_share > tail.share / 2 > _AUDIBLE_TAIL_SHARE
        and tail.in_echoes > _ECHO_SHARE_OF_TAIL
        and tail.echo_ms < LATEST_VOICE_MS
        and tail.feedback < _MOST_VOICE_FEEDBACK
        and readings.motion.variation > _LEAST_MOTION_OVER_LATE_VOICE * tail.late_share
    )


def _late_voice(readings: Readings) -> NamedEffect | None:
    if not is_late_voice(readings):
        return None
    late_ms = readings.tail.echo_ms
    return NamedEffect("chorus", f"One copy wanders against the dry sound, {late_ms:.3g} ms behind, with no repeats.")


def _echoes(readings: Readings) -> NamedEffect | None:
    tail = readings.tail
    motion = readings.motion
    # A modulated delay or reverb moves no more than its tail. A chorus or flanger moves more than comes late.
    if not has_tail(readings) or (
        motion and is_moving(readings) and motion.variation > _MOST_MOTION_OVER_LATE_TAIL * tail.late_share
    ):
        return None
    is_audible = tail.late_share > _AUDIBLE_TAIL_SHARE or tail.echo_level > _LEAST_ECHO_GAIN
    if tail.in_echoes > _ECHO_SHARE_OF_TAIL and is_audible and has_tail(readings, tail.echo_ms / 2):
        return NamedEffect("delay", f"A separate echo follows after {tail.echo_ms:.4g} ms.")
    if tail.rt60_s and tail.rt60_s > _SHORTEST_REVERB_S and has_tail(readings, _LONGEST_CABINET_MS):
        return NamedEffect("reverb", f"A dense tail follows, and falls by 60 dB in {tail.rt60_s:.2g} s.")
    return None


def name_comb(range_ms: tuple[float, float], feedback: float, pace: str) -> NamedEffect:
    """Name a moving comb as a flanger or a chorus, by its delays and feedback. `pace` gives its rate in words."""
    shortest_ms, longest_ms = range_ms
    found = f"A copy delayed by {shortest_ms:.2g} to {longest_ms:.2g} ms moves against the dry sound {pace}"
    if feedback > _FLANGER_FEEDBACK and shortest_ms < _LONGEST_FED_BACK_FLANGER_MS:
        return NamedEffect("flanger", f"{found}, and is fed back.")
    if shortest_ms < _LONGEST_FLANGER_MS:
        return NamedEffect("flanger", f"{found}: close enough to be heard as a comb.")
    return NamedEffect("chorus", f"{found}: far enough behind to be heard as a second voice.")


def _modulation(readings: Readings) -> NamedEffect | None:
    motion = readings.motion
    if motion is None or not is_moving(readings):
        return None
    pace = f"at {motion.rate_hz:.3g} Hz" if motion.rate_hz else "with no period under 7 s"
    if motion.in_level > _TREMOLO_LEVEL_SHARE_OF_MOTION:
        return NamedEffect("tremolo", f"The level moves by {motion.level_depth:.0%} {pace}, and the phase stays put.")
    shots = readings.snapshots
    if (
        shots.ripple < _MOST_VIBRATO_RIPPLE
        and motion.in_level < _VIBRATO_LEVEL_SHARE_OF_MOTION
        and motion.is_pure_delay
    ):
        return NamedEffect(
            "vibrato", f"The delay swings by {motion.swing_ms:.2g} ms {pace}, with no dry sound to comb with."
        )
    if shots.combed >= _COMB_SHARE_OF_MOMENTS:
        return name_comb(shots.delay_ms, shots.feedback, pace)
    if shots.passes_treble:
        return NamedEffect(
            "phaser", f"The phase moves unevenly across the spectrum {pace}, as all-pass filters move it."
        )
    return NamedEffect("unknown", f"A filter moves {pace}, but it has no notches.", "time-variant")


def _compression(readings: Readings) -> NamedEffect | None:
    if not is_compressing(readings):
        return None
    if following := _envelope_filter(readings):
        return following
    threshold_db, _ = threshold_and_ratio(readings.curve)
    return NamedEffect(
        "compressor",
        f"The gain falls by {readings.curve.gain_drop_db:.1f} dB above {threshold_db:.0f} dBV and takes time to "
        f"return, with only {_percent(readings.curve.thd_db[-1])} THD at {readings.curve.input_db[-1]:.0f} dBV.",
    )


def _distortion(readings: Readings) -> NamedEffect | None:
    if worst_thd_db(readings) < _DISTORTED_THD_DB:
        return None
    curve = readings.curve
    # The settings give the THD at the top level. Crossover distortion shows only further down.
    step = -1 if curve.thd_db[-1] >= _DISTORTED_THD_DB else int(np.argmax(curve.thd_db))
    tone = f"A 1 kHz tone that peaks at {curve.input_db[step]:.0f} dBV"
    return NamedEffect("distortion", f"{tone} gains {_percent(curve.thd_db[step])} of harmonics.")


def _envelope_filter(readings: Readings) -> NamedEffect | None:
    """Test on the guitar input, because a swept notch or all-pass may leave the 1 kHz tone's level alone."""
    # A datasheet's recording has no guitar.
    recording = readings.recording
    return name_envelope_filter(recording.playing, readings.rate) if recording.has("guitar") else None


def name_envelope_filter(playing: Passage, rate: int) -> NamedEffect | None:
    """Name an auto-wah if an aligned pair of guitar input and output shows one, or else return None."""
    if not is_envelope_filter(playing, rate):
        return None
    evidence = "A filter moves with the level of the playing, as in an auto-wah."
    return NamedEffect("unknown", evidence, "compression", (ENVELOPE_FILTER,))


def _gate(readings: Readings) -> NamedEffect | None:
    gain_db = readings.curve.gain_db
    if np.ptp(gain_db) < _GATE_RANGE_DB:
        return None
    found = f"The gain changes by {np.ptp(gain_db):.0f} dB with level, as in a gate, an expander or an envelope filter."
    return NamedEffect("unknown", found, "compression")


def _late_copy(readings: Readings) -> NamedEffect | None:
    latency_ms = 1000 * (readings.recording.latency_samples or 0) / readings.rate
    if latency_ms < _LONGEST_LATENCY_MS:
        return None
    return NamedEffect("delay", f"The sound comes out once, {latency_ms:.4g} ms late.")


RULES: tuple[Callable[[Readings], NamedEffect | None], ...] = (
    _new_frequencies, _late_voice, _echoes, _modulation, _compression, _distortion, _envelope_filter, _gate, _late_copy,
)  # fmt: skip


def name_effect(readings: Readings) -> NamedEffect:
    """Return the result of the first rule that applies. If none does, the device is a filter."""
    candidates = (rule(readings) for rule in RULES)
    return next(filter(None, candidates), NamedEffect("filter", "It is linear and steady, and its response is short."))


def second_traits(readings: Readings, effect: str) -> list[str]:
    """List what the device does besides `effect`: any of "distortion", "compression" and "modulation"."""
    distorts = readings.shares.overtones.sum() > 10 ** (_SECOND_TRAIT_OVERTONES_DB / 10)
    traits = {
        "distortion": distorts and effect not in ("distortion", "unknown"),
        "compression": effect in ("delay", "reverb") and is_compressing(readings),
        "modulation": effect in ("delay", "reverb") and is_moving(readings),
    }
    return [name for name, present in traits.items() if present]
