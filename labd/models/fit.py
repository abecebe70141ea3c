"""The entry points of fitting: fit one family, choose among families, or fit one model across knob settings."""

import importlib
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from threadpoolctl import threadpool_limits

from labd.dsp.compiled import clock_without_compiling
from labd.dsp.metrics import INAUDIBLE_ESR
from labd.dsp.recording import Recording
from labd.errors import LabError, Message, suggest
from labd.models.blocks.block import Block
from labd.models.families import (
    CHOICES,
    FAMILIES,
    FAMILY_FOR_EFFECT,
    default_budget_s,
    families_to_try,
    joint_fit_budget_s,
)
from labd.models.fitting.budget import Budget, FitStep
from labd.models.fitting.second_fit import Disagreement, disagreement, every_other_piece, is_narrow
from labd.models.knobs.joint_fit import CrossCheck, JointFit
from labd.models.knobs.measured_settings import Loader, MeasuredSettings
from labd.models.knobs.positions import Setting
from labd.models.model import Model
from labd.models.validation import validation_esr

_WORTH_TRYING_SHARE = 0.1
# Above this, a network usually beats a cascade.
_NEURAL_FROM_ESR = 0.01
_HARDLY_AUDIBLE_ESR = 1e-3
_MOSTLY_SPENT = 0.8
_BUSY_SHARE = 0.25
_SECOND_FIT_SHARE = 0.2


@dataclass(frozen=True)
class FitResult:
    """A fitted model with the steps of its fit, notes for the user, and the seconds spent and allowed."""

    model: Model
    steps: list[FitStep]
    notes: list[str]
    seconds: float
    budget_s: float
    is_cut_short: bool = False
    cross_check: CrossCheck | None = None
    disagreement: Disagreement | None = None


@contextmanager
def spending(budget_s: float, threads: int = 2, **options: Any) -> Iterator[Budget]:
    """Yield a budget of `budget_s` seconds with its own thread pool. `options` are further fields of `Budget`."""
    # The threads are ours, one to a core, so BLAS must not start its own.
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool, clock_without_compiling() as clock:
        yield Budget(budget_s, pool=pool, clock=clock, **options)


def fit_model(
    recording: Recording,
    family: str = "auto",
    *,
    category: str | None = None,
    effect: str | None = None,
    budget_s: float | None = None,
    neighbours: Sequence[Model] = (),
    with_second_fit: bool = False,
    **options: Any,
) -> FitResult:
    """Fit a model on all of `recording`, so keep the audio that will score the model out of it.

    Parameters
    ----------
    recording
        A session or a pair, in volts.
    family
        One of `FAMILIES`. "auto" tries those that suit `category`, and keeps the simplest that does about as well.
        "best" then tries `neural` too.
    category, effect
        As `classify` gives them, if they are known.
    budget_s
        The seconds allowed. By default, the family's own.
    neighbours
        Cascades of the same device at other settings, from which a cascade may start.
    with_second_fit
        Whether, for a short or narrow recording, a second fit on half of it estimates the error on other playing.
    options
        `threads`, and the fields of `Budget`.
    """
    if family not in CHOICES:
        raise LabError(f"No model family '{family}'. {suggest(family, CHOICES)}")
    shares = {family: 1.0} if family in FAMILIES else families_to_try(category, effect)
    tries_neural = family == "best" and "cascade" in shares
    budget_s = budget_s or (default_budget_s("best") if tries_neural else max(map(default_budget_s, shares)))
    has_lfo = effect in FAMILY_FOR_EFFECT or family in FAMILY_FOR_EFFECT.values()
    needs_second_fit = with_second_fit and not has_lfo and is_narrow(recording.playing, recording.sample_rate)
    second_s = _SECOND_FIT_SHARE * min(budget_s, default_budget_s("auto")) * needs_second_fit
    # Loading a family's code is no part of its time.
    for name in shares:
        _fitter(name)
    with spending(budget_s - second_s, **options) as budget:
        with budget.share(default_budget_s("auto") / default_budget_s("best") if tries_neural else 1.0):
            error, best = _simplest_good(recording, shares, budget, neighbours)
        if tries_neural and error > INAUDIBLE_ESR:
            best = _better((error, best), _fit_family("neural", recording, budget, teacher=best.model))
        elif family == "auto" and best.model.family == "cascade" and error > _NEURAL_FROM_ESR:
            text = (
                f"The cascade leaves an ESR of {error:.2g} on its validation audio. Unless that is noise, a neural "
                "model is likely to do better. The model choice 'best' tries both, in about four minutes."
            )
            best.notes.append(Message(text, "try-best-model"))
        result = replace(_with_timing(best, error, budget), budget_s=budget_s)
    return _with_second_fit(result, recording, second_s, budget, options) if needs_second_fit else result


def _with_second_fit(
    result: FitResult, recording: Recording, budget_s: float, spent: Budget, options: dict[str, Any]
) -> FitResult:
    """Fit again on half the audio, and add to the result how far the two models disagree."""
    rate = recording.sample_rate
    half = every_other_piece(recording.playing, rate)
    # A network takes minutes, and the audio leaves a cascade undetermined in much the same places.
    family = "cascade" if result.model.family.startswith("neural") else result.model.family
    own_options: dict[str, Any] = {
        "seed": spent.seed + 1,
        "iterations": spent.iterations and max(1, spent.iterations // 4),
        "on_progress": lambda fraction, activity: spent.on_progress(1.0, f"a second fit: {fraction:.0%}"),
    }
    with spending(budget_s, **options | own_options) as budget:
        second = Model(family, rate, _fitter(family)(Recording(rate, {"playing": half}), budget))
        found = disagreement(result.model.render, second.render, half, rate)
    if not math.isfinite(found.on_own + found.on_other):
        return result
    step = FitStep("a second fit, on half the audio", found.on_other, budget.counted, budget.wall_s)
    return replace(result, steps=[*result.steps, step], seconds=result.seconds + step.seconds, disagreement=found)


def _better(*fits: tuple[float, FitResult]) -> FitResult:
    """Return the fit with the lower error. The other is recorded as its last step, so that users see its score."""
    (_, kept), (error, other) = sorted(fits, key=lambda fit: fit[0])
    iterations = sum(step.iterations for step in other.steps)
    seconds = sum(step.seconds for step in other.steps)
    return replace(kept, steps=[*kept.steps, FitStep(f"{other.model.family}, not kept", error, iterations, seconds)])


def _simplest_good(
    recording: Recording, shares: dict[str, float], budget: Budget, neighbours: Sequence[Model]
) -> tuple[float, FitResult]:
    """Try the families in turn, and return the error and fit of the simplest that is within 10% of the best."""
    tried: dict[str, tuple[float, FitResult]] = {}
    least_s = _WORTH_TRYING_SHARE * budget.remaining_s
    for name, share in shares.items():
        if tried and budget.remaining_s < least_s:
            break
        options = {"neighbours": neighbours} if FAMILIES[name].warm_starts else {}
        with budget.share(share):
            tried[name] = _fit_family(name, recording, budget, **options)
        if tried[name][0] < FAMILIES[name].good_enough_esr:
            break
    # The table lists the families from the simplest up, and the simplest wins unless another is clearly better.
    enough = 1.1 * min(error for error, _ in tried.values()) + 1e-6
    return next(tried[name] for name in FAMILIES if name in tried and tried[name][0] <= enough)


def _fit_family(name: str, recording: Recording, budget: Budget, **options: Any) -> tuple[float, FitResult]:
    """Fit one family, and return its ESR on the validation audio with its result."""
    family = FAMILIES[name]
    rate = recording.sample_rate
    budget.steps = []
    budget.notes = []
    budget.is_cut_short = False
    chain = _fitter(name)(recording, budget, **options)
    model = Model(name, family.sample_rate or rate, chain)
    result = FitResult(model, budget.steps, budget.notes, 0.0, budget.total_s, budget.is_cut_short)
    return validation_esr(model, recording.playing, rate, budget), result


def _fitter(name: str) -> Callable[..., Block]:
    module = importlib.import_module(f"labd.models.families.{FAMILIES[name].module}")
    fitter: Callable[..., Block] = getattr(module, FAMILIES[name].function)
    return fitter


def fit_knobs(
    names: list[str],
    settings: Sequence[Setting],
    loaders: Sequence[Loader],
    budget_s: float | None = None,
    **options: Any,
) -> FitResult:
    """Fit one cascade that takes the named knobs. The arguments are those of `MeasuredSettings` and `fit_model`."""
    with spending(budget_s or joint_fit_budget_s(len(settings)), **options) as budget:
        return joint_result(JointFit(MeasuredSettings(names, settings, loaders), budget), budget)


def joint_result(
    joint: JointFit, budget: Budget, earlier: Model | None = None, unfitted: Sequence[int] | None = None
) -> FitResult:
    """Run a joint fit across knob settings, and return its result. See `JointFit.run` for the arguments."""
    model, cross_check = joint.run(earlier, unfitted)
    result = FitResult(model, budget.steps, budget.notes, 0.0, budget.total_s, budget.is_cut_short, cross_check)
    return _with_timing(result, joint.error, budget)


def _with_timing(result: FitResult, error: float, budget: Budget) -> FitResult:
    """Add the seconds spent to the result, and a note if more time would have given a better model."""
    is_timed = not budget.iterations and budget.wall_s > _MOSTLY_SPENT * budget.total_s
    if is_timed and error > INAUDIBLE_ESR and (waiting := budget.waiting_share()) > _BUSY_SHARE:
        note = Message(
            f"The machine was busy: the fit waited for a core for {waiting:.0%} of its {budget.wall_s:.3g} s, so the "
            "budget cut it short. Fit again when the machine is idle, or with a larger budget.",
            "raise-budget",
        )
        return replace(result, seconds=budget.wall_s, notes=[note, *result.notes], is_cut_short=True)
    if result.is_cut_short and error > _HARDLY_AUDIBLE_ESR:
        text = "The budget cut the fit short while its error was still falling. {} will give a better model."
        if budget.iterations:
            note = Message(text.format("More iterations"), "raise-iterations")
        else:
            note = Message(text.format("A larger budget"), "raise-budget")
        result = replace(result, notes=[note, *result.notes])
    return replace(result, seconds=budget.wall_s)
