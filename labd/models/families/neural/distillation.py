"""The distillation of any model into the two networks of an A2 file."""

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.metrics import esr
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import fade
from labd.models.families.cascade.family import with_short_memory
from labd.models.families.cascade.structure import has_drive
from labd.models.families.neural.fine_tuning import with_lower_aliases
from labd.models.families.neural.network import WaveNet
from labd.models.families.neural.shape import FULL_CHANNELS, LITE_CHANNELS, MEMORY_SAMPLES, SAMPLE_RATE
from labd.models.families.neural.training import Training
from labd.models.families.neural.training_data import TrainingData
from labd.models.fitting.budget import Budget
from labd.models.model import Model
from labd.models.validation import validation_esr

MEMORY_S = MEMORY_SAMPLES / SAMPLE_RATE
_FULL_SHARE = 0.72
_TEACHER_SHARE = 0.15
_HARMLESSLY_FORGOTTEN = 0.001
_MOMENTS = 60
_MOMENT_S = 0.005
_MOST_AUDIO_S = 20


def distil(model: Model, playing: Passage, rate: int, budget: Budget) -> list[WaveNet]:
    """Train a Lite and a Full network with the model as their teacher. If it is one of them, it is used as it is."""
    data = TrainingData(teacher_for(model, playing, rate, budget), playing, rate, budget)
    own = {model.chain.channels: model.chain} if isinstance(model.chain, WaveNet) else {}
    trainings = []
    for channels, share in ((FULL_CHANNELS, 1.0 if LITE_CHANNELS in own else _FULL_SHARE), (LITE_CHANNELS, 1.0)):
        if channels not in own:
            with budget.share(share):
                trainings.append(Training.begin(channels, data, budget))
                trainings[-1].run(data, budget)
    own |= {one.channels: with_lower_aliases(one, data, budget) for one in trainings}
    return [own[LITE_CHANNELS], own[FULL_CHANNELS]]


def teacher_for(model: Model, playing: Passage, rate: int, budget: Budget) -> Model:
    """Return the model, or a cascade like it that remembers no longer than a network, if that is the better teacher.

    A network cannot learn what its teacher does with older input, and does worse for trying.
    """
    if not has_drive(model.chain) or model.sample_rate != rate:
        return model
    if (forgotten := truncation_esr(model, playing.dry, rate)) < _HARMLESSLY_FORGOTTEN:
        return model
    with budget.share(_TEACHER_SHARE):
        chain = with_short_memory(model.chain, Recording(rate, {"playing": playing}), budget, 1 / MEMORY_S)
    shorter = Model(model.family, rate, chain)
    loss = validation_esr(shorter, playing, rate, budget) - validation_esr(model, playing, rate, budget)
    return shorter if loss < forgotten else model


def truncation_esr(model: Model, playing: Signal, rate: int) -> float:
    """Return the ESR by which the model's output changes if its memory is cut to that of a network."""
    playing = playing[: _MOST_AUDIO_S * rate]
    memory = round(MEMORY_S * rate)
    moment = round(_MOMENT_S * rate)
    whole = model.render(playing, rate)
    wanted = []
    truncated = []
    for start in np.linspace(memory, len(playing) - 2 * moment, _MOMENTS).astype(int):
        # A moment more, for the model's lookahead.
        recent = fade(playing[start - memory : start + 2 * moment], moment, 0)
        truncated.append(model.render(recent, rate)[memory : memory + moment])
        wanted.append(whole[start : start + moment])
    return esr(np.concatenate(wanted), np.concatenate(truncated))
