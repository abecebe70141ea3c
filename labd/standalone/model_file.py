"""A model with its provenance, outside any lab."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike, NDArray

from labd.errors import LabError, printable, worded, wording_errors
from labd.models.model import Model
from labd.protocol.bands import with_range
from labd.protocol.bundles import plugin_id_at, unpack_bundle
from labd.protocol.formats import FORMATS, IMPULSE_RESPONSE_ENDINGS, PLUGIN_FORMATS
from labd.protocol.replies import Artifact, Job, Result
from labd.protocol.requests import Chain, Export, ImportModel, Knobs, Render, Report
from labd.standalone.audio import as_rate, as_samples
from labd.standalone.local_lab import LocalLab, checked
from labd.standalone.outputs import REPORT, deliver, format_of
from labd.standalone.remedies import ARGUMENTS
from labd.store.hdf5 import read_artifact


class FittedModel:
    """A fitted model, which renders audio and exports itself. `fit` and `load` make one.

    It has the attributes `family`, `sample_rate` in Hz, `effect`, `esr`, `esr_range`, `warnings`, `provenance` and
    `result`, which has the keys of a job's result. A model that was loaded from a file has no score and no effect.
    """

    def __init__(self, lab: LocalLab, model_id: str, result: Result) -> None:
        self._lab = lab
        self.path = lab.state.artifact(model_id)
        self.provenance, tree = read_artifact(self.path)
        self._model = Model.from_tree(tree)
        self.result = result = _with_remedies(result)
        self.family = self._model.family
        self.sample_rate = self._model.sample_rate
        self.esr = result.get("esr")
        self.esr_range = result.get("esr_range")
        self.effect = result.get("effect")
        self.warnings = result["warnings"]

    def __repr__(self) -> str:
        score = "" if self.esr is None else f", ESR {with_range(self.result)}"
        return f"<{self.family} model of {self.provenance.device} at {self.sample_rate} Hz{score}>"

    @property
    def knobs(self) -> dict[str, list[Any]]:
        """Return each pot's lowest and highest position, and each switch's positions, by name."""
        return {**self._model.knob_ranges, **self._model.switch_positions}

    @wording_errors(ARGUMENTS)
    def render(
        self,
        audio: ArrayLike,
        sample_rate: int | None = None,
        *,
        knobs: Knobs | None = None,
        lfo_phase: float | None = None,
        lfo_rate_hz: float | None = None,
    ) -> NDArray[np.float64]:
        """Play audio through the model, and return the output in the same shape and with no added delay.

        `audio` is (samples,) or (samples, channels), with 1 V at full scale, and `sample_rate` is by default the
        model's. `knobs` sets a model's knobs by name. `lfo_phase` is the phase of its LFO at the first sample, in
        turns.
        """
        samples = as_samples(audio, "The audio")
        rate = as_rate(sample_rate or self.sample_rate)
        asked = checked(Render(model="-", input="-", knobs=knobs or {}, lfo_phase=lfo_phase, lfo_rate_hz=lfo_rate_hz))
        model = self._model.at(asked.knobs).with_lfo(asked.lfo_phase, asked.lfo_rate_hz)
        if samples.ndim == 1:
            return model.render(samples, rate)
        return np.column_stack([model.render(channel, rate) for channel in samples.T])

    @wording_errors(ARGUMENTS)
    def export(
        self,
        path: str | os.PathLike[str],
        *,
        knobs: Knobs | None = None,
        target: str | None = None,
        name: str | None = None,
        author: str | None = None,
        gear_type: str | None = None,
        tone_type: str | None = None,
        loudness_dbfs: float | None = None,
        force: bool = False,
        budget_s: float | None = None,
        iterations: int | None = None,
        seed: int = 0,
        on_progress: Callable[[Job], None] = lambda job: None,
    ) -> Result:
        """Write the model in the format that the path's ending names, and return the export's result.

        `target` is the system that a plugin is built for, and `name` and `author` are what a host shows. The two
        types and the loudness are a .nam file's, and the budget, the iterations and the seed are for training its
        networks. Only with `force` is anything replaced but a report, or an export of this same model.
        """
        path = Path(path).expanduser()
        model_id = self.provenance.id
        file_format = format_of(path, target, model_id, force)
        is_plugin = file_format in PLUGIN_FORMATS
        remarks = []
        if file_format != REPORT and FORMATS[file_format].needs_blocks and "first_model" in self.result:
            model_id = self.result["first_model"]
            remarks.append(
                f"{path} cannot hold a network, so it has the model that was fitted first, which is less close."
            )
        request: Export | Report
        if file_format != REPORT:
            options: dict[str, Any] = {"format": file_format, "knobs": knobs or {}, "name": name, "author": author}
            options |= {"gear_type": gear_type, "tone_type": tone_type, "loudness_dbfs": loudness_dbfs}
            options |= {"target": target, "plugin_id": plugin_id_at(path, file_format)} if is_plugin else {}
            request = Export(id=model_id, budget_s=budget_s, iterations=iterations, seed=seed, **options)
        elif "capture" in self.result:
            request = Report(id=model_id)
        else:
            raise LabError("A report needs the recordings, and a model's file has none. Ask for it with the fit.")
        # A report's job is of no one device.
        self._lab.on_change = lambda job: on_progress(replace(job, device=self.provenance.device))
        job = self._lab.perform(request)
        warnings = job.result["warnings"] + remarks
        # Training takes minutes, in which a file may have appeared there.
        format_of(path, target, model_id, force)
        if is_plugin:
            warnings += unpack_bundle(self._lab.state.output(job.id), path, file_format, force)
        else:
            deliver(self._lab.state.output(job.id), path)
        return _with_remedies(job.result | Result(warnings=warnings))


def _with_remedies(result: Result) -> Result:
    return result | Result(warnings=[worded(text, ARGUMENTS) for text in result["warnings"]])


def adopt_model(lab: LocalLab, path: Path, is_stage: bool = False) -> Artifact:
    """Bring a model's .h5 file or an A2 .nam file into a lab, and return its provenance.

    Only a chain's stage may be an impulse response. Anywhere else, an audio file is a recording in the wrong place.
    """
    wanted = f"Give a model's .h5 or .nam file{', or an impulse response' * is_stage}."
    if not path.is_file():
        raise LabError(f"{path} is a folder. {wanted}" if path.is_dir() else f"There is no file {path}. {wanted}")
    if path.suffix.lower() in (".nam", *IMPULSE_RESPONSE_ENDINGS * is_stage):
        names = {"device": printable(path.stem)[-200:], "input_name": printable(path.name)[-200:]}
        job = lab.perform(ImportModel(input=lab.upload(path), **names))  # type: ignore[arg-type]
        return read_artifact(lab.state.artifact(job.result["model"]))[0]
    if not h5py.is_hdf5(path):
        raise LabError(f"{path} is not a labd model. {wanted}")
    artifact = lab.adopt(path)
    if artifact.kind != "model":
        raise LabError(f"{path} holds a {artifact.kind}. Give a model's file.")
    return artifact


def load(path: str | os.PathLike[str]) -> FittedModel:
    """Open a model's .h5 file, whether `fit` or a lab made it, or anybody's A2 .nam file."""
    lab = LocalLab()
    artifact = adopt_model(lab, Path(path).expanduser())
    warnings = artifact.summary.get("warnings", [])
    return FittedModel(lab, artifact.id, Result(model=artifact.id, warnings=warnings))


def chain(*stages: FittedModel | str | os.PathLike[str], name: str = "my-rig") -> FittedModel:
    """Join models and impulse responses in series, in signal order, at their true levels.

    A stage is a model, or the path of an .h5 file, an A2 .nam file or an impulse response. The chain's knobs are named
    `stage.knob`, after each model's name or its file's, and each stage has a switch `stage.bypass`.
    """
    lab = LocalLab()
    paths = [one.path if isinstance(one, FittedModel) else Path(one).expanduser() for one in stages]
    models = [adopt_model(lab, path, is_stage=True) for path in paths]
    names = [
        one.provenance.device if isinstance(one, FittedModel) else printable(path.stem)[:200]
        for one, path in zip(stages, paths, strict=True)
    ]
    result = lab.perform(Chain(stages=[model.id for model in models], device=name, names=names)).result
    remarks = [text for model in models if not model.parents for text in model.summary["warnings"]]
    return FittedModel(lab, result["model"], result | Result(warnings=remarks + result["warnings"]))
