"""The plots step: curves and audio of models or captures, for a client that draws and plays them itself."""

import io
from dataclasses import replace

import msgspec
import numpy as np
import soundfile

from labd.device_analysis.response import quiet_sweep
from labd.dsp.arrays import Signal
from labd.dsp.envelopes import spliced
from labd.dsp.loudness import k_weighted_level_db
from labd.dsp.metrics import score
from labd.dsp.signals import TINY, fade, peak
from labd.dsp.stimuli.guitar import play
from labd.evaluation.score_range import sampling_range
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.modelling.comparison import AllSeen, compare_together
from labd.models.model import Model
from labd.protocol.knob_text import describe_knobs
from labd.protocol.plots import Clip, ModelScore, PlotData, Role
from labd.protocol.replies import Artifact
from labd.reports import curves
from labd.reports.curves import Trace
from labd.reports.report import liveliest
from labd.store.captures import Capture

_CLIP_S = 8
_SAMPLE_VOLTS = 0.5


def run(context: Context) -> Outcome:
    result = context.job.result
    sources = [context.read_capture(one) for one in result["captures"]]
    stored = [context.read(one) for one in result["models"]]
    artifacts = [artifact for artifact, _ in stored]
    setting = sources[0][0].knobs if sources else {}
    models = [Model.from_tree(tree).at_setting(setting) for _, tree in stored]
    names = _names(artifacts, "Model")
    device_names = _names([source for source, _ in sources], "Device")
    captures = dict(zip(device_names, (capture for _, capture in sources), strict=True))
    traces = [_playing(name, capture) for name, capture in captures.items()]
    scores: list[ModelScore] = []
    warnings: list[str] = []
    if models and sources:
        try:
            traces, scores, warnings = _on_unseen_audio(context, artifacts, names, *sources[0])
        except AllSeen:
            warnings = ["No audio is left that the fit never saw, so what you see and hear here flatters the model."]
    if models and not scores:
        dry, rate = (traces[0].dry, traces[0].rate) if traces else _sample(models[0].sample_rate, _SAMPLE_VOLTS)
        traces += [
            Trace(name, "model", dry, one.render(dry, rate), rate) for name, one in zip(names, models, strict=True)
        ]
    errors = _errors(traces) if scores else []
    sweeps = _quiet_sweeps(captures, dict(zip(names, models, strict=True)))
    first = traces[0]
    has_one_input = all(np.array_equal(one.dry, first.dry) for one in traces)
    plots = [
        curves.frequency_responses(sweeps or traces, bool(sweeps)),
        *([curves.waveforms(traces + errors * (len(errors) == 1))] if has_one_input else []),
        curves.spectra([first, *errors] if errors else traces),
        curves.level_curves(traces),
        *([curves.harmonics(models[0], peak(first.dry))] if len(models) == 1 else []),
    ]
    part = liveliest(first.wet, first.rate, _CLIP_S)
    clips = [
        _clip(one.name, one.role, one.wet[part if has_one_input else liveliest(one.wet, one.rate, _CLIP_S)], one.rate)
        for one in traces + errors * (len(errors) == 1)
    ]
    clips += [_clip("Dry", "dry", first.dry[part], first.rate)] if has_one_input else []
    clips += [_clip("Guitar", "sample", *_sample(first.rate, peak(first.dry)))] if len(models) == 1 else []
    context.write_output(msgspec.json.encode(PlotData([plot for plot in plots if len(plot.x) > 1], clips, scores)))
    return Outcome({"warnings": warnings})


def _names(artifacts: list[Artifact], alone: str) -> list[str]:
    """Name each by what sets it apart from the others."""
    if len(artifacts) == 1:
        return [alone]
    described = [[one.device, *describe_knobs(one.knobs).split(), one.summary.get("family", "")] for one in artifacts]
    return [
        f"{number}. {' '.join(word for word in own if any(word not in other for other in described)) or one.id}"
        for number, (one, own) in enumerate(zip(artifacts, described, strict=True), start=1)
    ]


def _sample(rate: int, peak_volts: float) -> tuple[Signal, int]:
    return peak_volts * play(_CLIP_S, rate, seed=7), rate


def _playing(name: str, capture: Capture) -> Trace:
    passage, held_back = capture.for_scoring()
    rate = capture.sample_rate
    shown = passage.usable & (held_back if passage.segments else True)
    dry, wet = (spliced(signal, shown, rate) for signal in (passage.dry, passage.wet))
    part = liveliest(dry, rate, 30)
    return Trace(name, "device", dry[part], wet[part], rate)


def _on_unseen_audio(
    context: Context, models: list[Artifact], names: list[str], source: Artifact, capture: Capture
) -> tuple[list[Trace], list[ModelScore], list[str]]:
    comparisons, scored, warnings = compare_together(context, models, source, capture)
    rate = capture.sample_rate
    passage = comparisons[0].passage
    dry = spliced(passage.dry, scored, rate)
    traces = [Trace("Device", "device", dry, spliced(passage.wet, scored, rate), rate)]
    scores = []
    for model, name, comparison in zip(models, names, comparisons, strict=True):
        traces.append(Trace(name, "model", dry, spliced(comparison.estimate, scored, rate), rate))
        wet, estimate = passage.wet[scored], comparison.estimate[scored]
        scores.append(ModelScore(model.id, name, score(wet, estimate, rate).esr, sampling_range(wet, estimate, rate)))
    return traces, scores, warnings


def _errors(traces: list[Trace]) -> list[Trace]:
    device, *models = traces
    return [
        replace(
            one, name=f"Error of {one.name}" if len(models) > 1 else "Error", role="error", wet=device.wet - one.wet
        )
        for one in models
    ]


def _quiet_sweeps(captures: dict[str, Capture], models: dict[str, Model]) -> list[Trace]:
    """Return everything's response to a session's quiet sweep, or nothing unless every capture has one."""
    sweeps = []
    for name, capture in captures.items():
        if (sweep := quiet_sweep(capture.for_fitting())) is None:
            return []
        sweeps.append(Trace(name, "device", sweep.dry, sweep.wet, capture.sample_rate))
    return sweeps + [
        replace(first, name=name, role="model", wet=model.render(first.dry, first.rate))
        for first in sweeps[:1]
        for name, model in models.items()
    ]


def _clip(name: str, role: Role, samples: Signal, rate: int) -> Clip:
    edge = min(rate // 100, len(samples) // 2)
    volts = (peak(samples) + TINY) / 0.9
    content = io.BytesIO()
    soundfile.write(content, fade(samples / volts, edge, edge), rate, format="FLAC", subtype="PCM_16")
    return Clip(
        name=name, role=role, volts=volts, loudness_db=k_weighted_level_db(samples, rate), flac=content.getvalue()
    )
