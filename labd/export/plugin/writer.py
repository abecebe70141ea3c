"""Writes a model as a VST3 or an LV2 plugin."""

from typing import Any

import msgspec

from labd.dsp.signals import to_db
from labd.export.graph.chains import describe
from labd.export.levels import Levels
from labd.export.plugin.bundle import to_bundle
from labd.export.plugin.description import Description
from labd.export.subject import ExportedFile, Subject
from labd.models.families import CHAIN
from labd.protocol.bundles import new_plugin_id, parse_target
from labd.protocol.summaries import ModelSummary, summary_of

# What is handed out says nothing of the machine, the account, the rig or the user's notes and files.
_PUBLIC_PROVENANCE = ("id", "kind", "sha256", "device", "knobs", "created_at")


def describe_plugin(subject: Subject) -> Description:
    request = subject.request
    model = subject.model
    plugin_id = request.plugin_id or new_plugin_id(subject.artifact.id, subject.knobs)
    program = describe(subject.model_with_knobs, request.knobs)
    # A cabinet that starts bypassed is one click from being far louder.
    settings = [model, subject.model_with_knobs.at({})] if model.family == CHAIN and request.knobs else [model]
    levels = Levels.of(settings, summary_of(subject.artifact, ModelSummary))
    name = subject.name_without_knobs
    return Description(
        name, plugin_id, model.family, model.latency_samples, program, levels, request.author, subject.presets
    )


def write(subject: Subject) -> ExportedFile:
    request = subject.request
    artifact = subject.artifact
    target = parse_target(request.target)
    description = describe_plugin(subject)
    levels = description.levels
    figures = {"id": description.id, **subject.timing, "target": target, "controls": list(description.controls)}
    figures |= {"presets": list(subject.presets)} if subject.presets else {}
    warnings = []
    if levels.is_hot:
        warnings.append(
            "Ordinary playing takes this model far past full scale, so the plugin starts with its output normalised, "
            f"by {to_db(levels.normalising_gain):.1f} dB. Its output mode Raw gives the true level."
        )
    if request.format == "lv2":
        figures |= {"uri": description.uris[1], "stereo_uri": description.uris[2]}
    provenance: dict[str, Any] = {name: getattr(artifact, name) for name in _PUBLIC_PROVENANCE}
    provenance |= {"family": description.family, "labd": artifact.versions.get("labd")}
    provenance |= {"author": request.author} if request.author else {}
    subject.progress(0.2, "compiling: up to a minute, the first time")
    about = msgspec.json.format(msgspec.json.encode({"plugin": figures, "provenance": provenance}), indent=1)
    # Its labd.json already says which model it is.
    return ExportedFile(to_bundle(description, request.format, target, about), figures, warnings)
