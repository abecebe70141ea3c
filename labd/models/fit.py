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
    NETWORK_AUDIO_S,
    NETWORKS,
    TARGET_ESR,
    default_budget_s,
    families_to_try,
    joint_fit_budget_s,
)
from labd.models.fitting.budget import Budget, FitStep
from labd.models.fitting.second_fit import Disagreement, disagreement, every_other_piece, is_narrow, is_short
from labd.models.knobs.joint_fit import CrossCheck, JointFit
from labd.models.knobs.measured_settings import Loader, MeasuredSettings
from labd.models.knobs.positions import Setting
from labd.models.model import Model
from labd.models.validation import is_at_noise, validation_esr

_WORTH_TRYING_SHARE = 0.1
_QUICK_S = 8
# A quick cascade that is this far under the target ends the fit.
_EASY_SHARE = 0.2
# Under this, a network cannot catch up with a cascade that had all the time.
_LEAST_FOR_NETWORK_S = 120
FIRST_MODEL_SHARE = 0.25
"""The most of a user's budget or iterations that the model ahead of a network gets, under `best`."""
_HARDLY_AUDIBLE_ESR = 1e-3
_MOSTLY_SPENT = 0.8
_BUSY_SHARE = 0.25
SECOND_FIT_SHARE = 0.2
_LEAST_SECOND_FIT_S = 4
STOPPED = Message("The fit was stopped, and this is its best model so far.", "stopped")


@dataclass(frozen=True)
class FitResult:
    """A fitted model with the steps of its fit, notes for the user, and the seconds spent and allowed.

    `error` is its validation ESR. With `needs_network`, a long fit of the family `neural` should follow.
    """

    model: Model
    steps: list[FitStep]
    notes: list[str]
    seconds: float
    budget_s: float
    is_cut_short: bool = False
    cross_check: CrossCheck | None = None
    disagreement: Disagreement | None = None
    error: float = math.inf
    needs_network: bool = False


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
    target_esr: float | None = None,
    **options: Any,
) -> FitResult:
    """Fit a model on all of `recording`, so keep the audio that will score the model out of it.

    Parameters
    ----------
    recording
        A session or a pair, in volts.
    family
        One of `FAMILIES`. "auto" tries those that suit `category`, and keeps the simplest that does about as well. It
        asks for a network if that one misses the target, and "best" asks for one unless the error is inaudible.
    category, effect
        As `classify` gives them, if they are known.
    budget_s
        The most seconds on the clock. By default the fit is bounded by its work, and repeats exactly.
    neighbours
        Cascades of the same device at other settings, from which a cascade may start.
    with_second_fit
        Whether, for a short or narrow recording, a second fit on half of it estimates the error on other playing.
    target_esr
        The validation ESR that is good enough. See `target_for`.
    options
        `threads`, and the fields of `Budget`.
    """
    if family not in CHOICES:
        raise LabError(f"No model family '{family}'. {suggest(family, CHOICES)}")
    rate = recording.sample_rate
    shares = {family: 1.0} if family in FAMILIES else families_to_try(category, effect)
    target_esr = target_for(family, target_esr)
    has_room = not options.get("iterations") and (budget_s or math.inf) >= _LEAST_FOR_NETWORK_S
    may_go_on = "cascade" in shares and (
        family == "best" or (family == "auto" and has_room and not is_short(recording.playing, rate))
    )
    usual_s = default_budget_s(family) if "cascade" in shares else max(map(default_budget_s, shares))
    options["counts_work"] = budget_s is None
    total_s = budget_s or usual_s
    if may_go_on and budget_s:
        total_s = min(usual_s, budget_s * (FIRST_MODEL_SHARE if family == "best" else 1))
    if may_go_on and options.get("iterations"):
        options["iterations"] = math.ceil(FIRST_MODEL_SHARE * options["iterations"])
    has_lfo = effect in FAMILY_FOR_EFFECT or family in FAMILY_FOR_EFFECT.values()
    needs_second_fit = with_second_fit and not has_lfo and is_narrow(recording.playing, rate)
    second_s = SECOND_FIT_SHARE * min(total_s, default_budget_s("auto")) * needs_second_fit
    # Loading a family's code is no part of its time.
    for name in shares:
        _fitter(name)
    with spending(total_s - second_s, **options) as budget:
        best = _simplest_good(recording, shares, budget, neighbours, target_esr)
        if may_go_on and not (budget_s or budget.iterations):
            best = _converged_further(best, recording, budget, target_esr)
        is_done = best.error < target_esr or is_at_noise(best.error, recording.playing, rate) or budget.is_stopped()
        best = replace(best, budget_s=budget_s or budget.total_s + second_s, needs_network=may_go_on and not is_done)
        result = with_timing(best, budget)
    if not second_s:
        return result
    if best.error < target_esr or budget.is_stopped():
        second_s = min(second_s, max(_LEAST_SECOND_FIT_S, budget.elapsed_s / 2))
    return add_second_fit(result, recording, second_s, budget, options)


def target_for(choice: str, given: float | None) -> float:
    """Return the validation ESR at which a fit may end. A family that was named goes on until it converges."""
    return given or {"auto": TARGET_ESR, "best": INAUDIBLE_ESR}.get(choice, 0.0)


def add_second_fit(
    result: FitResult, recording: Recording, budget_s: float, spent: Budget, options: dict[str, Any]
) -> FitResult:
    """Fit again on half the audio, and add to the result how far the two models disagree."""
    rate = recording.sample_rate
    half = every_other_piece(recording.playing, rate)
    # A network takes minutes, and the audio leaves a cascade undetermined in much the same places.
    family = "cascade" if result.model.family in NETWORKS else result.model.family
    own_options: dict[str, Any] = {
        "seed": spent.seed + 1,
        # A score without it could flatter, so it is not stopped.
        "is_stopped": bool,
        "iterations": spent.iterations and max(1, (spent.counted if spent.is_stopped() else spent.iterations) // 4),
        "on_progress": lambda fraction, activity: spent.on_progress(1.0, f"a second fit: {fraction:.0%}"),
    }
    with spending(budget_s, **options | own_options) as budget:
        second = Model(family, rate, _fitter(family)(Recording(rate, {"playing": half}), budget))
        found = disagreement(result.model.render, second.render, half, rate, is_short(recording.playing, rate))
    if not math.isfinite(found.on_own + found.on_other):
        return result
    step = FitStep("a second fit, on half the audio", found.on_other, budget.counted, budget.wall_s)
    return replace(result, steps=[*result.steps, step], seconds=result.seconds + step.seconds, disagreement=found)


def _simplest_good(
    recording: Recording, shares: dict[str, float], budget: Budget, neighbours: Sequence[Model], target_esr: float
) -> FitResult:
    """Try the families in turn, and return the fit of the simplest that is within 10% of the best."""
    tried: list[FitResult] = []
    least_s = _WORTH_TRYING_SHARE * budget.remaining_s
    for name, share in shares.items():
        if tried and budget.remaining_s < least_s:
            break
        options = {"neighbours": neighbours} if FAMILIES[name].warm_starts else {}
        if name == "cascade" and target_esr and not budget.iterations and budget.remaining_s > 3 * _QUICK_S:
            with budget.share(_QUICK_S / budget.remaining_s):
                tried.append(quick := fit_family(name, recording, budget, **options))
            is_easy = quick.error < _EASY_SHARE * target_esr and not quick.notes
            # A short take's validation audio is too like the rest to show what a quick search has missed.
            if (is_easy and not is_short(recording.playing, recording.sample_rate)) or budget.is_stopped():
                tried[-1] = replace(quick, is_cut_short=False)
                break
            # The long search then has other starts.
            budget.seed += 1
        with budget.share(share):
            tried.append(fit_family(name, recording, budget, **options))
        if tried[-1].error < FAMILIES[name].good_enough_esr * target_esr / TARGET_ESR:
            break
    # The table lists the families from the simplest up, and the simplest wins unless another is clearly better.
    enough = 1.1 * min(fit.error for fit in tried) + 1e-6
    return next(fit for name in FAMILIES for fit in reversed(tried) if fit.model.family == name and fit.error <= enough)


def _converged_further(fit: FitResult, recording: Recording, budget: Budget, target_esr: float) -> FitResult:
    """Give as much work again to a cascade that used all of its own, where there is too little audio for a network.

    On such a recording the cascade is the final model or the network's teacher. A real amplifier's gains a third.
    """
    playing = recording.all_playing
    rate = recording.sample_rate
    is_unfinished = budget.elapsed_s > _MOSTLY_SPENT * budget.total_s and fit.error > _EASY_SHARE * target_esr
    if fit.model.family != "cascade" or not is_unfinished or budget.is_stopped():
        return fit
    if playing.usable.sum() >= NETWORK_AUDIO_S * rate or is_at_noise(fit.error, playing, rate):
        return fit
    budget.extend(default_budget_s("cascade"))
    further = fit_family("cascade", recording, budget, neighbours=[fit.model])
    return replace(further if further.error < fit.error else fit, steps=fit.steps + further.steps)


def fit_family(name: str, recording: Recording, budget: Budget, **options: Any) -> FitResult:
    """Fit one family within a budget. `options` go to the family's function."""
    family = FAMILIES[name]
    rate = recording.sample_rate
    budget.steps = []
    budget.notes = []
    budget.is_cut_short = False
    model = Model(name, family.sample_rate or rate, _fitter(name)(recording, budget, **options))
    error = validation_esr(model, recording.all_playing, rate, budget)
    return FitResult(model, budget.steps, budget.notes, 0.0, budget.total_s, budget.is_cut_short, error=error)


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
    with spending(budget_s or joint_fit_budget_s(len(settings)), counts_work=not budget_s, **options) as budget:
        return joint_result(JointFit(MeasuredSettings(names, settings, loaders), budget), budget)


def joint_result(
    joint: JointFit, budget: Budget, earlier: Model | None = None, unfitted: Sequence[int] | None = None
) -> FitResult:
    """Run a joint fit across knob settings, and return its result. See `JointFit.run` for the arguments."""
    model, cross_check = joint.run(earlier, unfitted)
    result = FitResult(model, budget.steps, budget.notes, 0.0, budget.total_s, budget.is_cut_short, cross_check)
    return with_timing(replace(result, error=joint.error), budget)


def with_timing(result: FitResult, budget: Budget) -> FitResult:
    """Add the seconds spent to the result, and a note if more time would have given a better model."""
    result = replace(result, seconds=budget.wall_s)
    is_timed = not (budget.iterations or budget.counts_work) and budget.wall_s > _MOSTLY_SPENT * budget.total_s
    note = None
    if budget.is_stopped():
        note = STOPPED
    elif result.needs_network:
        return result
    elif is_timed and result.error > INAUDIBLE_ESR and (waiting := budget.waiting_share()) > _BUSY_SHARE:
        note = Message(
            f"The machine was busy: the fit waited for a core for {waiting:.0%} of its {budget.wall_s:.3g} s, so the "
            "budget cut it short. Fit again when the machine is idle, or with a larger budget.",
            "raise-budget",
        )
    elif result.is_cut_short and result.error > _HARDLY_AUDIBLE_ESR:
        text = "The budget cut the fit short while its error was still falling. {} will give a better model."
        if budget.iterations:
            note = Message(text.format("More iterations"), "raise-iterations")
        elif result.model.family in NETWORKS:
            note = Message(text.format("Going on from this one"), "fit-from")
        else:
            note = Message(text.format("A larger budget"), "raise-budget")
    return replace(result, notes=[note, *result.notes], is_cut_short=True) if note else result
