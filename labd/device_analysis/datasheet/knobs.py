"""What follows from several settings of one device: each knob's family and taper, and the closest match to another."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from labd.device_analysis.datasheet.characteristics import Characteristics
from labd.device_analysis.datasheet.comparison import (
    EFFECT_SETTINGS,
    GUITAR_BAND,
    hz_text,
    shared_levels_volts,
    thd_curve_db,
)
from labd.device_analysis.datasheet.response import HZ, clear_gain_db, smoothed
from labd.dsp.arrays import Vector

Position = float | str
Knobs = dict[str, Position]
Family = dict[Position, Characteristics | None]
"""One knob's positions in order, with the others standing still. None stands for a setting that is silent."""
_LEAST_CHANGE_DB = 1.0
_LEAST_CHANGE = 1.3
_MATCH_STEPS = 201
_WEIGHT_OF_THD = 0.25


def _differing(one: Knobs, other: Knobs) -> list[str]:
    return [name for name in one | other if one.get(name) != other.get(name)]


def central_setting(settings: list[Knobs], candidates: list[Knobs]) -> Knobs:
    """Return the candidate from which most settings differ by one knob, and among those the nearest to the middle."""

    def off_centre(knobs: Knobs) -> float:
        total = 0.0
        for name, position in knobs.items():
            numbers = [other for one in settings if not isinstance(other := one.get(name, ""), str)]
            if not isinstance(position, str) and np.ptp(numbers):
                total += abs((position - min(numbers)) / np.ptp(numbers) - 0.5)
        return total

    return min(
        candidates, key=lambda one: (-sum(len(_differing(one, other)) == 1 for other in settings), off_centre(one))
    )


def knob_turned(centre: Knobs, setting: Knobs) -> str | None:
    """Return the one knob in which the setting differs from the centre, if there is just one."""
    names = _differing(centre, setting)
    return names[0] if len(names) == 1 and centre.keys() == setting.keys() else None


def changing_settings(family: Family) -> dict[str, Vector]:
    """Return those of the effect's settings that the knob moves, at each position. NaN is where one was not read."""
    found = {}
    for key in (*EFFECT_SETTINGS, "threshold_dbv"):
        values = np.array([(one and one.settings.get(key)) or np.nan for one in family.values()], float)
        known = 10 ** (values / 20) if key.endswith("dbv") else values
        if np.isfinite(values).sum() > 1 and np.nanmax(known) > _LEAST_CHANGE * np.nanmin(known):
            found[key] = values
    return found


@dataclass(frozen=True)
class Taper:
    """How far `quantity` has gone at each position, from 0 at the first to 1 at the last."""

    quantity: str
    shares: Vector
    at_middle: float

    @property
    def name(self) -> str:
        """Return the pot's usual name. An audio taper has 10 to 25% at its middle."""
        if np.nanmin(np.diff(self.shares)) < -0.05:
            return "not monotonic"
        return "logarithmic" if self.at_middle < 0.35 else "reverse logarithmic" if self.at_middle > 0.65 else "linear"


def taper(family: Family) -> Taper | None:
    """Follow what a pot changes: the effect's first setting that moves, or else the gain where it moves most."""
    if len(family) < 3 or any(isinstance(position, str) for position in family):
        return None
    positions = np.array(list(family), float)
    moving = {key: values for key, values in changing_settings(family).items() if not key.endswith("dbv")}
    if moving:
        quantity = max(moving, key=lambda key: np.nanmax(moving[key]) / np.nanmin(moving[key]))
        # Where a depth is nil, there is no effect to read it from.
        values = np.nan_to_num(moving[quantity]) if quantity.startswith("depth") else moving[quantity]
    else:
        silent = np.full(len(HZ), -np.inf)
        gains_db = np.array(
            [smoothed(clear_gain_db(one.small_signal), 1 / 3) if one else silent for one in family.values()]
        )
        sounding = gains_db[[one is not None for one in family.values()]]
        changes_db = np.nan_to_num(np.ptp(sounding, axis=0)) * GUITAR_BAND
        if changes_db.max() < _LEAST_CHANGE_DB:
            return None
        # A volume moves all frequencies alike, and is then given at 1 kHz.
        place = int(np.argmin(np.abs(np.log(HZ / 1000)) + 100 * (changes_db < 0.95 * changes_db.max())))
        quantity, values = f"gain at {hz_text(float(f'{HZ[place]:.2g}'))}", 10 ** (gains_db[:, place] / 20)
    known = np.isfinite(values)
    if known.sum() < 3 or values[known][0] == values[known][-1]:
        return None
    # An end that could not be read, such as an LFO that is too slow, is left out.
    shares = (values - values[known][0]) / (values[known][-1] - values[known][0])
    middle = PchipInterpolator(positions[known], shares[known])(positions[known][[0, -1]].mean())
    return Taper(quantity, shares, float(middle))


def _sound(target: Characteristics, centre: Characteristics) -> Callable[[Characteristics], Vector]:
    """Return a function that gives what a unit sounds like as numbers in dB, weighted so that distances compare."""
    volts = shared_levels_volts(target, centre)
    band = GUITAR_BAND & np.isfinite(target.playing.gain_db + centre.playing.gain_db)
    keys = [key for key in EFFECT_SETTINGS if target.settings.get(key) and centre.settings.get(key)]

    def numbers(unit: Characteristics) -> Vector:
        responses = [
            smoothed(one.gain_db, 1 / 3)[band] / (2 * band.sum()) ** 0.5 for one in (unit.small_signal, unit.playing)
        ]
        thd = thd_curve_db(unit.by_level, volts)[0] * _WEIGHT_OF_THD / len(volts) ** 0.5
        settings = [20 * np.log10(unit.settings.get(key) or centre.settings[key] / 10) for key in keys]
        return np.asarray(np.nan_to_num(np.concatenate([*responses, thd, settings])))

    return numbers


@dataclass(frozen=True)
class Match:
    """A setting, and the RMS distance in dB that is left there, beside that at the centre."""

    knobs: Knobs
    distance_db: float
    centre_distance_db: float


def closest_setting(
    knobs: Knobs, centre: Characteristics, families: dict[str, Family], target: Characteristics
) -> Match:
    """Find where a device sounds most like the target, taking each knob's effect in dB to add to the others'."""
    sound = _sound(target, centre)
    wanted = sound(target) - sound(centre)
    choices: dict[str, tuple[list[Position], Vector]] = {}
    for name, family in families.items():
        heard = {position: sound(one) - sound(centre) for position, one in family.items() if one}
        positions, changes = list(heard), np.array(list(heard.values()))
        if len(heard) > 1 and not any(isinstance(position, str) for position in heard):
            fine = np.linspace(float(positions[0]), float(positions[-1]), _MATCH_STEPS)
            # In amplitude, since a volume's dB fall without end towards its stop.
            scale = np.abs(changes).max(axis=0) / 2 + 1e-9
            between = scale * np.log(PchipInterpolator(positions, np.exp(changes / scale))(fine))
            positions, changes = [float(f"{one:.3g}") for one in fine], between
        choices[name] = positions, changes
    chosen = {name: int(np.argmin(np.linalg.norm(changes, axis=1))) for name, (_, changes) in choices.items()}
    for _ in range(200):
        before = dict(chosen)
        for name, (_, changes) in choices.items():
            others = sum(choices[other][1][place] for other, place in chosen.items() if other != name)
            chosen[name] = int(np.argmin(np.linalg.norm(changes + others - wanted, axis=1)))
        if chosen == before:
            break
    left = wanted - sum(choices[name][1][place] for name, place in chosen.items())
    best = knobs | {name: choices[name][0][place] for name, place in chosen.items()}
    return Match(best, float(np.linalg.norm(left)), float(np.linalg.norm(wanted)))
