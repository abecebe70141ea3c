"""The papers' plots of one model against its device. Each function gives a picture's data URL."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from labd.dsp.aliasing import tone_spectrum
from labd.dsp.arrays import Signal
from labd.dsp.signals import TINY, blocks, peak
from labd.dsp.spectra import Semitones, stft
from labd.models.blocks.block import Block, Composite
from labd.models.blocks.drive import Drive
from labd.models.blocks.dynamics import Knees
from labd.models.blocks.saturator import Saturator
from labd.models.blocks.shaper import Shaper
from labd.models.model import Model
from labd.reports.curves import Trace, frequency_responses
from labd.reports.embedding import picture
from labd.reports.style import DEVICE, MODEL, RESIDUAL, SERIES, chart, frequency_axis


def waveforms(wet: Signal, estimate: Signal, rate: int) -> str:
    size = min(len(wet), rate // 50)
    start = size * int(np.argmax(blocks(wet, size).std(axis=1)))
    part = slice(start, start + size)
    times_ms = np.arange(size) * 1000 / rate
    figure, axes = chart("ms", "V")
    axes.plot(times_ms, wet[part], color=DEVICE, linewidth=2.4, label="device")
    axes.plot(times_ms, estimate[part], color=MODEL, linewidth=1.1, label="model")
    axes.plot(times_ms, (wet - estimate)[part], color=RESIDUAL, linewidth=1, label="residual")
    figure.legend(loc="outside upper right", ncols=3)
    return picture(figure)


def frequency_response(dry: Signal, outputs: dict[str, Signal], rate: int) -> str:
    """Plot the frequency response of each output, in the bands that the input covers."""
    plot = frequency_responses([Trace(name, "device", dry, output, rate) for name, output in outputs.items()], False)
    figure, axes = chart("Hz", "gain, dB")
    for series, colour, width in zip(plot.series, (DEVICE, MODEL), (2.4, 1.1), strict=False):
        axes.plot(plot.x, np.array(series.y, float), color=colour, linewidth=width, label=series.name)
    frequency_axis(axes, 20, min(20000, 0.45 * rate))
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, high - 60) - 1, high + 1)
    figure.legend(loc="outside upper right", ncols=2)
    return picture(figure)


def _curves(block: Block, name: str = "") -> Iterator[tuple[str, Block]]:
    if isinstance(block, Composite):
        for key, part in block.parts.items():
            yield from _curves(part, key if isinstance(block, Drive) else name or key)
    elif isinstance(block, Shaper | Saturator | Knees):
        yield name, block


def mapping_curves(model: Model) -> str | None:
    """Plot the model's nonlinear curves. Return None for a linear model."""
    curves = list(_curves(model.chain))
    drive = np.linspace(-6, 6, 481)
    if knees := next((block for _, block in curves if isinstance(block, Knees)), None):
        figure, axes = chart("detector level, dBV", "gain reduction, dB")
        levels_db = np.linspace(-60, 0, 121)
        axes.plot(levels_db, knees.curve(10 ** (levels_db / 20)), color=MODEL)
        return picture(figure)
    figure, axes = chart("drive (1 is the knee)", "output, scaled to 1")
    for (name, block), colour in zip(curves, SERIES, strict=False):
        assert isinstance(block, Shaper | Saturator)
        shaped = block.curve(drive)[0] if isinstance(block, Shaper) else block.curve(drive)
        axes.plot(drive, shaped / (peak(shaped) + TINY), color=colour, label=name)
    if curves:
        figure.legend(loc="outside upper right", ncols=4)
    return picture(figure) if curves else None


def spectrograms(wet: Signal, estimate: Signal, rate: int) -> str:
    notes = Semitones(2048, rate)
    device, model = (np.sqrt(notes.average(np.abs(stft(signal, 2048, 512)) ** 2)) for signal in (wet, estimate))
    figure = Figure((10.6, 2.9), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for axes, title, size in zip(
        panels, ("device", "model", "difference"), (device, model, abs(device - model)), strict=True
    ):
        level_db = 20 * np.log10(size.T / (device.max() + TINY) + 1e-9)
        times_s = np.arange(len(size)) * 512 / rate
        image = axes.pcolormesh(times_s, notes.frequencies_hz, level_db, vmin=-80, vmax=0, cmap="magma")
        axes.set(title=title, xlabel="s", yscale="log", ylim=(50, notes.frequencies_hz[-1]))
        axes.grid(False)
    panels[0].set_ylabel("Hz")
    panels[0].set_yticks([100, 1000, 5000], ["100", "1k", "5k"])
    figure.colorbar(image, ax=panels, label="dB", pad=0.01)
    return picture(figure)


def aliasing(model: Model, level_volts: float) -> tuple[str, float]:
    """Plot the model's response to a sine, and also return the level in dB of all that is not a harmonic."""
    spectrum = tone_spectrum(model.render, level_volts, model.sample_rate)
    is_harmonic = spectrum.is_harmonic
    figure, axes = chart("kHz", "dB under the strongest harmonic")
    for name, chosen, colour in (("harmonics", is_harmonic, DEVICE), ("aliases", ~is_harmonic, MODEL)):
        shown = chosen & (spectrum.power > 1e-12)
        levels_db = 10 * np.log10(spectrum.power[shown])
        axes.vlines(spectrum.hz[shown] / 1000, -120, levels_db, color=colour, linewidth=1, label=name)
    axes.set(ylim=(-120, 3), xlim=(0, spectrum.hz[-1] / 1000))
    figure.legend(loc="outside upper right", ncols=2)
    return picture(figure), spectrum.aliasing_db
