"""The error of whole models, of any family and rate, on the audio that their fits kept for validation."""

import numpy as np

from labd.dsp.lfo.tracking import tracked_part
from labd.dsp.metrics import esr
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, blocks, rms
from labd.models.families import CHAIN, FAMILIES
from labd.models.fitting.budget import Budget
from labd.models.fitting.data_split import DataSplit, Excerpt
from labd.models.model import Model


def validation_excerpts(playing: Passage, rate: int) -> list[Excerpt]:
    """Return the validation excerpts, with a lead-in long enough for a reverb or a compressor to settle."""
    return DataSplit(playing, rate, lead_in_s=1.0).validation


def validation_esr(model: Model, playing: Passage, rate: int, budget: Budget) -> float:
    """Return the ESR on the validation excerpts of `playing`, at `rate` Hz. It is infinite if the model diverges."""
    if model.lfo:
        return _esr_in_time(model, playing, rate)
    memory = round(FAMILIES[model.family].memory_s * rate) if model.family != CHAIN else 0
    excerpts = [one.settled_for(memory) for one in validation_excerpts(playing, rate)]
    ahead = rate // 100
    outputs = budget.map(lambda one: model.render(one.input(ahead), rate)[one.lead_in : -ahead], excerpts)
    target, output = np.concatenate([one.target for one in excerpts]), np.concatenate(outputs)
    # Most families drop what is left of the recording's DC, and one that imitates it must not win for that.
    error = esr(target, output + np.mean(target - output))
    return error if np.isfinite(error) else np.inf


def _esr_in_time(model: Model, playing: Passage, rate: int) -> float:
    """Return the ESR within the part that an LFO's fit used. Beyond it, a slight error in the rate would add up."""
    assert model.lfo
    part, first = tracked_part(playing, rate)
    output = model.with_lfo(model.lfo.phase_turns + model.lfo.rate_hz * first / rate).render(part.dry, rate)
    held = np.concatenate([np.arange(one.start, one.stop) for one in validation_excerpts(part, rate)])
    error = esr(part.wet[held], output[held])
    return error if np.isfinite(error) else np.inf


def noise_power(passage: Passage, rate: int) -> float:
    """Return the output's least variance in V² over 50 ms in which the input is silent, or 0 if it never is."""
    dry, wet = (blocks(signal, rate // 20).var(axis=1) for signal in (passage.dry, passage.wet))
    quiet = (dry <= 1e-8 * dry.max()) & blocks(passage.usable, rate // 20).all(axis=1)
    return float(wet[quiet].min()) if quiet.any() else 0.0


def is_at_noise(error: float, playing: Passage, rate: int) -> bool:
    """Return whether a validation ESR is about that which the recording's noise alone would give.

    One that is far lower shows that the noise ducks under the playing, as a high gain's does, and so is no limit.
    """
    target = np.concatenate([one.target for one in validation_excerpts(playing, rate)])
    noise_esr = noise_power(playing, rate) / (rms(target) ** 2 + TINY)
    return 0.8 * noise_esr < error < 1.4 * noise_esr
