"""Plots as numbers, for a client that draws them itself."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal as spectral

from labd.dsp.aliasing import TONE_HZ, tone_spectrum
from labd.dsp.arrays import Signal, Vector
from labd.dsp.envelopes import block_rms
from labd.dsp.signals import TINY, blocks
from labd.models.model import Model
from labd.protocol.plots import Plot, Role, Series

_HZ = np.geomspace(20, 20000, 181)
_SMOOTHING_OCTAVES = 1 / 12
_LEVELS_DB = np.arange(-66.0, 25, 3)


@dataclass(frozen=True)
class Trace:
    """An input and what a device or a model made of it, in volts at `rate` Hz."""

    name: str
    role: Role
    dry: Signal
    wet: Signal
    rate: int


def _rounded(values: Iterable[float]) -> list[float]:
    return [float(f"{value:.5g}") for value in values]


def _series(name: str, role: Role, values: Vector) -> Series:
    return Series(name, role, [value if np.isfinite(value) else None for value in _rounded(values)])


def _smoothed(trace: Trace, hz: Vector, power: Vector) -> Vector:
    """Average a power spectrum around each of the plots' frequencies. It is NaN beyond what the rate can hold."""
    widths_hz = np.maximum(_HZ * (2**_SMOOTHING_OCTAVES - 1), hz[1])
    weights = np.exp(-0.5 * ((hz[1:] - _HZ[:, None]) / widths_hz[:, None]) ** 2)
    return np.where(0.45 * trace.rate > _HZ, weights @ power[1:] / (weights.sum(axis=1) + TINY), np.nan)


def _window_size(trace: Trace) -> int:
    return min(trace.rate // 6, len(trace.dry) // 2)


def waveforms(traces: Sequence[Trace]) -> Plot:
    """Plot the loudest 20 ms of the first trace. All the traces must be of one input."""
    first = traces[0]
    size = min(len(first.wet), first.rate // 50)
    start = size * int(np.argmax(blocks(first.wet, size).std(axis=1)))
    return Plot(
        title="Waveform",
        caption="The loudest 20 ms.",
        x_label="ms",
        y_label="V",
        x=_rounded(np.arange(size) * 1000 / first.rate),
        series=[_series(one.name, one.role, one.wet[start : start + size]) for one in traces],
    )


def frequency_responses(traces: Sequence[Trace], is_small_signal: bool) -> Plot:
    """Plot the gain of each trace's linear part, in the bands that its input covers."""

    def gains_db(trace: Trace) -> Vector:
        hz, own = spectral.welch(trace.dry, trace.rate, nperseg=_window_size(trace))
        cross = spectral.csd(trace.dry, trace.wet, trace.rate, nperseg=_window_size(trace))[1]
        played = _smoothed(trace, hz, own)
        heard = _smoothed(trace, hz, np.abs(cross) ** 2 / (own + TINY))
        return np.where(played > 1e-6 * np.nanmax(played), 10 * np.log10(heard / (played + TINY) + 1e-12), np.nan)

    return Plot(
        title="Frequency response",
        caption="For a very quiet signal." if is_small_signal else "At playing level, as far as the playing shows it.",
        x_label="Hz",
        y_label="dB",
        is_log_x=True,
        x=_rounded(_HZ),
        series=[_series(one.name, one.role, gains_db(one)) for one in traces],
    )


def spectra(traces: Sequence[Trace]) -> Plot:
    def levels_db(trace: Trace) -> Vector:
        hz, power = spectral.welch(trace.wet, trace.rate, nperseg=_window_size(trace))
        return 10 * np.log10(_smoothed(trace, hz, power) + 1e-16)

    has_error = any(one.role == "error" for one in traces)
    return Plot(
        title="Spectrum",
        caption="The further an error lies below the device, the better." if has_error else "Of the output.",
        x_label="Hz",
        y_label="dBV per √Hz",
        is_log_x=True,
        x=_rounded(_HZ),
        series=[_series(one.name, one.role, levels_db(one)) for one in traces],
    )


def level_curves(traces: Sequence[Trace]) -> Plot:
    """Plot the median output level of the 20 ms blocks that have each input level."""

    def levels_db(trace: Trace) -> Vector:
        played, heard = (20 * np.log10(block_rms(one, trace.rate // 50) + 1e-9) for one in (trace.dry, trace.wet))
        nearby = [np.abs(played - level_db) <= 1.5 for level_db in _LEVELS_DB]
        gains_db = [np.median((heard - played)[near]) if near.sum() >= 3 else np.nan for near in nearby]
        return np.asarray(_LEVELS_DB + gains_db)

    curves = np.array([levels_db(one) for one in traces])
    is_known = np.isfinite(curves).any(axis=0)
    return Plot(
        title="Dynamics",
        caption="Output against input level. It flattens where the sound is compressed or clipped.",
        x_label="dBV in",
        y_label="dBV out",
        x=_rounded(_LEVELS_DB[is_known]),
        series=[_series(one.name, one.role, curve[is_known]) for one, curve in zip(traces, curves, strict=True)],
    )


def harmonics(model: Model, level_volts: float) -> Plot:
    """Plot a model's response to a sine, with what is no harmonic of it apart."""
    still = model.with_lfo(rate_hz=0) if model.lfo else model
    spectrum = tone_spectrum(still.render, level_volts, model.sample_rate)

    def levels_db(power: Vector) -> Vector:
        return np.asarray(10 * np.log10(np.maximum(blocks(power, 20).max(axis=1), 1e-12)))

    return Plot(
        title="Harmonics and aliases",
        caption=f"The model on a {TONE_HZ:,} Hz sine of {level_volts:.2g} V peak. At this level its aliases add up to "
        f"{spectrum.aliasing_db:.0f} dB.",
        x_label="Hz",
        y_label="dB",
        x=_rounded(blocks(spectrum.hz, 20).mean(axis=1)),
        series=[
            _series("Harmonics", "model", levels_db(spectrum.power * spectrum.is_harmonic)),
            _series("Aliases", "error", levels_db(spectrum.power * ~spectrum.is_harmonic)),
        ],
    )
