"""The pack step: a zip file of what a seller of captures ships. It keeps each finished file, and so can be resumed."""

import hashlib
import importlib
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import msgspec
import soundfile

from labd.audio_files.files import pick_channel, read_audio, require_audio_rate, require_signal
from labd.dsp.arrays import Signal
from labd.dsp.signals import fade
from labd.dsp.stimuli.guitar import play
from labd.errors import LabError
from labd.export.levels import gain_to_normal
from labd.export.subject import ExportedFile, Subject
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.results import distil
from labd.models.model import Model
from labd.platform.files import sync
from labd.protocol.bands import verdict
from labd.protocol.bundles import PACKED_BUNDLE, parse_target
from labd.protocol.formats import FORMATS
from labd.protocol.knob_text import describe_setting, format_value
from labd.protocol.replies import Artifact, Result, State
from labd.protocol.requests import Export, Knobs, Pack
from labd.protocol.summaries import captures_of, knobs_taken_by, model_of
from labd.reports.embedding import render_page

_DEMO_S = 8
_LONGEST_DEMO_S = 20
_DEMO_RATE = 48000
_DEMO_PEAK = 0.5
_HIGHEST_DEMO_PEAK = 0.95
_SHARED_OPTIONS = ("author", "gear_type", "tone_type", "budget_s", "iterations", "seed")


@dataclass(frozen=True)
class _Entry:
    """A model in the pack, at one setting or with its knobs live. `shown` is its whole setting, `knobs` what is set."""

    title: str
    model: Artifact
    knobs: Knobs
    shown: Knobs
    scores: dict[str, Any] | None


def run(context: Context) -> Outcome:
    request = context.request(Pack)
    inputs = context.task.inputs
    warnings = [
        f"The pack lacks {describe_setting(job.device, job.knobs)}, whose job was {job.state}."
        for job in inputs.jobs
        if job.state is not State.DONE and "model" not in job.result
    ]
    models = [one for one in inputs.artifacts if one.kind == "model"]
    if not models:
        raise LabError("None of these has a model. Fit them, and make the pack again.")
    name = request.name or _device_name(models[0])
    settings, with_knobs = _entries(request, inputs.artifacts, inputs.presets)
    wanted = [
        (entry, file_format, target)
        for file_format in request.formats
        for entry in ((with_knobs or settings) if FORMATS[file_format].is_plugin else settings)
        for target in (map(parse_target, request.targets or [""]) if FORMATS[file_format].is_plugin else [None])
    ]
    files: dict[str, bytes] = {}
    figures: dict[str, dict[str, Any]] = {}
    for number, (entry, file_format, target) in enumerate(wanted):
        context.span = (number / len(wanted), (number + 1) / len(wanted))
        context.progress(0, f"{entry.title} as {file_format}")
        path = f"{target or file_format.upper()}/{_file_name(entry.title)}{FORMATS[file_format].suffix}"
        try:
            file = _kept(
                context, entry.model.id + path, partial(_export, context, request, entry, file_format, target, path)
            )
        except LabError as error:
            warnings.append(f"The pack lacks {path}. {error}")
            continue
        files[path + PACKED_BUNDLE * bool(target)] = file.content
        figures.setdefault(entry.title, {})[file_format] = file.figures
        warnings += [f"{entry.title}: {text}" for text in file.warnings]
    if not files:
        raise LabError(f"Nothing could be exported. {warnings[-1]}")
    for entry in settings + with_knobs:
        if entry.scores and (word := verdict(entry.scores)[0]) in ("poor", "bad"):
            warnings.append(f"The score of {entry.title} is {word}. Do not hand it out before you have a better fit.")
    if request.with_page:
        files |= _demos_and_page(context, request, name, settings, with_knobs, figures, list(files))
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for path, data in files.items():
            archive.writestr(path, data)
    context.write_output(content.getvalue())
    listed = [path.removesuffix(PACKED_BUNDLE) for path in files]
    return Outcome(Result(figures={"name": name, "settings": len(settings), "files": listed}, warnings=warnings))


def _device_name(model: Artifact) -> str:
    entry = model.inventory_entry or {}
    return entry.get("name") or " ".join(filter(None, (entry.get("make"), entry.get("model")))) or model.device


def _file_name(title: str) -> str:
    return re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", title).strip(". ")[:120] or "model"


def _entries(request: Pack, artifacts: list[Artifact], presets: dict[str, Knobs]) -> tuple[list[_Entry], list[_Entry]]:
    """Return an entry for each setting, and one for each model with knobs.

    A setting has its own best model if there is one. Otherwise a model with knobs is turned to it.
    """
    by_id = {one.id: one for one in artifacts}
    scores = {model_of(one): one.summary for one in artifacts if one.kind == "evaluation"}
    models = sorted((one for one in artifacts if one.kind == "model"), key=lambda one: -(one.esr or 1))
    joined = [one for one in models if len(captures_of(one)) > 1]
    found: dict[str, _Entry] = {}
    for model in joined:
        rows = {str(sorted(row["knobs"].items())): row for row in scores.get(model.id, {}).get("settings", [])}
        for capture in filter(None, map(by_id.get, captures_of(model))):
            own = {name: capture.knobs[name] for name in knobs_taken_by(model)}
            key = str(sorted(capture.knobs.items()))
            found[model.device + key] = _Entry("", model, own, capture.knobs, rows.get(key))
    for model in (one for one in models if one not in joined):
        found[model.device + str(sorted(model.knobs.items()))] = _Entry(
            "", model, {}, model.knobs, scores.get(model.id)
        )
    is_one_device = len({one.device for one in models}) == 1
    taken: Counter[str] = Counter()

    def titled(entry: _Entry) -> _Entry:
        alike = [other.shown for other in found.values() if other.model.device == entry.model.device]
        shown = {name: value for name, value in entry.shown.items() if any(one.get(name) != value for one in alike)}
        words = [f"{name.replace('_', ' ').capitalize()} {format_value(value)}" for name, value in shown.items()]
        preset = next((name for name, knobs in presets.items() if knobs.items() <= entry.shown.items()), None)
        device = request.name if request.name and is_one_device else _device_name(entry.model)
        title = " - ".join(filter(None, (device, preset, " ".join(words))))
        taken[key := _file_name(title).lower()] += 1
        return replace(entry, title=title if taken[key] == 1 else f"{title} ({taken[key]})")

    def order(entry: _Entry) -> list[Any]:
        return [entry.model.device, *((isinstance(value, str), value) for value in entry.shown.values())]

    settings = [titled(entry) for entry in sorted(found.values(), key=order)]
    return settings, [titled(_Entry("", model, {}, {}, scores.get(model.id))) for model in reversed(joined)]


def _kept(context: Context, key: str, make: Callable[[], ExportedFile]) -> ExportedFile:
    """Return the file that an earlier run of this step finished, or else make and keep it."""
    path = context.state.work / context.job.id / hashlib.sha256(key.encode()).hexdigest()[:16]
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_bytes(msgspec.msgpack.encode(make(), enc_hook=lambda one: getattr(one, "item", one.__str__)()))
        sync(unfinished)
        unfinished.replace(path)
    return msgspec.msgpack.decode(path.read_bytes(), type=ExportedFile)


def _export(
    context: Context, pack: Pack, entry: _Entry, file_format: str, target: str | None, path: str
) -> ExportedFile:
    options = {name: getattr(pack, name) for name in _SHARED_OPTIONS}
    options |= {"target": target, "plugin_id": pack.plugin_ids.get(path), "loudness_dbfs": pack.loudness_dbfs}
    request = Export(id=entry.model.id, format=file_format, knobs=entry.knobs, name=entry.title[:200], **options)
    presets = context.task.inputs.presets if len(captures_of(entry.model)) > 1 else {}
    subject = Subject(
        request,
        [],
        lambda: (*context.read(entry.model.id), context.state.artifact(entry.model.id)),
        context.progress,
        {name: knobs for name, knobs in presets.items() if knobs.keys() == set(knobs_taken_by(entry.model))},
        is_fully_named=True,
    )
    if FORMATS[file_format].trains:
        return distil.write(context, subject)
    file: ExportedFile = importlib.import_module(f"labd.export.{FORMATS[file_format].module}").write(subject)
    return file


def _demo_input(context: Context, request: Pack) -> tuple[Signal, int]:
    if not request.demo:
        return _DEMO_PEAK * play(_DEMO_S, _DEMO_RATE, seed=9), _DEMO_RATE
    audio = read_audio(context.upload(request.demo), "The demo's dry file")
    require_audio_rate(audio, "The demo's dry file")
    samples = pick_channel(audio.channels, "The demo's dry file", None, None)[0][: _LONGEST_DEMO_S * audio.rate]
    require_signal(samples, "The demo's dry file")
    return samples.astype(float), audio.rate


def _demos_and_page(
    context: Context,
    request: Pack,
    name: str,
    settings: list[_Entry],
    with_knobs: list[_Entry],
    figures: dict[str, dict[str, Any]],
    paths: list[str],
) -> dict[str, bytes]:
    dry, rate = _demo_input(context, request)
    files = {}
    for title, entry in {"Dry input": None, **{entry.title: entry for entry in settings}}.items():
        played = Model.from_tree(context.read(entry.model.id)[1]).at(entry.knobs).render(dry, rate) if entry else dry
        gain = gain_to_normal(played, _HIGHEST_DEMO_PEAK)
        content = io.BytesIO()
        soundfile.write(content, fade(gain * played, 0, rate // 10), rate, format="FLAC", subtype="PCM_16")
        files[f"Demos/{_file_name(title)}.flac"] = content.getvalue()
    page = render_page(
        "pack.html",
        title=name,
        request=request,
        settings=[(entry, _file_name(entry.title), figures.get(entry.title, {}).get("nam")) for entry in settings],
        with_knobs=with_knobs,
        plugins=[path.removesuffix(PACKED_BUNDLE) for path in paths if path.endswith(PACKED_BUNDLE)],
        verdict=verdict,
    )
    return files | {"index.html": page.encode()}
