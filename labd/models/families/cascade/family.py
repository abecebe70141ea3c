"""The `cascade` family: a search, and then oversampling and a longer FIR for the best chain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labd.dsp.least_squares import FirProblem
from labd.dsp.recording import Recording
from labd.dsp.signals import peak
from labd.models.blocks.block import Block, Series
from labd.models.blocks.fir import Fir
from labd.models.blocks.static import with_limiters, without_offset
from labd.models.families.cascade.aliases import (
    AUDIBLE_DB,
    AliasControl,
    aliasing_notes,
    converge_without_aliases,
    most_factor,
    worst_aliasing_db,
)
from labd.models.families.cascade.search import WIDEST, Search
from labd.models.families.cascade.structure import OVERSAMPLING_LOOKAHEAD, solver_part, with_factor
from labd.models.fitting.budget import Budget
from labd.models.fitting.convergence import refine_past_budget
from labd.models.fitting.costs import Cost
from labd.models.fitting.data_split import DataSplit
from labd.models.fitting.multistart import LONGEST_STEP, Candidate
from labd.models.fitting.optimise import optimise
from labd.models.fitting.projection import ProjectedCost
from labd.models.fitting.solver import StepControl
from labd.models.fitting.waveform import waveform_terms
from labd.models.model import Model

_OVERSAMPLING_SHARE = 0.24
_LONG_FIR_TAPS = 2048
# A model with fewer aliases may have this share more error, plus this inaudible ESR.
_ALLOWED_SHARE = 0.1
_ALLOWED_ESR = 2e-5


def fit(recording: Recording, budget: Budget, neighbours: Sequence[Model] = ()) -> Block:
    """Fit a `Drive`, tone filters and a FIR in series, on the waveform of the guitar input, in volts.

    It may start from `neighbours`, which are cascades of the same device at other settings.
    """
    search = Search(recording, budget)
    with budget.share(1 - _OVERSAMPLING_SHARE):
        candidate = search.run(neighbours)
    with budget.share(0.96):
        model = _oversampled(search, candidate)
    peak_volts = peak(recording.playing.dry)
    model = with_limiters(without_offset(_with_tail(search, model)), peak_volts, peak(recording.playing.wet))
    budget.notes += aliasing_notes([model], peak_volts, recording.sample_rate)
    return model


def fit_roughly(recording: Recording, budget: Budget, neighbours: Sequence[Model] = ()) -> Model:
    """Fit a cascade with no oversampling, which is quicker. It aliases, so it is for measuring and not playing."""
    search = Search(recording, budget)
    chain = search.run(neighbours).chain
    return Model("cascade", recording.sample_rate, search.cost(search.training).model(chain))


def with_short_memory(model: Series, recording: Recording, budget: Budget, lowest_hz: float) -> Series:
    """Raise the followers and filters that are slower than `lowest_hz` to it, and refit the rest of the cascade."""
    chain = solver_part(model)
    lowest = float(np.log(lowest_hz))
    rates = {name: value for name, value in chain.named().items() if "log_hz" in name}
    # Those near the limit are held too, or the fit would slow them down in place of the others.
    held = {name: max(value, lowest) for name, value in rates.items() if value < lowest + 1}
    search = Search(recording, budget)
    fir = model.parts["fir"]
    assert isinstance(fir, Fir)
    taps = min(len(fir.taps), fir.lookahead + WIDEST.taps - WIDEST.lookahead)
    search.window = replace(search.window, taps=taps, lookahead=fir.lookahead)
    cost = search.cost(search.data_split.snippets(4, 0.2))
    with budget.step("a teacher with a shorter memory"):
        control = StepControl(longest=LONGEST_STEP)
        chain = optimise(
            chain.with_named_values(**held), cost, budget, lambda name: name not in held, 30, 4e-3, control
        )
    return model.with_parts(**without_offset(_with_tail(search, search.cost(search.training).model(chain))).parts)


def _oversampled(search: Search, candidate: Candidate) -> Series:
    """Return the chain with its FIR, oversampled until it hardly aliases.

    It is first fitted to imitate the chain before oversampling.
    """
    budget = search.budget
    teacher = search.cost(search.training).model(candidate.chain)
    search.window = window = search.window.earlier(OVERSAMPLING_LOOKAHEAD)
    allowance_s = budget.remaining_s
    imitation_cost = _imitation_cost(search, teacher)
    peak_volts = peak(search.data_split.passage.dry)
    aliases = AliasControl(peak_volts, search.rate, budget)
    factor = aliases.least_factor([imitation_cost.model(with_factor(candidate.chain, 2))], window)
    candidate.chain = with_factor(candidate.chain, factor)
    iteration_s = factor * search.iteration_s
    with budget.step(
        f"oversampling {factor} times", 0.35 if budget.remaining_s > 6 * iteration_s else 1, imitates=True
    ):
        refine_past_budget(candidate, imitation_cost, iterations=2)
        converge_without_aliases(candidate, imitation_cost, aliases, budget)
    if not aliases.is_met and budget.remaining_s > 0:
        with budget.step("lowering the aliases", 0.55, imitates=True):
            converge_without_aliases(candidate, imitation_cost, aliases, budget)
    distilled = candidate.chain
    cost = search.ranking_cost()
    if budget.remaining_s > 1.5 * iteration_s:
        with budget.step("with the validation audio too", 1 - iteration_s / budget.remaining_s):
            converge_without_aliases(candidate, cost, aliases, budget)
    model = cost.model(candidate.chain)
    if worst_aliasing_db(model, peak_volts, search.rate) < AUDIBLE_DB:
        return model
    # The last steps can undo what the penalty had gained.
    chains = [with_factor(candidate.chain, most_factor(search.rate)), distilled]
    if budget.is_uncapped:
        # Nobody has capped this fit's time, so it may take as long again to mend that.
        candidate.chain = chains[0]
        with budget.allowing(allowance_s), budget.step("lowering the aliases again", imitates=True):
            converge_without_aliases(candidate, _imitation_cost(search, model), aliases, budget)
        chains.append(candidate.chain)
    error = Cost(search.training + search.data_split.validation, search.rate, budget)
    least = error(model)
    # A FIR that is solved without the penalty may lift the treble, and the aliases with it.
    others = [aliases.penalised(cost, chain, least).model(chain) for chain in chains]
    allowed = [one for one in others if error(one) < (1 + _ALLOWED_SHARE) * least + _ALLOWED_ESR]
    return min([model, *allowed], key=lambda one: worst_aliasing_db(one, peak_volts, search.rate))


def _imitation_cost(search: Search, teacher: Series) -> ProjectedCost:
    """Return the error against another model's output. That takes little audio, since the target has no noise."""
    terms = waveform_terms(search.data_split.snippets(1.2, 0.04), search.rate, search.window)
    for term in terms:
        term.imitate(teacher)
    return ProjectedCost(terms, search.window, search.budget)


def _with_tail(search: Search, model: Series) -> Series:
    """Return the model with a longer FIR if that lowers the validation error, as it does for a speaker cabinet."""
    if search.window.taps - search.window.lookahead < WIDEST.taps - WIDEST.lookahead:
        return model
    with search.budget.step("a longer FIR") as step:
        lengthened = _with_long_fir(model, search.data_split, search.budget)
        step.cost = search.validation(lengthened)
    return lengthened if step.cost < 0.9 * search.validation(model) else model


def _with_long_fir(model: Series, data_split: DataSplit, budget: Budget) -> Series:
    """Return the model with its closing FIR solved anew at 2,048 taps."""
    chain = solver_part(model)
    excerpts = data_split.training(12)
    outputs = np.concatenate(budget.map(lambda excerpt: chain.process(excerpt.input(0), data_split.rate), excerpts))
    targets = np.concatenate([np.pad(e.target - model.parts["offset"].values[0], (e.lead_in, 0)) for e in excerpts])
    lookahead = model.latency_samples
    usable = np.concatenate(
        [np.pad(np.ones(len(e.target) - lookahead, bool), (e.lead_in, lookahead)) for e in excerpts]
    )
    taps = list(FirProblem(outputs, targets, usable, _LONG_FIR_TAPS).solutions(_LONG_FIR_TAPS, lookahead, 1e-8))[-1][0]
    return model.with_parts(fir=Fir.fixed(taps, lookahead))
