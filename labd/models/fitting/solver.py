"""Levenberg-Marquardt with bounds: the one solver behind every family."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from labd.dsp.arrays import Indices, Mask, Matrix, Vector

_MOST_REJECTIONS = 12
_FIRST_DAMPING = 3e-3
_MOST_RESTRAINTS = 3


@dataclass(frozen=True)
class Linearised:
    """The cost `|r|²` at a point, where r is the target less the model.

    `curvature` is `JᵀJ`, (values, values), and `descent` is `Jᵀr`, (values,), for the model's Jacobian J.
    """

    cost: float
    curvature: Matrix
    descent: Vector


@dataclass
class Stepping:
    """`damping` is λ. A fit that goes on with other audio keeps it, and so need not find it again.

    A value that would move by more than `longest`, or past a bound, is damped further on its own.
    """

    damping: float = _FIRST_DAMPING
    longest: float | None = None

    def relax(self) -> None:
        """For a problem that has changed: what stalled the last one may be gone."""
        self.damping = min(self.damping, 3 * _FIRST_DAMPING)


class Problem(Protocol):
    """A least-squares problem over a vector of values."""

    def linearise(self, values: Vector) -> Linearised: ...

    def cost(self, values: Vector) -> float: ...


def descend(
    problem: Problem, values: Vector, bounds: tuple[Vector, Vector], free: Mask, stepping: Stepping | None = None
) -> Iterator[tuple[Vector, float]]:
    """Yields the start and then ever better (values, cost), until no step helps. The caller says when to stop.

    Each step solves `(JᵀJ + λ·D)·Δ = Jᵀr` for the values that are free and not pressed against a bound. λ follows
    Nielsen's rule. SciPy's solvers need the whole Jacobian, which for a fit on 20 s of audio would take gigabytes.

    Parameters
    ----------
    values
        The start, (values,).
    bounds
        The lowest and the highest of each, which may be infinite.
    free
        Which may change, (values,).
    stepping
        Holds λ from step to step.
    """
    stepping = stepping or Stepping()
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
            room = np.minimum(stepping.longest, [values - low, high - values]) if stepping.longest else None
            trial = np.clip(values + _restrained_step(here, moving, stepping.damping * scale, room), low, high)
            step = trial - values
            promised = step @ (2 * here.descent - here.curvature @ step)
            if promised > 0 and (cost := problem.cost(trial)) < here.cost:
                # Nielsen's rule: the better the promise was kept, the less damping.
                kept = (here.cost - cost) / promised
                stepping.damping = max(1e-8, stepping.damping * max(1 / 5, 1 - (2 * kept - 1) ** 3))
                break
            stepping.damping *= growth
            growth = growth * 2
        else:
            stepping.damping = _FIRST_DAMPING
            return
        values = trial
        yield values, cost
        here = problem.linearise(values)


def _damping_scale(curvatures: Vector, cost: float) -> Vector:
    """Halfway, in logarithms, between Marquardt's diagonal and Levenberg's identity.

    The diagonal alone lets a value that hardly matters leap across its range, and takes twice the iterations.
    """
    typical = np.exp(np.mean(np.log(curvatures + 1e-6 * curvatures.mean() + 1e-300)))
    return np.asarray(np.sqrt(curvatures * typical) + 0.3 * cost)


def _restrained_step(here: Linearised, moving: Indices, springs: Vector, room: Matrix | None) -> Vector:
    """`room` is how far each value may fall, and rise. The springs of those that would go further are stiffened."""
    step = _step(here, moving, springs)
    if room is None:
        return step
    for _ in range(_MOST_RESTRAINTS):
        excess = np.abs(step) / (np.where(step < 0, room[0], room[1]) + 1e-3)
        if excess.max() < 1.2:
            break
        springs = springs * np.maximum(1, excess) ** 2
        step = _step(here, moving, springs)
    return step


def _step(here: Linearised, moving: Indices, springs: Vector) -> Vector:
    """Solves (JᵀJ + diag(springs))·Δ = Jᵀr. Zero if rounding has made the matrix indefinite."""
    norms = np.sqrt(springs[moving])
    matrix = here.curvature[np.ix_(moving, moving)]
    matrix /= norms
    matrix /= norms[:, None]
    matrix[np.diag_indices_from(matrix)] += 1
    step = np.zeros(len(springs))
    try:
        factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    except linalg.LinAlgError:
        return step
    step[moving] = linalg.cho_solve(factor, here.descent[moving] / norms, check_finite=False) / norms
    return step
