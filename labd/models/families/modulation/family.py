"""The fit of a family with an LFO: tracks, a race of starts on the waveform, and then whatever additions help."""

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
from labd.models.blocks.modulation.lfo import Clock
from labd.models.blocks.modulation.voices import with_clock
from labd.models.blocks.static import guarded, without_offset
from labd.models.families.modulation import starts, structure
from labd.models.families.modulation.common_cycle import geared
from labd.models.families.modulation.cost import timed_cost
from labd.models.families.modulation.stability import stabilised
from labd.models.fitting.budget import Budget
from labd.models.fitting.convergence import PERFECT_ESR, STILL_FALLING_GAIN, converge, improve_regardless
from labd.models.fitting.data_split import DataSplit, Excerpt
from labd.models.fitting.multistart import Runner, heat
from labd.models.fitting.projection import ProjectedCost, Window

_LEAST_AUDIO_S = 1.0
_PIECE_S = 0.25
_LEAD_IN_S = 0.15
_RACE_AUDIO_S = 4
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
    """A tremolo, with one gain or with two bands."""
    return _fit(recording, budget, starts.gain_starts)


def fit_allpasses(recording: Recording, budget: Budget) -> Block:
    """A phaser or a vibe."""
    return _fit(recording, budget, starts.allpass_starts)


def fit_delay(recording: Recording, budget: Budget) -> Block:
    """A vibrato, a chorus or a flanger."""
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
    model, notes = geared(stabilised(structure.steadied(search.run(found.chains))))
    budget.notes += notes
    clock = structure.clock_of(model)
    earlier = Clock.steady(clock.phase_turns - clock.rate_hz * first_sample / rate, clock.rate_hz)
    model = with_clock(model, earlier)
    model = structure.from_its_lowest(structure.normalised(without_offset(model)))
    headroom = max(_LIMITED_FROM_PEAKS, _LEAST_LIMITED_VOLTS / (peak(passage.dry) + TINY))
    return guarded(model, headroom * peak(passage.dry), headroom * peak(passage.wet))


def _price(runner: Runner) -> float:
    """A value must earn its place."""
    return (runner.error + _SMALL_ESR) * (1 + _PENALTY_PER_VALUE * len(runner.chain.values))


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
        """The fitted chain with its FIR."""
        budget = self._budget
        with budget.step("starts", 0.4) as step:
            runner = self._race([Runner(name, chain) for name, chain in chains.items()])
            step.name = f"starts, best from {runner.origin}"
        self._choose_window(runner.chain)
        with budget.share(0.7):
            runner = self._grow(runner)
        with budget.step("all the guitar input", 0.95):
            self._choose_window(runner.chain)
            cost = self._cost(self._split.training(np.inf) + self._split.validation)
            runner.stepping.relax()
            budget.is_cut_short = converge(runner, cost, budget) > STILL_FALLING_GAIN
        return cost.model(runner.chain)

    def _cost(self, excerpts: list[Excerpt], window: Window | None = None) -> ProjectedCost:
        window = window or self._window
        shifted = Window(window.taps, window.lookahead + self._late_samples, self._has_offset)
        return timed_cost(excerpts, self._rate, shifted, self._budget)

    def _race(self, runners: list[Runner]) -> Runner:
        budget = self._budget
        cost = self._cost(self._split.snippets(_RACE_AUDIO_S, _PIECE_S))
        judge = self._cost(self._split.validation)
        runners = sorted(runners, key=lambda runner: cost(runner.chain))
        improve_regardless(runners[0], cost, iterations=2)
        with budget.share(0.6):
            runners = heat(runners, cost, budget, 8, judge, key=_price)
        return heat(runners[:2], cost, budget, 12, judge, key=_price)[0]

    def _grow(self, best: Runner) -> Runner:
        """Tries each addition for a few iterations, and keeps it if the validation audio gains."""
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
                rival = Runner(best.origin, chain)
                converge(rival, cost, budget, rounds=2)
                step.cost = self._validation(cost.model(rival.chain))
            if step.cost < _WORTH_ADDING * error:
                best, error = rival, step.cost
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
        """The shortest and most causal FIR that does about as well as any."""
        cost = self._cost(self._split.training(_GROWING_AUDIO_S), _WINDOWS[-1])
        self._window = cost.best_window(chain, _WINDOWS, _SMALL_ESR, _PENALTY_PER_TAP)
