"""The waveform's error, as terms of a `Projection`.

The error and its gradient are exact, over every sample. The curvature only shapes the step, so it is summed over
a spread of samples, which is most of the saving.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from labd.dsp.arrays import Indices, Matrix, Signal, Tangents, Vector
from labd.dsp.compiled import kernel, summing_kernel
from labd.dsp.signals import TINY, advance, filter_long
from labd.models.blocks.block import Block
from labd.models.blocks.fir import filter_lanes
from labd.models.blocks.simd import WIDTH, blank, groups_for, load, store
from labd.models.fitting.data_split import Excerpt
from labd.models.fitting.projection import Derivatives, Response, Window

_PIECE = 2048
_SPLICED_SAMPLES = 200_000
_ROWS_PER_ROOT_SAMPLE = 40


class WaveformTerm:
    """The squared error over excerpts laid end to end. The curvature is summed over about `share` of the samples."""

    def __init__(self, excerpts: list[Excerpt], rate: int, window: Window, share: float) -> None:
        self._rate = rate
        self._taps = window.taps
        self._lookahead = window.lookahead
        inputs = [np.zeros(window.taps + 1), *(one.input(window.lookahead) for one in excerpts)]
        self._dry = np.concatenate(inputs)
        self._target = np.zeros(len(self._dry))
        stops = np.cumsum([len(piece) for piece in inputs])[1:]
        self._spans = np.column_stack([stops - [len(excerpt.target) for excerpt in excerpts], stops])
        self._span_weights = np.array([excerpt.weight**2 for excerpt in excerpts])
        for excerpt, (start, stop) in zip(excerpts, self._spans, strict=True):
            self._target[start:stop] = excerpt.target
        self._rows, self._row_scales = self._choose_rows(share)

    @property
    def samples(self) -> int:
        return len(self._dry)

    @property
    def energy(self) -> float:
        """Return the weighted energy of the target."""
        return float(self._sample_weights() @ self._target**2)

    def scale(self, factor: float) -> None:
        """Multiply the squared error by a factor, in place."""
        self._span_weights = self._span_weights * factor
        self._row_scales = self._row_scales * np.sqrt(factor)

    def imitate(self, teacher: Block) -> None:
        """Replace the target by a teacher model's output. Both then start each excerpt from the same past."""
        output = teacher.process(self._dry, self._rate)
        self._target = advance(output, teacher.latency_samples - self._lookahead, len(self._dry))

    def _sample_weights(self) -> Signal:
        weights = np.zeros(len(self._target))
        for (start, stop), weight in zip(self._spans, self._span_weights, strict=True):
            weights[start:stop] = weight
        return weights

    def _choose_rows(self, share: float) -> tuple[Indices, Vector]:
        """Return sampled rows and their importance weights. Edges are favoured, since they depend most on values."""
        weights = self._sample_weights()
        scored = weights > 0
        steepness = np.convolve(np.abs(np.gradient(self._target)), np.ones(5), "same") ** 1.5 * weights
        chance = (0.5 + steepness / (steepness[scored].mean() + TINY)) * scored
        chance = np.minimum(1, chance * share * scored.sum() / chance.sum())
        rows = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
        return rows, np.sqrt(weights[rows] / chance[rows])

    def respond(self, chain: Block) -> Response:
        output = chain.process(self._dry, self._rate)
        return Response(output, *_normal_equations(output, self._target, self._spans, self._span_weights, self._taps))

    def derivatives(self, chain: Block, response: Response, weights: Vector, energy_penalty: float) -> Derivatives:
        """Accumulate the derivatives piece by piece, so that the whole Jacobian is never in memory."""
        output = response.output
        count = len(chain.values)
        groups = groups_for(count)
        residual = self._target - filter_long(output, weights[:-1])[: len(output)] - weights[-1]
        memory = self._taps - 1
        single_taps = weights[:-1].astype(np.float32)
        # Filtering the residual backwards spares filtering every lane forwards.
        sample_weights = self._sample_weights()
        pulled_back = filter_long(residual * sample_weights, weights[-2::-1])[memory:]
        pulled_back -= energy_penalty * sample_weights * output
        stream = chain.stream(self._rate, 0)
        lanes = blank(groups, memory + _PIECE)
        descent = np.zeros(groups * WIDTH)
        filtered = np.empty((len(self._rows), groups, WIDTH), np.float32)
        edges = np.searchsorted(self._rows, np.arange(0, len(output) + _PIECE, _PIECE))
        for index, start in enumerate(range(0, len(output), _PIECE)):
            lanes[:, :memory] = lanes[:, _PIECE:]
            lanes[:, memory:] = 0
            stream(advance(self._dry, start, _PIECE), lanes[:, memory:])
            descent += _weighted_sum(lanes[:, memory:], advance(pulled_back, start, _PIECE)).ravel()
            here = slice(edges[index], edges[index + 1])
            filter_lanes(lanes, self._rows[here] - start + memory, single_taps, filtered[here].transpose(1, 0, 2))
        rows = np.empty((len(self._rows), count + self._taps + 1), np.float32)
        rows[:, -1] = 1
        rows[:, :count] = filtered.reshape(len(rows), -1)[:, :count]
        recent = sliding_window_view(output.astype(np.float32), self._taps)[:, ::-1]
        rows[:, count:-1] = recent[self._rows - memory]
        rows *= self._row_scales.astype(np.float32)[:, None]
        return Derivatives(rows, descent[:count])


def waveform_terms(excerpts: list[Excerpt], rate: int, window: Window) -> list[WaveformTerm]:
    """Return terms of about equal length that add up to the ESR over the excerpts, which are at `rate` Hz."""
    samples = sum(len(excerpt.target) for excerpt in excerpts)
    groups: list[list[Excerpt]] = [[] for _ in range(min(len(excerpts), 2 * -(-samples // (2 * _SPLICED_SAMPLES))))]
    for excerpt in sorted(excerpts, key=lambda e: -len(e.target)):
        min(groups, key=lambda spliced: sum(len(e.target) + e.lead_in for e in spliced)).append(excerpt)
    return _terms_of(groups, rate, window)


def unbroken_terms(excerpts: list[Excerpt], rate: int, window: Window, lead_in: int) -> list[WaveformTerm]:
    """Return terms as `waveform_terms` does, for a model with a memory of `lead_in` samples.

    The excerpts must be of one passage. The model plays on through any shorter gap between them.
    """
    ordered = sorted(excerpts, key=lambda excerpt: excerpt.start)
    groups = []
    for half in filter(None, (ordered[: len(ordered) // 2], ordered[len(ordered) // 2 :])):
        played_to = [0, *(excerpt.stop + window.lookahead for excerpt in half)]
        gaps = (excerpt.start - end for excerpt, end in zip(half, played_to, strict=False))
        groups.append([replace(one, lead_in=min(lead_in, gap)) for one, gap in zip(half, gaps, strict=True)])
    return _terms_of(groups, rate, window)


def _terms_of(groups: list[list[Excerpt]], rate: int, window: Window) -> list[WaveformTerm]:
    samples = sum(len(excerpt.target) for group in groups for excerpt in group)
    rows = round(_ROWS_PER_ROOT_SAMPLE * np.sqrt(samples))
    terms = [WaveformTerm(group, rate, window, rows / samples) for group in groups]
    energy = sum(term.energy for term in terms) + TINY
    for term in terms:
        term.scale(1 / energy)
    return terms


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
def _normal_equations(
    signal: Signal, target: Signal, spans: Indices, weights: Vector, taps: int
) -> tuple[Matrix, Vector, float]:
    """Return XᵀX, Xᵀy and yᵀy. Each diagonal of XᵀX follows from its first entry and the edges of the spans."""
    gram = np.zeros((taps + 1, taps + 1))
    cross = np.zeros(taps + 1)
    energy = 0.0
    for span, weight in enumerate(weights):
        first, last = spans[span]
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
                gram[0, lag] += weight * own
                cross[lag] += weight * shared
        gram[0, taps] += weight * signal[first:last].sum()
        gram[taps, taps] += weight * (last - first)
        cross[taps] += weight * target[first:last].sum()
        energy += weight * (target[first:last] ** 2).sum()
    # What enters and what leaves each span as the lag grows.
    edges = np.zeros((2 * len(spans), taps))
    for index in range(len(edges)):
        edge = spans[index // 2, index % 2]
        edges[index, 1:] = signal[edge - taps + 1 : edge][::-1]
    for i in range(1, taps):
        row = gram[i, i:taps]
        row[:] = gram[i - 1, i - 1 : taps - 1]
        gram[i, taps] = gram[i - 1, taps]
        for index in range(len(edges)):
            factor = weights[index // 2] * (-edges[index, i] if index % 2 else edges[index, i])
            later = edges[index, i:]
            for j in range(len(row)):
                row[j] += factor * later[j]
            gram[i, taps] += factor
    return gram + np.triu(gram, 1).T, cross, energy
