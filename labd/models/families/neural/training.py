"""The training of an A2 network: mostly on a teacher's audio at first, and mostly on the capture's at the end."""

import threading

import numpy as np

from labd.dsp.arrays import Vector
from labd.dsp.signals import TINY
from labd.models.families.neural.network import WaveNet
from labd.models.families.neural.shape import LITE_CHANNELS, Shape, shape_of
from labd.models.families.neural.soap import Soap
from labd.models.families.neural.training_data import PIECE_SAMPLES, Piece, TrainingData
from labd.models.families.neural.workspace import Workspace
from labd.models.fitting.budget import Budget

STEPS_PER_ITERATION = 10
_PIECES_PER_STEP = 4
_PEAK_RATE = 0.005
_WEIGHT_DECAY = 0.02
# Distant taps let a network overfit a short capture, so they decay by this much more per √ms of their lag.
_DISTANT_DECAY = 0.2
_AVERAGE_STEPS = 100
_WARM_UP_STEPS = 40
# The rate falls to zero over this last share of the time.
_FALLING_SHARE = 2 / 3
_VALIDATIONS = 40
# The last weights are the most settled, so earlier ones must be clearly better.
_CLEARLY_BETTER = 0.95


class Passes:
    """The network's passes over pieces of audio, shared among the budget's threads."""

    def __init__(self, shape: Shape, budget: Budget) -> None:
        self._shape = shape
        self._budget = budget
        self._own = threading.local()

    def _workspace(self) -> Workspace:
        if not hasattr(self._own, "workspace"):
            self._own.workspace = Workspace(self._shape, PIECE_SAMPLES, trains=True)
        workspace: Workspace = self._own.workspace
        return workspace

    def esr(self, weights: Vector, pieces: list[Piece]) -> float:
        """Return the ESR of the network with these weights over the pieces."""

        def squared_error(piece: Piece) -> float:
            error = (self._workspace().forward(weights, piece.dry) - piece.wet)[piece.counts]
            return float(error @ error)

        energy = sum(float(np.sum(piece.wet[piece.counts] ** 2)) for piece in pieces)
        return sum(self._budget.map(squared_error, pieces)) / (energy + TINY)

    def gradient(self, weights: Vector, pieces: list[Piece]) -> Vector:
        """Return the gradient of the RMS error. Unlike that of the squared error, it does not shrink with the error."""

        def both_passes(piece: Piece) -> tuple[float, Vector]:
            workspace = self._workspace()
            error = (workspace.forward(weights, piece.dry) - piece.wet) * piece.counts
            return float(error @ error), workspace.backward(weights, error)

        squares, gradients = zip(*self._budget.map(both_passes, pieces), strict=True)
        return np.asarray(sum(gradients) / np.float32(np.sqrt(sum(squares) * len(pieces) * PIECE_SAMPLES) + 1e-12))


def _trust(own_esr: float, teacher_esr: float) -> float:
    """Return the weight of the teacher's audio, from 1 to 0. It falls as the network surpasses its teacher."""
    return float(np.interp(own_esr / (teacher_esr + TINY), [0.6, 1.0], [0, 1]))


def train(channels: int, data: TrainingData, budget: Budget) -> WaveNet:
    """Train for all the remaining time, and return the network that did best on the validation audio."""
    shape = shape_of(channels)
    random = np.random.default_rng(budget.seed)
    weights = shape.random_weights(random)
    passes = Passes(shape, budget)
    soap = Soap(shape.matrices, budget)
    # The running average is free of the steps' jitter, so it shows early what the network will come to.
    average = weights.copy()
    best = weights.copy()
    lowest = error = passes.esr(weights, data.validation)
    steps = 0
    validations = 0
    with budget.step(f"training A2-{'Lite' if channels == LITE_CHANNELS else 'Full'}") as step:
        total_s = max(budget.remaining_s, TINY)
        left = 1.0
        while left > 0:
            trust = _trust(lowest, data.teacher_esr)
            teacher_share = trust * float(np.interp(1 - left, [0, 0.8], [0.75, 0.4]))
            decay = _WEIGHT_DECAY + (1 - trust) * _DISTANT_DECAY * np.sqrt(shape.lags_ms)
            for _ in range(STEPS_PER_ITERATION):
                steps += 1
                rate = _PEAK_RATE * min(1, steps / _WARM_UP_STEPS, left / _FALLING_SHARE)
                soap.step(weights, passes.gradient(weights, data.batch(_PIECES_PER_STEP, teacher_share, random)), rate)
                weights *= 1 - rate * decay
                average += (weights - average) / min(_AVERAGE_STEPS, 1 + steps / 50)
            budget.advance(error)
            left = budget.remaining_s / total_s
            if left <= 0 or (1 - left) * _VALIDATIONS > validations + 1:
                validations += 1
                error = passes.esr(average, data.validation)
                if error * (_CLEARLY_BETTER if left <= 0 else 1) < lowest:
                    best = average.copy()
                    lowest = error
        step.cost = lowest
    return WaveNet.from_training(channels, best, data.volts, data.lookahead)
