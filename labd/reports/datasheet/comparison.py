"""The section of a datasheet that compares it with another."""

from typing import Any

import numpy as np

from labd.device_analysis.datasheet.characteristics import Characteristics
from labd.device_analysis.datasheet.comparison import Difference, response_difference_db
from labd.device_analysis.datasheet.knobs import Match
from labd.device_analysis.datasheet.noise import SPECTRUM_HZ
from labd.device_analysis.datasheet.response import HZ, clear_gain_db
from labd.protocol.knob_text import describe_knobs
from labd.protocol.plots import Plot, Section
from labd.reports.datasheet.drawing import dbu, input_dbu, phase_plot, plot, setting_label
from labd.reports.datasheet.figures import plain
from labd.reports.datasheet.knob_sections import thd_at


def _sentence(found: Difference) -> str:
    text = found.text.replace(found.key, setting_label(found.key)) if found.limit is None else found.text
    return f"{text}."


def _verdict(real: list[Difference]) -> str:
    if not real:
        return "No difference is larger than the rig's repeatability."
    if any(one.is_audible for one in real):
        return "They differ by more than the rig's repeatability, and that is likely to be heard."
    return "They differ by more than the rig's repeatability, but that is unlikely to be heard."


def figures(differences: list[Difference], match: Match | None) -> dict[str, Any]:
    real = [found for found in differences if found.is_real]
    return {
        "is_beyond_repeatability": bool(real),
        "is_audible": any(bool(found.is_audible) for found in real),
        "words": [_verdict(real), *map(_sentence, real)],
        "changes": {f"{one.key}_change_{one.unit}": plain(one.change) for one in differences if one.limit},
        "closest_knobs": match and match.knobs,
    }


def _response_plots(names: list[str], units: list[Characteristics]) -> list[Plot]:
    plots = []
    for level, responses in (
        ("Small-signal", [one.small_signal for one in units]),
        ("Playing-level", [one.playing for one in units]),
    ):
        gains = dict(zip(names, map(clear_gain_db, responses), strict=True))
        change_db, slack_db = response_difference_db(*responses)
        slack_db = np.where(np.isnan(sum(gains.values())), np.nan, slack_db)
        limits = {"repeatability": slack_db, "its negative": -slack_db}
        change = {"difference": change_db + 0 * slack_db}
        plots += [
            plot(f"{level} gain of both", "", ("Hz", "dB"), HZ, gains),
            plot(f"{level} difference", f"{names[0]} less {names[1]}.", ("Hz", "dB"), HZ, change, limits),
        ]
    return [
        *plots,
        phase_plot("Phase of both", {name: one.small_signal for name, one in zip(names, units, strict=True)}),
    ]


def section(
    names: list[str], one: Characteristics, other: Characteristics, differences: list[Difference], match: Match | None
) -> Section:
    real = [found for found in differences if found.is_real]
    units = dict(zip(names, (one, other), strict=True))
    levels = input_dbu(one.by_level).round(2)
    thds = {name: thd_at(unit, levels) for name, unit in units.items()}
    noises = {name: dbu(unit.noise.density) for name, unit in units.items() if unit.noise.unweighted_volts > 1e-8}
    plots = [
        *_response_plots(names, [one, other]),
        plot("THD of both", "At 1 kHz.", ("input, dBu", "dB"), levels, thds),
        plot("Noise of both", "", ("Hz", "dBu/√Hz"), SPECTRUM_HZ, noises),
    ]
    remarks = [_verdict(real)]
    if match and real:
        remarks.append(
            f"It should come closest to {names[1]} at {describe_knobs(match.knobs)}. The curves would then be "
            f"{match.distance_db:.1f} dB apart on the whole, where they now are {match.centre_distance_db:.1f} dB."
        )
    return Section(
        title=f"{names[0]} against {names[1]}",
        remarks=remarks,
        facts=[("Likely heard" if found.is_audible else "Measurable", _sentence(found)) for found in real],
        plots=[found for found in plots if found.series],
    )
