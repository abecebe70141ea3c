"""The search for a cascade: a race of starts on a little audio, then more stages, and then all the audio.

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
from labd.models.families.cascade.prior import Restraint
from labd.models.families.cascade.structure import (
    bare,
    deepened,
    has_drive,
    simple_starts,
    spread_starts,
    stages_of,
    widened,
    with_all_filters,
    with_factor,
)
from labd.models.fitting.budget import Budget
from labd.models.fitting.convergence import PERFECT_ESR, STILL_FALLING_GAIN, converge, improve_regardless
from labd.models.fitting.costs import Cost
from labd.models.fitting.data_split import DataSplit, Excerpt
from labd.models.fitting.multistart import Runner, refine_and_rank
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
_ITERATIONS_FOR_A_RIVAL = 18


def _penalised_error(candidate: Runner) -> float:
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
        self._restraint = Restraint.for_audio(self.training, self.rate)
        self._sample = np.concatenate([excerpt.input(0) for excerpt in self.data_split.snippets(2, 0.1)])
        self._random = np.random.default_rng(budget.seed)
        self.iteration_s = 0.0

    def cost(self, excerpts: list[Excerpt], window: Window | None = None) -> ProjectedCost:
        """The ESR over these excerpts with the best closing FIR, which by default has the length chosen so far."""
        window = replace(window or self.window, has_offset=self.window.has_offset)
        return ProjectedCost(waveform_terms(excerpts, self.rate, window), window, self.budget, self._restraint)

    def _sampled(self, seconds: float, each_s: float) -> ProjectedCost:
        return self.cost(self.data_split.snippets(seconds, each_s, self._random.random()))

    def run(self, neighbours: Sequence[Model] = ()) -> Runner:
        """The fitted chain, without its FIR and not yet oversampled."""
        budget = self.budget
        with budget.step("starts", 0.32) as step:
            runners = self._race(neighbours)
            step.name = f"starts, best from {runners[0].origin}"
        with budget.share(0.42):
            runners = self._grow([replace(runner, chain=with_all_filters(runner.chain)) for runner in runners])
        with budget.step("all the guitar input") as step:
            self._choose_window(runners[0].chain)
            if runners[0].error > _HARD_ESR:
                runners = [replace(runner, chain=widened(runner.chain)) for runner in runners]
            cost = self.cost(self.training)
            runner = self._final(runners, cost)
            step.cost = self.validation(cost.model(runner.chain))
        return runner

    def judge(self) -> ProjectedCost:
        """The cost over all the audio, the validation excerpts included."""
        return self.cost(self.training + self.data_split.validation)

    def _race(self, neighbours: Sequence[Model]) -> list[Runner]:
        budget = self.budget
        cost = self._sampled(1.0, 0.05)
        simple = [Runner("one stage", chain) for chain in sorted(simple_starts(self._sample), key=cost)]
        budget.advance(cost(simple[0].chain), iterations=0)
        improve_regardless(simple[0], cost, iterations=4)
        with budget.share(0.3):
            single = _run_round(simple, cost, budget, 8)[0]
        known = [bare(one.chain) for one in neighbours if has_drive(one.chain)]
        if known:
            warm = _run_round(
                [Runner("a neighbouring setting", with_factor(chain, 1)) for chain in known], cost, budget, 0
            )
            # Its gain is another setting's, and the single stage has had its first steps already.
            improve_regardless(warm[0], cost, iterations=4)
            best = _run_round([single, warm[0]], self._sampled(2.5, 0.08), budget, 5)[0]
            if best is not single:
                return [best]
        starts = spread_starts(single.chain, self._sample, self.rate, self._random)
        spread = (Runner(f"{len(stages_of(one))} stages", one) for one in itertools.islice(starts, _MOST_STARTS))
        with budget.share(0.45):
            runners = _run_round(spread, cost, budget, 6)
        with budget.share(0.5):
            runners = _run_round([*runners[: max(1, len(runners) // 3)], single], self._sampled(2, 0.05), budget, 8)
        finalists = runners[: 4 if len(runners) > 5 else 2]
        return _run_round(finalists, self._sampled(4, 0.08), budget, 8, self.judge())

    def _grow(self, runners: list[Runner]) -> list[Runner]:
        """Adds a stage to the leaders in several places, for as long as one of those then leads."""
        budget = self.budget
        while (depth := len(stages_of(runners[0].chain)) + 1) <= MOST_STAGES and budget.remaining_s > 0:
            if runners[0].error < PERFECT_ESR:
                break
            with budget.step(f"{depth} stages", 1 if depth == MOST_STAGES else 0.6):
                self._choose_window(runners[0].chain)
                deeper = (
                    Runner(runner.origin, chain)
                    for runner in runners[:3]
                    if len(stages_of(runner.chain)) < MOST_STAGES
                    for chain in deepened(runner.chain, self._sample, self.rate, self._random)
                )
                with budget.share(0.6):
                    rivals = _run_round(deeper, self._sampled(0.6 * depth, 0.05), budget, 4)
                has_time_for_more = len(rivals) > 4 and depth == MOST_STAGES
                finalists = [rivals[0], runners[0], *(rivals[1:3] if has_time_for_more else ())]
                runners = _run_round(finalists, self._sampled(1.5 * depth, 0.1), budget, 7, self.judge())
            if len(stages_of(runners[0].chain)) < depth:
                break
        return runners

    def _final(self, runners: list[Runner], cost: ProjectedCost) -> Runner:
        """Takes the best to its end. Time that is then left goes to the others, whose valleys may be deeper."""
        budget = self.budget
        start_s = budget.elapsed_s
        counted = budget.counted
        converge(runners[0], cost, budget, rounds=1)
        self.iteration_s = (budget.elapsed_s - start_s) / max(1, budget.counted - counted)
        if len(runners) > 1 and budget.remaining_s > _ITERATIONS_FOR_A_RIVAL * self.iteration_s:
            converge(runners[1], cost, budget, rounds=1)
            runners = [*sorted(runners[:2], key=_penalised_error), *runners[2:]]
        best = runners[0]
        budget.is_cut_short = converge(best, cost, budget) > STILL_FALLING_GAIN
        for rival in runners[1:]:
            if best.error > _HARD_ESR and budget.remaining_s > _ITERATIONS_FOR_A_RIVAL * self.iteration_s:
                converge(rival, cost, budget)
                best = min(best, rival, key=_penalised_error)
        return best

    def _choose_window(self, chain: Series) -> None:
        """The shortest and most causal FIR that does about as well as any."""
        cost = self.cost(self.data_split.snippets(5, 0.2), WIDEST)
        window = cost.best_window(chain, _WINDOWS, _SMALL_ESR, _PENALTY_PER_TAP)
        self.window = replace(window, has_offset=self.window.has_offset)
