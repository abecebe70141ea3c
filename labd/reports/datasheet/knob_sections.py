"""The section of a datasheet for each knob."""

import numpy as np

from labd.device_analysis.datasheet.characteristics import Characteristics
from labd.device_analysis.datasheet.comparison import hz_text
from labd.device_analysis.datasheet.knobs import Family, changing_settings, taper
from labd.device_analysis.datasheet.response import HZ, centres_hz, clear_gain_db, corners_hz
from labd.dsp.arrays import Vector
from labd.protocol.knob_text import format_value
from labd.protocol.plots import Mark, Section
from labd.reports.datasheet.drawing import decibels, input_dbu, percent_text, phase_plot, plot, rew_text, setting_label
from labd.reports.datasheet.figures import effect_figures, has_fixed_shape


def taper_names(families: dict[str, Family]) -> dict[str, str]:
    return {knob: found.name for knob, family in families.items() if (found := taper(family))}


def thd_at(unit: Characteristics, levels_dbu: Vector) -> Vector:
    """Return THD in dB at those input levels."""
    thd_db = decibels([tone.thd * tone.is_clear for tone in unit.by_level])
    return np.asarray(np.interp(levels_dbu, input_dbu(unit.by_level).round(2), thd_db, np.nan))


def _marked_hz(unit: Characteristics, is_fixed: bool) -> list[float]:
    return sorted([*corners_hz(unit.small_signal), *centres_hz(unit.small_signal)]) if is_fixed else []


def _line(unit: Characteristics | None, is_fixed: bool, keys: list[str]) -> str:
    if unit is None:
        return "silent"
    figures = effect_figures(unit)
    parts = [f"{setting_label(key)}: {figures[key]:.3g}" for key in keys if key in figures]
    parts += [f"gain {unit.small_signal.at(1000):z.1f} dB", f"THD {percent_text(unit.top.thd)}"]
    for name, find in (("corners", corners_hz), ("peaks and dips", centres_hz)):
        if is_fixed and (found := find(unit.small_signal)):
            parts.append(f"{name} at {', '.join(map(hz_text, found))}")
    return "; ".join(parts)


def section(knob: str, family: Family) -> Section:
    units = {format_value(position): unit for position, unit in family.items() if unit}
    is_fixed = all(map(has_fixed_shape, units.values()))
    small = {name: unit.small_signal for name, unit in units.items()}
    playing = {name: unit.playing for name, unit in units.items()}
    marks = [Mark(hz, unit.small_signal.at(hz), "") for unit in units.values() for hz in _marked_hz(unit, is_fixed)]
    levels = input_dbu(next(iter(units.values())).by_level).round(2)
    gains = [{name: clear_gain_db(one) for name, one in responses.items()} for responses in (small, playing)]
    thds = {name: thd_at(unit, levels) for name, unit in units.items()}
    plots = [
        plot(
            f"{knob}: small-signal gain",
            "Dots mark corners, peaks and dips." * bool(marks),
            ("Hz", "dB"),
            HZ,
            gains[0],
            marks=marks,
        ),
        plot(f"{knob}: gain at playing level", "", ("Hz", "dB"), HZ, gains[1]),
        phase_plot(f"{knob}: small-signal phase", small),
        phase_plot(f"{knob}: phase at playing level", playing),
        plot(f"{knob}: THD against level", "At 1 kHz.", ("input, dBu", "dB"), levels, thds),
    ]
    if any(unit.is_moving for unit in units.values()):
        plots = [plot(f"{knob}: mean gain", "", ("Hz", "dB"), HZ, gains[0])]
    keys = [key.replace("_dbv", "_dbu") for key in changing_settings(family)]
    remarks = []
    if not any(isinstance(position, str) for position in family):
        positions = np.array(list(family), float)
        for key in keys:
            label = setting_label(key)
            values = [effect_figures(unit).get(key, np.nan) if unit else np.nan for unit in family.values()]
            plots.append(plot(f"{knob}: {label}", "", (knob, label), positions, {label: values}))
        if found := taper(family):
            quantity = setting_label(found.quantity).partition(" in ")[0]
            remarks.append(
                f"Its taper is {found.name}: halfway, the {quantity} has made {found.at_middle:.0%} of its change."
            )
            straight = {"linear": 100 * (positions - positions[0]) / np.ptp(positions)}
            plots.append(
                plot(
                    f"{knob}: taper", "", (knob, "% of the change"), positions, {quantity: 100 * found.shares}, straight
                )
            )
    return Section(
        title=f"Turning {knob}",
        remarks=remarks,
        facts=[(format_value(position), _line(unit, is_fixed, keys)) for position, unit in family.items()],
        plots=[one for one in plots if one.series],
        rew_files={
            f"{knob} {name}, {level}.txt": rew_text(f"{knob} {name}, {level}", response)
            for level, responses in (("small signal", small), ("playing level", playing))
            for name, response in responses.items()
        },
    )
