"""The export step."""

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from labd.audio_io.files import write_wav
from labd.dsp.arrays import Signal
from labd.dsp.signals import peak, to_db
from labd.export.faust import to_faust
from labd.export.graph.blocks import describe
from labd.export.nam_exact import to_exact_nam
from labd.export.parameters import readable
from labd.export.plugin.bundle import to_bundle
from labd.export.plugin.compiler import has_compiler
from labd.export.plugin.description import Description
from labd.export.refusals import WrongFormat
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.models.model import Model
from labd.protocol.bundles import new_plugin_id, parse_target
from labd.protocol.formats import export_command
from labd.protocol.levels import peak_volts_to_dbu
from labd.protocol.replacing import stamp
from labd.protocol.replies import Artifact, Result, describe_setting
from labd.protocol.requests import Export, Knobs
from labd.protocol.summaries import ModelSummary, summary_of
from labd.protocol.tables import to_csv

Exported = tuple[bytes, Result]
_SMALL_SIGNAL_VOLTS = 1e-4
_MOST_LIVE_TAPS = 1000
_STAMPED_FORMATS = ("faust", "nam-exact", "wav", "json")
# What is handed out says nothing of the machine, the account, the rig or the user's notes and files.
_PUBLIC_PROVENANCE = ("id", "kind", "sha256", "device", "knobs", "created_at")


@dataclass(frozen=True)
class ChosenModel:
    """The model that is exported, at the setting `knobs`. `live` is the same with its knobs, if it has any."""

    artifact: Artifact
    model: Model
    knobs: Knobs
    live: Model
    given_name: str | None

    @property
    def name(self) -> str:
        if self.given_name and self.knobs == self.artifact.knobs:
            return self.given_name
        return describe_setting(self.given_name or self.artifact.device, self.knobs)

    @property
    def live_name(self) -> str:
        """Without the knobs that can be turned."""
        return self.given_name or describe_setting(self.artifact.device, self.artifact.knobs)


@contextmanager
def naming_a_command(context: Context) -> Iterator[None]:
    """Adds to a format's refusal the command that gives another."""
    try:
        yield
    except WrongFormat as error:
        also = " So does --format faust." * (error.instead == "vst3" and has_compiler())
        if error.instead == "vst3" and not has_compiler():
            error.instead = "faust"
        model = _exported(context)
        command = export_command(model.id, error.instead, model.device, context.request(Export).knobs)
        error.args = (f"{error.reason} This works: {command}.{also}",)
        raise


def run(context: Context) -> Outcome:
    file_format = context.request(Export).format
    if (write := _FORMATS.get(file_format)) is None:
        # The next step trains networks, in a fit's worker.
        return Outcome({})
    with naming_a_command(context):
        content, result = write(context)
    is_pair = file_format == "wav" and _exported(context).kind == "capture"
    context.write_output(content, is_stamped=file_format in _STAMPED_FORMATS and not is_pair)
    return Outcome(with_choice(context, result), last=True)


def with_choice(context: Context, result: Result) -> Result:
    """The result, with what the exported artifact's name was taken for."""
    choice = context.task.inputs.choice
    if knobs := context.request(Export).knobs:
        result["warnings"] = result.get("warnings", []) + chosen_model(context).live.remarks_on(knobs)
    return choice | result | {"warnings": choice.get("warnings", []) + result.get("warnings", [])}


def _exported(context: Context) -> Artifact:
    assert context.task.inputs.exported
    return context.task.inputs.exported


def chosen_model(context: Context) -> ChosenModel:
    artifact, tree = context.read(_exported(context).id)
    model = Model.from_tree(tree)
    request = context.request(Export)
    turned = request.knobs
    middle = model.knobs.defaults if model.knobs else {}
    return ChosenModel(artifact, model.at(turned), artifact.knobs | middle | turned, model, request.name)


def _faust(context: Context) -> Exported:
    chosen = chosen_model(context)
    model = chosen.model
    figures = {"sample_rate": model.sample_rate, "latency_samples": model.latency_samples}
    program = to_faust(chosen.live, chosen.live_name, context.request(Export).knobs)
    return f"// {stamp(chosen.artifact.id)}\n{program}".encode(), Result(figures=figures)


def _plugin(context: Context) -> Exported:
    request = context.request(Export)
    chosen = chosen_model(context)
    model = chosen.model
    target = parse_target(request.target)
    plugin_id = request.plugin_id or new_plugin_id(chosen.artifact.id, chosen.knobs)
    program = describe(chosen.live, request.knobs)
    description = Description(chosen.live_name, plugin_id, model.family, model.latency_samples, program)
    figures: dict[str, Any] = {
        "id": plugin_id,
        "sample_rate": model.sample_rate,
        "latency_samples": model.latency_samples,
        "target": target,
        "controls": list(description.controls),
    }
    if request.format == "lv2":
        figures |= {"uri": description.uris[1], "stereo_uri": description.uris[2]}
    context.progress(0.2, "compiling: up to a minute, the first time")
    about = {"plugin": figures, "provenance": _public_provenance(chosen.artifact, request.author)}
    content = to_bundle(description, request.format, target, msgspec.json.format(msgspec.json.encode(about), indent=1))
    return content, Result(figures=figures)


def _public_provenance(model: Artifact, author: str | None) -> dict[str, Any]:
    summary = summary_of(model, ModelSummary)
    return {name: getattr(model, name) for name in _PUBLIC_PROVENANCE} | {
        "family": summary["family"],
        "labd": model.versions.get("labd"),
        **({"author": author} if author else {}),
    }


def nam_metadata(context: Context, chosen: ChosenModel) -> dict[str, Any]:
    """A player that is told a wrong level overdrives the model, so one that is not known is left out."""
    artifact = chosen.artifact
    author = context.request(Export).author
    known_levels = summary_of(artifact, ModelSummary).get("known_levels", [])
    entry = artifact.inventory_entry or {}
    made = artifact.created_at
    return {
        "name": chosen.name,
        "labd": stamp(artifact.id),
        **({"modeled_by": author} if author else {}),
        # Full scale is 1 V for a model.
        **{f"{side}_level_dbu": peak_volts_to_dbu(1.0) for side in known_levels},
        "gear_make": entry.get("make") or None,
        "gear_model": entry.get("model") or entry.get("name") or artifact.device,
        "date": {part: getattr(made, part) for part in ("year", "month", "day", "hour", "minute", "second")},
    }


def _exact_nam(context: Context) -> Exported:
    chosen = chosen_model(context)
    model = chosen.model
    content, error, latency = to_exact_nam(model, nam_metadata(context, chosen))
    taps = sum(layers["kernel_size"] for layers in content["config"]["layers"])
    cost = f"Hardware players take only --format nam. This file's filters have {taps:,} taps" + (
        ", which a plugin may not play in real time." if taps > _MOST_LIVE_TAPS else "."
    )
    inexact = f"The format has no oversampling and only short filters: the file's ESR against the model is {error:.2g}."
    figures = {"export_esr": error, "sample_rate": model.sample_rate, "latency_samples": latency}
    return msgspec.json.encode(content), Result(figures=figures, warnings=[inexact] * (error > 1e-6) + [cost])


def _wav_bytes(context: Context, samples: Signal, rate: int, subtype: str) -> bytes:
    content = io.BytesIO()
    write_wav(content, samples, rate, stamp(_exported(context).id), subtype)
    return content.getvalue()


def _wav(context: Context) -> Exported:
    return _pair(context) if _exported(context).kind == "capture" else _impulse_response(context)


def _impulse_response(context: Context) -> Exported:
    model = chosen_model(context).model
    if model.lfo:
        raise WrongFormat("An impulse response cannot hold modulation, and this model has an LFO.", "vst3")
    impulse = _SMALL_SIGNAL_VOLTS * np.eye(1, 7 * model.sample_rate)[0]
    response = (model.stream()(impulse) - model.stream()(0 * impulse)) / _SMALL_SIGNAL_VOLTS
    length = 1 + int(np.flatnonzero(np.abs(response) > 1e-7 * peak(response)).max(initial=0))
    remark = f"This is the small-signal response of a {model.family} model. It has none of the model's nonlinearity."
    result = Result(figures={"latency_samples": model.latency_samples}, warnings=[remark] * (model.family != "linear"))
    return _wav_bytes(context, response[:length], model.sample_rate, "FLOAT"), result


def _pair(context: Context) -> Exported:
    """A zip of two 24-bit files of one length and rate, which is what neural trainers read."""
    _, capture = context.read_capture(_exported(context).id)
    takes = [
        take.aligned(capture.sample_rate)
        for name, take in capture.takes.items()
        if name not in ("probe", "features", "modulation")
    ]
    usable = np.concatenate([take.usable for take in takes])
    warnings = []
    if spoiled_s := int(np.sum(~usable)) / capture.sample_rate:
        warnings.append(f"Both files are silenced for the {spoiled_s:.1f} s in which the recording is spoiled.")
    content = io.BytesIO()
    figures = {}
    with zipfile.ZipFile(content, "w") as archive:
        for name, parts in (("input", [take.dry for take in takes]), ("output", [take.wet for take in takes])):
            samples = np.concatenate(parts) * usable
            # Trainers refuse a file that touches full scale.
            gain = min(1.0, 0.99 / peak(samples))
            figures[f"{name}_gain_db"] = to_db(gain)
            archive.writestr(f"{name}.wav", _wav_bytes(context, gain * samples, capture.sample_rate, "PCM_24"))
    return content.getvalue(), Result(figures=figures, warnings=warnings)


def _json(context: Context) -> Exported:
    artifact, tree = context.read(_exported(context).id)
    content = {"labd": stamp(artifact.id), "provenance": artifact} | (
        readable(tree) if artifact.kind == "model" else {}
    )
    return msgspec.json.format(msgspec.json.encode(content), indent=1), Result()


def _h5(context: Context) -> Exported:
    artifact, _ = context.read(_exported(context).id)
    return context.state.artifact(artifact.id).read_bytes(), Result()


def _csv(context: Context) -> Exported:
    return to_csv(context.task.inputs.rows), Result()


_FORMATS: dict[str, Callable[[Context], Exported]] = {
    "faust": _faust, "nam-exact": _exact_nam, "wav": _wav, "json": _json, "h5": _h5, "csv": _csv,
    "lv2": _plugin, "vst3": _plugin,
}  # fmt: skip
