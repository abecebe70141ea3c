"""Finds how two sets of characteristics differ, whether a rig can tell that, and whether an ear would."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from labd.device_analysis.datasheet.characteristics import Characteristics
from labd.device_analysis.datasheet.response import HZ, Response, smoothed
from labd.device_analysis.datasheet.tones import Tone
from labd.dsp.arrays import Matrix, Vector
from labd.dsp.signals import to_db

Limit = Literal["gain_db", "response_db", "thd_db", "noise_db", "timing_percent"]
EFFECT_SETTINGS = (
    "lfo_rate_hz", "depth", "depth_ms", "depth_octaves", "delay_ms", "feedback", "rt60_s", "ratio", "attack_ms",
    "release_ms",
)  # fmt: skip
GUITAR_BAND = (HZ >= 80) & (HZ <= 8000)
# What replugging and warmth do to a good interface.
_RIG_DB = 0.05
_RANGE_DB = 50
_LEAST_THD = 1e-3
_MOVING_THD_DB = 12
_LEAST_NOISE_VOLTS = 1e-6
HEARD_DB = 1.0
_HEARD_THD = 0.01
_HEARD_THD_DB = 3.0
_HEARD_NOISE_VOLTS = 1e-4
_LATENCY_MS = (0.5, 5)
"""By how much it must differ to be told, and to be felt."""
SETTING_SHARES = (0.05, 0.15)
"""By how much an effect's setting must differ to be told, and to be heard."""


@dataclass(frozen=True)
class Difference:
    """One way in which a unit differs from another."""

    key: str
    text: str
    """A sentence with no full stop."""
    change: float
    repeatability: float
    is_audible: bool
    limit: Limit | None
    """The tolerance that applies to it."""

    @property
    def unit(self) -> str:
        """Return the unit of its change and its tolerance, as it ends a key."""
        return "percent" if self.limit == "timing_percent" else "db"

    @property
    def is_real(self) -> bool:
        """Return whether it is more than two measurements of one unit would show."""
        return abs(self.change) > self.repeatability


def hz_text(hz: float) -> str:
    """Return a frequency to three digits, in Hz or kHz."""
    return f"{hz:.3g} Hz" if hz < 999.5 else f"{hz / 1000:.3g} kHz"


def response_difference_db(one: Response, other: Response) -> tuple[Vector, Vector]:
    """Return the first gain less the second in sixths of an octave, and the repeatability of that."""
    matters = np.fmax(one.gain_db - np.nanmax(one.gain_db), other.gain_db - np.nanmax(other.gain_db)) > -_RANGE_DB
    change_db = smoothed(np.where(matters, one.gain_db - other.gain_db, np.nan), 1 / 6)
    return change_db, smoothed(one.uncertainty_db + other.uncertainty_db, 1 / 6) + _RIG_DB


def change_text(change_db: float) -> str:
    """Return a change in words, such as "1.50 dB higher"."""
    return f"{abs(change_db):.2f} dB {'higher' if change_db > 0 else 'lower'}"


def _of_responses(key: str, where: str, one: Response, other: Response) -> list[Difference]:
    """Split the difference into a gain, which is its median over a guitar's range, and the rest."""
    change_db, slack_db = response_difference_db(one, other)
    band = GUITAR_BAND & np.isfinite(change_db)
    gain_db = float(np.median(change_db[band]))
    shape_db = change_db - gain_db
    worst = int(np.nanargmax(np.abs(shape_db) - slack_db))
    heard_db = np.nanmax((np.abs(smoothed(shape_db, 1 / 3)) - slack_db)[band])
    gain = f"The gain {where} is {change_text(gain_db)}"
    shape = f"The response {where} is {change_text(shape_db[worst])} at {hz_text(HZ[worst])}, apart from the gain"
    return [
        Difference(f"{key}gain", gain, gain_db, float(np.median(slack_db[band])), abs(gain_db) > HEARD_DB, "gain_db"),
        Difference(f"{key}response", shape, shape_db[worst], slack_db[worst], heard_db > HEARD_DB, "response_db"),
    ]


def thd_curve_db(tones: list[Tone], input_volts: Vector) -> Matrix:
    """Return THD in dB at these levels, and the least and the most that it may be, as (3, levels).

    Under 0.1% all THD is alike. Where it is lost in the noise, it may be anything up to that.
    """
    # What is neither fundamental nor harmonic, such as an echo of an earlier sound, may lie on a harmonic too.
    noises = np.array([0.5 * max(0, tone.thd_n**2 - tone.thd**2) ** 0.5 for tone in tones])
    noises = np.maximum(noises, [5 * tone.line_noise / (abs(tone.lines[0]) + 1e-12) for tone in tones])
    thds = np.maximum([tone.thd for tone in tones], noises)
    levels = np.log([tone.input_volts for tone in tones])
    curves_db = 20 * np.log10(np.maximum(_LEAST_THD, [thds, thds - 2 * noises, thds + 2 * noises]))
    return np.array([np.interp(np.log(input_volts), levels, curve_db) for curve_db in curves_db])


def shared_levels_volts(one: Characteristics, other: Characteristics) -> Vector:
    """Return levels 6 dB apart, over the top 42 dB that both were played."""
    return min(one.top.input_volts, other.top.input_volts) * 2.0 ** np.arange(-7, 1)


def _of_distortion(one: Characteristics, other: Characteristics) -> Difference:
    volts = shared_levels_volts(one, other)
    ours, our_least, our_most = thd_curve_db(one.by_level, volts)
    theirs, their_least, their_most = thd_curve_db(other.by_level, volts)
    noise_db = np.where(ours > theirs, ours - our_least + their_most - theirs, our_most - ours + theirs - their_least)
    # Where clipping sets in, THD rises so steeply that a quarter of a dB of drive shows as several dB.
    steep_db = 0.25 * np.abs(np.gradient((ours + theirs) / 2)) / 6
    moving_db = 3 * float(np.nanmedian(one.playing.spread_db + other.playing.spread_db))
    # A tone's harmonics swell against it whenever a notch passes.
    moving_db += _MOVING_THD_DB * (one.is_moving or other.is_moving)
    slack_db = noise_db + steep_db + moving_db + 3 * _RIG_DB
    worst = int(np.argmax(np.abs(ours - theirs) - slack_db))
    thds = [10 ** (curve[worst] / 20) for curve in (ours, theirs)]
    percents = [f"{'under ' * bool(thd < 1.001 * _LEAST_THD)}{100 * thd:.3g}%" for thd in thds]
    is_heard = (np.abs(ours - theirs) - slack_db > _HEARD_THD_DB) & (np.maximum(ours, theirs) > to_db(_HEARD_THD))
    text = f"THD at an input of {volts[worst]:.2g} V is {percents[0]} against {percents[1]}"
    return Difference("thd", text, (ours - theirs)[worst], slack_db[worst], bool(is_heard.any()), "thd_db")


def _of_noise(one: Characteristics, other: Characteristics) -> Difference:
    ours, theirs = (max(_LEAST_NOISE_VOLTS, unit.noise.unweighted_volts) for unit in (one, other))
    change_db = to_db(ours / theirs)
    is_heard = abs(change_db) > 3 and max(one.noise.a_weighted_volts, other.noise.a_weighted_volts) > _HEARD_NOISE_VOLTS
    return Difference("noise", f"The noise is {change_text(change_db)}", change_db, 1.0, is_heard, "noise_db")


def _of_settings(one: Characteristics, other: Characteristics) -> list[Difference]:
    if one.effect and other.effect and one.effect != other.effect:
        return [Difference("effect", f"Its effect is {one.effect}, against {other.effect}", 1, 0, False, None)]
    found = []
    for key in (key for key in EFFECT_SETTINGS if one.settings.get(key) and other.settings.get(key)):
        ours, theirs = one.settings[key], other.settings[key]
        share = ours / theirs - 1
        text = f"Its {key} is {ours:.3g} against {theirs:.3g}"
        found.append(Difference(key, text, share, SETTING_SHARES[0], abs(share) > SETTING_SHARES[1], None))
    return found


def differences(one: Characteristics, other: Characteristics) -> list[Difference]:
    """Return how the first differs from the second in every respect, however little."""
    found = [
        *_of_responses("", "for a small signal", one.small_signal, other.small_signal),
        *_of_responses("playing_", "at playing level", one.playing, other.playing),
        _of_distortion(one, other),
        _of_noise(one, other),
        *_of_settings(one, other),
    ]
    if one.latency_s is not None and other.latency_s is not None:
        ours, theirs = 1000 * one.latency_s, 1000 * other.latency_s
        text = f"Its latency is {ours:.3g} ms against {theirs:.3g} ms"
        # An LFO may hold the delay anywhere when the marker comes.
        slack_ms = np.inf if one.is_moving or other.is_moving else _LATENCY_MS[0]
        found.append(Difference("latency_ms", text, ours - theirs, slack_ms, abs(ours - theirs) > _LATENCY_MS[1], None))
    # The sign of a first swing is sure only where the whole phase has turned with it.
    turned = np.cos(np.radians(one.small_signal.phase_degrees - other.small_signal.phase_degrees))
    if one.is_inverted != other.is_inverted and np.nanmean(turned[GUITAR_BAND]) < -0.8:
        found.append(Difference("polarity", "The polarity is the opposite", 1, 0, False, None))
    return found
