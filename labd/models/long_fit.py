"""The long fit, which trains a network after a first model, or trains an earlier network further."""

import math
from dataclasses import replace
from typing import Any

from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import marked, peak
from labd.models.families import FAMILIES, NETWORK_AUDIO_S, NETWORKS, TARGET_ESR, default_budget_s
from labd.models.families.cascade.aliases import AUDIBLE_DB, worst_aliasing_db
from labd.models.fit import (
    FIRST_MODEL_SHARE,
    SECOND_FIT_SHARE,
    FitResult,
    add_second_fit,
    fit_family,
    spending,
    target_for,
    with_timing,
)
from labd.models.fitting.budget import FitStep
from labd.models.fitting.checkpoint import Checkpoint
from labd.models.fitting.convergence import NO_LIMIT_S
from labd.models.fitting.second_fit import disagreement, is_narrow, is_short
from labd.models.model import Model
from labd.models.validation import validation_esr, validation_excerpts

# A cascade plays with less CPU and fewer aliases, and holds better on other playing.
_CLEARLY_BETTER = 0.85
# An A2 network leaves about this share of a cascade's error.
_A2_SHARE = 0.25
_LEAST_FOR_WIDE_S = 120


def fit_network(
    recording: Recording,
    choice: str,
    *,
    earlier: Model | None = None,
    budget_s: float | None = None,
    target_esr: float | None = None,
    checkpoint: Checkpoint | None = None,
    with_second_fit: bool = False,
    **options: Any,
) -> FitResult:
    """Train a network, and return it. Under "auto" and "best", return `earlier` unless the network is clearly better.

    Parameters
    ----------
    choice
        "auto", "best" or one of `NETWORKS`.
    earlier
        A model of this recording. A network is trained further, and any other is the teacher.
    checkpoint
        Where the training keeps its state, and goes on from.
    budget_s, target_esr, with_second_fit, options
        As for `fit_model`. If `earlier` is no network, it serves as the second fit.
    """
    rate = recording.sample_rate
    playing = recording.all_playing
    rival = earlier if earlier and earlier.family not in NETWORKS else None
    with spending(NO_LIMIT_S, options.get("threads", 2)) as budget:
        rivals_error = validation_esr(rival, playing, rate, budget) if rival else math.inf
    family = choice if choice in FAMILIES else earlier.family if earlier and not rival else "neural"
    has_time = not options.get("iterations") and (budget_s or math.inf) >= _LEAST_FOR_WIDE_S
    if rival and choice not in FAMILIES and has_time and _needs_width(rivals_error, playing, rate, target_esr):
        family = "neural-wide"
    if rival and choice == "best" and options.get("iterations"):
        options["iterations"] = math.ceil((1 - FIRST_MODEL_SHARE) * options["iterations"])
    with spending(budget_s or default_budget_s(family), counts_work=not budget_s, **options) as budget:
        own = {"earlier": earlier, "target_esr": target_for(choice, target_esr), "checkpoint": checkpoint}
        result = with_timing(fit_family(family, recording, budget, **own), budget)
    if rival and choice not in FAMILIES:
        if result.error > _CLEARLY_BETTER * rivals_error:
            return replace(result, model=rival, notes=result.notes[:1] * budget.is_stopped())
        result.steps.append(FitStep(f"{rival.family}, not kept", rivals_error))
    if (aliasing_db := worst_aliasing_db(result.model.chain, peak(playing.dry), result.model.sample_rate)) > AUDIBLE_DB:
        result.notes.append(
            f"At its worst level, a 1.5 kHz sine leaves aliases at {aliasing_db:.0f} dB. A network does not "
            "oversample, so on high notes the cascade family may sound cleaner."
        )
    if with_second_fit and not rival and is_narrow(playing, rate):
        second_s = SECOND_FIT_SHARE * min(budget.total_s, default_budget_s("auto"))
        return add_second_fit(result, recording, second_s, budget, options | {"counts_work": not budget_s})
    if not (rival and with_second_fit):
        return result
    spans = [(one.start, one.stop) for one in validation_excerpts(playing, rate)]
    unseen = replace(playing, spoiled=marked(spans, len(playing)))
    return replace(
        result, disagreement=disagreement(result.model.render, rival.render, unseen, rate, is_short(playing, rate))
    )


def _needs_width(first_error: float, playing: Passage, rate: int, target_esr: float | None) -> bool:
    """Return whether an A2 network is likely to miss the target for its size, and not for lack of audio."""
    has_audio = playing.usable.sum() >= NETWORK_AUDIO_S * rate
    return bool(has_audio and _A2_SHARE * first_error > (target_esr or TARGET_ESR))
