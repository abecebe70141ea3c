"""What `labd fit` ends with: the score in words, and what to do next."""

import os
from pathlib import Path

from labd.cli.remedies import REMEDIES
from labd.dsp.metrics import INAUDIBLE_ESR
from labd.errors import code_of, worded
from labd.notebook import FittedModel
from labd.protocol.bands import band, verdict
from labd.protocol.formats import FORMATS
from labd.protocol.replies import Result
from labd.standalone.outputs import ENDINGS, REPORT

_PLUGIN_FOLDERS = {
    "linux.vst3": "~/.vst3",
    "linux.lv2": "~/.lv2",
    "windows.vst3": r"C:\Program Files\Common Files\VST3",
    "windows.lv2": r"%APPDATA%\LV2",
    "macos.vst3": "~/Library/Audio/Plug-Ins/VST3",
    "macos.lv2": "~/Library/Audio/Plug-Ins/LV2",
}
_NEXT_STEPS = {
    "fair": "For a closer model, record a few minutes of varied playing.",
    "poor": "Do not rely on it. Switch off any second effect, or record again with more playing.",
    "bad": "Do not use it. Check that the files are one take, dry and then wet, through one effect.",
}
_WRONG_FILES = ("identical-files", "swapped-files")


def _score(model: FittedModel) -> list[str]:
    if stages := model.provenance.summary.get("stages"):
        return [f"{model.provenance.device} plays {', then '.join(stages)}. Its knobs are {', '.join(model.knobs)}."]
    if "capture" not in model.result:
        return []
    kind = f"Its effect is {model.effect}." if model.effect else "Its kind of effect could not be told."
    kind = (
        f"Its knobs are {', '.join(model.knobs)}, and its score is that of its worst setting." if model.knobs else kind
    )
    lines = [f"{model.provenance.device} has a {model.family} model. {kind}"]
    if model.esr is None:
        return [*lines, "It has no score, so nothing is known of how close it is."]
    word, meaning = verdict(model.result)
    low, high = model.result["esr_range"]
    lines.append(
        f"The score is {word}, with an ESR of {model.esr:.2g} on other playing, and likely {low:.2g} to {high:.2g}."
    )
    if model.esr > max(1.2 * (measured := model.result["held_back_esr"]), INAUDIBLE_ESR):
        lines.append(
            f"It is {measured:.2g} on the part of this recording that the fit never saw, but two fits of it disagree "
            "on other playing. More varied playing would close that gap."
        )
    if any(code_of(warning) in _WRONG_FILES for warning in model.warnings):
        return [*lines, "That means nothing if the files are the wrong ones. Check them first, as the warning says."]
    lines.append(f"The model is {meaning}.")
    return lines + ([_NEXT_STEPS[word]] if word in _NEXT_STEPS else [])


def _use(path: Path, result: Result, has_input_level: bool) -> str:
    suffix = path.suffix.lower()
    figures = result.get("figures", {})
    if "target" in figures:
        folder = _PLUGIN_FOLDERS[figures["target"].split("-")[0] + suffix]
        if path.resolve().is_relative_to(Path(os.path.expandvars(folder)).expanduser().resolve()):
            return "Let your DAW scan for plugins."
        return f"Put it in {folder}, and let your DAW scan for plugins."
    if suffix == ".nam":
        own = figures.get("full_esr", figures.get("lite_esr"))
        # A network's file is the model itself, whose score has been given with its range.
        score = (
            ""
            if own in (None, figures.get("model_esr"))
            else f"Its own score is {band(own)[0]}, with an ESR of {own:.2g}. "
        )
        level = "and turn its input calibration on" if has_input_level else "which must get the dry file's level"
        return f"{score}Load it in Neural Amp Modeler, {level}."
    if ENDINGS[suffix] == REPORT:
        return "Open it in a browser, to hear the model beside the device."
    return FORMATS[ENDINGS[suffix]].summary


def closing_words(model: FittedModel, results: dict[Path, Result]) -> str:
    warnings = dict.fromkeys([*model.warnings, *(text for result in results.values() for text in result["warnings"])])
    has_input_level = "input" in model.provenance.summary.get("known_levels", [])
    files = [f"Wrote {path}. {_use(path, result, has_input_level)}" for path, result in results.items()]
    if "capture" in model.result and not any(path.suffix.lower() == ".html" for path in results):
        files.append("To hear the model beside the device, add --out report.html.")
    parts = ([f"Warning: {worded(text, REMEDIES)}" for text in warnings], _score(model), files)
    return "\n\n".join("\n".join(part) for part in parts if part)
