"""A squared error in which the closing FIR is always optimal: variable projection (Golub and Pereyra, 1973).

With X a chain's output at each lag and a column of ones, and y the target, the error is `yᵀy - yᵀX·(XᵀX)⁻¹·Xᵀy`. The
solver never sees the taps or the output's offset. The error is a sum of terms, which all share that FIR.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from labd.dsp.arrays import Matrix, Vector
from labd.dsp.signals import TINY, pieces
from labd.models.blocks.block import Block, Series
from labd.models.blocks.fir import Fir
from labd.models.blocks.oversampled import Oversampled
from labd.models.blocks.static import Offset
from labd.models.fitting.budget import Budget
from labd.models.fitting.regularisation import Regulariser
from labd.models.fitting.solver import Linearised
from labd.models.fitting.work import differentiating_s, rendering_s

_RIDGE = 1e-9
_SINGLE_PRECISION_RIDGE = 1e-4
# Close to the noise floor, the directions that still gain are those that single precision loses.
_DOUBLE_PRECISION_BELOW = 1e-3
_ROWS_PER_SUM = 2048
_PENALTY_PER_LOOKAHEAD = 2e-3


@dataclass(frozen=True)
class Window:
    """The closing FIR's length, and how many of its taps come before time zero.

    With `has_offset` a constant follows it, for a recording whose own DC is not known.
    """

    taps: int
    lookahead: int
    has_offset: bool = True

    def earlier(self, samples: int) -> "Window":
        """Return the window with that many more taps before time zero."""
        return Window(self.taps + samples, self.lookahead + samples, self.has_offset)


@dataclass(frozen=True)
class Response:
    """A chain's output for a term's input, with XᵀX as `gram`, Xᵀy as `cross` and yᵀy as `energy`."""

    output: np.ndarray
    gram: Matrix
    cross: Vector
    energy: float


@dataclass(frozen=True)
class Derivatives:
    """A term's derivatives: `rows` is a sample of the rows of [J X] in float32, and `descent` is the exact Jᵀr."""

    rows: Matrix
    descent: Vector


class Term(Protocol):
    """One part of the squared error, such as a group of excerpts."""

    @property
    def samples(self) -> int:
        """Return the length of its input."""

    def respond(self, chain: Block) -> Response:
        """Run the chain on this term's input, and return its output with the FIR's normal equations."""

    def derivatives(self, chain: Block, response: Response, weights: Vector, energy_penalty: float) -> Derivatives:
        """Return the derivatives by the chain's values, given the FIR's taps and then the offset as `weights`.

        The penalty on the taps adds `energy_penalty` times the energy of the chain's output.
        """


@dataclass(frozen=True)
class Solved:
    """Each term's chain and response, with the optimal FIR's `weights`, their normal matrix and the cost."""

    chains: list[Series]
    responses: list[Response]
    gram: Matrix
    weights: Vector
    cost: float


@dataclass(frozen=True)
class TermModel:
    """The quadratic model of one term: JᵀJ as `curvature`, XᵀJ as `shared` and Jᵀr as `descent`."""

    curvature: Matrix
    shared: Matrix
    descent: Vector


class Projection:
    """The least-squares problem of the FIR that all terms share. `tap_prior` is a ridge penalty, relative to XᵀX."""

    def __init__(self, terms: Sequence[Term], window: Window, budget: Budget, tap_prior: Vector | None = None) -> None:
        self.terms = terms
        self.window = window
        self._budget = budget
        self._samples = sum(term.samples for term in terms)
        self._tap_prior = np.zeros(window.taps) if tap_prior is None else tap_prior
        self._last: Solved | None = None

    def solve(self, chains: list[Series]) -> Solved:
        """Return the optimal FIR and its cost, given one chain for each term. The last result is cached."""
        if self._last and all(map(_is_same, self._last.chains, chains)):
            return self._last
        responses = self._budget.map(lambda case: case[0].respond(case[1]), zip(self.terms, chains, strict=True))
        self._budget.charge(rendering_s(chains[0], self._samples, self.window.taps))
        gram = self._with_ridge(np.asarray(sum(response.gram for response in responses)), _RIDGE)
        cross = np.asarray(sum(response.cross for response in responses))
        weights = np.zeros(len(cross))
        cost = np.inf
        if np.isfinite(gram).all():
            weights = np.linalg.solve(gram, cross)
            cost = max(1e-15, sum(response.energy for response in responses) - float(cross @ weights))
        self._last = Solved(chains, responses, gram, weights, cost)
        return self._last

    def local_models(self, solved: Solved) -> tuple[list[TermModel], Matrix]:
        """Return each term's quadratic model, and XᵀX over the same sampled rows."""
        is_precise = solved.cost < _DOUBLE_PRECISION_BELOW
        count = len(solved.chains[0].values)
        energy_penalty = float((_RIDGE + self._tap_prior) @ solved.weights[:-1] ** 2)

        def one(index: int) -> tuple[TermModel, Matrix]:
            derivatives = self.terms[index].derivatives(
                solved.chains[index], solved.responses[index], solved.weights, energy_penalty
            )
            gram = _gram(derivatives.rows, is_precise)
            model = TermModel(gram[:count, :count].copy(), gram[count:, :count].copy(), derivatives.descent)
            return model, gram[count:, count:].copy()

        models, grams = zip(*self._budget.map(one, range(len(self.terms))), strict=True)
        self._budget.charge(differentiating_s(solved.chains[0], self._samples, self.window.taps))
        return list(models), self._with_ridge(np.sum(grams, axis=0), _RIDGE if is_precise else _SINGLE_PRECISION_RIDGE)

    def complete(self, chain: Series, solved: Solved) -> Series:
        """Return the chain followed by the solved FIR and offset."""
        fir = Fir.fixed(solved.weights[:-1], self.window.lookahead)
        return chain.with_parts(fir=fir, offset=Offset(solved.weights[-1:]))

    def _with_ridge(self, gram: Matrix, share: float) -> Matrix:
        held = 0 if self.window.has_offset else 1e9 * gram[-1, -1]
        return np.asarray(gram + np.diag(np.append((share + self._tap_prior) * gram[0, 0] + TINY, held)))


def without_fir(cost: float, whole: TermModel, gram: Matrix) -> Linearised:
    """Project out of the curvature whatever the FIR can compensate for (Kaufman, 1975)."""
    if not (np.isfinite(gram).all() and np.isfinite(whole.shared).all()):
        return Linearised(cost, np.full_like(whole.curvature, np.nan), whole.descent)
    return Linearised(cost, whole.curvature - whole.shared.T @ np.linalg.solve(gram, whole.shared), whole.descent)


class ProjectedCost(Projection):
    """The `Objective` of a single chain over all the terms, multiplied by the regulariser's factor."""

    def __init__(self, terms: Sequence[Term], window: Window, budget: Budget, regulariser: Regulariser | None = None):
        self._regulariser = regulariser or Regulariser()
        super().__init__(terms, window, budget, self._regulariser.tap_prior(window.taps, window.lookahead))

    def within(self, budget: Budget) -> "ProjectedCost":
        """Return the same cost with another budget, for use on another thread."""
        return ProjectedCost(self.terms, self.window, budget, self._regulariser)

    def with_terms(self, more: Sequence[Term]) -> "ProjectedCost":
        """Return the same cost with further terms added."""
        return ProjectedCost([*self.terms, *more], self.window, self._budget, self._regulariser)

    def solved(self, chain: Block) -> Solved:
        """Return the optimal FIR and the unregularised cost for a chain."""
        assert isinstance(chain, Series)
        return self.solve([chain] * len(self.terms))

    def __call__(self, block: Block) -> float:
        return self.solved(block).cost * self._regulariser.factor(block)

    def model(self, chain: Series) -> Series:
        """Return the chain followed by its optimal FIR and offset."""
        return self.complete(chain, self.solved(chain))

    def best_window(self, chain: Block, windows: list[Window], small_esr: float, penalty_per_tap: float) -> Window:
        """Return the window with the lowest error, once its length and its lookahead are penalised.

        The last window is this cost's own, and must contain the others. Errors under `small_esr` hardly count.
        """
        solved = self.solved(chain)
        cross = solved.gram @ solved.weights
        energy = sum(response.energy for response in solved.responses)

        def penalised_error(window: Window) -> float:
            start = windows[-1].lookahead - window.lookahead
            kept = np.r_[start : start + window.taps, -1]
            explained = cross[kept] @ np.linalg.solve(solved.gram[np.ix_(kept, kept)], cross[kept])
            penalty = _PENALTY_PER_LOOKAHEAD * window.lookahead + penalty_per_tap * window.taps
            return (max(1e-15, energy - float(explained)) + small_esr) * (1 + penalty)

        return min(windows, key=penalised_error)

    def linearise(self, block: Block) -> Linearised:
        solved = self.solved(block)
        terms, gram = self.local_models(solved)
        whole = TermModel(
            np.sum([term.curvature for term in terms], axis=0),
            np.sum([term.shared for term in terms], axis=0),
            np.sum([term.descent for term in terms], axis=0),
        )
        return self._regulariser.applied_to(without_fir(solved.cost, whole, gram), block)


def _is_same(one: Series, other: Series) -> bool:
    return np.array_equal(one.values, other.values) and _factors(one) == _factors(other)


def _factors(chain: Series) -> list[int]:
    return [part.factor for part in chain.parts.values() if isinstance(part, Oversampled)]


def _gram(rows: Matrix, is_precise: bool) -> Matrix:
    total = np.zeros((rows.shape[1], rows.shape[1]))
    with np.errstate(all="ignore"):
        for some in pieces(rows, _ROWS_PER_SUM):
            some = some.astype(float) if is_precise else some
            total += some.T @ some
    return total
