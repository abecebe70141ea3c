"""`labd fit`, `export`, `render` and `evaluate`: from files to files, with no daemon."""

import itertools
import shlex
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from labctl.cli.following import progress_display
from labctl.cli.options import file_label
from labctl.cli.output import note, print_json, say
from labctl.remedies import knob_options, suggested_file
from labd import notebook
from labd.cli.advice import closing_words
from labd.cli.remedies import REMEDIES
from labd.errors import LabError, Message, code_of, printable, worded
from labd.models.families import NETWORKS
from labd.protocol.bands import verdict, with_range
from labd.protocol.formats import FORMATS, PLUGIN_FORMATS
from labd.protocol.replacing import require_room_for_file, spare_inputs
from labd.protocol.replies import Job, Result
from labd.protocol.requests import Evaluate, Render
from labd.protocol.summaries import captures_of
from labd.standalone.fitting import import_pair
from labd.standalone.local_lab import LocalLab
from labd.standalone.model_file import adopt_model
from labd.standalone.outputs import deliver, format_of


@dataclass
class Written:
    """`options` are those of `FittedModel.export`."""

    options: dict[str, Any]
    model_path: Path | None = None
    results: dict[Path, Result] = field(default_factory=dict)
    errors: dict[Path, str] = field(default_factory=dict)


def output_formats(
    outs: list[Path], sources: list[Path], options: dict[str, Any], model_id: str | None
) -> dict[Path, str]:
    """Return each output's format, in the order of writing: the model's own file first, and a slow .nam file last."""
    spare_inputs(outs, sources)
    target = options["target"]
    formats = {path: format_of(path, target, model_id, options["force"]) for path in outs}
    if target and not set(formats.values()) & set(PLUGIN_FORMATS):
        raise LabError("--target is for a plugin. Drop it, or add --out NAME.vst3.")
    return dict(
        sorted(formats.items(), key=lambda item: (item[1] != "h5", item[1] in FORMATS and FORMATS[item[1]].trains))
    )


def fit_files(
    dry: Path, wet: Path, outs: list[Path], fit_options: dict[str, Any], export_options: dict[str, Any], as_json: bool
) -> bool:
    """Returns whether every file was written."""
    formats = output_formats(outs, [dry, wet, *filter(None, [fit_options["from_model"]])], export_options, None)
    needs_blocks = {name for name, one in FORMATS.items() if one.needs_blocks}
    if fit_options["model"] in NETWORKS and set(formats.values()) & needs_blocks:
        raise LabError("A neural network plays only as a plugin or a .nam file. Drop --model, or write one of those.")
    fit_options["name"] = fit_options["name"] or printable(outs[0].stem)
    written = Written(export_options)
    with progress_display() as show:
        model = notebook.fit(dry, wet, **fit_options, on_progress=lambda job: show([job]))
        # The fit's budget is no reason to train a second network.
        if model.family in NETWORKS:
            written.options |= {"budget_s": None, "iterations": None}
        export_all(model, formats, written, lambda job: show([job]))
        if any(code_of(warning) in ("stopped", "fit-from") for warning in model.warnings):
            _kept(model, outs[0], written)
    return conclude(model, written, as_json)


def evaluate_file(model_path: Path, dry: Path, wet: Path, import_options: dict[str, Any], as_json: bool) -> None:
    """Score an A2 .nam file against a recording. `import_options` are those of an `Import` request."""
    lab = LocalLab()
    model = adopt_model(lab, model_path)
    if captures_of(model):
        raise LabError(
            f"{model_path} does not hold the audio that its fit saw, so a score of it could flatter. "
            "Score it in a lab, with `labctl evaluate`. This command takes a .nam file or a chain."
        )
    with progress_display() as show:
        lab.on_change = lambda job: show([job])
        imported = import_pair(lab, dry, wet, None, device=model.device, **import_options)
        result = lab.perform(Evaluate(model=model.id, capture=imported.result["capture"])).result
    result = _with_remedies(result | Result(warnings=imported.result["warnings"] + result["warnings"]))
    if as_json:
        print_json({"result": result})
        return
    word, meaning = verdict(result)
    score = f"The score is {word}, with an ESR of {with_range(result)}. The model is {meaning}."
    say("\n".join([*(f"Warning: {text}" for text in result["warnings"]), score]))


def export_file(source: Path, outs: list[Path], export_options: dict[str, Any], as_json: bool) -> bool:
    model = notebook.load(source)
    formats = output_formats(outs, [source], export_options, model.provenance.id)
    written = Written(export_options, source)
    with progress_display() as show:
        export_all(model, formats, written, lambda job: show([job]))
    return conclude(model, written, as_json)


def render_file(model_path: Path, source: Path, target: Path, force: bool, options: dict[str, Any]) -> None:
    """`options` are those of a `Render` request."""
    spare_inputs([target], [model_path, source])
    lab = LocalLab()
    model = adopt_model(lab, model_path)
    require_room_for_file(target, model.id, force)
    upload_id = lab.upload(source)
    job = lab.perform(Render(model=model.id, input=upload_id, input_name=file_label(source), **options))
    deliver(lab.state.output(job.id), target)
    say("\n".join([*(f"Warning: {worded(text, REMEDIES)}" for text in job.result["warnings"]), f"Wrote {target}."]))


def export_all(
    model: notebook.FittedModel, formats: dict[Path, str], written: Written, on_progress: Callable[[Job], None]
) -> None:
    """Write every output. One that fails does not stop the others, and never costs the fit."""
    for path, file_format in formats.items():
        try:
            written.results[path] = model.export(path, **written.options, on_progress=on_progress)
            if file_format == "h5":
                written.model_path = path
        except (LabError, OSError) as error:
            model_path = _kept(model, path, written)
            text = error.message if isinstance(error, LabError) else str(error)
            written.errors[path] = str(worded(text, REMEDIES))
            if isinstance(text, Message) and text.code == "export-instead":
                instead = path.with_name(suggested_file(path.stem, text.facts["format"]))
                written.errors[path] += f" This works: `{_command_for(instead, model_path, written)}`"
        except BaseException:
            note(f"\nStopped. To go on: {_command_for(path, _kept(model, path, written), written)}")
            raise


def _kept(model: notebook.FittedModel, beside: Path, written: Written) -> Path:
    """Return the model's own file, which is written now if it has none."""
    if written.model_path is None:
        # A plugin's folder is no place for it.
        stem = Path(beside.stem) if beside.suffix[1:] in PLUGIN_FORMATS else beside.with_suffix("")
        names = (Path(f"{stem}{f'-{number}' * (number > 1)}.h5") for number in itertools.count(1))
        path = next(name for name in names if not name.exists())
        written.results[path] = model.export(path)
        written.model_path = path
    return written.model_path


def _command_for(path: Path, model_path: Path, written: Written) -> str:
    knobs = knob_options(written.options.get("knobs") or {})
    return shlex.join(
        ["labd", "export", str(model_path), *knobs, "--out", str(path), *["--force"] * written.options["force"]]
    )


def _with_remedies(result: Result) -> Result:
    return result | Result(warnings=[str(worded(text, REMEDIES)) for text in result["warnings"]])


def conclude(model: notebook.FittedModel, written: Written, as_json: bool) -> bool:
    if as_json:
        files = {printable(str(path)): _with_remedies(result) for path, result in written.results.items()}
        errors = {printable(str(path)): error for path, error in written.errors.items()}
        print_json({"result": _with_remedies(model.result), "files": files, "errors": errors})
    else:
        say(closing_words(model, written.results))
    for path, error in written.errors.items():
        note(f"labd: {path} was not written. {error}")
    return not written.errors
