"""The squared error between model and device, on the waveform or on features of it."""

import copy
import operator
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from labd.dsp.arrays import Jacobian, Matrix, Signal, Vector
from labd.dsp.signals import TINY
from labd.models.blocks.block import Block, differentiate
from labd.models.blocks.simd import as_matrix, blank, groups_for
from labd.models.fitting.budget import Budget
from labd.models.fitting.data_split import Excerpt
from labd.models.fitting.solver import Linearised
from labd.models.fitting.work import differentiating_s, rendering_s

_PIECE = 8192
Sums = tuple[float, Matrix, Vector]


class FeatureMap(Protocol):
    """A function that turns a signal into the features that a cost compares in place of its waveform."""

    def __call__(self, signal: Signal, jacobian: Jacobian | None = None) -> tuple[Vector, Jacobian | None]:
        """Return a signal's features and, given its Jacobian as (samples, parameters), their Jacobian."""
        ...


class Cost:
    """The squared error relative to the target's energy: `Σ w²·|f(target) - f(output)|² / Σ w²·|f(target)|²`.

    The sums run over the excerpts, which are at `rate` Hz and have the weights w. f is the `feature_map`. Without one
    the cost is the ESR, over every `stride`-th sample, since neighbouring rows of the Jacobian are nearly equal.
    """

    def __init__(
        self,
        excerpts: Sequence[Excerpt],
        rate: int,
        budget: Budget,
        feature_map: FeatureMap | None = None,
        stride: int = 1,
    ) -> None:
        self._rate = rate
        self._budget = budget
        self._feature_map = feature_map
        self._stride = stride
        self._cases = [(excerpt, self._features(excerpt.target)) for excerpt in excerpts]
        self._energy = sum(excerpt.weight**2 * float(target @ target) for excerpt, target in self._cases) + TINY
        # Features take about as long again.
        self._samples = sum(len(one.target) + one.lead_in for one in excerpts) * (2 if feature_map else 1)

    def within(self, budget: Budget) -> "Cost":
        """Return the same cost with another budget, for use on another thread."""
        other = copy.copy(self)
        other._budget = budget
        return other

    def _features(self, signal: Signal) -> Signal:
        return self._feature_map(signal)[0] if self._feature_map else signal[:: self._stride]

    def _outputs(self, block: Block, compare: Callable[[Signal, Signal], Signal]) -> Signal:
        def one(case: tuple[Excerpt, Signal]) -> Signal:
            excerpt, target = case
            output = block.process(excerpt.input(block.latency_samples), self._rate)
            return excerpt.weight**2 * compare(self._features(output[-len(excerpt.target) :]), target)

        self._budget.charge(rendering_s(block, self._samples))
        return np.asarray(sum(self._budget.map(one, self._cases)))

    def __call__(self, block: Block) -> float:
        cost = float(self._outputs(block, lambda ours, target: np.sum((target - ours) ** 2))) / self._energy
        return cost if np.isfinite(cost) else np.inf

    def best_gain(self, block: Block) -> tuple[float, float]:
        """Return the block's least-squares output gain, and the cost with it. The features must scale with gain."""
        cross, own = self._outputs(block, lambda ours, target: np.array([ours @ target, ours @ ours]))
        return float(cross / (own + TINY)), float(1 - cross**2 / (own * self._energy + TINY))

    def linearise(self, block: Block) -> Linearised:
        """Return the cost with its Gauss-Newton curvature and direction of descent, over the block's values."""
        summed = self._feature_sums if self._feature_map else self._waveform_sums
        sums = self._budget.map(lambda case: summed(block, *case), self._cases)
        self._budget.charge(differentiating_s(block, self._samples))
        shares = [excerpt.weight**2 / self._energy for excerpt, _ in self._cases]
        cost, curvature, descent = (sum(map(operator.mul, shares, terms)) for terms in zip(*sums, strict=True))
        return Linearised(float(cost), np.asarray(curvature), np.asarray(descent))

    def _feature_sums(self, block: Block, excerpt: Excerpt, target: Signal) -> Sums:
        assert self._feature_map
        output, tangents = differentiate(block, excerpt.input(block.latency_samples), self._rate)
        count = len(excerpt.target)
        features, jacobian = self._feature_map(output[-count:], as_matrix(tangents[:, -count:], len(block.values)))
        assert jacobian is not None
        residual = target - features
        jacobian = jacobian.astype(float)
        return float(residual @ residual), jacobian.T @ jacobian, residual @ jacobian

    def _waveform_sums(self, block: Block, excerpt: Excerpt, target: Signal) -> Sums:
        """Return rᵀr, JᵀJ and Jᵀr, summed piece by piece so that the whole Jacobian is never in memory."""
        signal = excerpt.input(block.latency_samples)
        count = len(block.values)
        stream = block.stream(self._rate, 0)
        cost = 0.0
        curvature = np.zeros((count, count))
        descent = np.zeros(count)
        next_row = len(signal) - len(excerpt.target)
        done = 0
        for start in range(0, len(signal), _PIECE):
            piece = signal[start : start + _PIECE]
            tangents = blank(groups_for(count), len(piece))
            rows = slice(next_row - start, None, self._stride)
            output = stream(piece, tangents)[rows]
            if len(output):
                jacobian = as_matrix(tangents[:, rows], count).astype(float)
                residual = target[done : done + len(output)] - output
                cost += float(residual @ residual)
                curvature += jacobian.T @ jacobian
                descent += residual @ jacobian
                next_row = next_row + self._stride * len(output)
                done = done + len(output)
        return cost, curvature, descent
