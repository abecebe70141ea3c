"""Fits a grid of knob settings with one structure, and joins the fits into one model."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labd.dsp.arrays import Matrix, Vector
from labd.dsp.recording import Recording
from labd.dsp.signals import peak
from labd.errors import LabError
from labd.models.blocks.block import Block, Series
from labd.models.budget import Budget
from labd.models.cascade.projection import ProjectedCost
from labd.models.cascade.search import Search
from labd.models.cascade.structure import guarded, without_offset
from labd.models.costs import Cost
from labd.models.data_split import DataSplit
from labd.models.knobs import Axis, KnobTable, as_row, from_row
from labd.models.model import Model
from labd.models.optimise import optimise
from labd.models.solver import Linearised

Setting = tuple[float, ...]
Loader = Callable[[], Recording]
FIRST_FIT_S = 25.0
EACH_FURTHER_S = 6.0
_TAPERS = (0.0, 1.0, 3.0, 10.0, 30.0, -0.5, -0.75, -0.9)
_DEGREES = (1, 2, 3)
# A step of 1 in any value must cut the first fit's error by this share.
_TETHER = 0.3
_LEAST_TETHER = 3e-5


@dataclass
class _Tethered:
    """A cost plus a pull towards `home`. Many values can stand in for each other; left free, they would wander
    from one setting to the next, and nothing in between would fit."""

    cost: ProjectedCost
    home: Vector
    strength: float

    def __call__(self, block: Block) -> float:
        return self.cost(block) + self.strength * float(np.sum((block.values - self.home) ** 2))

    def linearise(self, block: Block) -> Linearised:
        free = self.cost.linearise(block)
        pull = self.strength * (self.home - block.values)
        return Linearised(self(block), free.curvature + self.strength * np.eye(len(pull)), free.descent + pull)


def join(names: list[str], recordings: dict[Setting, Loader], budget: Budget) -> Model:
    """Fits the middle setting in full, and each other one from its neighbour, and interpolates between them.

    Parameters
    ----------
    names
        The knobs that the model is to take.
    recordings
        For each setting of a full grid, in the order of `names`, a function that loads its recording. They are loaded
        one at a time, so a large sweep needs no more memory than one fit.
    """
    grid = [sorted({setting[axis] for setting in recordings}) for axis in range(len(names))]
    _require_full_grid(names, grid, recordings)
    shape = tuple(map(len, grid))
    middle = tuple(count // 2 for count in shape)
    peaks: list[tuple[float, float]] = []

    def load(index: tuple[int, ...]) -> Recording:
        recording = recordings[tuple(axis[step] for axis, step in zip(grid, index, strict=True))]()
        peaks.append((peak(recording.playing.dry), peak(recording.playing.wet)))
        return recording

    with budget.share(FIRST_FIT_S / (FIRST_FIT_S + EACH_FURTHER_S * (len(recordings) - 1))):
        search = Search(load(middle), budget)
        template = search.run(with_tail=False)
    bare = Series.of({name: part for name, part in template.parts.items() if name not in ("fir", "offset")})
    strength = max(_LEAST_TETHER, _TETHER * search.validation(template))
    rows = np.zeros((*shape, len(as_row(template))))
    rows[middle] = as_row(without_offset(template))
    done = {middle}
    outwards = sorted(np.ndindex(*shape), key=lambda index: np.abs(np.subtract(index, middle)).sum())
    for index in outwards[1:]:
        label = " ".join(f"{name}={axis[step]:g}" for name, axis, step in zip(names, grid, index, strict=True))
        with budget.step(label, 0.9 / (len(outwards) - len(done))):
            recording = load(index)
            if recording.sample_rate != search.rate:
                raise LabError(f"The capture at {label} has another sample rate. Measure all settings at one rate.")
            cost = search.cost(DataSplit(recording.playing, search.rate).training(4))
            home = np.clip(_predict(rows, index, middle)[: len(bare.values)], *bare.bounds())
            fitted = optimise(bare.with_values(home), _Tethered(cost, home, strength), budget, tolerance=4e-3)
            rows[index] = as_row(without_offset(cost.complete(fitted)))
        done.add(index)
    with budget.step("knob tapers") as step:
        axes = {}
        for number, name in enumerate(names):
            plain = Axis(np.array(grid[number], float), grid[number][middle[number]])
            line = [(*middle[:number], step, *middle[number + 1 :]) for step in range(shape[number])]
            loaders = [functools.partial(load, index) for index in line]
            axes[name], error = _best_axis(plain, template, rows[tuple(np.transpose(line))], loaders, budget)
            step.cost = max(step.cost, error)
    return Model(
        "cascade",
        search.rate,
        guarded(without_offset(template), *map(float, np.max(peaks, axis=0))),
        KnobTable(axes, rows),
    )


def _require_full_grid(names: list[str], grid: list[list[float]], recordings: dict[Setting, Loader]) -> None:
    for name, positions in zip(names, grid, strict=True):
        if len(positions) < 2:
            raise LabError(f"There is a capture at only one position of '{name}'. Measure with --sweep {name}=...")
    for setting in itertools.product(*grid):
        if setting not in recordings:
            knobs = " ".join(f"--knob {name}={value:g}" for name, value in zip(names, setting, strict=True))
            raise LabError(f"The settings are not a full grid. Measure the missing ones, such as {knobs}.")


def _predict(rows: Matrix, index: tuple[int, ...], middle: tuple[int, ...]) -> Vector:
    """From the neighbour nearer the middle or, off the axes, from the three that complete a parallelogram."""
    inward = np.diag(np.sign(np.subtract(middle, index)))
    first, *others = [step for step in inward if step.any()]
    if not others:
        return np.asarray(rows[tuple(index + first)])
    return np.asarray(
        rows[tuple(index + first)] + rows[tuple(index + others[0])] - rows[tuple(index + first + others[0])]
    )


def _best_axis(
    plain: Axis, template: Block, rows: Matrix, loaders: Sequence[Loader], budget: Budget
) -> tuple[Axis, float]:
    """The taper and degree that best predict each inner setting from the others, and the worst ESR with them."""
    inner = range(1, len(rows) - 1)
    if not inner:
        return plain, 0.0
    choices = [replace(plain, taper=t, degree=d) for d in _DEGREES if d < len(rows) - 1 for t in _TAPERS]
    errors = []
    for left_out in inner[:: -(-len(inner) // 3)]:
        recording = loaders[left_out]()
        cost = Cost(DataSplit(recording.playing, recording.sample_rate).training(0.8), recording.sample_rate, budget)
        others = np.delete(plain.positions, left_out)
        kept = np.delete(rows, left_out, axis=0)
        weights = (replace(choice, positions=others).weights(plain.positions[left_out]) for choice in choices)
        errors.append([cost(from_row(template, weight @ kept)) for weight in weights])
    worst = np.max(errors, axis=0)
    best = choices[int(np.argmin(worst))]
    # With the setting that was left out back in, there is room for a curve where there was none.
    return replace(best, degree=2) if len(rows) == 3 else best, float(worst.min())
