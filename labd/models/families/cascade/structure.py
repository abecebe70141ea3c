"""The shapes that a cascade can take: where a search starts, and how a stage is added.

A drive is the RMS of a saturator's input, where 1 is its knee.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from labd.dsp.arrays import Mask, Signal
from labd.dsp.signals import TINY, rms
from labd.models.blocks.block import Block, Composite, Series
from labd.models.blocks.drive import Drive
from labd.models.blocks.saturator import AntialiasedSaturator, Stage
from labd.models.blocks.sections import Filters
from labd.models.chains.resampled import Resampled

_TONE_STACK = Filters.flat(40, 200, 800, 4000)
OVERSAMPLING_LOOKAHEAD = 12
"""Oversampling adds this many samples: its filters' delay, and room for the FIR to undo their phase."""
_TONE = Filters.flat(120, 2500)


def stages_of(block: Block) -> list[Stage]:
    """Return the nonlinear stages within a block, in order."""
    if isinstance(block, Stage):
        return [block]
    parts = block.parts.values() if isinstance(block, Composite) else ()
    return [stage for part in parts for stage in stages_of(part)]


def chain_of(stages: list[Stage], tone: Block = _TONE) -> Series:
    """Return a chain of the stages, not yet oversampled, followed by the tone filters."""
    drive = Drive.of({f"stage{number}": stage for number, stage in enumerate(stages, start=1)}, factor=1)
    return Series.of({"drive": drive, "tone": tone})


def has_drive(chain: Block) -> TypeGuard[Series]:
    """Return whether the chain is a cascade of anti-aliased stages. Those of the first release are not."""
    return isinstance(chain, Series) and isinstance(chain.parts.get("drive"), Drive)


def needed_lookahead(chain: Block) -> int:
    """Return the samples of lookahead that any model needs to match this one, not counting any resampling's."""
    if isinstance(chain, Series | Resampled) and not has_drive(chain):
        return sum(map(needed_lookahead, chain.parts.values()))
    return chain.latency_samples - OVERSAMPLING_LOOKAHEAD * has_drive(chain)


def _drive_of(chain: Series) -> Drive:
    drive = chain.parts["drive"]
    assert isinstance(drive, Drive)
    return drive


def with_factor(chain: Series, factor: int) -> Series:
    """Return the chain oversampled by `factor`. It sounds nearly the same, since its values are analogue ones."""
    return chain.with_parts(drive=replace(_drive_of(chain), factor=factor))


def _with_stages(chain: Series, stages: list[Stage]) -> Series:
    drive = _drive_of(chain)
    return chain.with_parts(drive=drive.with_parts(**dict(zip(drive.parts, stages, strict=False))))


def _stage(filters: Block, gain: float, level: float = 1.0, **others: float) -> Stage:
    saturator = AntialiasedSaturator.plain().with_named_values(
        log_gain=math.log(gain), log_level=math.log(level), **others
    )
    return Stage.of({"bypass": Series.of({}), "filters": filters, "saturator": saturator})


def with_all_filters(chain: Series) -> Series:
    """Add the flat filters that a start omits for speed: two in each dry path, and two more at the end."""
    stages = [
        stage if len(stage.parts["bypass"].values) else stage.with_parts(bypass=Filters.flat(200, 3000))
        for stage in stages_of(chain)
    ]
    return _with_stages(chain, stages).with_parts(tone=_lengthened(chain.parts["tone"], 20, 600))


def _lengthened(filters: Block, *frequencies_hz: float) -> Block:
    """Append flat filters at these frequencies, unless there are more than two filters already."""
    if len(filters.values) > len(_TONE.values):
        return filters
    return Filters(np.concatenate([filters.values, Filters.flat(*frequencies_hz).values]))


def _thin(corner_hz: float, treble: float = 1.0) -> Filters:
    return Filters.flat(corner_hz, 4000).with_named_values(low1=0.1, band1=0.5, high2=treble)


def simple_starts(dry: Signal) -> list[Series]:
    """Return four one-stage chains, from nearly clean to high gain for the input `dry`."""
    level = rms(dry) + TINY
    choices = ((0.3, Filters.flat(150, 2500)), (2, Filters.flat(150, 2500)), (2, _thin(500)), (10, _thin(500)))
    return [chain_of([_stage(filters, drive / level)]) for drive, filters in choices]


def spread_starts(single: Series, dry: Signal, rate: int, random: np.random.Generator) -> Iterator[Series]:
    """Yield random chains, without end, that spread a fitted one-stage chain's gain over two or three stages.

    They keep its filters, which set where the signal crosses zero. Most are biased: from a symmetric start, a
    cold-biased amplifier is not found.
    """
    (stage,) = stages_of(single)
    filters = stage.parts["filters"]
    level = rms(filters.process(dry, rate)) + TINY
    whole_drive = level * math.exp(stage.parts["saturator"].named()["log_gain"])
    for depth in itertools.cycle((3, 3, 3, 2)):
        first_drive = min(whole_drive, math.exp(random.uniform(-1, 1)))
        stages = [_stage(filters, first_drive / level, bias=random.choice([-0.7, 0, 0.7]))]
        for _ in range(depth - 1):
            coupling = Filters.flat(np.exp(random.uniform(np.log(20), np.log(300))), 5000).with_named_values(low1=0.1)
            drive = (whole_drive / first_drive) ** (1 / (depth - 1)) * math.exp(random.uniform(0, 1))
            stages.append(_stage(coupling, drive, bias=random.choice([-1, 0, 1])))
        yield chain_of(stages, single.parts["tone"])


def deepened(chain: Series, dry: Signal, rate: int, random: np.random.Generator) -> Iterator[Series]:
    """Yield the chain with one more stage that changes little: last, first, between, and as a parallel branch."""
    stages = stages_of(chain)
    levels = [rms(dry) + TINY]
    for depth in range(1, len(stages) + 1):
        levels.append(rms(chain_of(stages[:depth]).process(dry, rate)) + TINY)

    def inserted(position: int, drive: float, parallel: bool = False) -> Series:
        filters = Filters.flat(*np.exp(random.uniform(np.log([60, 1000]), np.log([500, 5000]))))
        gain = drive / levels[position]
        if parallel:
            stage = _stage(
                filters.with_named_values(low1=0.1), gain, 0.02 * levels[position], dry=1, bias=random.uniform(-1, 1)
            )
        else:
            stage = _stage(filters, gain, math.sqrt(1 + drive**2) / gain)
        return with_all_filters(chain_of([*stages[:position], stage, *stages[position:]], chain.parts["tone"]))

    if len(stages) < 3:
        yield inserted(len(stages), 0.5)
    yield inserted(0, 0.3)
    if len(stages) > 1:
        yield inserted(int(random.integers(1, len(stages))), 0.6)
    yield inserted(int(random.integers(len(stages) + 1)), 2.0, parallel=True)


def widened(chain: Series) -> Series:
    """Add two flat filters to each of the first two stages. At high gain, those set the timing of every edge."""
    stages = stages_of(chain)[:2]
    return _with_stages(chain, [one.with_parts(filters=_lengthened(one.parts["filters"], 700, 7000)) for one in stages])


def with_tone_stack(chain: Series) -> tuple[Series, Mask]:
    """Append four flat filters, and return the chain with the mask of `tone_stack_mixes`.

    A passive tone stack's response is nearly a sum of what each knob does, as it is for mixes over fixed poles.
    """
    longer = chain.with_parts(tone=Filters(np.concatenate([chain.parts["tone"].values, _TONE_STACK.values])))
    return longer, tone_stack_mixes(longer)


def tone_stack_mixes(chain: Series) -> Mask:
    """Mark the values of the chain's `solver_part` that are the mixes of its tone stack, if it has one."""
    is_mix = np.array([not name.startswith("log_") for name in _TONE_STACK.limits()])
    return np.pad(is_mix, (len(solver_part(chain).values) - len(is_mix), 0))


def solver_part(model: Series) -> Series:
    """Return the part of a model that the solver fits, without its limiters, FIR and offset."""
    return Series.of({name: model.parts[name] for name in ("drive", "tone")})
