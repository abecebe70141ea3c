"""A network's passes over its training and validation audio, shared among a budget's threads."""

import threading
from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Vector
from labd.dsp.signals import TINY, pieces
from labd.models.families.neural.shape import MEMORY_SAMPLES, Shape
from labd.models.families.neural.training_data import PIECE_SAMPLES, Place, TrainingData
from labd.models.families.neural.workspace import Workspace
from labd.models.fitting.budget import Budget
from labd.models.fitting.work import network_s

# The samples before these reach the output only through the furthest taps of many layers.
WARM_UP_SAMPLES = 4096
_LONG_PIECE_SAMPLES = 2048
# The same on any number of threads, so that the sums are.
_CURSORS_PER_TASK = 4


@dataclass
class Cursor:
    """A place in the training audio, with the network's state there. It moves on by a piece whenever it is used."""

    place: Place
    pieces_left: int
    state: Vector | None = None


class Passes:
    """The errors and gradients of networks of one shape."""

    def __init__(self, shape: Shape, data: TrainingData, budget: Budget) -> None:
        self._shape = shape
        self._data = data
        self._budget = budget
        self._own = threading.local()

    def workspace(self, samples: int) -> Workspace:
        """Return this thread's workspace for pieces of that length."""
        own: dict[str, Workspace] = vars(self._own)
        if str(samples) not in own:
            own[str(samples)] = Workspace(self._shape, samples, trains=True)
        return own[str(samples)]

    def validation_esr(self, weights: Vector) -> float:
        """Return the ESR of the network with these weights on the validation audio."""

        def sums(span: tuple[int, int]) -> Vector:
            workspace = self.workspace(_LONG_PIECE_SAMPLES)
            dry, wet = self._data.validation_audio(*span)
            state = workspace.state_after(weights, dry[:MEMORY_SAMPLES])
            parts = pieces(dry[MEMORY_SAMPLES:], _LONG_PIECE_SAMPLES)
            error = np.concatenate([workspace.forward(weights, part, state).copy() for part in parts]) - wet
            return np.array([error @ error, wet @ wet], float)

        spans = self._data.validation_spans
        self._budget.charge(network_s(self._shape.size, sum(MEMORY_SAMPLES + stop - start for start, stop in spans)))
        error, energy = np.sum(self._budget.map(sums, spans), axis=0)
        return float(error / (energy + TINY))

    def gradient(self, weights: Vector, cursors: list[Cursor]) -> tuple[float, Vector]:
        """Return the mean squared error over each cursor's next piece, and half of its gradient.

        A cursor keeps the state that slightly older weights left. That spares running the network over its whole memory
        ahead of each piece, which would be most of the work.
        """
        transposed = self.workspace(PIECE_SAMPLES).transposed(weights)

        def sums(some: list[Cursor]) -> tuple[float, Vector]:
            workspace = self.workspace(PIECE_SAMPLES)
            squares = 0.0
            gradient = np.zeros_like(weights)
            for cursor in some:
                if cursor.state is None:
                    cursor.state = workspace.state_after(
                        weights, self._data.input_before(cursor.place, WARM_UP_SAMPLES)
                    )
                dry, wet, counts = self._data.piece(cursor.place)
                error = (workspace.forward(weights, dry, cursor.state) - wet) * counts
                if counts.any():
                    squares += float(error @ error)
                    gradient += workspace.backward(transposed, error)
                cursor.place = cursor.place._replace(sample=cursor.place.sample + PIECE_SAMPLES)
                cursor.pieces_left -= 1
            return squares, gradient

        samples = len(cursors) * PIECE_SAMPLES
        warm_up = WARM_UP_SAMPLES * sum(cursor.state is None for cursor in cursors)
        self._budget.charge(network_s(self._shape.size, warm_up, trained_samples=samples))
        tasks = [cursors[at : at + _CURSORS_PER_TASK] for at in range(0, len(cursors), _CURSORS_PER_TASK)]
        squares, gradients = zip(*self._budget.map(sums, tasks), strict=True)
        return sum(squares) / samples, np.asarray(sum(gradients) / np.float32(samples))
