"""Fits a cascade: a race of starts on a little audio, then more stages, all the audio, and at last oversampling.

All but the last part runs at the recording's own rate, where an iteration is several times quicker.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labd.dsp.recording import Recording
from labd.dsp.signals import peak
from labd.models.blocks.block import Block, Series
from labd.models.blocks.drive import MOST_STAGES, Drive
from labd.models.budget import Budget
from labd.models.cascade.aliases import AliasControl, aliasing_notes
from labd.models.cascade.projection import ProjectedCost, Window
from labd.models.cascade.race import Runner, heat, ranked
from labd.models.cascade.restraint import Restraint
from labd.models.cascade.structure import (
    bare,
    deepened,
    guarded,
    simple_starts,
    spread_starts,
    stages_of,
    widened,
    with_all_filters,
    with_factor,
    without_offset,
)
from labd.models.cascade.tail import with_long_fir
from labd.models.cascade.waveform import waveform_terms
from labd.models.costs import Cost
from labd.models.data_split import DataSplit, Excerpt
from labd.models.model import Model
from labd.models.optimise import optimise
from labd.models.weighting import Weighting, perceptual_weighting

MOST_AUDIO_S = 30
_FIRST_WINDOW = Window(96, 24)
_WIDEST = Window(64 + 256, 64)
_WINDOWS = [Window(early + late, early) for late in (48, 96, 160, 256) for early in (0, 8, 16, 32, 64)]
# The resampling filters' delay, and room for the FIR to undo their phase.
OVERSAMPLING_LOOKAHEAD = 12
# What a FIR must gain for each tap, and for each sample of latency.
_SHARE_PER_TAP = 1e-4
_SHARE_PER_LOOKAHEAD = 2e-3
_SMALL_ESR = 3e-5
_MOST_STARTS = 32
_HARD_ESR = 0.002
# An error 60 dB down is nothing that anybody can hear, or that most interfaces can measure.
_PERFECT_ESR = 1e-6
_OVERSAMPLING_SHARE = 0.24
_NO_LIMIT_S = 1e9
_MOST_ROUNDS = 40
_ROUND_ITERATIONS = 4
_CONVERGED_GAIN = 0.008
STILL_FALLING_GAIN = 0.04


def fit(recording: Recording, budget: Budget, neighbours: Sequence[Model] = ()) -> Block:
    """Fits a `Drive`, tone filters and a FIR in series, on the waveform of the guitar input, in volts.

    It may start from `neighbours`, which are cascades of the same device at other settings.
    """
    search = Search(recording, budget)
    with budget.share(1 - _OVERSAMPLING_SHARE):
        runner = search.run(neighbours)
    with budget.share(0.96):
        model = search.oversampled(runner)
    peak_volts = peak(recording.playing.dry)
    model = guarded(without_offset(search.with_tail(model)), peak_volts, peak(recording.playing.wet))
    budget.notes += aliasing_notes([model], peak_volts, recording.sample_rate)
    return model


def needed_lookahead(model: Model) -> int:
    """How far any model must look ahead to sound like this one, in its samples. Oversampling's share is left out."""
    is_oversampled = isinstance(model.chain, Series) and isinstance(model.chain.parts.get("drive"), Drive)
    return model.latency_samples - OVERSAMPLING_LOOKAHEAD * is_oversampled


def _improve_regardless(runner: Runner, cost: ProjectedCost, iterations: int) -> None:
    """Even if time is up: for the few quick steps without which the model would be of no use."""
    runner.chain = optimise(runner.chain, cost, Budget(_NO_LIMIT_S), iterations=iterations, stepping=runner.stepping)


class Search:
    """The search for a cascade's depth and values, within a budget."""

    def __init__(self, recording: Recording, budget: Budget) -> None:
        self.budget = budget
        self.rate = recording.sample_rate
        self.data_split = DataSplit(recording.playing, self.rate)
        self.validation = Cost(self.data_split.validation, self.rate, budget)
        self.window = replace(_FIRST_WINDOW, has_offset=not recording.has("silence"))
        self._weighting = Weighting()
        self._everything = self.data_split.training(MOST_AUDIO_S)
        self._restraint = Restraint.for_audio(self._everything, self.rate)
        self._sample = np.concatenate([excerpt.input(0) for excerpt in self.data_split.snippets(2, 0.1)])
        self._random = np.random.default_rng(budget.seed)
        self._iteration_s = 0.0

    def cost(self, excerpts: list[Excerpt], window: Window | None = None) -> ProjectedCost:
        """The ESR over these excerpts with the best closing FIR, which by default has the length chosen so far."""
        window = replace(window or self.window, has_offset=self.window.has_offset)
        return ProjectedCost(
            waveform_terms(excerpts, self.rate, window, self._weighting), window, self.budget, self._restraint
        )

    def _sampled(self, seconds: float, each_s: float) -> ProjectedCost:
        return self.cost(self.data_split.snippets(seconds, each_s, self._random.random()))

    def run(self, neighbours: Sequence[Model] = ()) -> Runner:
        """The fitted chain, without its FIR and not yet oversampled."""
        budget = self.budget
        with budget.step("starts", 0.32) as step:
            runners = self._race(neighbours)
            step.name = f"starts, led by {runners[0].origin}"
        with budget.share(0.42):
            runners = self._grow([replace(runner, chain=with_all_filters(runner.chain)) for runner in runners])
        with budget.step("all the guitar input") as step:
            self._choose_window(runners[0].chain)
            if budget.weighting == "perceptual":
                self._weighting = perceptual_weighting(self.data_split.passage, self.rate)
            if runners[0].error > _HARD_ESR:
                runners = [replace(runner, chain=widened(runner.chain)) for runner in runners]
            cost = self.cost(self._everything)
            start_s = budget.elapsed_s
            runner = runners[0]
            self._converge(runner, cost, rounds=1)
            self._iteration_s = (budget.elapsed_s - start_s) / max(1, step.iterations)
            if len(runners) > 1 and budget.remaining_s > 18 * self._iteration_s:
                self._converge(runners[1], cost, rounds=1)
                runner = ranked(runners[:2])[0]
            budget.is_cut_short = self._converge(runner, cost) > STILL_FALLING_GAIN
            step.cost = self.validation(cost.model(runner.chain))
        return runner

    def _judge(self) -> ProjectedCost:
        return self.cost(self._everything + self.data_split.validation)

    def _race(self, neighbours: Sequence[Model]) -> list[Runner]:
        budget = self.budget
        cost = self._sampled(1.0, 0.05)
        simple = [Runner("one stage", chain) for chain in sorted(simple_starts(self._sample), key=cost)]
        budget.advance(cost(simple[0].chain), iterations=0)
        _improve_regardless(simple[0], cost, iterations=4)
        with budget.share(0.3):
            single = heat(simple, cost, budget, 8)[0]
        # Models of the first release have other saturators.
        known = [bare(one.chain) for one in neighbours if isinstance(one.chain, Series) and "drive" in one.chain.parts]
        if known:
            warm = heat([Runner("a neighbouring setting", with_factor(chain, 1)) for chain in known], cost, budget, 0)
            best = heat([single, warm[0]], self._sampled(2.5, 0.08), budget, 5)[0]
            if best is not single:
                return [best]
        starts = spread_starts(single.chain, self._sample, self.rate, self._random)
        spread = (Runner(f"{len(stages_of(one))} stages", one) for one in itertools.islice(starts, _MOST_STARTS))
        with budget.share(0.45):
            runners = heat(spread, cost, budget, 6)
        with budget.share(0.5):
            runners = heat([*runners[: max(1, len(runners) // 3)], single], self._sampled(2, 0.05), budget, 8)
        finalists = runners[: 4 if len(runners) > 5 else 2]
        return heat(finalists, self._sampled(4, 0.08), budget, 8, self._judge())

    def _grow(self, runners: list[Runner]) -> list[Runner]:
        """Adds a stage to the leaders in several places, for as long as one of those then leads."""
        budget = self.budget
        while (depth := len(stages_of(runners[0].chain)) + 1) <= MOST_STAGES and budget.remaining_s > 0:
            if runners[0].error < _PERFECT_ESR:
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
                    rivals = heat(deeper, self._sampled(0.6 * depth, 0.05), budget, 4)
                has_time_for_more = len(rivals) > 4 and depth == MOST_STAGES
                finalists = [rivals[0], runners[0], *(rivals[1:3] if has_time_for_more else ())]
                runners = heat(finalists, self._sampled(1.5 * depth, 0.1), budget, 7, self._judge())
            if len(stages_of(runners[0].chain)) < depth:
                break
        return runners

    def _choose_window(self, chain: Series) -> None:
        """The shortest and most causal FIR that does about as well as any."""
        errors = self.cost(self.data_split.snippets(5, 0.2), _WIDEST).narrowed(chain, _WINDOWS)

        def price(window: Window) -> float:
            return (errors[window] + _SMALL_ESR) * (
                1 + _SHARE_PER_LOOKAHEAD * window.lookahead + _SHARE_PER_TAP * window.taps
            )

        self.window = replace(min(errors, key=price), has_offset=self.window.has_offset)

    def _round(self, runner: Runner, cost: ProjectedCost) -> float | None:
        """A few iterations. Returns by how much a whole round would have lowered the cost, or None if time is up."""
        budget = self.budget
        before = cost(runner.chain)
        counted = budget.counted
        runner.chain = optimise(runner.chain, cost, budget, iterations=_ROUND_ITERATIONS, stepping=runner.stepping)
        # The start counts as an iteration too.
        steps = budget.counted - counted - 1
        if steps > 0:
            return (before - cost(runner.chain)) * _ROUND_ITERATIONS / steps
        return 0.0 if budget.remaining_s > 0 and steps == 0 else None

    def _converge(self, runner: Runner, cost: ProjectedCost, rounds: int = _MOST_ROUNDS) -> float:
        """Goes on until the error stops falling or time is up. Returns the share by which it fell in the last round."""
        gain = 1.0
        for _ in range(rounds):
            if (fall := self._round(runner, cost)) is None:
                break
            runner.error = cost(runner.chain)
            gain = fall / runner.error if runner.error > _PERFECT_ESR / 10 else 0.0
            if gain < _CONVERGED_GAIN:
                break
        return gain

    def _converge_without_aliases(self, runner: Runner, cost: ProjectedCost, aliases: AliasControl) -> None:
        for _ in range(_MOST_ROUNDS):
            if self.budget.remaining_s <= 0:
                return
            terms = aliases.terms([cost.model(runner.chain)], self.window, runner.error)
            runner.stepping.relax()
            fall = self._round(runner, cost.with_terms([term for _, term in terms]))
            if fall is None or (fall < _CONVERGED_GAIN * max(runner.error, _PERFECT_ESR) and aliases.is_met):
                return

    def oversampled(self, runner: Runner) -> Series:
        """The chain with its FIR, at a rate at which it hardly aliases.

        It first learns to sound as it did. That takes little audio, since nothing in it is noise.
        """
        budget = self.budget
        teacher = self.cost(self._everything).model(runner.chain)
        self.window = self.window.earlier(OVERSAMPLING_LOOKAHEAD)
        terms = waveform_terms(self.data_split.snippets(1.2, 0.04), self.rate, self.window, self._weighting)
        for term in terms:
            term.imitate(teacher)
        lessons = ProjectedCost(terms, self.window, budget)
        aliases = AliasControl(peak(self.data_split.passage.dry), self.rate, budget)
        factor = aliases.least_factor([lessons.model(with_factor(runner.chain, 2))], self.window)
        runner.chain = with_factor(runner.chain, factor)
        iteration_s = factor * self._iteration_s
        with budget.step(f"oversampling {factor} times", 0.35 if budget.remaining_s > 6 * iteration_s else 1):
            _improve_regardless(runner, lessons, iterations=2)
            self._converge_without_aliases(runner, lessons, aliases)
        cost = self._judge()
        if budget.remaining_s > 1.5 * iteration_s:
            with budget.step("with the validation audio too", 1 - iteration_s / budget.remaining_s):
                self._converge_without_aliases(runner, cost, aliases)
        return cost.model(runner.chain)

    def with_tail(self, model: Series) -> Series:
        """With a longer FIR, if that helps, as it does for a speaker cabinet."""
        if self.window.taps - self.window.lookahead < _WIDEST.taps - _WIDEST.lookahead:
            return model
        with self.budget.step("a longer FIR") as step:
            lengthened = with_long_fir(bare(model), model, self.data_split, self.budget)
            step.cost = self.validation(lengthened)
        return lengthened if step.cost < 0.9 * self.validation(model) else model
