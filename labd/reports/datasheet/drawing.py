"""The units, words and plots that a datasheet's sections share."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from labd.device_analysis.datasheet.response import HZ, Response, clear_gain_db
from labd.device_analysis.datasheet.tones import Tone
from labd.dsp.arrays import Vector
from labd.protocol.plots import Mark, Plot, Series
from labd.reports.embedding import name_and_unit

_DBU_VOLTS = 0.6**0.5
Curves = Mapping[str, ArrayLike]


def decibels(ratios: ArrayLike) -> Vector:
    """Return amplitude ratios in dB, with NaN for 0."""
    values = np.asarray(ratios, float)
    return np.asarray(20 * np.log10(np.where(values > 0, values, np.nan)))


def dbu(rms_volts: ArrayLike) -> Vector:
    return decibels(np.asarray(rms_volts) / _DBU_VOLTS)


def input_dbu(tones: list[Tone]) -> Vector:
    return dbu([tone.input_volts / 2**0.5 for tone in tones])


def volts_text(volts: float) -> str:
    scale, prefix = next((one for one in ((1, ""), (1e-3, "m"), (1e-6, "µ")) if volts >= 0.9995 * one[0]), (1e-9, "n"))
    return f"{volts / scale:.3g} {prefix}V"


def sine_text(peak_volts: float) -> str:
    return f"{dbu(peak_volts / 2**0.5):z.1f} dBu ({volts_text(peak_volts)} peak)"


def percent_text(ratio: float) -> str:
    return f"{100 * ratio:.3g}%" if ratio > 1e-6 else "lost in the noise"


def setting_label(key: str) -> str:
    """Return an effect's setting as people write it, with its unit."""
    name, unit = name_and_unit(key)
    return f"{name} in {unit}" if unit else name


def plot(
    title: str,
    caption: str,
    labels: tuple[str, str],
    x: ArrayLike,
    curves: Curves,
    limits: Curves | None = None,
    marks: list[Mark] | None = None,
) -> Plot:
    """Return a plot without the curves of which nothing is known. `limits` are drawn faintly."""

    def numbers(values: ArrayLike) -> list[float | None]:
        return [float(f"{value:.6g}") if np.isfinite(value) else None for value in np.asarray(values, float)]

    series = [Series(name, "device", numbers(values)) for name, values in curves.items()]
    series += [Series(name, "limit", numbers(values)) for name, values in (limits or {}).items()]
    return Plot(
        title=title,
        caption=caption,
        x_label=labels[0],
        y_label=labels[1],
        is_log_x=labels[0] == "Hz",
        x=[value or 0.0 for value in numbers(x)],
        series=[one for one in series if any(value is not None for value in one.y)],
        marks=marks or [],
    )


def clear_phase(response: Response) -> Vector:
    return np.where(np.isnan(clear_gain_db(response)), np.nan, response.phase_degrees)


def phase_plot(title: str, responses: Mapping[str, Response]) -> Plot:
    curves = {name: clear_phase(response) for name, response in responses.items()}
    return plot(title, "Without any latency.", ("Hz", "degrees"), HZ, curves)


def rew_text(name: str, response: Response) -> str:
    """Return a response as REW imports it: comments, and then frequency, level and phase on each line."""
    rows = np.column_stack([HZ, response.gain_db, (response.phase_degrees + 180) % 360 - 180])
    lines = (f"{hz:.3f} {gain:.3f} {phase:.3f}\n" for hz, gain, phase in rows if np.isfinite(gain + phase))
    heading = f"* {' '.join(name.split())}, from labd. The level is its gain.\n* Freq(Hz) SPL(dB) Phase(degrees)\n"
    return heading + "".join(lines)
