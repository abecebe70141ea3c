"""The waveform error of a chain whose closing FIR is always the best one: variable projection.

The error and its gradient are exact, over every sample. The curvature only shapes the step, so it is summed over
a spread of samples, which is most of the saving.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from labd.dsp.arrays import Indices, Mask, Matrix, Signal, Tangents, Vector
from labd.dsp.compiled import kernel, summing_kernel
from labd.dsp.signals import TINY, advance, convolve
from labd.models.blocks.block import Block, Series
from labd.models.blocks.fir import Fir, filter_lanes
from labd.models.blocks.simd import WIDTH, blank, groups_for, load, store
from labd.models.blocks.static import Offset
from labd.models.budget import Budget
from labd.models.data_split import Excerpt
from labd.models.solver import Linearised

_PIECE = 4096
_SPLICED_SAMPLES = 200_000
_RIDGE = 1e-9
_ROWS_PER_SUM = 1024


@dataclass(frozen=True)
class Window:
    """The closing FIR's length, and how many of its taps come before time zero."""

    taps: int
    lookahead: int


@dataclass(frozen=True)
class _SplicedAudio:
    """Excerpts end to end. The output is compared with `target` within `spans`; `rows` sample those."""

    dry: Signal
    target: Signal
    spans: Indices
    scored: Mask
    rows: Indices
    row_scales: Matrix


def _splice(excerpts: list[Excerpt], window: Window, share: float) -> _SplicedAudio:
    inputs = [np.zeros(window.taps + 1), *(excerpt.input(window.lookahead) for excerpt in excerpts)]
    stops = np.cumsum([len(piece) for piece in inputs])[1:]
    spans = np.column_stack([stops - [len(excerpt.target) for excerpt in excerpts], stops])
    target = np.zeros(stops[-1])
    scored = np.zeros(stops[-1], bool)
    for excerpt, (start, stop) in zip(excerpts, spans, strict=True):
        target[start:stop] = excerpt.target
        scored[start:stop] = True
    # A clipped waveform depends on the values mostly at its edges, so those are sampled more, and weigh less.
    steepness = np.abs(np.gradient(target))
    chance = (0.5 + steepness / (steepness[scored].mean() + TINY)) * scored
    chance = np.minimum(1, chance * share * scored.sum() / chance.sum())
    rows = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
    return _SplicedAudio(np.concatenate(inputs), target, spans, scored, rows, chance[rows, None] ** -0.5)


@dataclass(frozen=True)
class _Solved:
    """`weights` are the taps and then the offset, and `gram` is their normal matrix."""

    block: Block
    outputs: list[Signal]
    gram: Matrix
    weights: Signal
    cost: float


class ProjectedCost:
    """Like `Cost`, for the block in front of the FIR. The solver never sees the taps or the output's offset.

    With X the block's output at each lag and a column of ones, and y the target, the cost is
    `1 - yᵀX·(XᵀX)⁻¹·Xᵀy / yᵀy` (Golub and Pereyra's variable projection).

    Parameters
    ----------
    excerpts
        The audio to compare, at `rate` Hz.
    window
        The FIR's length and lookahead, in samples.
    rows
        Over about how many samples the curvature is summed.
    """

    def __init__(self, excerpts: list[Excerpt], rate: int, budget: Budget, window: Window, rows: int) -> None:
        self.window = window
        self._rate = rate
        self._budget = budget
        samples = sum(len(excerpt.target) for excerpt in excerpts)
        groups: list[list[Excerpt]] = [[] for _ in range(min(len(excerpts), 2 * -(-samples // (2 * _SPLICED_SAMPLES))))]
        for excerpt in sorted(excerpts, key=lambda e: -len(e.target)):
            min(groups, key=lambda spliced: sum(len(e.target) + e.lead_in for e in spliced)).append(excerpt)
        self._spliced = [_splice(spliced, window, rows / samples) for spliced in groups]
        self._energy = sum(float(spliced.target @ spliced.target) for spliced in self._spliced) + TINY
        self._last: _Solved | None = None

    def _solve(self, block: Block) -> _Solved:
        if self._last and np.array_equal(self._last.block.values, block.values):
            return self._last

        def sums(spliced: _SplicedAudio) -> tuple[Signal, Signal, Signal]:
            output = block.process(spliced.dry, self._rate)
            return output, *_normal_equations(output, spliced.target, spliced.spans, self.window.taps)

        outputs, grams, crosses = zip(*self._budget.map(sums, self._spliced), strict=True)
        gram = np.sum(grams, axis=0)
        cross = np.sum(crosses, axis=0)
        weights = np.zeros(len(cross))
        cost = np.inf
        if np.isfinite(gram).all():
            weights = np.linalg.solve(_with_ridge(gram, _RIDGE), cross)
            cost = max(1e-15, 1 - float(cross @ weights) / self._energy)
        self._last = _Solved(block, list(outputs), gram, weights, cost)
        return self._last

    def __call__(self, block: Block) -> float:
        return self._solve(block).cost

    def complete(self, block: Series) -> Series:
        """The block with its FIR and offset."""
        weights = self._solve(block).weights
        return block.with_parts(fir=Fir.fixed(weights[:-1], self.window.lookahead), offset=Offset(weights[-1:]))

    def narrowed(self, block: Block, windows: list[Window]) -> dict[Window, float]:
        """The cost with each of some windows that lie within this one."""
        solved = self._solve(block)
        gram = _with_ridge(solved.gram, _RIDGE)
        cross = gram @ solved.weights
        errors = {}
        for window in windows:
            start = self.window.lookahead - window.lookahead
            kept = np.r_[start : start + window.taps, -1]
            explained = cross[kept] @ np.linalg.solve(gram[np.ix_(kept, kept)], cross[kept])
            errors[window] = max(1e-15, 1 - float(explained) / self._energy)
        return errors

    def linearise(self, block: Block) -> Linearised:
        solved = self._solve(block)
        count = len(block.values)
        sums = self._budget.map(lambda case: self._sums(solved, *case), zip(self._spliced, solved.outputs, strict=True))
        joint, descent = (np.sum(terms, axis=0) for terms in zip(*sums, strict=True))
        curvature = joint[:count, :count]
        shared = joint[count:, :count]
        if np.isfinite(joint).all():
            # Whatever the FIR could do as well is taken out of the step (Kaufman's approximation).
            gram = _with_ridge(joint[count:, count:], _RIDGE if _needs_double(solved) else 1e-4)
            curvature = curvature - shared.T @ np.linalg.solve(gram, shared)
        return Linearised(solved.cost, curvature / self._energy, descent / self._energy)

    def _sums(self, solved: _Solved, spliced: _SplicedAudio, output: Signal) -> tuple[Matrix, Vector]:
        """[J X]ᵀ[J X] and Jᵀr, where X holds the FIR's inputs. The whole Jacobian never exists."""
        taps = solved.weights[:-1]
        count = len(solved.block.values)
        memory = len(taps) - 1
        groups = groups_for(count)
        single_taps = taps.astype(np.float32)
        residual = (spliced.target - convolve(output, taps)[: len(output)] - solved.weights[-1]) * spliced.scored
        # Filtering the residual backwards spares filtering every lane forwards.
        pulled_back = convolve(residual, taps[::-1])[memory:]
        recent = sliding_window_view(output, len(taps))[:, ::-1]
        stream = solved.block.stream(self._rate, 0)
        lanes = blank(groups, memory + _PIECE)
        descent = np.zeros(groups * WIDTH)
        joint = _Gram(count + len(taps) + 1, float if _needs_double(solved) else np.float32)
        edges = np.searchsorted(spliced.rows, np.arange(0, len(spliced.dry) + _PIECE, _PIECE))
        for index, start in enumerate(range(0, len(spliced.dry), _PIECE)):
            lanes[:, :memory] = lanes[:, _PIECE:]
            lanes[:, memory:] = 0
            stream(advance(spliced.dry, start, _PIECE), lanes[:, memory:])
            descent += _weighted_sum(lanes[:, memory:], advance(pulled_back, start, _PIECE)).ravel()
            rows, scales = (part[edges[index] : edges[index + 1]] for part in (spliced.rows, spliced.row_scales))
            filtered = np.empty((len(rows), groups, WIDTH), np.float32)
            filter_lanes(lanes, rows - start + memory, single_taps, filtered.transpose(1, 0, 2))
            room = joint.room(len(rows))
            room[:, :count] = filtered.reshape(-1, groups * WIDTH)[:, :count]
            room[:, count:-1] = recent[rows - memory]
            room[:, -1] = 1
            room *= scales.astype(room.dtype)
        return joint.total(), descent[:count]


def _needs_double(solved: _Solved) -> bool:
    """Close to the noise floor, the directions that still gain are those that single precision loses."""
    return solved.cost < 1e-3


class _Gram:
    """Sums AᵀA over rows that arrive a few at a time."""

    def __init__(self, columns: int, dtype: type) -> None:
        self._rows: Signal = np.empty((_ROWS_PER_SUM + _PIECE, columns), dtype)
        self._sum = np.zeros((columns, columns))
        self._used = 0

    def room(self, count: int) -> Matrix:
        if self._used >= _ROWS_PER_SUM:
            self.total()
        self._used += count
        return self._rows[self._used - count : self._used]

    def total(self) -> Matrix:
        with np.errstate(all="ignore"):
            self._sum += self._rows[: self._used].T @ self._rows[: self._used]
        self._used = 0
        return self._sum


def _with_ridge(gram: Matrix, share: float) -> Matrix:
    return np.asarray(gram + np.diag(np.append(np.full(len(gram) - 1, share * gram[0, 0] + TINY), 0)))


@kernel
def _weighted_sum(lanes: Tangents, weights: Signal) -> Tangents:
    sums = np.zeros((lanes.shape[0], 1, WIDTH), np.float32)
    for group in range(lanes.shape[0]):
        even = odd = load(sums, group, 0)
        for n in range(0, len(weights), 2):
            even = even + load(lanes, group, n) * weights[n]
            odd = odd + load(lanes, group, n + 1) * weights[n + 1]
        store(sums, group, 0, even + odd)
    return sums


@summing_kernel
def _normal_equations(signal: Signal, target: Signal, spans: Indices, taps: int) -> tuple[Matrix, Vector]:
    """For the taps and the offset. Each diagonal of the matrix follows from its first entry and the spans' edges."""
    gram = np.zeros((taps + 1, taps + 1))
    cross = np.zeros(taps + 1)
    for first, last in spans:
        for start in range(first, last, 1024):
            stop = min(last, start + 1024)
            now = signal[start:stop]
            wanted = target[start:stop]
            for lag in range(taps):
                earlier = signal[start - lag : stop - lag]
                own = shared = 0.0
                for n in range(stop - start):
                    own += earlier[n] * now[n]
                    shared += earlier[n] * wanted[n]
                gram[0, lag] += own
                cross[lag] += shared
        gram[0, taps] += signal[first:last].sum()
        gram[taps, taps] += last - first
        cross[taps] += target[first:last].sum()
    for i in range(1, taps):
        gram[i, i:taps] = gram[i - 1, i - 1 : taps - 1]
        gram[i, taps] = gram[i - 1, taps]
        for first, last in spans:
            for j in range(i, taps):
                gram[i, j] += signal[first - i] * signal[first - j] - signal[last - i] * signal[last - j]
            gram[i, taps] += signal[first - i] - signal[last - i]
    return gram + np.triu(gram, 1).T, cross
