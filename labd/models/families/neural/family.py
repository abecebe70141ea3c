"""The `neural`, `neural-lite` and `neural-wide` families."""

from typing import Any

from labd.dsp.recording import Recording
from labd.models.blocks.block import Block
from labd.models.families.cascade import family as cascade
from labd.models.families.neural.fine_tuning import with_lower_aliases
from labd.models.families.neural.network import WaveNet
from labd.models.families.neural.shape import FULL_CHANNELS, LITE_CHANNELS, WIDE_CHANNELS
from labd.models.families.neural.training import Training
from labd.models.families.neural.training_data import TrainingData
from labd.models.fitting.budget import Budget
from labd.models.fitting.checkpoint import Checkpoint
from labd.models.model import Model

_TEACHER_SHARE = 0.15
_MOST_TEACHER_S = 20


def fit(
    recording: Recording,
    budget: Budget,
    earlier: Model | None = None,
    target_esr: float = 0.0,
    checkpoint: Checkpoint | None = None,
    channels: int = FULL_CHANNELS,
) -> Block:
    """Train an A2 network for 48 kHz, until it meets `target_esr`, stops improving or has spent its budget.

    `earlier` is a model of the same device. A network of this size is trained further, and any other is the teacher.
    Without one, a cascade is fitted as the teacher. A fit that left a `checkpoint` goes on from there.
    """
    checkpoint = checkpoint or Checkpoint()
    kept = checkpoint.load()
    teacher = kept[0] if kept else earlier or _fit_teacher(recording, budget)
    start = teacher.chain if isinstance(teacher.chain, WaveNet) and teacher.chain.channels == channels else None
    data = TrainingData(teacher, recording.all_playing, recording.sample_rate, budget, imitates=not start)
    if kept:
        _, training, budget.spent = kept
    else:
        training = Training.begin(channels, data, budget, start)
    training.run(data, budget, target_esr, lambda: checkpoint.keep((teacher, training, budget.spent)))
    return with_lower_aliases(training, data, budget)


def fit_lite(recording: Recording, budget: Budget, **options: Any) -> Block:
    """Train an A2-Lite network, which has three channels in place of eight. The options are those of `fit`."""
    return fit(recording, budget, channels=LITE_CHANNELS, **options)


def fit_wide(recording: Recording, budget: Budget, **options: Any) -> Block:
    """Train a network of A2's layers with twelve channels in place of eight. The options are those of `fit`."""
    return fit(recording, budget, channels=WIDE_CHANNELS, **options)


def _fit_teacher(recording: Recording, budget: Budget) -> Model:
    with budget.share(min(_TEACHER_SHARE, 1 if budget.iterations else _MOST_TEACHER_S / budget.total_s)):
        teacher = Model("cascade", recording.sample_rate, cascade.fit(recording, budget))
    # Any notes so far are about the teacher.
    budget.notes.clear()
    return teacher
