"""The shapes that a cascade can take: where a search starts, and how a stage is added.

A drive is the RMS of a saturator's input, where 1 is its knee.
"""

import math
from collections.abc import Iterator

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.signals import TINY, rms
from labd.models.blocks.block import Block, Series
from labd.models.blocks.saturator import Saturator, Stage
from labd.models.blocks.sections import Filters
from labd.models.blocks.static import Limiter, Offset

_TONE = Filters.flat(120, 2500)


def stages_of(chain: Series) -> list[Block]:
    """The chain's nonlinear stages, in order."""
    return [part for part in chain.parts.values() if isinstance(part, Stage)]


def _chain(stages: list[Block], tone: Block = _TONE) -> Series:
    return Series.of({**{f"stage{number}": stage for number, stage in enumerate(stages, start=1)}, "tone": tone})


def _stage(filters: Filters, gain: float, level: float = 1.0, **others: float) -> Stage:
    saturator = Saturator.plain().with_named_values(log_gain=math.log(gain), log_level=math.log(level), **others)
    return Stage.of({"bypass": Series.of({}), "filters": filters, "saturator": saturator})


def with_all_filters(chain: Series) -> Series:
    """With the filters that a start goes without, to be quick: in each dry path, and more at the end. All are flat."""
    parts: dict[str, Block] = {
        name: part.with_parts(bypass=Filters.flat(200, 3000))
        for name, part in chain.parts.items()
        if isinstance(part, Stage) and not len(part.parts["bypass"].values)
    }
    if len(chain.parts["tone"].values) == len(_TONE.values):
        parts["tone"] = Filters(np.concatenate([chain.parts["tone"].values, Filters.flat(20, 600).values]))
    return chain.with_parts(**parts)


def _thin(corner_hz: float, treble: float = 1.0) -> Filters:
    return Filters.flat(corner_hz, 4000).with_named_values(low1=0.1, band1=0.5, high2=treble)


def simple_starts(dry: Signal) -> list[Series]:
    """One stage, from nearly clean to high gain."""
    level = rms(dry) + TINY
    choices = ((0.3, Filters.flat(150, 2500)), (2, Filters.flat(150, 2500)), (2, _thin(500)), (10, _thin(500)))
    return [_chain([_stage(filters, drive / level)]) for drive, filters in choices]


def random_starts(dry: Signal, random: np.random.Generator) -> Iterator[Series]:
    """Two or three driven stages. Most are biased: from a symmetric start, a cold-biased amplifier is not found."""
    level = rms(dry) + TINY
    while True:
        stages: list[Block] = []
        for index in range(random.choice([2, 3, 3])):
            drive = np.exp(random.uniform(0, 1.8)) / (1 if index else level)
            filters = _thin(np.exp(random.uniform(np.log(100), np.log(1500))), random.choice([1, 0.2]))
            stages.append(_stage(filters, drive, bias=random.choice([-1, 0, 1])))
        yield _chain(stages)


def deepened(chain: Series, dry: Signal, rate: int, random: np.random.Generator) -> Iterator[Series]:
    """The chain with one more stage that changes little: last, between, first, and as a parallel branch."""
    stages = stages_of(chain)
    levels = [rms(dry) + TINY]
    for stage in stages:
        dry = stage.process(dry, rate)
        levels.append(rms(dry) + TINY)

    def inserted(position: int, drive: float, parallel: bool = False) -> Series:
        filters = Filters.flat(*np.exp(random.uniform(np.log([60, 1000]), np.log([500, 5000]))))
        gain = drive / levels[position]
        if parallel:
            stage = _stage(
                filters.with_named_values(low1=0.1), gain, 0.02 * levels[position], dry=1, bias=random.uniform(-1, 1)
            )
        else:
            stage = _stage(filters, gain, math.sqrt(1 + drive**2) / gain)
        return with_all_filters(_chain([*stages[:position], stage, *stages[position:]], chain.parts["tone"]))

    if len(stages) < 3:
        yield inserted(len(stages), 0.5)
    yield inserted(0, 0.3)
    if len(stages) > 1:
        yield inserted(int(random.integers(1, len(stages))), 0.6)
    yield inserted(int(random.integers(len(stages) + 1)), 2.0, parallel=True)


def widened(chain: Series) -> Series:
    """With two more flat filters in each of the first two stages. At high gain, those set every edge's timing."""
    parts: dict[str, Block] = {
        name: part.with_parts(
            filters=Filters(np.concatenate([part.parts["filters"].values, Filters.flat(700, 7000).values]))
        )
        for name, part in list(chain.parts.items())[:2]
        if isinstance(part, Stage)
    }
    return chain.with_parts(**parts)


def without_offset(model: Series) -> Series:
    """Every other block gives silence for silence, so the offset that a fit finds is the recording's own DC."""
    return model.with_parts(offset=Offset(np.zeros(1)))


def guarded(model: Series, input_peak_volts: float, output_peak_volts: float) -> Series:
    """Between limiters that act from twice the peaks that the fit saw.

    Paths that cancel each other within those levels need not cancel beyond them.
    """
    first, last = (Limiter(np.zeros(0), 2 * volts) for volts in (input_peak_volts, output_peak_volts))
    return Series.of({"input_limiter": first, **model.parts, "output_limiter": last})
