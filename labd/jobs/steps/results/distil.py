"""The second step of an export as .nam: trains the file's networks if need be, and scores them."""

from dataclasses import dataclass

import msgspec

from labd.dsp.metrics import esr
from labd.dsp.recording import Passage
from labd.dsp.signals import peak
from labd.dsp.stimuli.first_guitar import perform
from labd.errors import Message
from labd.export.nam import nam_metadata, to_nam
from labd.export.refusals import WrongFormat
from labd.export.subject import ExportedFile, Subject
from labd.jobs.kinds.selections import needs_training
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.modelling.fit import budget_options
from labd.jobs.steps.modelling.stored_model import compare_own
from labd.jobs.steps.results.export import export_with
from labd.models.families import CHAIN, DISTILLATION_S, NETWORKS
from labd.models.families.neural.distillation import MEMORY_S, distil, truncation_esr
from labd.models.families.neural.network import WaveNet
from labd.models.families.neural.shape import FULL_CHANNELS, LITE_CHANNELS, SAMPLE_RATE
from labd.models.fit import spending
from labd.models.model import Model
from labd.protocol.summaries import ClassificationSummary, captures_of, summary_of
from labd.store.captures import Capture

_SYNTHETIC_S = 20
_SYNTHETIC_VOLTS = 0.5
_FAIR_ESR = 0.1
_AUDIBLY_FORGOTTEN = 0.003
_MOSTLY_FORGOTTEN = 0.05
_LEAST_LOSS_ESR = 0.005
_SIZES = {LITE_CHANNELS: "lite_esr", FULL_CHANNELS: "full_esr"}


@dataclass
class _Source:
    """The guitar input that the model's fit saw, at `rate` Hz, and the capture of the exported setting if any."""

    playing: Passage
    rate: int
    capture: Capture | None = None


def run(context: Context) -> Outcome:
    return export_with(lambda subject: write(context, subject), context)


def write(context: Context, subject: Subject) -> ExportedFile:
    """Return the model's .nam file."""
    model = subject.model
    if model.family in NETWORKS and model.sample_rate != SAMPLE_RATE:
        raise WrongFormat(f"labd writes .nam files for 48 kHz, and this network is for {model.sample_rate} Hz.", "vst3")
    source = _source(context, subject)
    warnings = _limits_of_the_shape(context, subject, source)
    playing = source.playing
    request = subject.request
    if isinstance(model.chain, WaveNet) and not needs_training(request, subject.artifact):
        networks = [model.chain]
    else:
        response = model.render(playing.dry, source.rate)
        # The file is of the model, so the device's own audio only helps where the model is a fair account of it.
        if source.capture is None or esr(playing.wet[playing.usable], response[playing.usable]) > _FAIR_ESR:
            playing = Passage(playing.dry, response)
        options = budget_options(context, request) | {"counts_work": not request.budget_s}
        with spending(options.pop("budget_s") or DISTILLATION_S, **options) as budget:
            networks = distil(model, playing, source.rate, budget)
    sizes = {_SIZES[network.channels]: Model("neural", SAMPLE_RATE, network) for network in networks}
    largest = list(sizes)[-1]
    full = sizes[largest]
    trial = peak(playing.dry) * perform(8, SAMPLE_RATE, seed=11)
    figures: dict[str, float] = {
        "export_esr": esr(model.render(trial, SAMPLE_RATE), full.render(trial)),
        "sample_rate": SAMPLE_RATE,
        "latency_samples": full.latency_samples,
    }
    scored = {"model_esr": model, **sizes}
    figures |= {
        name: comparison.scores.esr
        for name, one in scored.items()
        if source.capture and (comparison := compare_own(one, source.capture))
    }
    if largest not in figures:
        warnings.append("No held-back audio of this setting is stored, so the file has no score against the device.")
    elif figures[largest] > figures["model_esr"] + _LEAST_LOSS_ESR and not warnings:
        warnings.append(
            Message(
                f"The file's ESR against the device is {figures[largest]:.2g}, and the model's "
                f"{figures['model_esr']:.2g}. A larger budget may close the gap.",
                "raise-budget",
            )
        )
    content = to_nam(networks, nam_metadata(subject), request.loudness_dbfs)
    return ExportedFile(msgspec.json.encode(content), figures, warnings, is_stamped=True)


def _source(context: Context, subject: Subject) -> _Source:
    """Choose the audio to train on: this setting's capture, another of the model's, or else synthesised guitar."""
    found = None
    for capture_id in captures_of(subject.artifact):
        if not context.state.artifact(capture_id).exists():
            continue
        artifact, capture = context.read_capture(capture_id)
        if artifact.knobs == subject.knobs:
            return _Source(capture.for_fitting().all_playing, capture.sample_rate, capture)
        found = found or _Source(capture.for_fitting().all_playing, capture.sample_rate)
    if found:
        return found
    dry = _SYNTHETIC_VOLTS * perform(_SYNTHETIC_S, SAMPLE_RATE, seed=12)
    return _Source(Passage(dry, dry), SAMPLE_RATE)


def _limits_of_the_shape(context: Context, subject: Subject, source: _Source) -> list[str]:
    classes = [one.id for one in subject.artifact.parents if one.kind == "classification"]
    stored = [context.read(one)[0] for one in classes if context.state.artifact(one).exists()]
    category = summary_of(stored[0], ClassificationSummary)["category"] if stored else None
    if subject.model.lfo:
        raise WrongFormat("A .nam file cannot hold modulation, and this model has an LFO.", "vst3")
    if category == "time-variant":
        reason = "A .nam file cannot hold modulation, and this device has some. Measure it with that off."
        raise WrongFormat(reason, "vst3")
    share = truncation_esr(subject.model, source.playing.dry, source.rate)
    limit = f"A .nam file remembers only {1000 * MEMORY_S:.0f} ms"
    instead = "vst3" if subject.model.family == CHAIN else "wav"
    is_echo = category == "reverb-or-delay"
    if (is_echo or subject.model.family in ("linear", CHAIN)) and share > _MOSTLY_FORGOTTEN:
        raise WrongFormat(f"{limit}, so it cannot hold a reverb or an echo. A convolution plugin can.", instead)
    if is_echo:
        return [f"{limit}, so the device's reverb or echo is cut short."]
    if share < _AUDIBLY_FORGOTTEN:
        return []
    is_compressor = category == "compression" or subject.model.family == "compressor"
    cause = "this compressor is slower" if is_compressor else "the model remembers longer"
    return [f"{limit}, and {cause}: what lies further back is {share:.1%} of its output. A plugin is exact."]
