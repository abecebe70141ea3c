"""Fits a model family, or picks one."""

import importlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from labd.dsp.compiled import clock_without_compiling
from labd.dsp.recording import Recording
from labd.errors import LabError, suggest
from labd.models.budget import Budget, FitStep
from labd.models.cascade import joining
from labd.models.costs import Cost
from labd.models.data_split import DataSplit
from labd.models.families import FAMILIES
from labd.models.model import Model

# For each category, the families that `auto` tries in turn, each with its share of the time that is left.
_CANDIDATES = {
    "filter": {"linear": 1.0},
    "reverb-or-delay": {"linear": 1.0},
    "compression": {"compressor": 0.6, "cascade": 1.0},
    "distortion": {"cascade": 1.0, "wiener": 1.0},
}
_OTHERWISE = {"linear": 0.2, "cascade": 1.0, "wiener": 1.0}
_GOOD_ENOUGH_ESR = {"linear": 1e-5, "compressor": 5e-3}
_WORTH_TRYING_SHARE = 0.1


@dataclass(frozen=True)
class FitResult:
    """A model, the steps that made it, sentences for the user, and the seconds that it took and was allowed."""

    model: Model
    steps: list[FitStep]
    notes: list[str]
    seconds: float
    budget_s: float


@contextmanager
def _budget(budget_s: float, threads: int = 2, **options: Any) -> Iterator[Budget]:
    # The threads are ours, one to a core, so BLAS must not start its own.
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool, clock_without_compiling() as clock:
        yield Budget(budget_s, pool=pool, clock=clock, **options)


def fit_model(
    recording: Recording,
    family: str = "auto",
    *,
    category: str | None = None,
    budget_s: float | None = None,
    **options: Any,
) -> FitResult:
    """Fits a model on all of `recording`, so keep the audio that will score the model out of it.

    Parameters
    ----------
    recording
        A session or a pair, in volts.
    family
        One of `FAMILIES`. "auto" tries those that suit `category`, and keeps the simplest that does about as well.
    category
        As `classify` gives it, if it is known.
    budget_s
        The seconds allowed. By default, the family's own.
    options
        `threads`, and the fields of `Budget`.
    """
    if family not in ("auto", *FAMILIES):
        raise LabError(f"No model family '{family}'. {suggest(family, ['auto', *FAMILIES])}")
    shares = _CANDIDATES.get(category or "", _OTHERWISE) if family == "auto" else {family: 1.0}
    fitters: dict[str, Callable[..., Any]] = {
        name: importlib.import_module(FAMILIES[name].module).fit for name in shares
    }
    rate = recording.sample_rate
    budget_s = budget_s or max(FAMILIES[name].budget_s for name in shares)
    with _budget(budget_s, **options) as budget:
        validation = Cost(DataSplit(recording.playing, rate, lead_in_s=1.0).validation, rate, budget)
        tried: dict[str, tuple[float, FitResult]] = {}
        for name, share in shares.items():
            if tried and budget.remaining_s < _WORTH_TRYING_SHARE * budget_s:
                break
            budget.steps = []
            budget.notes = []
            with budget.share(share):
                model = Model(name, rate, fitters[name](recording, budget))
            tried[name] = validation(model.chain), FitResult(model, budget.steps, budget.notes, 0.0, budget_s)
            if tried[name][0] < _GOOD_ENOUGH_ESR.get(name, 0):
                break
        # The table lists the families from the simplest up, and the simplest wins unless another is clearly better.
        enough = 1.1 * min(error for error, _ in tried.values()) + 1e-6
        best = next(tried[name][1] for name in FAMILIES if name in tried and tried[name][0] <= enough)
        return FitResult(best.model, best.steps, best.notes, budget.wall_s, budget_s)


def fit_knobs(
    names: list[str], recordings: dict[joining.Setting, joining.Loader], budget_s: float | None = None, **options: Any
) -> FitResult:
    """One cascade that takes the values of the named knobs. See `joining.join`, and `fit_model` for the options."""
    budget_s = budget_s or joining.FIRST_FIT_S + joining.EACH_FURTHER_S * (len(recordings) - 1)
    with _budget(budget_s, **options) as budget:
        return FitResult(joining.join(names, recordings, budget), budget.steps, budget.notes, budget.wall_s, budget_s)
