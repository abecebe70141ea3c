"""Lines a model's output up with a capture's, on the samples that may fairly be scored."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import soxr

from labd.dsp.arrays import Mask, Signal
from labd.dsp.loopback import direct_as_input
from labd.dsp.metrics import Scores, score
from labd.dsp.overlap import seen_before
from labd.dsp.programme import AFTER_MARKER_S, main_takes
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, advance, blocks, correlate, rms
from labd.jobs.context import Context
from labd.models.families import FAMILIES
from labd.models.model import Model
from labd.protocol.replies import Artifact, describe_setting
from labd.protocol.summaries import CaptureSummary, ModelSummary, captures_of, summary_of
from labd.store.captures import Capture

_REALIGNMENT_S = 0.003
SHORTEST_S = 0.05
# Each second is searched for in all the fitted audio, so without a limit the time would grow as a square.
_LONGEST_S = 60
_SETTLING_S = 0.02
_LEAST_DC_SHARE = 0.05


@dataclass
class Comparison:
    """`noise_esr` is the part of the ESR that the recording's noise explains; 0 if it has no silence to tell by."""

    rate: int
    passage: Passage
    estimate: Signal
    scored: Mask
    scores: Scores
    noise_esr: float
    shift_samples: int
    warnings: list[str]


def compare(
    model: Model, capture: Capture, training: Iterable[Signal], is_own: bool, only_held_back: bool = False
) -> Comparison | None:
    """None if the fit has seen all of the capture's audio. `training` is what it saw, at the capture's rate."""
    rate = capture.sample_rate
    passage, first = capture.for_scoring()
    warnings = []
    if not (is_own or only_held_back or passage.segments):
        first = 0
        if passage.starts_in_mid_sound:
            first = round(_SETTLING_S * rate)
            warnings.append("The recording starts in mid-sound, so the model had its first 20 ms to settle, unscored.")
    scored = passage.usable & (np.arange(len(passage)) >= first)
    if scored.sum() < SHORTEST_S * rate:
        return None
    if scored.sum() > _LONGEST_S * rate:
        stop = int(np.flatnonzero(scored)[_LONGEST_S * rate])
        passage = passage.cut(0, stop)
        scored = scored[:stop]
        warnings.append(f"The score is of the first {_LONGEST_S} s of the audio that could be scored.")
    usable_samples = int(scored.sum())
    for known in training:
        scored[first:] &= ~seen_before(passage.dry[first:], known, rate)
    if scored.sum() < SHORTEST_S * rate or rms(passage.dry[scored]) <= 0.02 * rms(passage.dry):
        return None
    if repeated_s := (usable_samples - int(scored.sum())) / rate:
        warnings.append(f"{repeated_s:.1f} s also occur in the audio that the fit saw, and were left out of the score.")

    heard = direct_as_input(passage, rate) if FAMILIES[model.family].hears_loopback else passage
    estimate = model.render(heard.dry, rate)
    # Two captures are aligned one by one, and can differ by a few samples that are no fault of the model.
    shift = 0 if is_own else _best_shift(passage.wet * scored, estimate, round(_REALIGNMENT_S * rate))
    estimate = advance(estimate, -shift, len(estimate))
    error = passage.wet[scored] - estimate[scored]
    if "silence" not in passage.segments and error.mean() ** 2 > _LEAST_DC_SHARE * np.mean(error**2):
        # With no silence to go by, the recording's DC is only known roughly, and what is left is no fault of the model.
        passage = replace(passage, wet=passage.wet - error.mean())
    scores = score(passage.wet[scored], estimate[scored], rate)
    noise_esr = min(scores.esr, _noise_power(passage, rate) / (rms(passage.wet[scored]) ** 2 + TINY))
    return Comparison(rate, passage, estimate, scored, scores, noise_esr, shift, warnings)


def _training_audio(context: Context, model: Artifact, scored_id: str, scored: Capture) -> Iterator[Signal]:
    """The input that a model's fit saw, as far as it may occur in the capture that is being scored."""
    rate = scored.sample_rate
    if scored_id in captures_of(model):
        yield _fitted_audio(scored, rate)
        return
    for capture_id in captures_of(model):
        if deleted := context.task.inputs.deleted_captures.get(capture_id):
            yield from _played_in(deleted, rate)
            return
        artifact, capture = context.read_capture(capture_id)
        yield _fitted_audio(capture, rate)
        if summary_of(artifact, CaptureSummary)["source"] == "measured":
            return  # the sessions of a sweep all play the same audio


def compare_stored(
    context: Context, model: Artifact, source: Artifact, capture: Capture, only_held_back: bool = False
) -> Comparison | None:
    """`source` is the capture's provenance."""
    at_setting = Model.from_tree(context.read(model.id)[1]).at_setting(source.knobs)
    training = _training_audio(context, model, source.id, capture)
    return compare(at_setting, capture, training, source.id in captures_of(model), only_held_back)


def compare_own(model: Model, capture: Capture) -> Comparison | None:
    """For a model that has seen no more of the capture than a fit does."""
    return compare(model, capture, [_fitted_audio(capture, capture.sample_rate)], is_own=True)


def mismatch(model: Artifact, source: Artifact) -> list[str]:
    """A warning if the capture is not of what the model is of."""
    turnable = summary_of(model, ModelSummary)["knob_ranges"]
    fixed = {name: value for name, value in source.knobs.items() if name not in turnable}
    if (source.device, fixed) == (model.device, model.knobs):
        return []
    setting = describe_setting(model.device, model.knobs)
    return [f"The model is of {setting}, and this capture is of another device or setting."]


def _played_in(capture: Artifact, rate: int) -> Iterator[Signal]:
    """A session's input, made again from its provenance: without and with the closing marker of each take."""
    summary = summary_of(capture, CaptureSummary)
    own_rate = summary["sample_rate"]
    takes = main_takes(own_rate, summary["top_level_volts"], summary["small_signal_volts"], summary["tail_s"])
    del takes["scoring"]
    for _ in range(2):
        dry = np.concatenate([take.samples for take in takes.values()])
        yield dry if own_rate == rate else np.asarray(soxr.resample(dry, own_rate, rate))
        for take in takes.values():
            take.add_marker("closing", AFTER_MARKER_S)


def _fitted_audio(capture: Capture, rate: int) -> Signal:
    dry = np.concatenate([passage.dry for passage in capture.for_fitting().passages.values()])
    return dry if capture.sample_rate == rate else np.asarray(soxr.resample(dry, capture.sample_rate, rate))


def _best_shift(reference: Signal, estimate: Signal, reach: int) -> int:
    longest = 2_000_000
    start = max(0, min(int(np.argmax(np.abs(reference))) - longest // 2, len(reference) - longest))
    lags = correlate(np.pad(reference[start : start + longest], reach), estimate[start : start + longest])
    # At either polarity, or an inverted recording would be shifted by half a period.
    return int(np.argmax(np.abs(lags[: 2 * reach + 1]))) - reach


def _noise_power(passage: Passage, rate: int) -> float:
    dry, wet = (blocks(signal, rate // 20).var(axis=1) for signal in (passage.dry, passage.wet))
    quiet = (dry <= 1e-8 * dry.max()) & blocks(passage.usable, rate // 20).all(axis=1)
    return float(wet[quiet].min()) if quiet.any() else 0.0
