"""Results as flat rows, one value to a column, and those as CSV."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from labd.protocol.replies import Artifact, Job, Row
from labd.protocol.summaries import model_of

FlatRow = dict[str, Any]
_LISTING_COLUMNS = (
    "id", "kind", "time", "device", "user", "job", "sweep", "capture", "model", "family", "esr", "outcome",
    "is_suspect", "tags", "notes",
)  # fmt: skip
_FORMULA = re.compile(r"[\t\r]|\s*[=+@-]")


def _flat(prefix: str, values: Mapping[str, Any]) -> FlatRow:
    flat = {prefix + key: value for key, value in values.items() if not isinstance(value, dict | list)}
    return flat | dict(zip(("esr_low", "esr_high"), values.get("esr_range", ()), strict=False))


def _with_all_columns(rows: list[FlatRow]) -> list[FlatRow]:
    blank = dict.fromkeys(itertools.chain.from_iterable(rows))
    return [blank | row for row in rows]


def listing_rows(rows: Iterable[Row]) -> list[FlatRow]:
    return _with_all_columns(
        [
            {column: getattr(row, column, None) for column in _LISTING_COLUMNS}
            | {"time": row.created_at.isoformat(), "tags": " ".join(row.tags)}
            | {f"knob_{name}": position for name, position in row.knobs.items()}
            for row in rows
        ]
    )


def sweep_rows(jobs: Iterable[Job]) -> list[FlatRow]:
    return _with_all_columns(
        [
            {"job": job.id, "device": job.device, "state": job.state.value}
            | _flat("knob_", job.knobs)
            | _flat("", job.result)
            | {"model": job.result.get("model"), "family": job.result.get("family")}
            | _flat("", job.result.get("settings", {}) | job.result.get("figures", {}))
            | {"warnings": " ".join(job.result.get("warnings", [])), "error": job.error}
            | {"notes": job.request.get("notes", "")}
            for job in jobs
        ]
    )


def history_rows(artifacts: Iterable[Artifact]) -> list[FlatRow]:
    return _with_all_columns(
        [
            {"id": one.id, "kind": one.kind, "time": one.created_at.isoformat(), "device": one.device}
            | _flat("knob_", one.knobs)
            | _flat("", one.summary | one.summary.get("changes", {}))
            | {"model": model_of(one), "family": one.family}
            for one in sorted(artifacts, key=lambda one: one.created_at)
        ]
    )


def _without_formulas(lines: Sequence[Collection[Any]]) -> Iterable[Iterable[Any]]:
    """Escape text that a spreadsheet would run as a formula. Most values repeat, so each is looked at once."""
    values = set(itertools.chain.from_iterable(lines))
    safe = {value: f"'{value}" for value in values if isinstance(value, str) and _FORMULA.match(value)}
    return (map(safe.get, line, line) for line in lines) if safe else lines


def to_csv(rows: Sequence[FlatRow]) -> bytes:
    """Write rows that all have the same columns as CSV. An empty listing still gets its header."""
    text = io.StringIO()
    csv.writer(text).writerows(
        _without_formulas([rows[0] if rows else list(_LISTING_COLUMNS), *(row.values() for row in rows)])
    )
    # The mark tells Excel that this is UTF-8.
    return text.getvalue().encode("utf-8-sig")
