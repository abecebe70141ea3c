"""The fit of a family with an LFO: track the LFO, rank starts on the waveform, then add whatever blocks help."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.lfo.rates import LEAST_CYCLES
from labd.dsp.lfo.tracking import Tracking, tracked_part
from labd.dsp.metrics import esr
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import TINY, peak
from labd.errors import LabError
from labd.models.blocks.block import Block, Series
from labd.models.blocks.static import with_limiters, without_offset
from labd.models.families.modulation import starts, structure
from labd.models.families.modulation.common_cycle import with_common_cycle
from labd.models.families.modulation.cost import timed_cost
from labd.models.families.modulation.stability import stabilised
from labd.models.fitting.budget import Budget
from labd.models.fitting.convergence import PERFECT_ESR, STILL_FALLING_GAIN, converge, refine_past_budget
from labd.models.fitting.data_split import DataSplit, Excerpt
from labd.models.fitting.multistart import Candidate, refine_and_rank
from labd.models.fitting.projection import ProjectedCost, Window

_LEAST_AUDIO_S = 1.0
_PIECE_S = 0.25
_LEAD_IN_S = 0.15
_STARTS_AUDIO_S = 4
_GROWING_AUDIO_S = 9
_WINDOWS = [Window(early + late, early) for late in (16, 48, 128, 256) for early in (0, 8, 24)]
_FIRST_WINDOW = Window(24 + 48, 24)
_PENALTY_PER_TAP = 2e-4
_PENALTY_PER_VALUE = 1e-3
_SMALL_ESR = 1e-5
_WORTH_ADDING = 0.96
# These devices are nearly linear, so the limiters are only there to keep the output finite.
_LIMITED_FROM_PEAKS = 5
_LEAST_LIMITED_VOLTS = 1.0


def fit_gain(recording: Recording, budget: Budget) -> Block:
    """Fit a tremolo, with one modulated gain or with two bands."""
    return _fit(recording, budget, starts.gain_starts)


def fit_allpasses(recording: Recording, budget: Budget) -> Block:
    """Fit a phaser or a vibe, with modulated all-pass filters."""
    return _fit(recording, budget, starts.allpass_starts)


def fit_delay(recording: Recording, budget: Budget) -> Block:
    """Fit a vibrato, a chorus or a flanger, with modulated delays."""
    return _fit(recording, budget, starts.delay_starts)


def _fit(recording: Recording, budget: Budget, make_starts: Callable[[Tracking, int], starts.Starts]) -> Series:
    rate = recording.sample_rate
    passage, first_sample = tracked_part(recording.playing, rate)
    if passage.usable.sum() < _LEAST_AUDIO_S * rate:
        raise LabError(
            f"There is too little audio to follow an LFO. Record at least {LEAST_CYCLES:g} of its cycles, and 5 s."
        )
    with budget.step("tracking the LFO"):
        found = make_starts(Tracking(passage, rate), rate)
    search = _Search(passage, rate, budget, found.late_samples, has_offset=not recording.has("silence"))
    model, notes = with_common_cycle(stabilised(structure.steadied(search.run(found.chains))))
    budget.notes += notes
    model = structure.starting_earlier(model, first_sample, rate)
    model = structure.with_phase_zero_at_minimum(structure.normalised(without_offset(model)))
    headroom = max(_LIMITED_FROM_PEAKS, _LEAST_LIMITED_VOLTS / (peak(passage.dry) + TINY))
    return with_limiters(model, headroom * peak(passage.dry), headroom * peak(passage.wet))


def _penalised_error(candidate: Candidate) -> float:
    """Return the error raised by 0.1% for each value, so that a larger chain must be clearly better."""
    return (candidate.error + _SMALL_ESR) * (1 + _PENALTY_PER_VALUE * len(candidate.chain.values))


class _Search:
    def __init__(self, passage: Passage, rate: int, budget: Budget, late_samples: int, has_offset: bool) -> None:
        self._passage = passage
        self._rate = rate
        self._budget = budget
        self._late_samples = late_samples
        self._has_offset = has_offset
        self._split = DataSplit(passage, rate, _PIECE_S, _LEAD_IN_S)
        self._window = _FIRST_WINDOW

    def run(self, chains: dict[str, Series]) -> Series:
        """Return the best of the starting chains, fitted and with its FIR."""
        budget = self._budget
        with budget.step("starts", 0.4) as step:
            candidate = self._rank_starts([Candidate(name, chain) for name, chain in chains.items()])
            step.name = f"starts, best from {candidate.origin}"
        self._choose_window(candidate.chain)
        with budget.share(0.7):
            candidate = self._grow(candidate)
        with budget.step("all the guitar input", 0.95):
            self._choose_window(candidate.chain)
            cost = self._cost(self._split.training(np.inf) + self._split.validation)
            candidate.step_control.relax()
            budget.is_cut_short = converge(candidate, cost, budget) > STILL_FALLING_GAIN
        return cost.model(candidate.chain)

    def _cost(self, excerpts: list[Excerpt], window: Window | None = None) -> ProjectedCost:
        window = window or self._window
        shifted = Window(window.taps, window.lookahead + self._late_samples, self._has_offset)
        return timed_cost(excerpts, self._rate, shifted, self._budget)

    def _rank_starts(self, candidates: list[Candidate]) -> Candidate:
        budget = self._budget
        cost = self._cost(self._split.snippets(_STARTS_AUDIO_S, _PIECE_S))
        validation_cost = self._cost(self._split.validation)
        candidates = sorted(candidates, key=lambda candidate: cost(candidate.chain))
        refine_past_budget(candidates[0], cost, iterations=2)
        with budget.share(0.6):
            candidates = refine_and_rank(candidates, cost, budget, 8, validation_cost, key=_penalised_error)
        return refine_and_rank(candidates[:2], cost, budget, 12, validation_cost, key=_penalised_error)[0]

    def _grow(self, best: Candidate) -> Candidate:
        """Try each addition for a few iterations, and keep it if the validation error falls."""
        budget = self._budget
        cost = self._cost(self._split.training(_GROWING_AUDIO_S))
        with budget.step("more of the audio", 0.25) as step:
            converge(best, cost, budget, rounds=3)
            step.cost = error = self._validation(cost.model(best.chain))
        additions: list[tuple[str, Callable[[Series], Series | None]]] = [
            ("a wandering LFO", lambda chain: structure.with_wander(chain, len(self._passage) / self._rate)),
            ("a finer curve", structure.with_finer_curve),
            ("more filters", structure.with_more_filters),
            ("saturation", lambda chain: structure.with_saturation(chain, peak(self._passage.dry))),
            ("overdrive", structure.with_overdrive),
            ("a finer curve", structure.with_finer_curve),
        ]
        for number, (name, add) in enumerate(additions):
            chain = add(structure.normalised(best.chain))
            if chain is None or budget.remaining_s <= 0 or error < PERFECT_ESR:
                continue
            with budget.step(name, 1 / (len(additions) - number)) as step:
                trial = Candidate(best.origin, chain)
                converge(trial, cost, budget, rounds=2)
                step.cost = self._validation(cost.model(trial.chain))
            if step.cost < _WORTH_ADDING * error:
                best, error = trial, step.cost
            else:
                step.name += ", not kept"
        return replace(best, chain=structure.normalised(best.chain))

    def _validation(self, model: Series) -> float:
        def output(excerpt: Excerpt) -> Signal:
            started = structure.started_at(model, (excerpt.start - excerpt.lead_in) / self._rate)
            return started.process(excerpt.input(model.latency_samples), self._rate)[-len(excerpt.target) :]

        excerpts = self._split.validation
        return esr(np.concatenate([one.target for one in excerpts]), np.concatenate(self._budget.map(output, excerpts)))

    def _choose_window(self, chain: Series) -> None:
        """Choose the shortest and most causal FIR that does about as well as any."""
        cost = self._cost(self._split.training(_GROWING_AUDIO_S), _WINDOWS[-1])
        self._window = cost.best_window(chain, _WINDOWS, _SMALL_ESR, _PENALTY_PER_TAP)
