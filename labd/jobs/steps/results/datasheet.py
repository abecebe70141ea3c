"""The datasheet step. It has its own setting measured, then each knob's positions, and then writes the page."""

from datetime import datetime

from labd.device_analysis.datasheet.characteristics import Characteristics
from labd.device_analysis.datasheet.comparison import differences
from labd.device_analysis.datasheet.knobs import Family, central_setting, closest_setting, knob_turned
from labd.device_analysis.datasheet.timing.differences import timing_differences
from labd.errors import LabError, Message
from labd.jobs.kinds.task import Outcome, Unit
from labd.jobs.steps.characteristics import in_full
from labd.jobs.steps.context import Context
from labd.protocol.knob_text import describe_knobs, describe_setting, differing_knobs
from labd.protocol.plots import Sheet
from labd.protocol.replies import Artifact, Result
from labd.protocol.requests import Characterise, Datasheet, Knobs
from labd.reports.datasheet import comparison, files, knob_sections, sections
from labd.reports.datasheet.figures import figures_of

# Only the long recording can name these, and read their settings.
_TIMED_EFFECTS = ("compressor", "delay", "reverb", "tremolo", "vibrato", "phaser", "chorus", "flanger")
_MOST_OVERLAID = 8


def _recording(unit: Unit, knobs: Knobs, needs_whole: bool) -> Artifact | None:
    usable = (one for one in unit.stored if not (needs_whole and one.summary.get("is_brief") and not _is_silent(one)))
    return next((one for one in usable if one.knobs == knobs), None)


def _is_silent(artifact: Artifact) -> bool:
    return bool(artifact.summary.get("is_silent") or (artifact.kind == "test" and not artifact.summary["changes"]))


def _own_recording(unit: Unit) -> Artifact | None:
    """Return that of the setting which the datasheet is about, or None if it has yet to be measured."""
    sounding = [one for one in unit.stored if not _is_silent(one) and unit.knobs.items() <= one.knobs.items()]
    whole = [one for one in sounding if not one.summary.get("is_brief")]
    if not unit.wanted:
        if not sounding:
            raise LabError(f"Nothing came out of {unit.device} in that recording. Name another.")
        centre = central_setting([one.knobs for one in unit.stored], [one.knobs for one in whole or sounding])
        return next(one for one in whole or sounding if one.knobs == centre)
    for job in (job for job in unit.tried if job.knobs == unit.knobs and not (whole or job.request["brief"])):
        cause = job.error or f"Its measurement is {job.state}, or its file has been changed since."
        raise LabError(Message(f"{describe_setting(unit.device, unit.knobs)}: {cause}", "show", id=job.id))
    return next(iter(whole), None)


def _measure(context: Context, artifact: Artifact) -> Characteristics | None:
    return (
        None if _is_silent(artifact) else in_full(context, context.read_capture(artifact.id)[1], artifact.calibration)
    )


def run(context: Context) -> Outcome:
    request = context.request(Datasheet)
    subject, *others = units = context.task.inputs.units
    own = [_own_recording(unit) for unit in units]
    if lacking := [unit for unit, found in zip(units, own, strict=True) if found is None]:
        return Outcome(
            {},
            to_measure=[
                Characterise(device=one.device, knobs=one.knobs, fresh=request.fresh and one is subject)
                for one in lacking
            ],
        )
    shown = [artifact for artifact in own if artifact]
    centre, *compared = [found for artifact in shown if (found := _measure(context, artifact))]
    is_timed = centre.effect in _TIMED_EFFECTS or "threshold_dbv" in centre.settings
    settings = subject.wanted or list({describe_knobs(one.knobs): one.knobs for one in subject.stored}.values())
    if request.across is not None and not subject.wanted:
        settings = [one for one in settings if knob_turned(shown[0].knobs, one) in request.across]
    recordings = [(knobs, _recording(subject, knobs, is_timed and bool(subject.wanted))) for knobs in settings]
    missing = [knobs for knobs, found in recordings if found is None]
    if due := [knobs for knobs in missing if all(job.knobs != knobs for job in subject.tried)]:
        return Outcome(
            {}, to_measure=[Characterise(device=subject.device, knobs=knobs, brief=not is_timed) for knobs in due]
        )

    turned = [found for knobs, found in recordings if found and knobs != shown[0].knobs]
    families, used = _families(context, shown[0], centre, turned)
    warnings = _warnings(context, subject, missing, [*shown, *used], centre)
    name = _name(shown[0])
    parts = [sections.summary(centre), *sections.measurements(centre)]
    parts += [knob_sections.section(knob, family) for knob, family in families.items()]
    result = Result(sources=[one.id for one in (shown[0], *used)], figures=figures_of(centre), warnings=warnings)
    result["figures"]["tapers"] = knob_sections.taper_names(families)
    if others:
        names = _distinct_names(*shown)
        knobs = {knob: family for knob, family in families.items() if knob in shown[0].knobs}
        match = closest_setting(shown[0].knobs, centre, knobs, compared[0]) if knobs else None
        changes = differences(centre, compared[0])
        if shown[0].kind == "test":
            # Its recording is too short for the classifier to read an effect's settings.
            changes += timing_differences(*(context.read_capture(one.id)[1].for_fitting() for one in shown))
        parts.insert(0, comparison.section(names, centre, compared[0], changes, match))
        result["against"] = shown[1].id
        result["figures"]["comparison"] = comparison.figures(changes, match)
    sheet = Sheet(title=name, lead=_lead(shown[0]), warnings=list(map(str, warnings)), sections=parts)
    context.write_output(files.as_file(sheet, request.file_type))
    return Outcome(result)


def _families(
    context: Context, own: Artifact, centre: Characteristics, others: list[Artifact]
) -> tuple[dict[str, Family], list[Artifact]]:
    """Return a family for each knob that was turned alone, and the recordings in them."""
    alone = [(knob, one) for one in others if (knob := knob_turned(own.knobs, one.knobs))]
    families: dict[str, Family] = {}
    for number, (knob, artifact) in enumerate(alone):
        context.progress(number / len(alone), describe_knobs(artifact.knobs))
        families.setdefault(knob, {own.knobs[knob]: centre})[artifact.knobs[knob]] = _measure(context, artifact)
    if others and not alone:
        some = others[: _MOST_OVERLAID - 1]
        overlaid: Family = {describe_knobs(one.knobs): _measure(context, one) for one in some}
        return {"the settings": {describe_knobs(own.knobs): centre, **overlaid}}, some
    in_order = {
        knob: dict(sorted(families[knob].items(), key=lambda item: (isinstance(item[0], str), item[0])))
        for knob in own.knobs
        if knob in families
    }
    return in_order, [artifact for _, artifact in alone]


def _when(moment: datetime) -> str:
    return f"{moment.astimezone():%d %b %Y, %H:%M}"


def _name(artifact: Artifact) -> str:
    name = (artifact.inventory_entry or {}).get("name") or artifact.device
    return f"{name} {artifact.summary.get('serial', '')}".strip()


def _distinct_names(*artifacts: Artifact) -> list[str]:
    """Name each of two recordings by the first thing that sets it apart."""
    turned = differing_knobs([one.knobs for one in artifacts])

    def setting(one: Artifact) -> str:
        return describe_knobs({name: position for name, position in one.knobs.items() if name in turned})

    for describe in (_name, setting, lambda one: _when(one.created_at)):
        if len(set(names := list(map(describe, artifacts)))) == len(artifacts) and all(names):
            return names
    return [one.id for one in artifacts]


def _lead(artifact: Artifact) -> str:
    interface = artifact.interface or {}
    means = interface.get("name") or interface.get("backend")
    how = {"virtual": "Simulated", "netlist": "Simulated in ngspice", "command": "Run as a program", None: "Imported"}
    done = f"{how.get(means, f'Measured through {means}')} on {_when(artifact.created_at)} by {artifact.user}"
    return " · ".join(filter(None, (describe_knobs(artifact.knobs), done, artifact.id)))


def _warnings(
    context: Context, subject: Unit, missing: list[Knobs], used: list[Artifact], centre: Characteristics
) -> list[str]:
    own = used[0]
    warnings = [text for one in used for text in (one.suspect, *one.summary["warnings"]) if text]
    for job in (job for job in subject.tried if job.knobs in missing):
        warnings.append(f"It lacks {describe_knobs(job.knobs)}. {job.error or f'That job was {job.state}.'}")
    if subject.wanted and own.created_at < context.job.submitted_at:
        text = f"It uses the measurements of {_when(own.created_at)}. If the device has changed since, measure afresh."
        warnings.append(Message(text, "measure-afresh"))
    if (own.interface or {}).get("backend") == "command":
        warnings.append("A program's full scale is taken as 1 V.")
    elif own.summary.get("known_levels", ["output"])[-1:] != ["output"]:
        warnings.append("The volts of full scale are not all known, so the levels in dBu are nominal.")
    if centre.floor is None and (own.summary.get("through_interface") or own.summary.get("source") == "imported"):
        warnings.append("No loopback or calibration goes with it, so the figures include the interface's own.")
    return list(dict.fromkeys(warnings))
