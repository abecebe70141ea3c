"""A datasheet's headline figures, for programs."""

from typing import Any

import numpy as np

from labd.device_analysis.datasheet.characteristics import Characteristics
from labd.device_analysis.datasheet.comparison import EFFECT_SETTINGS
from labd.device_analysis.datasheet.effects import OCTAVES_HZ
from labd.device_analysis.datasheet.response import centres_hz, corners_hz
from labd.device_analysis.datasheet.tones import clipping_volts
from labd.reports.datasheet.drawing import dbu, decibels

_HARMONICS_LISTED = 9
# A sine's peak in dBV, and its RMS in dBu.
_DBV_TO_DBU = float(dbu(2**-0.5))


def has_fixed_shape(unit: Characteristics) -> bool:
    """Return whether its response has corners to speak of. A comb or a moving filter has none."""
    return unit.decay_s is None and "lfo_rate_hz" not in unit.settings and not unit.is_moving


def effect_figures(unit: Characteristics) -> dict[str, Any]:
    found = {key: unit.settings[key] for key in (*EFFECT_SETTINGS, "echo_level_db") if key in unit.settings}
    if "threshold_dbv" in unit.settings:
        found = {"threshold_dbu": unit.settings["threshold_dbv"] + _DBV_TO_DBU} | found
    return found | ({"lfo_shape": unit.lfo.name} if unit.lfo else {})


def figures_of(unit: Characteristics) -> dict[str, Any]:
    """Tones are of 1 kHz at the safe level. What was not measured, or does not apply, is None."""
    top, noise, imd = unit.top, unit.noise, unit.intermodulation
    clipping = clipping_volts(unit.by_level)
    found = {
        "effect": unit.effect,
        "gain_db": unit.small_signal.at(1000),
        "corners_hz": corners_hz(unit.small_signal) if has_fixed_shape(unit) else [],
        "centres_hz": centres_hz(unit.small_signal) if has_fixed_shape(unit) else [],
        "input_dbu": dbu(top.input_volts / 2**0.5),
        "thd_percent": 100 * top.thd,
        "thd_of_fundamental_percent": 100 * top.thd_of_fundamental,
        "thd_n_percent": 100 * top.thd_n,
        "harmonics_db": list(decibels(top.harmonics[: _HARMONICS_LISTED - 1])),
        "clipping_dbu": clipping and dbu(clipping / 2**0.5),
        "most_output_dbu": dbu(max(tone.total_rms for tone in unit.by_level)),
        "smpte_percent": imd and 100 * imd.smpte[-1],
        "ccif_percent": imd and 100 * imd.ccif[-1],
        "noise_dbu": dbu(noise.unweighted_volts),
        "noise_a_dbu": dbu(noise.a_weighted_volts),
        "hum_hz": noise.mains_hz,
        "hum_dbu": noise.hum_volts and dbu(noise.hum_volts),
        "latency_ms": unit.latency_s and 1000 * unit.latency_s,
        "polarity": "inverted" if unit.is_inverted else "normal",
        **effect_figures(unit),
    }
    if unit.decay_s is not None:
        found["decay_s"] = {str(hz): plain(time_s) for hz, time_s in zip(OCTAVES_HZ, unit.decay_s, strict=True)}
    return {key: plain(value) for key, value in found.items()}


def plain(value: Any) -> Any:
    """Return a number to five digits, or None if it is not one. Other things stay as they are."""
    if isinstance(value, list):
        return list(map(plain, value))
    if isinstance(value, float | np.floating | np.ndarray):
        return float(f"{value:.5g}") if np.isfinite(value) else None
    return value
