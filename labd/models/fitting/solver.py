"""The Levenberg-Marquardt solver with bounds, which every family but the networks uses."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from labd.dsp.arrays import Indices, Mask, Matrix, Vector

_MOST_REJECTIONS = 12
_FIRST_DAMPING = 3e-3
_MOST_REDAMPINGS = 3


@dataclass(frozen=True)
class Linearised:
    """The cost `|r|²` at a point, where r is the target less the model.

    `curvature` is `JᵀJ`, (values, values), and `descent` is `Jᵀr`, (values,), for the model's Jacobian J.
    """

    cost: float
    curvature: Matrix
    descent: Vector


@dataclass
class StepControl:
    """The solver's damping λ, which a fit keeps when it goes on with other audio, and its `longest` step.

    A value that would move by more than `longest`, or past a bound, is damped further on its own.
    """

    damping: float = _FIRST_DAMPING
    longest: float | None = None

    def relax(self) -> None:
        """Lower the damping after the problem has changed, since what stalled the last one may be gone."""
        self.damping = min(self.damping, 3 * _FIRST_DAMPING)


class Problem(Protocol):
    """A least-squares problem over a vector of values."""

    def linearise(self, values: Vector) -> Linearised:
        """Return the cost with its curvature and direction of descent at these values."""

    def cost(self, values: Vector) -> float:
        """Return the sum of the squared residuals at these values."""


def descend(
    problem: Problem, values: Vector, bounds: tuple[Vector, Vector], free: Mask, step_control: StepControl | None = None
) -> Iterator[tuple[Vector, float]]:
    """Yield the start and then ever better (values, cost), until no step helps. The caller decides when to stop.

    `values`, both `bounds` and the mask `free` are (values,). Bounds may be infinite. Each step solves `(JᵀJ + λ·D)·Δ =
    Jᵀr` for the values that are free and not pressed against a bound, and λ follows the rule of Nielsen (1999). SciPy's
    solvers need the whole Jacobian, which for a fit on 20 s of audio would take gigabytes.
    """
    step_control = step_control or StepControl()
    low, high = bounds
    values = np.clip(values, low, high)
    yield values, problem.cost(values)
    here = problem.linearise(values)
    largest = np.zeros(len(values))
    while np.isfinite(here.curvature).all():
        # Remembering a parameter's largest curvature keeps it from running off when it stops mattering.
        largest = np.maximum(0.9 * largest, np.diag(here.curvature))
        scale = _damping_scale(largest, here.cost)
        pinned = ((values <= low) & (here.descent < 0)) | ((values >= high) & (here.descent > 0))
        (moving,) = np.nonzero(free & ~pinned & (largest > 1e-14 * here.cost))
        if not len(moving):
            return
        growth = 2.0
        for _ in range(_MOST_REJECTIONS):
            room = np.minimum(step_control.longest, [values - low, high - values]) if step_control.longest else None
            trial = np.clip(values + _limited_step(here, moving, step_control.damping * scale, room), low, high)
            step = trial - values
            predicted = step @ (2 * here.descent - here.curvature @ step)
            if predicted > 0 and (cost := problem.cost(trial)) < here.cost:
                # Nielsen's rule: the nearer the decrease is to the predicted one, the less damping.
                gain_ratio = (here.cost - cost) / predicted
                step_control.damping = max(1e-8, step_control.damping * max(1 / 5, 1 - (2 * gain_ratio - 1) ** 3))
                break
            step_control.damping *= growth
            growth = growth * 2
        else:
            step_control.damping = _FIRST_DAMPING
            return
        values = trial
        yield values, cost
        here = problem.linearise(values)


def _damping_scale(curvatures: Vector, cost: float) -> Vector:
    """Return D, the geometric mean of Marquardt's diagonal and Levenberg's identity.

    The diagonal alone lets a value that hardly matters leap across its range, and takes twice the iterations.
    """
    typical = np.exp(np.mean(np.log(curvatures + 1e-6 * curvatures.mean() + 1e-300)))
    return np.asarray(np.sqrt(curvatures * typical) + 0.3 * cost)


def _limited_step(here: Linearised, moving: Indices, damping: Vector, room: Matrix | None) -> Vector:
    """Return a step with more damping on the values that would exceed their `room` to fall or rise, (2, values)."""
    step = _step(here, moving, damping)
    if room is None:
        return step
    for _ in range(_MOST_REDAMPINGS):
        excess = np.abs(step) / (np.where(step < 0, room[0], room[1]) + 1e-3)
        if excess.max() < 1.2:
            break
        damping = damping * np.maximum(1, excess) ** 2
        step = _step(here, moving, damping)
    return step


def _step(here: Linearised, moving: Indices, damping: Vector) -> Vector:
    """Solve (JᵀJ + diag(damping))·Δ = Jᵀr. Return zeros if rounding has made the matrix indefinite."""
    norms = np.sqrt(damping[moving])
    matrix = here.curvature[np.ix_(moving, moving)]
    matrix /= norms
    matrix /= norms[:, None]
    matrix[np.diag_indices_from(matrix)] += 1
    step = np.zeros(len(damping))
    try:
        factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    except linalg.LinAlgError:
        return step
    step[moving] = linalg.cho_solve(factor, here.descent[moving] / norms, check_finite=False) / norms
    return step
