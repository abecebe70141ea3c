"""Scores a stored model on a stored capture, leaving out all the audio that its fit saw."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import soxr

from labd.dsp.arrays import Signal
from labd.dsp.signals import TINY, to_db
from labd.dsp.stimuli.programme import AFTER_MARKER_S, main_takes, more_playing, probe, synthesised_playing
from labd.evaluation.scoring import Comparison, ScoringAudio, compare
from labd.jobs.steps.context import Context
from labd.models.families.neural.network import WaveNet
from labd.models.model import Model
from labd.protocol.knob_text import describe_setting
from labd.protocol.replies import Artifact
from labd.protocol.summaries import CaptureSummary, ModelSummary, captures_of, knobs_taken_by, summary_of
from labd.store.captures import Capture
from labd.store.hdf5 import Tree

_SAME_LEVEL_SHARE = 0.05


class StoredModel:
    """A model to be scored on one capture after another. Its own captures are read at most once."""

    def __init__(self, context: Context, model_id: str) -> None:
        self._context = context
        self.artifact, self.tree = context.read(model_id)
        self._inputs_at_rate: dict[int, list[Signal]] = {}

    def compare(
        self, source: Artifact, capture: Capture, only_held_back: bool = False, tree: Tree | None = None
    ) -> Comparison | None:
        """`source` is the capture's provenance. `tree` is another model that saw no more than this one."""
        at_setting = Model.from_tree(tree or self.tree).at_setting(source.knobs)
        if not (fitted_on := captures_of(self.artifact)):
            return self._compare_unfitted(at_setting, source, capture, only_held_back)
        is_own = fitted_on == [source.id]
        rate = capture.sample_rate
        if source.id in fitted_on and (is_own or summary_of(source, CaptureSummary)["source"] == "measured"):
            training = [_fitted_audio(capture, rate)]
        else:
            training = self._inputs_at_rate.get(rate) or self._distinct_inputs(rate, source.id in fitted_on)
            self._inputs_at_rate[rate] = training
        only_held_back = only_held_back or source.id in fitted_on
        removed_delay_ms = self.artifact.options.get("removed_delay_ms")
        return compare(at_setting, scoring_audio(capture), training, is_own, only_held_back, removed_delay_ms)

    def _compare_unfitted(
        self, model: Model, source: Artifact, capture: Capture, only_held_back: bool
    ) -> Comparison | None:
        """Score an imported model, or a chain. What the fits of a chain's stages saw is left out, if it is stored."""
        audio = scoring_audio(capture)
        if isinstance(model.chain, WaveNet):
            return _compare_imported(model, self.artifact, source, audio, only_held_back)
        seen = summary_of(self.artifact, ModelSummary).get("fitted_on", [])
        stored = [one for one in seen if self._context.state.artifact(one).exists()]
        training = (_fitted_audio(self._context.read_capture(one)[1], audio.rate) for one in stored)
        found = compare(model, audio, training, False, only_held_back or source.id in seen)
        if found and len(stored) < len(seen) and not audio.passage.segments:
            found.warnings.append(
                "The stages' own recordings are not here. If they had this same playing, the score flatters."
            )
        return found

    def _distinct_inputs(self, rate: int, may_be_gone: bool) -> list[Signal]:
        """Return each different input that the fit saw. The sessions of a sweep all play the same audio."""
        inputs: list[Signal] = []
        has_session = False
        for capture_id in captures_of(self.artifact):
            if deleted := self._context.task.inputs.deleted_captures.get(capture_id):
                inputs += [] if has_session else _played_in(deleted, rate)
                has_session = True
            elif not may_be_gone or self._context.state.artifact(capture_id).exists():
                artifact, capture = self._context.read_capture(capture_id)
                is_session = summary_of(artifact, CaptureSummary)["source"] == "measured"
                dry = _fitted_audio(capture, rate)
                if not ((is_session and has_session) or any(np.array_equal(dry, known) for known in inputs)):
                    inputs.append(dry)
                has_session = has_session or is_session
        return inputs


def _compare_imported(
    model: Model, artifact: Artifact, source: Artifact, audio: ScoringAudio, only_held_back: bool
) -> Comparison | None:
    """Score a .nam file's network, at its true input level if that is known, and at its best output level."""
    assert isinstance(model.chain, WaveNet)
    volts = summary_of(artifact, ModelSummary).get("full_scale_volts", {})
    is_known = "input" in volts and "input" in summary_of(source, CaptureSummary).get("known_levels", [])
    network = model.chain.with_gains(1 / volts["input"] if is_known else 1.0, 1.0)
    warnings = [
        "labd cannot tell what an imported model was trained on. If that was this recording, the score flatters."
    ]
    if not (found := compare(replace(model, chain=network), audio, (), False, only_held_back)):
        return None
    wanted, played = (one[found.scored] - one[found.scored].mean() for one in (found.passage.wet, found.estimate))
    # Its maker's recording level is no property of the device.
    gain = float(wanted @ played / (played @ played + TINY))
    if abs(gain - 1) > _SAME_LEVEL_SHARE:
        warnings.append(
            f"For the score, its output was {'inverted and ' * (gain < 0)}changed by {to_db(abs(gain)):+.1f} dB."
        )
        found = compare(replace(model, chain=network.with_gains(1.0, gain)), audio, (), False, only_held_back) or found
    found.warnings += warnings
    return found


def compare_stored(
    context: Context, model: Artifact, source: Artifact, capture: Capture, only_held_back: bool = False
) -> Comparison | None:
    return StoredModel(context, model.id).compare(source, capture, only_held_back)


def compare_own(model: Model, capture: Capture) -> Comparison | None:
    """Score a model that has seen no more of the capture than a fit does."""
    return compare(model, scoring_audio(capture), [_fitted_audio(capture, capture.sample_rate)], is_own=True)


def mismatch(model: Artifact, source: Artifact) -> list[str]:
    """Return a warning if the capture is not of what the model is of."""
    turnable = knobs_taken_by(model)
    fixed = {name: value for name, value in source.knobs.items() if name not in turnable}
    if (source.device, fixed) == (model.device, model.knobs) or not captures_of(model):
        return []
    setting = describe_setting(model.device, model.knobs)
    return [f"The model is of {setting}, and this capture is of another device or setting."]


def _played_in(capture: Artifact, rate: int) -> Iterator[Signal]:
    """Yield a session's input, made again from its provenance: without and then with each take's closing marker."""
    summary = summary_of(capture, CaptureSummary)
    own_rate = summary["sample_rate"]
    top_volts = summary["top_level_volts"]
    playing = synthesised_playing(own_rate, top_volts, capture.options.get("guitar_version") or 1)
    takes = main_takes(own_rate, top_volts, summary["small_signal_volts"], summary["tail_s"], playing)
    del takes["scoring"]
    takes = {"probe": probe(own_rate, top_volts)} | takes
    takes |= more_playing(own_rate, top_volts, capture.options.get("further_takes", 0))
    for _ in range(2):
        dry = np.concatenate([take.samples for take in takes.values()])
        yield dry if own_rate == rate else np.asarray(soxr.resample(dry, own_rate, rate))
        for take in takes.values():
            take.add_marker("closing", AFTER_MARKER_S)


def _fitted_audio(capture: Capture, rate: int) -> Signal:
    dry = np.concatenate([passage.dry * passage.usable for passage in capture.for_fitting().passages.values()])
    return dry if capture.sample_rate == rate else np.asarray(soxr.resample(dry, capture.sample_rate, rate))


def scoring_audio(capture: Capture) -> ScoringAudio:
    rate = capture.sample_rate
    start_s = list(capture.takes.values())[-1].first_sample / rate
    return ScoringAudio(*capture.for_scoring(), rate, start_s, capture.device_delay_ms())
