"""The command or option that `labctl` offers for each code of an error or a warning."""

import shlex

from labd.errors import Remedies, worded
from labd.protocol.formats import FORMATS, file_stem
from labd.protocol.knob_text import format_value
from labd.protocol.problems import Problem
from labd.protocol.replies import Job, Status
from labd.protocol.requests import Knobs


def knob_options(knobs: Knobs) -> list[str]:
    return [word for name, value in knobs.items() for word in ("--knob", f"{name}={format_value(value)}")]


def suggested_file(stem: str, file_format: str) -> str:
    """Return a name for an export that is never that of one of the user's recordings."""
    return stem + "-response" * (file_format == "wav") + FORMATS[file_format].suffix


def _measure_golden(device: str, knobs: Knobs, **_: object) -> str:
    return f"`{shlex.join(['labctl', 'datasheet', device, '--no-turn', *knob_options(knobs)])}` does that."


def _export(id: str, format: str, device: str, knobs: Knobs) -> str:
    out = suggested_file(file_stem(device).lstrip("-."), format)
    return (
        f"This works: `{shlex.join(['labctl', 'export', id, '--format', format, *knob_options(knobs), '--out', out])}`"
    )


def _calibration(device: str | None = None) -> str:
    return "labctl check calibration" + (f" --through {device}" if device else "")


def _listing(device: str = "", kind: str = "") -> str:
    return f"`{' '.join(filter(None, ['labctl list', device, kind and f'--kind {kind}']))}` shows them."


OPTIONS: Remedies = {
    "choose-channel": "Use --{side}-channel.",
    "force": "To replace it, add --force.",
    "give-delay": "Use --delay.",
    "lfo-rate-is-no-knob": "Use --lfo-rate.",
    "name-family": "Use --model.",
    "no-lfo": "Drop --lfo-phase and --lfo-rate.",
    "raise-budget": "Use --budget.",
    "raise-iterations": "Use --iterations.",
}
"""The remedies that `labctl` and `labd` share, because their options have the same names."""

COMMANDS: Remedies = {
    **OPTIONS,
    "bad-token": "`labctl token create` makes one.",
    "calibrate": lambda device=None: f"Run `{_calibration(device)}`.",
    "confirm": "Then run `labctl confirm {job}`.",
    "export-instead": _export,
    "fit-across-knobs": "Run `labctl fit DEVICE --across KNOB`.",
    "fit-first": "Run `labctl fit {name}`.",
    "fit-from": "Run `labctl fit --from MODEL`.",
    "give-knob": "Add --knob {knob}=VALUE.",
    "give-volts": "Run `labctl check volts --dbu N` with the maximum output in the interface's data sheet, or without "
    "--dbu to use a voltmeter.",
    "identical-files": "That is --output.",
    "list-bookings": "`labctl bookings` shows them.",
    "list-jobs": "`labctl queue --all` shows them.",
    "list-keys": "`labctl key list` shows them.",
    "list-results": _listing,
    "list-sweeps": "`labctl list --sweeps` shows them.",
    "list-tokens": "`labctl token list` shows them.",
    "make-room": "`labctl usage` shows what takes it.",
    "measure-first": "`labctl run` or `labctl import` makes a device's first result.",
    "more-unseen-audio": "Use --capture, or import with a larger --holdout.",
    "name-cable": "For example: `labctl check rig --output 2 --input 2`.",
    "name-capture": "Give it with --capture.",
    "name-knobs": "Use --across for each.",
    "name-rig": "Use --rig.",
    "no-unseen-audio": "Import with a --holdout over 0, or evaluate with --capture.",
    "operate": "Run `labctl operate {sweep}`.",
    "reload": "`labctl reload` does that.",
    "reset-baseline": "Use --reset.",
    "reset-calibration": lambda device: f"Run `{_calibration(device)} --reset`.",
    "restore-deleted": "Run `labd restore DIR --undelete {id}`.",
    "resume": "Run `labctl resume {job}`.",
    "resume-rig": "Run `labctl resume --rig {rig}`.",
    "show": "Run `labctl show {id}`.",
    "swapped-files": "They are --input and --output.",
    "sweep-and-join": "Use --sweep and --join.",
    "sweep-knob": "Use --sweep {knob}=A,B,C.",
    "target-needs-plugin": "Drop --target, or use --format vst3 or lv2.",
    "undelete": "`labctl undelete {id}` brings it back.",
    "measure-afresh": "Add --fresh for that.",
    "measure-golden": _measure_golden,
    "unlock": "Run `labctl unlock {user}`.",
    "use-stimulus": "`labctl stimulus --out FILE` writes it, and `labctl run` measures.",
}


def add_remedies(reply: object, remedies: Remedies) -> None:
    """Append the remedies to the texts of a job or a status, or of each in a list. Other replies stay as they are."""
    if isinstance(reply, list) and reply and isinstance(reply[0], Job):
        for job in reply:
            add_remedies(job, remedies)
    elif isinstance(reply, Job) and reply.problems:
        texts = _texts(reply.problems, remedies)
        reply.error = texts.get(reply.error or "", reply.error)
        reply.reason = texts.get(reply.reason or "", reply.reason)
        reply.result["warnings"] = [texts.get(text, text) for text in reply.result["warnings"]]
    elif isinstance(reply, Status):
        texts = _texts(reply.problems, remedies)
        reply.holds = [texts.get(text, text) for text in reply.holds]
        reply.warnings = [texts.get(text, text) for text in reply.warnings]
        add_remedies(reply.running + reply.failed, remedies)


def _texts(problems: list[Problem], remedies: Remedies) -> dict[str, str]:
    return {one.text: str(worded(one.message, remedies)) for one in problems}
