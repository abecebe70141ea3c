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
from labd.models.blocks.simd import DOUBLE_WIDTH, aligned, load, shift_in, store

MOST_STAGES = DOUBLE_WIDTH
_TAPS_PER_PHASE = 36
_CHUNK = 128
_STATES = 8
# A stage's coefficients and state are each a row for the saturator, one for the bypass, and the rest for its filters.
_SATURATOR, _BYPASS, _FILTERS = range(3)
# The rows of a chunk's work. The last four are those of `eq.point`.
_SIGNAL, _DRY, _POINT = range(3)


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
        state = aligned(at_rest)
        work = aligned(np.zeros((_POINT + 4, _CHUNK + 1, MOST_STAGES)))

        def process(signal: Signal, _: object) -> Signal:
            output = np.empty(len(signal))
            whole = len(signal) // _CHUNK * _CHUNK
            for part, size in ((slice(whole), _CHUNK), (slice(whole, None), len(signal) - whole)):
                if len(signal[part]):
                    _render(signal[part], size, len(self.parts), coefficients, state, work, output[part])
            return output

        return process


@functools.lru_cache(maxsize=64)
def _side_by_side(drive: Drive, rate: int) -> tuple[Matrix, Matrix]:
    """Return the coefficients and the state at rest, as (rows, numbers, stages). A filter row holds two biquads."""
    stages = [[stage.parts[name] for name in ("saturator", "bypass", "filters")] for stage in _stages(drive)]
    rows = _FILTERS + max(-(-len(filters.values) // 10) for _, _, filters in stages)
    coefficients = np.zeros((rows, eq.COUNT, MOST_STAGES))
    coefficients[_BYPASS:, [0, 5]] = 1
    state = np.zeros((rows, _STATES, MOST_STAGES))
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
    return aligned(coefficients), state


def _stages(drive: Drive) -> list[Stage]:
    return [part for part in drive.parts.values() if isinstance(part, Stage)]


@kernel
def _render(signal: Signal, size: int, stages: int, c: Matrix, state: Matrix, work: Matrix, output: Signal) -> None:
    """Render the stages into `output` in chunks of `size`. A lane with no chunk to work on has its state restored."""
    # With these shapes known, the compiler works the addresses out ahead.
    assert c.shape[1] == eq.COUNT and state.shape[1] == _STATES and work.shape[1] == _CHUNK + 1
    assert c.shape[2] == MOST_STAGES and state.shape[2] == MOST_STAGES and work.shape[2] == MOST_STAGES
    chunks = len(signal) // size
    for step in range(chunks + stages - 1):
        is_full = stages - 1 <= step < chunks
        saved = state if is_full else state.copy()
        _render_chunk(signal[min(step, chunks - 1) * size :], size, c, state, work)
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
def _filter(c: Matrix, state: Matrix, row: int, x: Any) -> Any:
    """Pass one sample through a row's two biquads, in transposed direct form."""
    for half in range(2):
        b0, b1, b2, a1, a2 = _five(c, row, 5 * half)
        y = b0 * x + load(state, row, 2 * half)
        store(state, row, 2 * half, b1 * x + load(state, row, 2 * half + 1) - a1 * y)
        store(state, row, 2 * half + 1, b2 * x + 1e-30 - a2 * y)
        x = y
    return x


@inlined
def _point_at(work: Matrix, n: int) -> tuple[Any, ...]:
    return load(work, _POINT, n), load(work, _POINT + 1, n), load(work, _POINT + 2, n), load(work, _POINT + 3, n)


@inlined
def _complete_point(work: Matrix, n: int) -> None:
    _, _, inverse, quarter = eq.point(load(work, _POINT, n), load(work, _POINT + 1, n))
    store(work, _POINT + 2, n, inverse)
    store(work, _POINT + 3, n, quarter)


@inlined
def _render_chunk(signal: Signal, size: int, c: Matrix, state: Matrix, work: Matrix) -> None:
    """Feed the first stage with the signal and each other with its neighbour's last chunk, in the signal's row.

    The four parts of the loop are each a sample behind the one before. None then waits for another, and the rest fits
    into the time that the feedback loop spends on its square root and its division.
    """
    before_curve = (*_five(c, _SATURATOR, 0), *_five(c, _SATURATOR, 5), load(c, _SATURATOR, 10))
    weights = (*_five(c, _SATURATOR, eq.CURVE), *_five(c, _SATURATOR, eq.CURVE + 5))
    after_curve = _five(c, _SATURATOR, eq.CURVE_REST)
    sag, half_dry = load(c, _SATURATOR, eq.SAG), 0.5 * load(c, _SATURATOR, eq.DRY)
    loop = _five(state, _SATURATOR, 0)
    p, m = load(state, _SATURATOR, 5), load(state, _SATURATOR, 6)
    # Every row but the signal's begins with the sample before the chunk.
    store(work, _DRY, 0, load(state, _SATURATOR, 7))
    store(work, _POINT, 0, loop[3])
    store(work, _POINT + 1, 0, loop[4])
    for n in range(size + 3):
        if 1 <= n <= size:
            loop = eq.close_loop(load(work, _SIGNAL, n - 1), before_curve, loop, True)
            store(work, _POINT, n, loop[3])
            store(work, _POINT + 1, n, loop[4])
        if n < size:
            x = shift_in(signal[n], load(work, _SIGNAL, n))
            store(work, _DRY, n + 1, _filter(c, state, _BYPASS, x))
            for row in range(_FILTERS, len(c)):
                x = _filter(c, state, row, x)
            store(work, _SIGNAL, n, x)
        if 1 <= n <= size + 1:
            _complete_point(work, n - 1)
        if n >= 3:
            shaped, conduction = eq.mix(eq.mean_terms(_point_at(work, n - 2), _point_at(work, n - 3)), weights, True)
            p, m = eq.follow_curve(shaped, conduction, after_curve, p, m)
            dry = load(work, _DRY, n - 2) + load(work, _DRY, n - 3)
            store(work, _SIGNAL, n - 3, eq.add_dry(p, m, sag, half_dry, dry))
    for index, lanes in enumerate((*loop, p, m, load(work, _DRY, size))):
        store(state, _SATURATOR, index, lanes)
