"""SOAP (Vyas et al., 2024): Adam in the eigenbases of each weight matrix's two gradient covariances."""

from collections import defaultdict

import numpy as np

from labd.dsp.arrays import Indices, Matrix, Vector
from labd.models.fitting.budget import Budget

_MOMENTUM_DECAY = 0.95
_POWER_DECAY = 0.99
_COVARIANCE_DECAY = 0.99
_RENEW_EVERY = 20
_LARGEST_STEP = 3.0
_NORM_STEPS = 100
_MOST_TIMES_USUAL_NORM = 4


class _Stack:
    """Matrices of one size, stepped together. `positions` is (matrices, inputs, outputs)."""

    def __init__(self, positions: Indices) -> None:
        self.positions = positions
        count, inputs, outputs = positions.shape
        self._momentum = np.zeros(positions.shape, np.float32)
        self._power = np.zeros(positions.shape, np.float32)
        # In double precision: a guitar's treble lies so far under its bass that single precision loses it.
        self._covariances = [np.zeros((count, size, size)) for size in (inputs, outputs)]
        self._bases = [np.tile(np.eye(size, dtype=np.float32), (count, 1, 1)) for size in (inputs, outputs)]
        self._recent: list[Matrix] = []

    def direction(self, gradient: Vector, steps: int) -> Matrix:
        ours = gradient[self.positions]
        self._recent.append(ours)
        left, right = self._bases
        turned = left.mT @ ours @ right
        self._momentum += (1 - _MOMENTUM_DECAY) * (turned - self._momentum)
        self._power += (1 - _POWER_DECAY) * (turned * turned - self._power)
        size = np.sqrt(self._power / (1 - _POWER_DECAY**steps)) * (1 - _MOMENTUM_DECAY**steps) + 1e-12
        return np.asarray(left @ np.clip(self._momentum / size, -_LARGEST_STEP, _LARGEST_STEP) @ right.mT)

    def renew(self) -> None:
        """Update the eigenbases from the recent gradients, and rotate momentum and power into them."""
        sides = np.concatenate(self._recent, axis=2, dtype=float), np.concatenate(self._recent, axis=1, dtype=float).mT
        turns = []
        for index, side in enumerate(sides):
            covariance = _COVARIANCE_DECAY ** len(self._recent) * self._covariances[index] + side @ side.mT
            basis = np.linalg.eigh(covariance)[1].astype(np.float32)
            turns.append(basis.mT @ self._bases[index])
            self._covariances[index] = covariance
            self._bases[index] = basis
        left, right = turns
        self._momentum = left @ self._momentum @ right.mT
        self._power = left**2 @ self._power @ (right**2).mT
        self._recent = []


class Soap:
    """The optimiser for `matrices` of indices into the weights. The budget's threads share the eigendecompositions."""

    def __init__(self, matrices: list[Indices]) -> None:
        by_size = defaultdict(list)
        for matrix in matrices:
            by_size[matrix.shape].append(matrix)
        self._stacks = [_Stack(np.array(alike)) for alike in by_size.values()]
        self._steps = 0
        self._usual_norm = 0.0

    def step(self, weights: Vector, gradient: Vector, rate: float, budget: Budget) -> None:
        """Change `weights` in place, each by about the learning rate `rate`."""
        self._steps += 1
        gradient = self._clipped(gradient)
        for stack in self._stacks:
            weights[stack.positions] -= rate * stack.direction(gradient, self._steps)
        # The first bases are soon out of date.
        if self._steps % min(_RENEW_EVERY, 1 + self._steps // 20) == 0:
            budget.map(_Stack.renew, self._stacks)

    def _clipped(self, gradient: Vector) -> Vector:
        """Limit the gradient's norm to a few times its running mean (Pascanu et al., 2013).

        A loud passage now and then gives a thousand times the usual. That would throw the weights off, and then stay in
        the running power, and stall the training, for over a thousand steps.
        """
        norm = float(np.linalg.norm(gradient))
        most = _MOST_TIMES_USUAL_NORM * self._usual_norm
        if self._steps > _NORM_STEPS and norm > most > 0:
            gradient, norm = gradient * np.float32(most / norm), most
        self._usual_norm += (norm - self._usual_norm) / min(_NORM_STEPS, self._steps)
        return gradient
