"""The sections of a datasheet that are about one setting."""

import numpy as np
from msgspec.structs import replace

from labd.device_analysis.datasheet import signals
from labd.device_analysis.datasheet.characteristics import Characteristics
from labd.device_analysis.datasheet.comparison import hz_text
from labd.device_analysis.datasheet.effects import CYCLE, OCTAVES_HZ
from labd.device_analysis.datasheet.noise import SPECTRUM_HZ
from labd.device_analysis.datasheet.response import HZ, centres_hz, clear_gain_db, corners_hz
from labd.device_analysis.datasheet.tones import Intermodulation, Tone, clipping_volts
from labd.dsp.arrays import Vector
from labd.protocol.plots import Mark, Plot, Section
from labd.reports.datasheet.drawing import (
    Curves,
    dbu,
    decibels,
    input_dbu,
    percent_text,
    phase_plot,
    plot,
    rew_text,
    setting_label,
    sine_text,
    volts_text,
)
from labd.reports.datasheet.figures import effect_figures, has_fixed_shape

_HARMONICS_DRAWN = range(2, 8)
_NEAR_FLOOR = 2.0
_INTERFACE = "the interface"
_OF_THE_INTERFACE = ", which is at the interface's floor"


def _noise_text(volts: float, floor_volts: float | None) -> str:
    if volts < 1e-8:
        return "none"
    is_floor = floor_volts is not None and volts < _NEAR_FLOOR * floor_volts
    return f"{dbu(volts):.1f} dBu ({volts_text(volts)}){_OF_THE_INTERFACE * is_floor}"


def _floor_thd_n(unit: Characteristics) -> Vector | None:
    """Return the THD+N that the interface alone would show at each of the unit's tones.

    Its noise is there at the unit's output level, and its distortion is taken from the cable at the same input level.
    """
    if not (unit.floor and unit.floor.by_level):
        return None
    cable = unit.floor.by_level
    thd = np.interp(input_dbu(unit.by_level), input_dbu(cable), [tone.thd for tone in cable])
    return np.asarray(
        np.hypot(thd, [unit.floor.noise.unweighted_volts / (tone.total_rms + 1e-12) for tone in unit.by_level])
    )


def _intermodulation_text(unit: Characteristics, imd: Intermodulation) -> str:
    cable = unit.floor and unit.floor.intermodulation
    # Several lines of noise add up in each of the two figures.
    floor = 10 * unit.top.line_noise / (abs(unit.top.lines[0]) + 1e-12)
    floor = max(floor, cable.smpte[-1], cable.ccif[-1]) if cable else floor
    is_floor = max(imd.smpte[-1], imd.ccif[-1]) < _NEAR_FLOOR * floor
    text = f"SMPTE {percent_text(imd.smpte[-1])}, CCIF {percent_text(imd.ccif[-1])}"
    return text + _OF_THE_INTERFACE * bool(is_floor and unit.floor)


def summary(unit: Characteristics) -> Section:
    top, noise, imd = unit.top, unit.noise, unit.intermodulation
    floor = unit.floor.noise if unit.floor else None
    floor_thd_n = _floor_thd_n(unit)
    at_floor = _OF_THE_INTERFACE * bool(floor_thd_n is not None and top.thd_n < _NEAR_FLOOR * floor_thd_n[-1])
    clipping = clipping_volts(unit.by_level)
    loudest = max(unit.by_level, key=lambda tone: tone.total_rms)
    is_rising = loudest is top and top.total_rms > 1.1 * unit.by_level[-2].total_rms
    hum = noise.hum_volts and f"{noise.mains_hz} Hz, {_noise_text(noise.hum_volts, floor.hum_volts if floor else None)}"
    most = f"{dbu(loudest.total_rms):z.1f} dBu ({volts_text(loudest.peak_volts)} peak)"
    shaped = has_fixed_shape(unit)
    facts = {
        "Effect": unit.effect,
        "Gain at 1 kHz": f"{unit.small_signal.at(1000):z.2f} dB for a small signal",
        "Corners, -3 dB": shaped and (", ".join(map(hz_text, corners_hz(unit.small_signal))) or "none in the band"),
        "Peaks and dips": shaped and ", ".join(map(hz_text, centres_hz(unit.small_signal))),
        "THD": f"{percent_text(top.thd)} for 1 kHz at {sine_text(top.input_volts)}{at_floor}",
        "THD+N": percent_text(top.thd_n) + at_floor,
        "Clipping starts": f"at {sine_text(clipping)}, with 1% THD" if clipping else "above the safe level",
        "Most output": f"{'at least ' * is_rising}{most}",
        "Intermodulation": imd and _intermodulation_text(unit, imd),
        "Noise": _noise_text(noise.unweighted_volts, floor.unweighted_volts if floor else None),
        "A-weighted": _noise_text(noise.a_weighted_volts, floor.a_weighted_volts if floor else None),
        "Hum": hum or "none stands out",
        "Latency": "unknown without a loopback"
        if unit.latency_s is None
        else f"{1000 * unit.latency_s:.3g} ms"
        if unit.latency_s
        else "under 0.3 ms",
        "Polarity": "inverted" if unit.is_inverted else "normal",
    }
    for key, value in effect_figures(unit).items():
        label = setting_label(key)
        facts[label[0].upper() + label[1:]] = value if isinstance(value, str) else f"{value:.3g}"
    return Section(title="Figures", facts=[(name, text) for name, text in facts.items() if text])


def _response(unit: Characteristics) -> Section:
    small = unit.small_signal
    responses = {"mean": small} if unit.is_moving else {"small signal": small, "playing level": unit.playing}
    marked = [*corners_hz(small), *centres_hz(small)] if has_fixed_shape(unit) else []
    levels = f"With {volts_text(small.input_volts)} and {volts_text(unit.playing.input_volts)} peak going in."
    levels = f"With clicks of {volts_text(small.input_volts)}." if unit.is_moving else levels
    gains = {name: clear_gain_db(response) for name, response in responses.items()}
    limits = {"noise floor": small.floor_db} if np.nanmax(small.floor_db) > np.nanmax(small.gain_db) - 70 else {}
    marks = [Mark(hz, small.at(hz), hz_text(hz)) for hz in marked]
    remarks = ["The interface's own response has been taken out."] * bool(unit.floor)
    if unit.latency_s is None:
        remarks.append("With no loopback, the phase may be off by the delay of a sample or two.")
    if unit.is_moving:
        remarks.append("The effect moves, and this is its mean over 5 s. Each tone below meets it at another moment.")
    return Section(
        title="Frequency response",
        remarks=remarks,
        plots=[plot("Gain", levels, ("Hz", "dB"), HZ, gains, limits, marks), phase_plot("Phase", responses)],
        rew_files={f"{name}.txt": rew_text(name, response) for name, response in responses.items()},
    )


def _harmonic_curves(tones: list[Tone]) -> Curves:
    def of_order(order: int) -> list[float]:
        return [tone.harmonics[order - 2] if tone.is_clear and order <= len(tone.lines) else 0 for tone in tones]

    return {f"H{order}": decibels(of_order(order)) for order in _HARMONICS_DRAWN}


def _thd_curves(tones: list[Tone]) -> Curves:
    return {
        "THD": decibels([tone.thd * tone.is_clear for tone in tones]),
        "THD+N": decibels([tone.thd_n * tone.is_clear for tone in tones]),
    }


def _of_timed_effects(unit: Characteristics) -> list[str]:
    if unit.is_moving:
        return ["The modulation's sidebands count in THD+N and in intermodulation, though they are no distortion."]
    if unit.effect in ("delay", "reverb"):
        return [
            "The echoes of each tone add to the next ones, which shows in gain, THD+N and intermodulation. Only the "
            "loudest tone lasts long enough to meet its own echoes, so its gain may stand apart."
        ]
    return []


def _by_level(unit: Characteristics) -> Section:
    tones = unit.by_level
    x = input_dbu(tones)
    is_clear = np.array([tone.is_clear for tone in tones])
    gains = decibels(is_clear * [tone.gain for tone in tones])
    outputs = {"output": dbu(is_clear * [tone.total_rms for tone in tones])}
    floor = _floor_thd_n(unit)
    limits = {} if floor is None else {_INTERFACE: decibels(np.where(floor < 1, floor, 0))}
    clipping = clipping_volts(tones)
    marks = [Mark(float(dbu(clipping / 2**0.5)), -40, "1%")] if clipping else []
    label = "input, dBu"
    return Section(
        title="Against level, at 1 kHz",
        remarks=_of_timed_effects(unit),
        plots=[
            plot("Gain against level", "Of the fundamental.", (label, "dB"), x, {"gain": gains}),
            plot("Output against input", "RMS, with its harmonics.", (label, "dBu"), x, outputs),
            plot("THD against level", "-40 dB is 1%.", (label, "dB"), x, _thd_curves(tones), limits, marks),
            plot("Harmonics against level", "Against the fundamental.", (label, "dB"), x, _harmonic_curves(tones)),
        ],
    )


def _by_frequency(unit: Characteristics) -> Section:
    limits: Curves = {}
    if tones := unit.by_frequency:
        hz, thds, harmonics = [tone.hz for tone in tones], _thd_curves(tones), _harmonic_curves(tones)
        caption = f"At {sine_text(tones[0].input_volts)}."
        if unit.floor:
            thd = [tone.thd for tone in unit.floor.by_frequency] or 0
            noise = [unit.floor.noise.unweighted_volts / (tone.total_rms + 1e-12) for tone in tones]
            limits = {_INTERFACE: decibels(np.hypot(thd, noise))}
    elif unit.swept_harmonics:
        hz, ratios = unit.swept_harmonics
        total = np.linalg.norm(ratios, axis=0)
        thds = {"THD": decibels(total / np.hypot(1, total))}
        harmonics = {f"H{order}": decibels(row) for order, row in zip(_HARMONICS_DRAWN, ratios, strict=True)}
        caption = f"From a sweep at {sine_text(unit.top.input_volts)}."
    else:
        return Section(title="")
    return Section(
        title="Distortion against frequency",
        remarks=_of_timed_effects(unit),
        plots=[
            plot("THD against frequency", caption, ("Hz", "dB"), hz, thds, limits),
            plot("Harmonics against frequency", "Against the fundamental.", ("Hz", "dB"), hz, harmonics),
        ],
    )


def _shape(unit: Characteristics) -> Section:
    top = unit.top
    levels = input_dbu(unit.by_level)
    places = sorted({int(np.argmin(np.abs(levels - levels[-1] + down))) for down in (0, 12, 24, 36)})
    turns = np.linspace(0, 2, 193)
    waves = {f"{levels[place]:z.0f} dBu": unit.by_level[place].waveform(turns - 0.25) for place in places}
    # The fundamental's phase is taken out, apart from an inversion, or the curve would open into an ellipse.
    lag = np.angle(top.lines[0] * (-1 if unit.is_inverted else 1)) / (2 * np.pi)
    half = np.linspace(0, 0.5, 97)
    ways = {"rising": top.waveform(0.5 + half - lag), "falling": top.waveform(0.5 - half - lag)}
    volts = -top.input_volts * np.cos(2 * np.pi * half)
    plots = [
        plot("Waveform", "Of a 1 kHz sine, by its input level.", ("ms", "V"), turns, waves),
        plot(
            "Transfer curve",
            "At 1 kHz. Where the two ways part, the circuit has a memory.",
            ("input, V", "output, V"),
            volts,
            ways,
        ),
    ]
    return Section(title="Clipping", remarks=_of_timed_effects(unit), plots=plots + _intermodulation(unit))


def _intermodulation(unit: Characteristics) -> list[Plot]:
    if not (imd := unit.intermodulation):
        return []
    curves = {"SMPTE": decibels(imd.smpte), "CCIF d2": decibels(imd.ccif_second), "CCIF d3": decibels(imd.ccif_third)}
    floor = unit.floor and unit.floor.intermodulation
    limits = {f"{_INTERFACE}, SMPTE": decibels(floor.smpte)} if floor else {}
    smpte, ccif = (" and ".join(map(hz_text, pair(unit.sample_rate))) for pair in (signals.smpte_hz, signals.ccif_hz))
    caption = f"SMPTE with {smpte} at 4:1, and CCIF with {ccif}. The level is that of a sine with the same peak."
    return [plot("Intermodulation", caption, ("input, dBu", "dB"), dbu(imd.input_volts / 2**0.5), curves, limits)]


def _noise(unit: Characteristics) -> Section:
    noise = unit.noise
    if noise.unweighted_volts < 1e-8:
        return Section(title="")
    curves = {"output": dbu(noise.density)}
    limits = {_INTERFACE: dbu(unit.floor.noise.density)} if unit.floor else {}
    caption = "With the interface's output connected, and silent."
    return Section(
        title="Noise", plots=[plot("Noise spectrum", caption, ("Hz", "dBu/√Hz"), SPECTRUM_HZ, curves, limits)]
    )


def _effect(unit: Characteristics) -> Section:
    if lfo := unit.lfo:
        shape = plot(
            "LFO shape", f"It is closest to: {lfo.name}.", ("cycles", lfo.quantity), CYCLE, {"LFO": lfo.values}
        )
        return Section(title="Modulation", plots=[shape])
    if unit.decay_s is not None:
        decay = plot("Decay by octave", "The time to fall by 60 dB.", ("Hz", "s"), OCTAVES_HZ, {"decay": unit.decay_s})
        return Section(title="Decay", plots=[decay])
    return Section(title="")


def measurements(unit: Characteristics) -> list[Section]:
    """Return the sections for which there is something to draw."""
    made = (make(unit) for make in (_response, _effect, _by_level, _by_frequency, _shape, _noise))
    drawn = (replace(section, plots=[one for one in section.plots if one.series]) for section in made)
    return [section for section in drawn if section.plots]
