"""A penalty on the aliases of loud sines, as a term of a `Projection`.

Guitar says little about the top octaves inside a model. Left free, a fit sharpens the edges there until no oversampling
helps. With a small penalty on aliases, it finds an equally good model that has soft edges.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import fft, linalg

from labd.dsp.aliasing import tone_spectrum
from labd.dsp.arrays import Matrix, Vector
from labd.dsp.signals import TINY, fade
from labd.dsp.stimuli.waveforms import sine
from labd.errors import Message
from labd.models.blocks.block import Block, Series, differentiate
from labd.models.blocks.simd import as_matrix
from labd.models.families.cascade.structure import with_factor
from labd.models.fitting.budget import Budget
from labd.models.fitting.convergence import CONVERGED_GAIN, MOST_ROUNDS, PERFECT_ESR, run_round
from labd.models.fitting.multistart import Candidate
from labd.models.fitting.projection import Derivatives, ProjectedCost, Response, Window

_TONES_HZ = (1200, 1800)
_TONES_PER_TERM = 4
_SOFTEST_SHARE = 0.1
AUDIBLE_DB = -60
_CHECKED_SHARES = (1.0, 0.8, 0.6, 0.4, 0.2)
_TARGET = 10 ** (-64 / 10)
_NEAR_ENOUGH = 1.4
_FIRST_SHARE = 0.01
_MOST_SHARE = 0.15
_MOST_OF_ERROR = 0.4
# A share of a smaller error than this would be a negligible penalty.
_LEAST_ERROR = 2e-5
_LEAST_TRIED = 6
_MOST_TERMS = 4
_MOST_FACTOR = 4
_LEAST_FAST_RATE = 88_200
_HIGHEST_FAST_RATE = 200_000
_SETTLING_S = 0.03
_FRAME_S = 0.04
_HARMONIC_BINS = 5
_ROWS_PER_TONE = 120
_PHASE_WEIGHT = 0.3
_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)


class AliasTerm:
    """The aliases' power over that of the strongest harmonic, as the mean of a few random tones.

    The harmonics are those of `model`, a chain with its FIR, and then stay fixed.
    """

    def __init__(self, model: Block, peak_volts: float, rate: int, taps: int, seed: int) -> None:
        random = np.random.default_rng(seed)
        tones_hz = random.uniform(*_TONES_HZ, _TONES_PER_TERM)
        # One is as loud as the input gets, and the others are spread below it.
        softness = np.append(0, (np.arange(_TONES_PER_TERM - 1) + random.random()) / (_TONES_PER_TERM - 1))
        levels_volts = peak_volts * _SOFTEST_SHARE ** (softness**1.5)
        self._rate = rate
        self._size = size = fft.next_fast_len(max(2 * taps, round(_FRAME_S * rate)), real=True)
        settling = round(_SETTLING_S * rate)
        self._stride = settling + size
        tones = [fade(sine(self._stride / rate, rate, hz), settling // 8, 0) for hz in tones_hz]
        self._dry = (levels_volts[:, None] * tones).ravel()
        turns = 2 * np.pi * np.arange(size) / size
        self._window = np.cos(np.outer(turns, np.arange(4))) @ _BLACKMAN_HARRIS
        bins = np.arange(size // 2 + 1)
        spacing = tones_hz[:, None] * size / rate
        self._is_alias = (bins + _HARMONIC_BINS) % spacing > 2 * _HARMONIC_BINS
        self._taps = taps
        powers = np.abs(self._spectra(model.process(self._dry, rate))) ** 2
        strongest = np.where(bins > spacing / 2, powers, 0).max(axis=1, keepdims=True)
        # The window spreads a line's power over two bins.
        self._gains = self._is_alias / np.sqrt(2 * _TONES_PER_TERM * strongest + TINY)
        self.level = _TONES_PER_TERM * float(np.sum(powers * self._gains**2, axis=1).max())
        """The relative power of the aliases of the worst tone, for `model`."""

    @property
    def samples(self) -> int:
        return len(self._dry)

    def scale(self, factor: float) -> None:
        """Multiply the term by a factor, in place."""
        self._gains = self._gains * np.sqrt(factor)

    def _spectra(self, output: Matrix) -> Matrix:
        """Return the windowed spectrum of each tone, (tones, bins, ...), for an output of shape (samples, ...)."""
        frames = output.reshape(_TONES_PER_TERM, self._stride, *output.shape[1:])[:, -self._size :]
        window = self._window.astype(output.dtype).reshape(-1, *[1] * (output.ndim - 1))
        return np.asarray(fft.rfft(frames * window, axis=1))

    def respond(self, chain: Block) -> Response:
        aliases = self._gains * self._spectra(chain.process(self._dry, self._rate))
        lags = fft.irfft(np.sum(np.abs(aliases) ** 2, axis=0) * _irfft_scale(self._size), self._size)
        gram = np.pad(linalg.toeplitz(lags[: self._taps]), (0, 1))
        return Response(aliases, gram, np.zeros(self._taps + 1), 0.0)

    def derivatives(self, chain: Block, response: Response, weights: Vector, energy_penalty: float) -> Derivatives:
        fir_spectrum = fft.rfft(weights[:-1], self._size)
        filtered = response.output * fir_spectrum
        spectra = self._spectra(as_matrix(differentiate(chain, self._dry, self._rate)[1], len(chain.values)))
        through = (self._gains * fir_spectrum).astype(np.complex64)
        adjoint = self._gains * response.output.conj() * (np.abs(fir_spectrum) ** 2 + energy_penalty)
        descent = -np.einsum("tb,tbv->v", adjoint.astype(np.complex64), spectra).real
        chosen = np.unravel_index(
            np.argsort(-np.abs(filtered).ravel())[: _TONES_PER_TERM * _ROWS_PER_TONE], filtered.shape
        )
        delays = np.exp(-2j * np.pi / self._size * np.outer(chosen[1], np.arange(self._taps)))
        rows = np.column_stack(
            [
                through[chosen][:, None] * spectra[chosen],
                response.output[chosen][:, None] * delays,
                np.zeros(len(delays)),
            ]
        )
        # Any change to the chain turns the aliases' phases, and must hardly be held back for that.
        rotated = rows * np.exp(-1j * np.angle(filtered[chosen]))[:, None]
        rows = np.vstack([rotated.real, _PHASE_WEIGHT * rotated.imag])
        return Derivatives(rows.astype(np.float32), descent.astype(float))


class AliasControl:
    """The control of some models' aliases during their fit: by a penalty, and then by more oversampling.

    The penalty is a share of the fit's error, and rises for as long as the aliases are above their target. The tones
    are drawn anew each time, so that a fit cannot learn them.
    """

    def __init__(self, peak_volts: float, rate: int, budget: Budget) -> None:
        self._peak_volts = peak_volts
        self._rate = rate
        self._budget = budget
        self._random = np.random.default_rng(budget.seed)
        self._share = _FIRST_SHARE
        self.is_met = False
        """Whether the aliases were near their target when terms were last made."""

    def _worst_first(self, models: Sequence[Series], taps: int) -> list[tuple[int, AliasTerm]]:
        indices = np.arange(max(len(models), _LEAST_TRIED)) % len(models)
        seeds = self._random.integers(1 << 32, size=len(indices))

        def measured(case: tuple[int, int]) -> tuple[int, AliasTerm]:
            return case[0], AliasTerm(models[case[0]], self._peak_volts, self._rate, taps, case[1])

        return sorted(
            self._budget.map(measured, zip(indices.tolist(), seeds.tolist(), strict=True)),
            key=lambda pair: -pair[1].level,
        )

    def terms(self, models: Sequence[Series], window: Window, error: float) -> list[tuple[int, AliasTerm]]:
        """Return the worst few of some random terms, scaled to the current penalty, each with its model's index."""
        worst = self._worst_first(models, window.taps)[: min(_MOST_TERMS, len(models) + 1)]
        level = worst[0][1].level
        self.is_met = level < _NEAR_ENOUGH * _TARGET
        self._share = float(np.clip(self._share * np.clip(level / _TARGET, 0.5, 3), _FIRST_SHARE / 4, _MOST_SHARE))
        # Aliases far above the target must not outweigh the waveform, or the fit would give that up.
        penalty = max(error, _LEAST_ERROR) * min(self._share / _TARGET, _MOST_OF_ERROR / (level + TINY))
        for _, term in worst:
            term.scale(penalty / len(worst))
        return worst

    def penalised(self, cost: ProjectedCost, chain: Series, error: float) -> ProjectedCost:
        """Return the cost with new terms for that chain's aliases, in proportion to its error."""
        return cost.with_terms([term for _, term in self.terms([cost.model(chain)], cost.window, error)])

    def least_factor(self, models: Sequence[Series], window: Window) -> int:
        """Return the lowest oversampling factor that meets the target, or else the highest allowed."""
        factor = 1 if self._rate >= _LEAST_FAST_RATE else 2
        while factor < most_factor(self._rate):
            if self._worst_first([with_factor(model, factor) for model in models], window.taps)[0][1].level < _TARGET:
                break
            factor += 1
        return factor


def most_factor(rate: int) -> int:
    """Return the highest oversampling factor that still renders quickly at `rate` Hz."""
    return max(1, min(_MOST_FACTOR, _HIGHEST_FAST_RATE // rate))


def worst_aliasing_db(model: Block, peak_volts: float, rate: int) -> float:
    """Return the worst aliasing of a 1.5 kHz sine at five levels up to the peak. The loudest is not always worst."""
    play = partial(model.process, rate=rate)
    return max(tone_spectrum(play, share * peak_volts, rate).aliasing_db for share in _CHECKED_SHARES)


def aliasing_notes(models: Sequence[Block], peak_volts: float, rate: int) -> list[str]:
    """Return a note for the user if any of the models has audible aliases."""
    worst_db = max(worst_aliasing_db(one, peak_volts, rate) for one in models)
    note = f"At its worst level, a 1.5 kHz sine leaves aliases at {worst_db:.0f} dB. A larger budget may lower them."
    return [Message(note, "raise-budget")] if worst_db > AUDIBLE_DB else []


def _irfft_scale(size: int) -> Vector:
    """Return the weights with which `irfft` gives `Σ power·cos(ω·lag)` over the bins up to the Nyquist frequency."""
    scale = np.full(size // 2 + 1, size / 2)
    scale[[0] if size % 2 else [0, -1]] = size
    return scale


def converge_without_aliases(candidate: Candidate, cost: ProjectedCost, aliases: AliasControl, budget: Budget) -> None:
    """Refine a candidate with a penalty on aliases, until its error stalls and the aliases meet their target."""
    for _ in range(MOST_ROUNDS):
        if budget.remaining_s <= 0:
            return
        penalised = aliases.penalised(cost, candidate.chain, candidate.error)
        candidate.step_control.relax()
        fall = run_round(candidate, penalised, budget)
        if fall is None or (fall < CONVERGED_GAIN * max(candidate.error, PERFECT_ESR) and aliases.is_met):
            return
