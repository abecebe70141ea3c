"""How jobs, devices and artifacts look to a person."""

from collections import Counter
from datetime import datetime
from typing import Any

from labctl.cli.output import note, print_fields, print_table, say
from labd.protocol.bands import band
from labd.protocol.knob_text import describe_knobs, describe_setting, format_value
from labd.protocol.replies import INTERFACE, MAIN_RIG, Artifact, DeviceInfo, Job, Lineage, RigStatus, State, Status

_NOT_OPTIONS = ("request_key", "tags", "notes")
_NOT_FIELDS = ("warnings", "trains_network")


def local_time(moment: datetime) -> str:
    return moment.astimezone().strftime("%Y-%m-%d %H:%M:%S %Z")


def brief(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {brief(item)}" for key, item in value.items() if item not in (None, "", [], {}))
    if isinstance(value, list):
        return ("\n" if any(isinstance(item, dict) for item in value) else " ").join(map(brief, value))
    return f"{value:z.5g}" if isinstance(value, float) else str(value)


def _range(ends: list[float] | None) -> str | None:
    return "{:.2g} to {:.2g}".format(*ends) if ends else None


def _without_tables(key: str, value: Any) -> Any:
    """Return the value as it is printed. The tables among the settings are only for --json and reports."""
    if key == "esr_range":
        return f"{_range(value)}: {': '.join(band(value[-1]))}"
    return (
        {name: item for name, item in value.items() if not isinstance(item, dict)}
        if key == "settings" and isinstance(value, dict)
        else value
    )


def setting(subject: Job | Artifact) -> str:
    if isinstance(subject, Job) and subject.device == INTERFACE and subject.rig not in (None, MAIN_RIG):
        return f"(interface of {subject.rig})"
    return describe_setting(subject.device, subject.knobs)


def doing(job: Job) -> str:
    if job.state is State.RUNNING:
        return f"{job.step} {job.progress:.0%} {job.activity}".strip()
    return job.reason or (
        f"{job.step} expected at {job.expected_start.astimezone():%a %H:%M:%S}" if job.expected_start else ""
    )


def _rig_fields(rig: RigStatus, is_alone: bool) -> list[tuple[str, str | None]]:
    check = rig.calibration
    checked = f"{check['verdict']}, at {local_time(datetime.fromisoformat(check['time']))}" if check else "none yet"
    return [
        ("rig", None if is_alone and not rig.paused else rig.name + ", paused" * rig.paused),
        ("interface", rig.interface),
        ("full scale", f"{rig.output_volts:.3g} V" if rig.output_volts else "unknown"),
        ("calibration", checked),
    ]


def print_status(status: Status) -> None:
    counts = f"{len(status.running)} running, {status.queued} queued, {status.waiting} waiting"
    more_failed = status.failed_count - len(status.failed)
    print_fields(
        [
            *(("WARNING", text) for text in status.warnings),
            ("lab", f"{status.lab} (labd {status.version}, process {status.pid})"),
            *(field for rig in status.rigs for field in _rig_fields(rig, len(status.rigs) == 1)),
            ("state", status.state_folder),
            ("you", f"{status.user}, {status.role}"),
            *(("held", hold) for hold in status.holds),
            *(("booking", text) for text in status.notes),
            ("queue", counts + ("; paused until `labctl resume`" if status.paused else "")),
            *(("running", f"{job.id} {setting(job)}: {doing(job)}") for job in status.running),
            *(("FAILED", f"{job.id} {job.kind} {setting(job)}: {job.error}") for job in status.failed),
            ("FAILED", f"and {more_failed} more in the last day; see `labctl queue --all`" if more_failed else None),
        ]
    )


def print_job(job: Job) -> None:
    print_fields(
        [
            ("job", f"{job.id} ({job.kind}, by {job.user})"),
            ("device", setting(job)),
            ("sweep", job.sweep),
            ("state", f"{job.state} {doing(job)}".strip()),
            ("priority", job.priority or None),
            ("not before", job.not_before and local_time(job.not_before)),
            *((key, brief(_without_tables(key, value))) for key, value in job.result.items() if key not in _NOT_FIELDS),
            *(("warning", warning) for warning in job.result.get("warnings", ())),
            ("error", job.error),
        ]
    )


def print_jobs(jobs: list[Job]) -> None:
    rows = [
        (
            job.id,
            job.kind,
            job.user,
            setting(job),
            job.state,
            job.priority if job.priority and not job.state.finished else None,
            job.result.get("effect") or job.result.get("verdict"),
            job.result.get("family"),
            f"{job.result['esr']:.3g}" if "esr" in job.result else None,
            _range(job.result.get("esr_range")),
            job.error or doing(job),
        )
        for job in jobs
    ]
    print_table(
        ("job", "kind", "user", "device", "state", "priority", "class", "model", "ESR", "range", "note"),
        rows,
        "The queue is empty.",
        minor=("note", "range", "user", "class", "kind"),
    )


def print_queue(jobs: list[Job]) -> None:
    print_jobs(jobs)
    wanted: dict[str, set[str]] = {}
    for job in jobs:
        if job.step == "measure" and not job.state.finished:
            wanted.setdefault(setting(job), set()).add(job.user)
    for name, users in wanted.items():
        if len(users) > 1:
            say(f"{name} is wanted by {' and '.join(sorted(users))}.")


def print_finished(jobs: list[Job]) -> None:
    print_jobs(jobs)
    if jobs[0].sweep:
        counts = Counter(job.state for job in jobs if job.sweep == jobs[0].sweep)
        say(f"Sweep {jobs[0].sweep}: {', '.join(f'{count} {state}' for state, count in counts.items())}.")
    for warning, count in Counter(text for job in jobs for text in job.result.get("warnings", ())).items():
        first = next(job for job in jobs if warning in job.result["warnings"])
        note(f"{setting(first)}{f' and {count - 1} more' if count > 1 else ''}: {warning}")


def _knob_range(name: str, knob: dict[str, Any]) -> str:
    choices = "/".join(knob["positions"]) or f"{knob['min']:g} to {knob['max']:g}"
    return f"{name} {choices} ({format_value(knob['default'])})"


def _set_up(device: DeviceInfo) -> str:
    if not device.needs_operator:
        return ""
    return "unconfirmed" if device.confirmed is None else describe_knobs(device.confirmed) or "connected"


def print_devices(devices: list[DeviceInfo]) -> None:
    rows = [
        (
            device.id,
            device.name,
            device.kind if device.rig in (None, MAIN_RIG) else f"{device.kind} on {device.rig}",
            ", ".join(map(_knob_range, device.knobs, device.knobs.values())),
            _set_up(device),
        )
        for device in devices
    ]
    empty = "The inventory has no devices. Add devices/NAME.toml, and run `labctl reload`."
    print_table(("device", "name", "kind", "knobs (default)", "set by hand"), rows, empty, ("knobs (default)",))
    for device in devices:
        if device.unavailable:
            say(f"'{device.id}' is unavailable: {device.unavailable}")


def _headline(artifact: Artifact) -> str:
    figures = artifact.summary | {"family": artifact.family, "esr": artifact.esr}
    words = brief({key: figures.get(key) for key in ("source", "effect", "family", "esr", "verdict")})
    return words + " SUSPECT" * bool(artifact.suspect) + " DELETED" * bool(artifact.deleted)


def _deletion(artifact: Artifact) -> str | None:
    if (deletion := artifact.deleted) is None:
        return None
    fate = "it has left the trash" if deletion.is_purged else f"`labctl undelete {artifact.id}` brings it back"
    return f"{artifact.kind} {artifact.id}, by {deletion.user} at {local_time(deletion.time)}; {fate}"


def _clearance(artifact: Artifact) -> str | None:
    if (cleared := artifact.cleared) is None:
        return None
    return f"{artifact.id} is no longer suspect, says {cleared.user} at {local_time(cleared.time)}: {cleared.reason}"


def print_shown(shown: Job | Lineage | list[Job]) -> None:
    if isinstance(shown, list):
        print_finished(shown)
        return
    if isinstance(shown, Job):
        print_job(shown)
        return
    print_fields(
        [
            (shown.kind, shown.id),
            ("device", setting(shown)),
            ("made", f"{local_time(shown.created_at)} by {shown.user} on {shown.host}, in job {shown.job}"),
            *(("SUSPECT", artifact.suspect) for artifact in (shown, *shown.lineage)),
            *(("cleared", _clearance(artifact)) for artifact in (shown, *shown.lineage)),
            *(("DELETED", _deletion(artifact)) for artifact in (shown, *shown.lineage)),
            ("tags", " ".join(shown.tags)),
            ("notes", shown.notes),
            ("esr", brief(shown.esr) if shown.kind == "model" and shown.esr is not None else None),
            ("file", None if shown.deleted and shown.deleted.is_purged else shown.path),
            ("sha256", shown.sha256),
            *((key, brief(_without_tables(key, value))) for key, value in shown.summary.items()),
            ("interface", shown.interface and brief(shown.interface)),
            ("calibration", brief(shown.calibration or "none")),
            ("options", brief({key: value for key, value in shown.options.items() if key not in _NOT_OPTIONS})),
            ("versions", brief(shown.versions)),
        ]
    )
    say("\nlineage")
    _print_family(shown, {artifact.id: artifact for artifact in shown.lineage}, 1)


def _print_family(artifact: Artifact, known: dict[str, Artifact], depth: int) -> None:
    indent = "  " * depth + ("from " if depth > 1 else "")
    say(f"{indent}{artifact.kind} {artifact.id}  {_headline(artifact)}  sha256 {artifact.sha256[:12]}")
    for parent in artifact.parents:
        if parent.id in known:
            _print_family(known[parent.id], known, depth + 1)
        else:
            say(f"{'  ' * (depth + 1)}from {parent.kind} {parent.id}  NO LONGER STORED  sha256 {parent.sha256[:12]}")
