"""The search for a cascade: successive halving of starts on a little audio, then more stages, then all the audio.

It runs at the recording's own rate, where an iteration is several times quicker than with oversampling.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from labd.dsp.recording import Recording
from labd.models.blocks.block import Series
from labd.models.blocks.drive import MOST_STAGES
from labd.models.families.cascade.prior import StagePrior
from labd.models.families.cascade.structure import (
    deepened,
    has_drive,
    simple_starts,
    solver_part,
    spread_starts,
    stages_of,
    widened,
    with_all_filters,
    with_factor,
)
from labd.models.fitting.budget import Budget
from labd.models.fitting.convergence import PERFECT_ESR, STILL_FALLING_GAIN, converge, refine_past_budget
from labd.models.fitting.costs import Cost
from labd.models.fitting.data_split import DataSplit, Excerpt
from labd.models.fitting.multistart import Candidate, refine_and_rank
from labd.models.fitting.projection import ProjectedCost, Window
from labd.models.fitting.waveform import waveform_terms
from labd.models.model import Model

MOST_AUDIO_S = 30
_FIRST_WINDOW = Window(96, 24)
WIDEST = Window(64 + 256, 64)
_WINDOWS = [Window(early + late, early) for late in (48, 96, 160, 256) for early in (0, 8, 16, 32, 64)]
_PENALTY_PER_TAP = 1e-4
_PENALTY_PER_STAGE = 1.03
_SMALL_ESR = 3e-5
_MOST_STARTS = 32
_HARD_ESR = 0.002
_ITERATIONS_FOR_ANOTHER = 18


def _penalised_error(candidate: Candidate) -> float:
    """Return the error raised by 3% for each stage, so that a deeper chain must be clearly better."""
    return candidate.error * _PENALTY_PER_STAGE ** len(stages_of(candidate.chain))


_run_round = partial(refine_and_rank, key=_penalised_error)


class Search:
    """The search for a cascade's depth and values, within a budget."""

    def __init__(self, recording: Recording, budget: Budget) -> None:
        self.budget = budget
        self.rate = recording.sample_rate
        self.data_split = DataSplit(recording.playing, self.rate)
        self.validation = Cost(self.data_split.validation, self.rate, budget)
        self.window = replace(_FIRST_WINDOW, has_offset=not recording.has("silence"))
        self.training = self.data_split.training(MOST_AUDIO_S)
        self._regulariser = StagePrior.for_audio(self.training, self.rate)
        self._sample = np.concatenate([excerpt.input(0) for excerpt in self.data_split.snippets(2, 0.1)])
        self._random = np.random.default_rng(budget.seed)
        self.iteration_s = 0.0

    def cost(self, excerpts: list[Excerpt], window: Window | None = None) -> ProjectedCost:
        """Return the regularised ESR over these excerpts, with a FIR that by default has the length chosen so far."""
        window = replace(window or self.window, has_offset=self.window.has_offset)
        return ProjectedCost(waveform_terms(excerpts, self.rate, window), window, self.budget, self._regulariser)

    def _sampled(self, seconds: float, each_s: float) -> ProjectedCost:
        return self.cost(self.data_split.snippets(seconds, each_s, self._random.random()))

    def run(self, neighbours: Sequence[Model] = ()) -> Candidate:
        """Return the fitted chain, without its FIR and not yet oversampled."""
        budget = self.budget
        with budget.step("starts", 0.32) as step:
            candidates = self._rank_starts(neighbours)
            step.name = f"starts, best from {candidates[0].origin}"
        with budget.share(0.42):
            candidates = self._grow(
                [replace(candidate, chain=with_all_filters(candidate.chain)) for candidate in candidates]
            )
        with budget.step("all the guitar input") as step:
            self._choose_window(candidates[0].chain)
            if candidates[0].error > _HARD_ESR:
                candidates = [replace(candidate, chain=widened(candidate.chain)) for candidate in candidates]
            cost = self.cost(self.training)
            candidate = self._final(candidates, cost)
            step.cost = self.validation(cost.model(candidate.chain))
        return candidate

    def ranking_cost(self) -> ProjectedCost:
        """Return the cost over all the audio, the validation excerpts included."""
        return self.cost(self.training + self.data_split.validation)

    def _rank_starts(self, neighbours: Sequence[Model]) -> list[Candidate]:
        budget = self.budget
        cost = self._sampled(1.0, 0.05)
        simple = [Candidate("one stage", chain) for chain in sorted(simple_starts(self._sample), key=cost)]
        budget.advance(cost(simple[0].chain), iterations=0)
        refine_past_budget(simple[0], cost, iterations=4)
        with budget.share(0.3):
            single = _run_round(simple, cost, budget, 8)[0]
        known = [solver_part(one.chain) for one in neighbours if has_drive(one.chain)]
        if known:
            warm = _run_round(
                [Candidate("a neighbouring setting", with_factor(chain, 1)) for chain in known], cost, budget, 0
            )
            # Its gain is another setting's, and the single stage has had its first steps already.
            refine_past_budget(warm[0], cost, iterations=4)
            best = _run_round([single, warm[0]], self._sampled(2.5, 0.08), budget, 5)[0]
            if best is not single:
                return [best]
        starts = spread_starts(single.chain, self._sample, self.rate, self._random)
        spread = (Candidate(f"{len(stages_of(one))} stages", one) for one in itertools.islice(starts, _MOST_STARTS))
        with budget.share(0.45):
            candidates = _run_round(spread, cost, budget, 6)
        with budget.share(0.5):
            candidates = _run_round(
                [*candidates[: max(1, len(candidates) // 3)], single], self._sampled(2, 0.05), budget, 8
            )
        shortlist = candidates[: 4 if len(candidates) > 5 else 2]
        return _run_round(shortlist, self._sampled(4, 0.08), budget, 8, self.ranking_cost())

    def _grow(self, candidates: list[Candidate]) -> list[Candidate]:
        """Add a stage to the best candidates in several places, for as long as one of the results ranks first."""
        budget = self.budget
        while (depth := len(stages_of(candidates[0].chain)) + 1) <= MOST_STAGES and budget.remaining_s > 0:
            if candidates[0].error < PERFECT_ESR:
                break
            with budget.step(f"{depth} stages", 1 if depth == MOST_STAGES else 0.6):
                self._choose_window(candidates[0].chain)
                deeper = (
                    Candidate(candidate.origin, chain)
                    for candidate in candidates[:3]
                    if len(stages_of(candidate.chain)) < MOST_STAGES
                    for chain in deepened(candidate.chain, self._sample, self.rate, self._random)
                )
                with budget.share(0.6):
                    grown = _run_round(deeper, self._sampled(0.6 * depth, 0.05), budget, 4)
                has_time_for_more = len(grown) > 4 and depth == MOST_STAGES
                shortlist = [grown[0], candidates[0], *(grown[1:3] if has_time_for_more else ())]
                candidates = _run_round(shortlist, self._sampled(1.5 * depth, 0.1), budget, 7, self.ranking_cost())
            if len(stages_of(candidates[0].chain)) < depth:
                break
        return candidates

    def _final(self, candidates: list[Candidate], cost: ProjectedCost) -> Candidate:
        """Refine the best candidate to convergence. Time left goes to the others, which may reach a lower minimum."""
        budget = self.budget
        start_s = budget.elapsed_s
        counted = budget.counted
        converge(candidates[0], cost, budget, rounds=1)
        self.iteration_s = (budget.elapsed_s - start_s) / max(1, budget.counted - counted)
        if len(candidates) > 1 and budget.remaining_s > _ITERATIONS_FOR_ANOTHER * self.iteration_s:
            converge(candidates[1], cost, budget, rounds=1)
            candidates = [*sorted(candidates[:2], key=_penalised_error), *candidates[2:]]
        best = candidates[0]
        budget.is_cut_short = converge(best, cost, budget) > STILL_FALLING_GAIN
        for other in candidates[1:]:
            if best.error > _HARD_ESR and budget.remaining_s > _ITERATIONS_FOR_ANOTHER * self.iteration_s:
                converge(other, cost, budget)
                best = min(best, other, key=_penalised_error)
        return best

    def _choose_window(self, chain: Series) -> None:
        """Choose the shortest and most causal FIR that does about as well as any."""
        cost = self.cost(self.data_split.snippets(5, 0.2), WIDEST)
        window = cost.best_window(chain, _WINDOWS, _SMALL_ESR, _PENALTY_PER_TAP)
        self.window = replace(window, has_offset=self.window.has_offset)
