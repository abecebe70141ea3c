"""The `neural` and `neural-lite` families."""

from labd.dsp.recording import Recording
from labd.models.blocks.block import Block
from labd.models.families.cascade import family as cascade
from labd.models.families.neural.shape import FULL_CHANNELS, LITE_CHANNELS
from labd.models.families.neural.training import train
from labd.models.families.neural.training_data import TrainingData
from labd.models.fitting.budget import Budget
from labd.models.model import Model

_TEACHER_SHARE = 0.15


def fit(recording: Recording, budget: Budget, teacher: Model | None = None, channels: int = FULL_CHANNELS) -> Block:
    """Train an A2 network for 48 kHz. Unless a teacher model is given, first fit a cascade as the teacher."""
    if teacher is None:
        with budget.share(_TEACHER_SHARE):
            teacher = Model("cascade", recording.sample_rate, cascade.fit(recording, budget))
        # Any notes so far are about the teacher.
        budget.notes.clear()
        budget.is_cut_short = False
    return train(channels, TrainingData(teacher, recording.playing, recording.sample_rate, budget), budget)


def fit_lite(recording: Recording, budget: Budget) -> Block:
    """Train an A2-Lite network, which has three channels in place of eight."""
    return fit(recording, budget, channels=LITE_CHANNELS)
