"""The joint fit of one cascade to any set of knob settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labd.dsp.arrays import Matrix
from labd.dsp.correlation import correlate_near
from labd.dsp.signals import TINY
from labd.models.blocks.block import Series
from labd.models.blocks.static import with_limiters, without_offset
from labd.models.families.cascade.aliases import AliasControl, aliasing_notes
from labd.models.families.cascade.search import WIDEST, Search
from labd.models.families.cascade.structure import (
    OVERSAMPLING_LOOKAHEAD,
    solver_part,
    tone_stack_mixes,
    widened,
    with_factor,
    with_tone_stack,
)
from labd.models.fitting.budget import Budget
from labd.models.fitting.convergence import MOST_ROUNDS, NO_LIMIT_S, ROUND_ITERATIONS, STILL_FALLING_GAIN
from labd.models.fitting.data_split import DataSplit, Excerpt
from labd.models.fitting.multistart import LONGEST_STEP
from labd.models.fitting.optimise import within_budget
from labd.models.fitting.projection import ProjectedCost, Projection, Term, Window
from labd.models.fitting.solver import StepControl, descend
from labd.models.fitting.waveform import waveform_terms
from labd.models.knobs.measured_settings import MeasuredSettings
from labd.models.knobs.surface import KnobSurface, Pot
from labd.models.knobs.surface_cost import SurfaceCost
from labd.models.knobs.surface_prior import SurfacePrior
from labd.models.model import Model

_FIRST_FIT_S = 40
# A weight of the expected size must cut one setting's error by this share.
_PRIOR_SHARE = 1.0
_LEAST_ERROR = 1e-5
_REALIGNMENT_SAMPLES = 12
_SURE_CORRELATION = 0.95
_LEAST_CORRELATION = 0.5
_CONVERGED_GAIN = 0.01
_TONE_FILTER_S = 0.015
_TONE_AUDIO_S = 3
_MOST_TONE_ERRORS = 4
_SHARE_WORTH_FREEING = 0.65
_NEEDED_ERROR_SHARE = 0.01


@dataclass(frozen=True)
class CrossCheck:
    """The model as it was before it was fitted to the settings at the indices `left_out`, for cross-validation."""

    model: Model
    left_out: list[int]


class JointFit:
    """The fit of one chain whose values are a `KnobSurface`, with one closing FIR for all settings."""

    def __init__(self, measured: MeasuredSettings, budget: Budget) -> None:
        self.measured = measured
        self.error = np.inf
        self._budget = budget
        self._step_control = StepControl(longest=LONGEST_STEP)
        self._aliases: AliasControl | None = None

    def run(
        self, earlier: Model | None = None, unfitted: Sequence[int] | None = None
    ) -> tuple[Model, CrossCheck | None]:
        """Fit the model, from `earlier` if given. The cross-check's settings are chosen among `unfitted`, or all."""
        budget = self._budget
        everything = range(len(self.measured.settings))
        chosen, left_out = self.measured.divide(everything if unfitted is None else unfitted, budget.seed)
        self._start(chosen, earlier)
        with budget.step(f"{len(chosen)} settings", 0.45 if left_out else 0.6):
            budget.is_cut_short = self._converge() > STILL_FALLING_GAIN
        check = CrossCheck(self._model(), left_out) if left_out else None
        if left_out:
            with budget.step(f"adding the {len(left_out)} left out", 0.3):
                self.measured.add(left_out)
                self._converge()
        self._oversample()
        budget.notes += aliasing_notes(self._models(), float(self.measured.peaks_volts[0]), self.measured.rate)
        return self._model(), check

    def run_roughly(self, earlier: Model | None) -> Model:
        """Fit a quick model with no cross-check and no oversampling, for one round of an exploration."""
        chosen, _ = self.measured.divide([], self._budget.seed)
        self._start(chosen, earlier)
        with self._budget.step(f"{len(chosen)} settings", 0.9):
            self._converge(audio_share=0.5)
        return self._model()

    def term_covariance(self) -> Matrix:
        """Return the matrix of `SurfaceCost.term_covariance` for the current surface."""
        return self._cost(0.5).term_covariance()

    def _start(self, outwards: list[int], earlier: Model | None) -> None:
        if earlier:
            self._resume(outwards, earlier)
        else:
            self._search(outwards)
        if not self._prior.movable.all():
            with self._budget.step("whether the knobs move the stages too", 0.15):
                self._try_freeing()

    def _adopt(self, model: Series) -> None:
        self._chain = solver_part(model)
        self._fir = model.parts["fir"]
        self._window = Window(len(self._fir.tree()["taps"]), model.latency_samples, has_offset=False)
        self._prior = SurfacePrior(self.measured.controls, len(self._chain.values), len(self.measured.settings))
        weights = np.outer(np.eye(len(self._prior.terms), 1), self._chain.values)
        self.surface = KnobSurface(self.measured.controls, self._prior.terms, weights)

    def _search(self, outwards: list[int]) -> None:
        """Fit the first setting by a full search, then add the others outwards in rings, so each has a close start."""
        budget = self._budget
        with budget.share(min(0.35, _FIRST_FIT_S / budget.total_s)):
            search = Search(self.measured.load(outwards[0]), budget)
            candidate = search.run()
        first = search.cost(search.data_split.snippets(4, 0.2)).model(widened(candidate.chain))
        self.error = candidate.error
        if self._differ_only_in_tone(solver_part(first), outwards):
            # Left free, the knobs would also bend the stages. That fits a little closer, and is worse in between.
            first, movable = with_tone_stack(first)
            self._adopt(first)
            self._prior.movable = movable
        else:
            self._adopt(first)
        rings = np.array_split(outwards, min(3, len(outwards) - 1))
        with budget.step("settings, outwards from the first", 0.4):
            for number, ring in enumerate(rings):
                with budget.share(1 / (len(rings) - number)):
                    self.measured.add(ring.tolist())
                    self._round(audio_share=0.3, iterations=2 * ROUND_ITERATIONS)
            if not self.surface.weights[1:].any():
                # Time ran out before the knobs did anything, and such a model would be of no use.
                self._round(audio_share=0.3, budget=Budget(NO_LIMIT_S))

    def _try_freeing(self) -> None:
        """Let the knobs move the stages too, if that is clearly better. A rough fit can mistake gain for tone."""
        held = self.surface, self._fir, self.error, self._prior.movable
        self._prior.movable = np.ones_like(self._prior.movable)
        self._round(audio_share=0.3, iterations=2 * ROUND_ITERATIONS)
        if self.error > _SHARE_WORTH_FREEING * held[2]:
            self.surface, self._fir, self.error, self._prior.movable = held

    def _differ_only_in_tone(self, chain: Series, outwards: list[int]) -> bool:
        """Return whether some filter after the first setting's chain matches each other setting about as well."""
        for group in self.measured.by_input(outwards):
            errors = [self._error_after_a_filter(chain, index) for index in group if index != outwards[0]]
            # On other playing the chain does worse whatever the knobs do, so those settings are judged by their best.
            is_other_playing = outwards[0] not in group and len(group) > 1
            usual_error = max(self.error, min(errors)) if is_other_playing else self.error
            if max(errors, default=0) > _MOST_TONE_ERRORS * (usual_error + _LEAST_ERROR):
                return False
        return True

    def _error_after_a_filter(self, chain: Series, index: int) -> float:
        rate = self.measured.rate
        window = Window(round(_TONE_FILTER_S * rate), WIDEST.lookahead)
        excerpts = DataSplit(self.measured.load(index).playing, rate).training(_TONE_AUDIO_S)
        return ProjectedCost(waveform_terms(excerpts, rate, window), window, self._budget)(chain)

    def _resume(self, indices: list[int], earlier: Model) -> None:
        known = earlier.knobs
        assert isinstance(known, KnobSurface)
        assert isinstance(earlier.chain, Series)
        self._adopt(earlier.chain)
        mixes = tone_stack_mixes(self._chain)
        if not known.weights[1:, ~mixes].any():
            self._prior.movable = mixes
        self.measured.add(indices)
        laws = {
            name: replace(pot, taper=old.taper, end_travel=old.end_travel)
            for name, pot in self.surface.controls.items()
            if isinstance(pot, Pot) and isinstance(old := known.controls[name], Pot)
        }
        self.surface = replace(self.surface, controls=self.surface.controls | laws)
        if np.array_equal(known.terms, self._prior.terms):
            self._prior.learn(known.weights)
        nearest = [{name: known.controls[name].nearest(one[name]) for name in one} for one in self.measured.added]
        self._interpolate(known.values_at(nearest))
        if not self._prior.movable.all():
            # The new settings are fitted first, or freeing the stages would be credited with it.
            with self._budget.step("the tone stack at the new settings", 0.15):
                self._round(audio_share=0.3, iterations=2 * ROUND_ITERATIONS)

    def _interpolate(self, values: Matrix) -> None:
        """Choose the weights that give the surface these values at the settings added so far."""
        basis = self.surface.basis(self.measured.added)
        self.surface = replace(self.surface, weights=self._prior.weights_through(basis, values))

    def _oversample(self) -> None:
        self._aliases = AliasControl(float(self.measured.peaks_volts[0]), self.measured.rate, self._budget)
        self._window = self._window.earlier(OVERSAMPLING_LOOKAHEAD)
        self._chain = with_factor(self._chain, 2)
        self._solve_fir(self.measured.terms(self._window, 0.4))
        factor = self._aliases.least_factor(self._models(), self._window)
        self._chain = with_factor(self._chain, factor)
        self._solve_fir(self.measured.terms(self._window, 1.0))
        with self._budget.step(f"oversampling {factor} times", 0.9):
            # Each round lowers the aliases by a few dB however much audio it has, so these rounds take little.
            with self._budget.share(0.5):
                for _ in range(MOST_ROUNDS):
                    if self._aliases.is_met or self._budget.remaining_s <= 0:
                        break
                    self._round(audio_share=0.25)
            self._converge()

    def _converge(self, audio_share: float = 1.0) -> float:
        """Run rounds until the cost stalls or time is up, and return the last round's relative decrease."""
        gains = [1.0]
        while self._budget.remaining_s > 0 and len(gains) <= MOST_ROUNDS:
            self._prior.learn(self.surface.weights)
            gains.append(self._round(audio_share))
            if max(gains[-2:]) < _CONVERGED_GAIN and (not self._aliases or self._aliases.is_met):
                break
        return gains[-1]

    def _chains(self) -> list[Series]:
        rows = np.clip(self.surface.values_at(self.measured.added), *self._chain.bounds())
        return [self._chain.with_values(row) for row in rows]

    def _models(self) -> list[Series]:
        return [chain.with_parts(fir=self._fir) for chain in self._chains()]

    def _solve_fir(self, terms: Sequence[Term]) -> float:
        """Solve for the shared FIR, and return the error with it."""
        projection = Projection(terms, self._window, self._budget)
        solved = projection.solve(self._chains())
        self._fir = projection.complete(self._chain, solved).parts["fir"]
        return solved.cost

    def _cost(self, audio_share: float) -> SurfaceCost:
        added = self.measured.added
        if self.surface.weights[~self._prior.in_use()].any():
            self._interpolate(self.surface.values_at(added))
        terms = self.measured.terms(self._window, audio_share)
        # Scale the penalties by the error that the fit can reach, not by that of a setting that has just been added.
        error = max(_LEAST_ERROR, min(self._solve_fir(terms), 2 * self.error))
        aliases = self._aliases.terms(self._models(), self._window, error) if self._aliases else []
        projection = Projection([*terms, *(term for _, term in aliases)], self._window, self._budget)
        settings = [*added, *(added[index] for index, _ in aliases)]
        strength = _PRIOR_SHARE * error / len(added)
        return SurfaceCost(projection, self._chain, self.surface, settings, self._prior, strength)

    def _round(self, audio_share: float, iterations: int = ROUND_ITERATIONS, budget: Budget | None = None) -> float:
        """Take a few steps under a fixed prior, and return the cost's relative decrease."""
        if not self.measured.are_exactly_aligned:
            self._realign()
        cost = self._cost(audio_share)
        values = cost.start
        before = after = cost.cost(values)
        self._step_control.relax()
        held = self._prior.held_constants(self._chain.with_values(self.surface.weights[0]))
        steps = descend(cost, values, cost.bounds, ~np.pad(held, (0, len(values) - len(held))), self._step_control)
        for better, error in within_budget(steps, budget or self._budget, iterations, 0.0):
            values, after = better, error
        self.surface = cost.surface(values)
        solved = cost.solved(values)
        self.error = solved.cost
        if (saliencies := cost.saliencies(values)) is not None:
            # A tiny weight can matter, as in the dry path around a high gain. Dropping it would undo several steps.
            self._prior.needed = saliencies > _NEEDED_ERROR_SHARE * self.error
        self._fir = cost.projection.complete(self._chain, solved).parts["fir"]
        return 1 - after / before

    def _realign(self) -> None:
        """Shift each capture to match the model. Each was aligned alone, and a knob can move that by a few samples."""

        def lag_samples(case: tuple[list[Excerpt], Series]) -> int:
            excerpts, model = case
            correlations = np.zeros(2 * _REALIGNMENT_SAMPLES + 1)
            energies = np.zeros(2)
            for one in excerpts:
                output = model.process(one.input(model.latency_samples), self.measured.rate)[-len(one.target) :]
                # Correlate their slopes, which a difference in tone shifts far less.
                slopes = np.diff([one.target, output])
                correlations += correlate_near(slopes[0], slopes[1], -_REALIGNMENT_SAMPLES, len(correlations))
                energies += np.sum(slopes**2, axis=1)
            correlations /= np.sqrt(energies.prod()) + TINY
            # A model that is still far off is trusted only where the correlation's peak is sharp.
            is_sure = correlations.max() > min(
                _SURE_CORRELATION, max(_LEAST_CORRELATION, 1.3 * correlations[_REALIGNMENT_SAMPLES])
            )
            return int(np.argmax(correlations)) - _REALIGNMENT_SAMPLES if is_sure else 0

        cases = zip(self.measured.excerpts(0.4), self._models(), strict=True)
        self.measured.advance_outputs(self._budget.map(lag_samples, cases))

    def _model(self) -> Model:
        chain = with_limiters(
            without_offset(self._chain.with_parts(fir=self._fir)), *map(float, self.measured.peaks_volts)
        )
        surface = self.surface.supported_by(self.measured.settings)
        return Model("cascade", self.measured.rate, surface.chain_at(chain, {}), surface)
