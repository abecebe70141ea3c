"""A squared error in which the closing FIR is always the best one: Golub and Pereyra's variable projection.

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
        """With that many more taps before time zero."""
        return Window(self.taps + samples, self.lookahead + samples, self.has_offset)


@dataclass(frozen=True)
class Answer:
    """What a chain makes of a term's input, with XᵀX, Xᵀy and yᵀy."""

    output: np.ndarray
    gram: Matrix
    cross: Vector
    energy: float


@dataclass(frozen=True)
class Slopes:
    """`rows` is a sample of [J X] in single precision, and `descent` is the exact Jᵀr."""

    rows: Matrix
    descent: Vector


class Term(Protocol):
    """A part of the error.

    `weights` are the FIR's taps and then the offset. The taps' prior adds `energy_price` times the output's energy.
    """

    def answer(self, chain: Block) -> Answer: ...

    def slopes(self, chain: Block, answer: Answer, weights: Vector, energy_price: float) -> Slopes: ...


@dataclass(frozen=True)
class Solved:
    """Each term's chain and answer, the best `weights`, and their normal matrix."""

    chains: list[Series]
    answers: list[Answer]
    gram: Matrix
    weights: Vector
    cost: float


@dataclass(frozen=True)
class TermModel:
    """One term around its chain's values: JᵀJ, XᵀJ and Jᵀr."""

    curvature: Matrix
    shared: Matrix
    descent: Vector


class Projection:
    """Solves for the FIR behind a chain for each term. `tap_prior` adds `Σ tap_prior·tap²`, relative to XᵀX."""

    def __init__(self, terms: Sequence[Term], window: Window, budget: Budget, tap_prior: Vector | None = None) -> None:
        self.terms = terms
        self.window = window
        self._budget = budget
        self._tap_prior = np.zeros(window.taps) if tap_prior is None else tap_prior
        self._last: Solved | None = None

    def solve(self, chains: list[Series]) -> Solved:
        if self._last and all(map(_is_same, self._last.chains, chains)):
            return self._last
        answers = self._budget.map(lambda case: case[0].answer(case[1]), zip(self.terms, chains, strict=True))
        gram = self._with_ridge(np.asarray(sum(answer.gram for answer in answers)), _RIDGE)
        cross = np.asarray(sum(answer.cross for answer in answers))
        weights = np.zeros(len(cross))
        cost = np.inf
        if np.isfinite(gram).all():
            weights = np.linalg.solve(gram, cross)
            cost = max(1e-15, sum(answer.energy for answer in answers) - float(cross @ weights))
        self._last = Solved(chains, answers, gram, weights, cost)
        return self._last

    def local_models(self, solved: Solved) -> tuple[list[TermModel], Matrix]:
        """Each term's, and XᵀX over the same rows."""
        is_precise = solved.cost < _DOUBLE_PRECISION_BELOW
        count = len(solved.chains[0].values)
        energy_price = float((_RIDGE + self._tap_prior) @ solved.weights[:-1] ** 2)

        def one(index: int) -> tuple[TermModel, Matrix]:
            slopes = self.terms[index].slopes(solved.chains[index], solved.answers[index], solved.weights, energy_price)
            gram = _gram(slopes.rows, is_precise)
            model = TermModel(gram[:count, :count].copy(), gram[count:, :count].copy(), slopes.descent)
            return model, gram[count:, count:].copy()

        models, grams = zip(*self._budget.map(one, range(len(self.terms))), strict=True)
        return list(models), self._with_ridge(np.sum(grams, axis=0), _RIDGE if is_precise else _SINGLE_PRECISION_RIDGE)

    def complete(self, chain: Series, solved: Solved) -> Series:
        """The chain with its FIR and offset."""
        fir = Fir.fixed(solved.weights[:-1], self.window.lookahead)
        return chain.with_parts(fir=fir, offset=Offset(solved.weights[-1:]))

    def _with_ridge(self, gram: Matrix, share: float) -> Matrix:
        held = 0 if self.window.has_offset else 1e9 * gram[-1, -1]
        return np.asarray(gram + np.diag(np.append((share + self._tap_prior) * gram[0, 0] + TINY, held)))


def without_fir(cost: float, whole: TermModel, gram: Matrix) -> Linearised:
    """Takes whatever the FIR could do as well out of the step (Kaufman's approximation)."""
    if not (np.isfinite(gram).all() and np.isfinite(whole.shared).all()):
        return Linearised(cost, np.full_like(whole.curvature, np.nan), whole.descent)
    return Linearised(cost, whole.curvature - whole.shared.T @ np.linalg.solve(gram, whole.shared), whole.descent)


class ProjectedCost(Projection):
    """The `Objective` of one chain that answers all the terms."""

    def __init__(self, terms: Sequence[Term], window: Window, budget: Budget, regulariser: Regulariser | None = None):
        self._restraint = regulariser or Regulariser()
        super().__init__(terms, window, budget, self._restraint.tap_prior(window.taps, window.lookahead))

    def within(self, budget: Budget) -> "ProjectedCost":
        """The same cost, for use on another thread."""
        return ProjectedCost(self.terms, self.window, budget, self._restraint)

    def with_terms(self, more: Sequence[Term]) -> "ProjectedCost":
        return ProjectedCost([*self.terms, *more], self.window, self._budget, self._restraint)

    def solved(self, chain: Block) -> Solved:
        assert isinstance(chain, Series)
        return self.solve([chain] * len(self.terms))

    def __call__(self, block: Block) -> float:
        return self.solved(block).cost * self._restraint.factor(block)

    def model(self, chain: Series) -> Series:
        return self.complete(chain, self.solved(chain))

    def best_window(self, chain: Block, windows: list[Window], small_esr: float, penalty_per_tap: float) -> Window:
        """Return the window with the lowest error, once its length and its lookahead are penalised.

        The last window is this cost's own, and must contain the others. Errors under `small_esr` hardly count.
        """
        solved = self.solved(chain)
        cross = solved.gram @ solved.weights
        energy = sum(answer.energy for answer in solved.answers)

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
        return self._restraint.applied_to(without_fir(solved.cost, whole, gram), block)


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
