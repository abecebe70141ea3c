"""`labd chain`, and `labd fit` of a folder: one model from several files, with no daemon."""

from pathlib import Path
from typing import Any

from labctl.cli.following import progress_display
from labctl.cli.output import note
from labctl.takes import TakeFiles
from labd import notebook
from labd.cli.two_files import Written, conclude, export_all, output_formats
from labd.errors import LabError, prefixed, printable
from labd.jobs.kinds.choices import require_knobs
from labd.protocol import limits
from labd.protocol.knob_text import describe_knobs, differing_knobs
from labd.protocol.requests import Join
from labd.standalone.fitting import import_pair, stopping_at_interrupt
from labd.standalone.local_lab import LocalLab


def chain_files(stages: list[Path], outs: list[Path], export_options: dict[str, Any], as_json: bool) -> bool:
    """Return whether every file was written."""
    formats = output_formats(outs, stages, export_options, None)
    model = notebook.chain(*stages, name=export_options["name"] or printable(outs[0].stem))
    require_knobs(model.provenance, export_options["knobs"])
    written = Written(export_options)
    with progress_display() as show:
        export_all(model, formats, written, lambda job: show([job]))
    return conclude(model, written, as_json)


def fit_takes(
    takes: list[TakeFiles],
    name: str,
    outs: list[Path],
    import_options: dict[str, Any],
    export_options: dict[str, Any],
    as_json: bool,
) -> bool:
    """Fit one model with the knobs in which the takes differ. Return whether every file was written."""
    formats = output_formats(outs, [path for take in takes for path in (take.dry, take.wet)], export_options, None)
    across = _knobs_of(takes)
    note("\n".join(f"{take.wet.name}: {describe_knobs(take.knobs)}" for take in takes))
    search = {key: export_options[key] for key in ("budget_s", "iterations", "seed")}
    warnings = []
    written = Written(export_options)
    with progress_display() as show:
        lab = LocalLab(lambda job: show([job]))
        for take in takes:
            labels: dict[str, Any] = {"device": name, "knobs": take.knobs, "tags": take.tags}
            try:
                warnings += import_pair(lab, take.dry, take.wet, None, **labels, **import_options).result["warnings"]
            except LabError as error:
                raise LabError(
                    prefixed("A take is faulty; mend it, or leave it out with --skip. ", error.message)
                ) from None
        with stopping_at_interrupt(lab):
            result = lab.perform(Join(source=name, across=across, **search)).result
        result["warnings"] = list(dict.fromkeys(warnings + result["warnings"]))
        model = notebook.FittedModel(lab, result["model"], result)
        export_all(model, formats, written, lambda job: show([job]))
    return conclude(model, written, as_json)


def _knobs_of(takes: list[TakeFiles]) -> list[str]:
    """Return the knobs in which the takes differ, refusing takes that do not make one model."""
    named = {name for take in takes for name in take.knobs}
    for take in takes:
        if missing := sorted(named - take.knobs.keys()):
            raise LabError(f"{take.wet.name} does not say where {missing[0]} stood. Rename it, or use --skip.")
    across = differing_knobs([take.knobs for take in takes])
    if not across:
        raise LabError(
            "The takes' names show no knob at several positions. Name them like gain3_tone5.wav, "
            "or give one dry and one wet file."
        )
    if len(across) > limits.JOINED_KNOBS:
        raise LabError(f"The takes differ in {len(across)} knobs, and a model takes {limits.JOINED_KNOBS}. Use --skip.")
    first_at: dict[str, Path] = {}
    for take in takes:
        if (first := first_at.setdefault(str(sorted(take.knobs.items())), take.wet)) != take.wet:
            raise LabError(f"{first.name} and {take.wet.name} are of the same setting. Leave one out with --skip.")
    return across
