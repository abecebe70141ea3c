"""The `cascade` family: a search, and then oversampling and a longer FIR for its winner."""

from collections.abc import Sequence

from labd.dsp.recording import Recording
from labd.dsp.signals import peak
from labd.models.blocks.block import Block, Series
from labd.models.blocks.static import guarded, without_offset
from labd.models.families.cascade.aliases import (
    AUDIBLE_DB,
    AliasControl,
    aliasing_notes,
    converge_without_aliases,
    most_factor,
    worst_aliasing_db,
)
from labd.models.families.cascade.search import WIDEST, Search
from labd.models.families.cascade.structure import OVERSAMPLING_LOOKAHEAD, bare, with_factor
from labd.models.families.cascade.tail import with_long_fir
from labd.models.fitting.budget import Budget
from labd.models.fitting.convergence import improve_regardless
from labd.models.fitting.multistart import Runner
from labd.models.fitting.projection import ProjectedCost
from labd.models.fitting.waveform import waveform_terms
from labd.models.model import Model

_OVERSAMPLING_SHARE = 0.24
# What a model with fewer aliases may cost: a share of the error, and an error that nobody hears.
_SPARE_SHARE = 0.1
_SPARE_ESR = 2e-5


def fit(recording: Recording, budget: Budget, neighbours: Sequence[Model] = ()) -> Block:
    """Fits a `Drive`, tone filters and a FIR in series, on the waveform of the guitar input, in volts.

    It may start from `neighbours`, which are cascades of the same device at other settings.
    """
    search = Search(recording, budget)
    with budget.share(1 - _OVERSAMPLING_SHARE):
        runner = search.run(neighbours)
    with budget.share(0.96):
        model = _oversampled(search, runner)
    peak_volts = peak(recording.playing.dry)
    model = guarded(without_offset(_with_tail(search, model)), peak_volts, peak(recording.playing.wet))
    budget.notes += aliasing_notes([model], peak_volts, recording.sample_rate)
    return model


def _oversampled(search: Search, runner: Runner) -> Series:
    """The chain with its FIR, at a rate at which it hardly aliases.

    It first learns to sound as it did. That takes little audio, since nothing in it is noise.
    """
    budget = search.budget
    teacher = search.cost(search.training).model(runner.chain)
    search.window = window = search.window.earlier(OVERSAMPLING_LOOKAHEAD)
    terms = waveform_terms(search.data_split.snippets(1.2, 0.04), search.rate, window)
    for term in terms:
        term.imitate(teacher)
    lessons = ProjectedCost(terms, window, budget)
    peak_volts = peak(search.data_split.passage.dry)
    aliases = AliasControl(peak_volts, search.rate, budget)
    factor = aliases.least_factor([lessons.model(with_factor(runner.chain, 2))], window)
    runner.chain = with_factor(runner.chain, factor)
    iteration_s = factor * search.iteration_s
    with budget.step(f"oversampling {factor} times", 0.35 if budget.remaining_s > 6 * iteration_s else 1):
        improve_regardless(runner, lessons, iterations=2)
        converge_without_aliases(runner, lessons, aliases, budget)
    if not aliases.is_met and budget.remaining_s > 0:
        with budget.step("lowering the aliases", 0.55):
            converge_without_aliases(runner, lessons, aliases, budget)
    taught = runner.chain
    cost = search.judge()
    if budget.remaining_s > 1.5 * iteration_s:
        with budget.step("with the validation audio too", 1 - iteration_s / budget.remaining_s):
            converge_without_aliases(runner, cost, aliases, budget)
    model = cost.model(runner.chain)
    if worst_aliasing_db(model, peak_volts, search.rate) < AUDIBLE_DB:
        return model
    # The last steps can undo what the price had gained, with no time left to mend it.
    rivals = (with_factor(runner.chain, most_factor(search.rate)), taught)
    cleanest = min(rivals, key=lambda chain: worst_aliasing_db(lessons.model(chain), peak_volts, search.rate))
    allowed = (1 + _SPARE_SHARE) * cost(runner.chain) + _SPARE_ESR
    return cost.model(cleanest) if cost(cleanest) < allowed else model


def _with_tail(search: Search, model: Series) -> Series:
    """With a longer FIR, if that helps, as it does for a speaker cabinet."""
    if search.window.taps - search.window.lookahead < WIDEST.taps - WIDEST.lookahead:
        return model
    with search.budget.step("a longer FIR") as step:
        lengthened = with_long_fir(bare(model), model, search.data_split, search.budget)
        step.cost = search.validation(lengthened)
    return lengthened if step.cost < 0.9 * search.validation(model) else model
