"""The plots of a model with an LFO. Each function gives a picture's data URL."""

import numpy as np
from matplotlib.figure import Figure

from labd.dsp.arrays import Signal
from labd.dsp.lfo.frames import Frames
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY
from labd.models.blocks.modulation.lfo import Clock
from labd.models.blocks.modulation.swept_allpass import SweptAllpasses
from labd.models.blocks.modulation.voices import Modulation, Voice
from labd.reports.embedding import picture
from labd.reports.style import MODEL, SERIES, chart

_TURNS = np.linspace(0, 1, 2049)
_RANGE_DB = 30
_LEAST_WEIGHT = 1e-3


def _swept_quantity(voice: Voice, control: Signal) -> tuple[str, Signal]:
    named = voice.named()

    def swept(path: str) -> Signal:
        return np.asarray(named[f"{path}.centre"] + named[f"{path}.depth"] * control)

    if "delay" in voice.parts:
        return "delay, ms", swept("delay.delay_ms")
    if isinstance(allpasses := voice.parts.get("allpasses"), SweptAllpasses):
        logs = [swept(f"allpasses.{name}") for name in allpasses.parts if name.startswith("log_hz")]
        return "all-passes' middle frequency, Hz", np.exp(np.median(logs, axis=0))
    return "LFO, from -1 to 1", control


def lfo_curve(modulation: Modulation) -> str:
    """Plot what the LFO does to each wet voice, over one cycle."""
    figure, axes = chart("phase, turns", "")
    voices = {name: voice for name, voice in modulation.voices.items() if name != "dry"}
    for (name, voice), colour in zip(voices.items(), SERIES if len(voices) > 1 else [MODEL], strict=False):
        label, values = _swept_quantity(voice, modulation.curve.at(_TURNS + voice.named().get("offset.turns", 0)))
        axes.plot(_TURNS, values, color=colour, label=name)
        axes.set(ylabel=label, xlim=(0, 1))
    if len(voices) > 1:
        figure.legend(loc="outside upper right", ncols=4)
    return picture(figure)


def moving_responses(passage: Passage, estimate: Signal, rate: int, lfo: Clock) -> str:
    """Plot the gain over phase and frequency, read in the same way from the device's output and the model's."""
    figure = Figure((10.6, 2.9), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    top_db = None
    for axes, title, output in zip(panels, ("device", "model"), (passage.wet, estimate), strict=True):
        frames = Frames(Passage(passage.dry, output, spoiled=passage.spoiled), rate)
        response, weights = frames.folded_response(lfo.rate_hz)
        is_heard = weights > _LEAST_WEIGHT * weights.mean(axis=0)
        gains_db = np.where(is_heard, 20 * np.log10(np.abs(response) + TINY), np.nan)
        top_db = top_db or float(np.nanpercentile(gains_db, 99))
        count = len(gains_db)
        shown = np.roll(gains_db, round(lfo.phase_turns * count), axis=0).T
        turns = np.arange(count) / count
        image = axes.pcolormesh(turns, frames.hz / 1000, shown, vmin=top_db - _RANGE_DB, vmax=top_db, cmap="magma")
        axes.set(title=title, xlabel="phase, turns", ylim=frames.hz[is_heard.any(axis=0)][[0, -1]] / 1000)
        axes.grid(False)
    panels[0].set_ylabel("kHz")
    figure.colorbar(image, ax=panels, label="gain, dB", pad=0.01)
    return picture(figure)
