"""What an export knows of its model's levels: the volts of full scale, and how loud the model is."""

from collections.abc import Sequence
from dataclasses import dataclass

from labd.dsp.arrays import Signal
from labd.dsp.signals import TINY, from_db, peak, rms
from labd.dsp.stimuli.guitar import play
from labd.models.model import Model
from labd.protocol.summaries import ModelSummary

NORMAL_LEVEL_DBFS = -18.0
"""The RMS of a normalised output for ordinary playing. Neural Amp Modeler's plugin aims at the same."""
_GUITAR_S = 3
_GUITAR_PEAK = 0.5
_HIGHEST_NORMAL_PEAK = 0.9
# A model of a recording that reached full scale may overshoot it a little.
_HOT_PEAK = 2.0


@dataclass(frozen=True)
class Levels:
    """The peak volts that 1.0 stands for at the model's input and output, or 0 where that is not known.

    `normalising_gain` brings ordinary playing to the normal level. A model `is_hot` if that playing goes more than
    6 dB past full scale.
    """

    input_volts: float = 0.0
    output_volts: float = 0.0
    normalising_gain: float = 1.0
    is_hot: bool = False

    @classmethod
    def of(cls, models: Sequence[Model], summary: ModelSummary) -> "Levels":
        """Measure a model at some settings, such as that at which its plugin starts, and go by the loudest."""
        guitar = _GUITAR_PEAK * play(_GUITAR_S, models[0].sample_rate, seed=7)
        output = max((model.render(guitar) for model in models), key=peak)
        gain = gain_to_normal(output, _HIGHEST_NORMAL_PEAK)
        volts = full_scale_volts(summary)
        return cls(volts.get("input", 0.0), volts.get("output", 0.0), min(gain, from_db(60)), peak(output) > _HOT_PEAK)


def gain_to_normal(signal: Signal, highest_peak: float) -> float:
    """Return the gain that brings a signal's RMS to the normal level, as far as its peak allows."""
    return min(from_db(NORMAL_LEVEL_DBFS) / (rms(signal) + TINY), highest_peak / (peak(signal) + TINY))


def full_scale_volts(summary: ModelSummary) -> dict[str, float]:
    """Return the peak volts of full scale for "input" and "output", where known. It is 1 V for a fitted model."""
    return summary.get("full_scale_volts") or dict.fromkeys(summary.get("known_levels", []), 1.0)
