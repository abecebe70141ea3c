"""The cascade's stages at a multiple of the sample rate.

Each stage waits for its own feedback at every sample, which leaves most of a core idle. So for rendering, the stages
run side by side in SIMD lanes, each a chunk behind the one that feeds it.
"""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from labd.dsp.arrays import Matrix, Signal
from labd.dsp.compiled import inlined, kernel
from labd.dsp.spectra import minimum_phase
from labd.models.blocks import saturator_equations as eq
from labd.models.blocks.block import Stream
from labd.models.blocks.oversampled import Oversampled
from labd.models.blocks.saturator import AntialiasedSaturator, Stage
from labd.models.blocks.sections import Sections, direct_form
from labd.models.blocks.simd import DOUBLE_WIDTH, load, store

MOST_STAGES = DOUBLE_WIDTH
_TAPS_PER_PHASE = 36
_CHUNK = 128
# A stage's coefficients and state are each a row for the saturator, one for the bypass, and the rest for its filters.
_SATURATOR, _BYPASS, _FILTERS = range(3)
_SIGNAL, _DRY = range(2)


@functools.cache
def quick_resampling_filter(factor: int) -> Signal:
    """Return a minimum-phase low-pass with 3 samples of delay: flat to 0.38 of the base rate, -70 dB from 0.5."""
    offsets = np.arange(_TAPS_PER_PHASE * factor + 1) / factor - _TAPS_PER_PHASE / 2
    size = 256 * len(offsets)
    gains = np.abs(np.fft.rfft(np.sinc(0.88 * offsets) * np.kaiser(len(offsets), 6.8), size))
    taps = minimum_phase(gains / gains[0] + 1e-5)[: len(offsets)]
    return np.asarray(taps / taps.sum())


@dataclass(frozen=True, eq=False)
class Drive(Oversampled):
    """Up to four `Stage`s with anti-aliased saturators. A FIR after it makes up for its few samples of delay."""

    kind: ClassVar[str] = "drive"

    @property
    def latency_samples(self) -> int:
        return 0

    def resampling_taps(self) -> Signal:
        return quick_resampling_filter(self.factor)

    def inner_stream(self, fast_rate: int, first_lane: int | None) -> Stream:
        if first_lane is not None:
            return super().inner_stream(fast_rate, first_lane)
        coefficients, at_rest = _side_by_side(self, fast_rate)
        state = at_rest.copy()

        def process(signal: Signal, _: object) -> Signal:
            output = np.empty(len(signal))
            whole = len(signal) // _CHUNK * _CHUNK
            for part, size in ((slice(whole), _CHUNK), (slice(whole, None), len(signal) - whole)):
                if len(signal[part]):
                    _render(signal[part], size, len(self.parts), coefficients, state, output[part])
            return output

        return process


@functools.lru_cache(maxsize=64)
def _side_by_side(drive: Drive, rate: int) -> tuple[Matrix, Matrix]:
    """Return the coefficients and the state at rest, as (rows, numbers, stages). A filter row holds two biquads."""
    stages = [[stage.parts[name] for name in ("saturator", "bypass", "filters")] for stage in _stages(drive)]
    rows = _FILTERS + max(-(-len(filters.values) // 10) for _, _, filters in stages)
    coefficients = np.zeros((rows, eq.COUNT, MOST_STAGES))
    coefficients[_BYPASS:, [0, 5]] = 1
    state = np.zeros((rows, 8, MOST_STAGES))
    state[_SATURATOR, 4] = 1
    for lane, (saturator, bypass, filters) in enumerate(stages):
        assert isinstance(saturator, AntialiasedSaturator)
        coefficients[_SATURATOR, :, lane] = saturator.coefficients(rate)
        state[_SATURATOR, :, lane] = saturator.state_at_rest()
        for first_row, sections in ((_BYPASS, bypass), (_FILTERS, filters)):
            biquads = direct_form(sections.coefficients(rate)) if isinstance(sections, Sections) else np.zeros((0, 5))
            assert first_row == _FILTERS or len(biquads) <= 2
            for index, biquad in enumerate(biquads):
                coefficients[first_row + index // 2, 5 * (index % 2) :, lane][:5] = biquad
    return coefficients, state


def _stages(drive: Drive) -> list[Stage]:
    return [part for part in drive.parts.values() if isinstance(part, Stage)]


@kernel
def _render(signal: Signal, size: int, stages: int, c: Matrix, state: Matrix, output: Signal) -> None:
    """Render the stages into `output` in chunks of `size`. A lane with no chunk to work on has its state restored."""
    chunks = len(signal) // size
    work = np.zeros((2, size, MOST_STAGES))
    for step in range(chunks + stages - 1):
        for n in range(size):
            for lane in range(MOST_STAGES - 1, 0, -1):
                work[_SIGNAL, n, lane] = work[_SIGNAL, n, lane - 1]
            work[_SIGNAL, n, 0] = signal[min(step, chunks - 1) * size + n]
        is_full = stages - 1 <= step < chunks
        saved = state if is_full else state.copy()
        _filter(c, state, _BYPASS, work, _DRY)
        for row in range(_FILTERS, len(c)):
            _filter(c, state, row, work, _SIGNAL)
        _saturate(c, state, work)
        for lane in range(0 if is_full else stages):
            if not 0 <= step - lane < chunks:
                state[:, :, lane] = saved[:, :, lane]
        for n in range(size if step >= stages - 1 else 0):
            output[(step - stages + 1) * size + n] = work[_SIGNAL, n, stages - 1]


@inlined
def _five(array: Matrix, row: int, first: int) -> tuple[Any, ...]:
    return (
        *(load(array, row, first), load(array, row, first + 1), load(array, row, first + 2)),
        *(load(array, row, first + 3), load(array, row, first + 4)),
    )


@inlined
def _filter(c: Matrix, state: Matrix, row: int, work: Matrix, destination: int) -> None:
    b0, b1, b2, a1, a2 = _five(c, row, 0)
    d0, d1, d2, c1, c2 = _five(c, row, 5)
    x1, x2, y1, y2, z1 = _five(state, row, 0)
    z2 = load(state, row, 5)
    for n in range(work.shape[1]):
        x = load(work, _SIGNAL, n)
        y = 1e-30 + b0 * x + b1 * x1 + b2 * x2 - a2 * y2 - a1 * y1
        z = 1e-30 + d2 * y2 + d1 * y1 + d0 * y - c2 * z2 - c1 * z1
        store(work, destination, n, z)
        x1, x2, y1, y2, z1, z2 = x, x1, y, y1, z, z1
    for index, lanes in enumerate((x1, x2, y1, y2, z1, z2)):
        store(state, row, index, lanes)


@inlined
def _saturate(c: Matrix, state: Matrix, work: Matrix) -> None:
    before_curve = (*_five(c, _SATURATOR, 0), *_five(c, _SATURATOR, 5), load(c, _SATURATOR, 10))
    weights = (*_five(c, _SATURATOR, eq.CURVE), *_five(c, _SATURATOR, eq.CURVE + 5))
    after_curve = _five(c, _SATURATOR, eq.CURVE_REST)
    sag, half_dry = load(c, _SATURATOR, eq.SAG), 0.5 * load(c, _SATURATOR, eq.DRY)
    loop = _five(state, _SATURATOR, 0)
    last = eq.point(loop[3], loop[4])
    p, m, last_dry = load(state, _SATURATOR, 5), load(state, _SATURATOR, 6), load(state, _SATURATOR, 7)
    for n in range(work.shape[1]):
        loop = eq.close_loop(load(work, _SIGNAL, n), before_curve, loop, True)
        now = eq.point(loop[3], loop[4])
        shaped, conduction = eq.mix(eq.mean_terms(now, last), weights, True)
        p, m = eq.follow_curve(shaped, conduction, after_curve, p, m)
        dry = load(work, _DRY, n)
        store(work, _SIGNAL, n, eq.add_dry(p, m, sag, half_dry, dry + last_dry))
        last, last_dry = now, dry
    for index, lanes in enumerate((*loop, p, m, last_dry)):
        store(state, _SATURATOR, index, lanes)
