"""The page that sets several models beside one recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal as spectral

from labd.dsp.arrays import Signal
from labd.dsp.metrics import Scores
from labd.dsp.signals import TINY, peak
from labd.protocol.bands import band
from labd.protocol.knob_text import describe_setting
from labd.protocol.replies import Artifact
from labd.reports.embedding import picture, render_page, sound
from labd.reports.report import liveliest
from labd.reports.style import DEVICE, SERIES, chart, frequency_axis

_COLOURS = [colour for colour in SERIES if colour != DEVICE]


@dataclass(frozen=True)
class ScoredModel:
    model: Artifact
    estimate: Signal
    scores: Scores
    aliasing_db: float
    esr_range: tuple[float, float]


def _residual_spectra(wet: Signal, rate: int, scored_models: Sequence[ScoredModel]) -> str:
    def draw(samples: Signal, label: str, **style: object) -> None:
        hz, power = spectral.welch(samples, rate, nperseg=min(rate // 40, len(samples)))
        axes.plot(hz[1:], 10 * np.log10(power[1:] + TINY), label=label, **style)  # type: ignore[arg-type]

    figure, axes = chart("Hz", "dBV per √Hz")
    draw(wet, "device", color=DEVICE, linewidth=2.4)
    for index, one in enumerate(scored_models):
        line = "-" if index < len(_COLOURS) else "--"
        draw(wet - one.estimate, f"error of {index + 1}", color=_COLOURS[index % len(_COLOURS)], linestyle=line)
    frequency_axis(axes, 40, min(20000, 0.45 * rate))
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, high - 100), high)
    figure.legend(loc="outside upper right", ncols=4)
    return picture(figure)


def comparison_page(
    capture: Artifact,
    dry: Signal,
    wet: Signal,
    rate: int,
    scored_models: Sequence[ScoredModel],
    warnings: Sequence[str],
) -> str:
    """Return the page's HTML. The signals hold only the scored audio, and `scored_models` come best first."""
    part = liveliest(wet, rate)
    outputs = [wet[part], *(one.estimate[part] for one in scored_models)]
    residuals = [wet[part] - one.estimate[part] for one in scored_models]
    # One gain for all, so that a wrong level is heard, and each residual is as quiet as it really is.
    gain = 0.7 / (max(map(peak, outputs + residuals)) + TINY)
    device, *models = (sound(gain * samples, rate) for samples in outputs)
    return render_page(
        "comparison.html",
        title=f"{len(scored_models)} models on {describe_setting(capture.device, capture.knobs)}",
        capture=capture,
        scored_s=len(wet) / rate,
        warnings=warnings,
        dry=sound(dry[part] * 0.7 / (peak(dry[part]) + TINY), rate),
        device=device,
        rows=list(zip(scored_models, models, (sound(gain * samples, rate) for samples in residuals), strict=True)),
        spectra=_residual_spectra(wet, rate, scored_models),
        band=band,
    )
