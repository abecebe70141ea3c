"""A narrow table of the artifacts, for searching and sorting without reading their provenance."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from typing import Literal

import msgspec

from labd.protocol.knob_text import format_value
from labd.protocol.parameters import ListArtifacts, Selection
from labd.protocol.replies import Artifact, Row, SweepInfo
from labd.protocol.summaries import captures_of, model_of
from labd.store.database import Database, to_json

# What has no score comes last.
_SCORE = "coalesce(esr, 1e300)"
_LATER_BY_SCORE = f"({_SCORE}, -number) > (SELECT {_SCORE}, -number FROM listing WHERE id = ?)"
_OLDER = "number < (SELECT number FROM listing WHERE id = ?)"
# A position that was computed, such as 0.1 + 0.2, is found as it is shown.
_HAS_KNOB = (
    "EXISTS (SELECT 1 FROM json_each(knobs) WHERE key = ? "
    "AND CASE type WHEN 'text' THEN value = ? ELSE abs(value - ?) <= 1e-9 * abs(value) END)"
)
_SEARCHED = " || ' ' || ".join(
    f"coalesce({text}, '')"
    for text in (
        *("id", "device", "user", "tags", "model", "family"),
        *(f"json_extract(body, '$.{key}')" for key in ("capture", "outcome", "notes")),
        # As they are shown: drive=0.5.
        """replace(replace(knobs, '":', '='), '"', '')""",
    )
)


def _canonical(knobs: object) -> str:
    return msgspec.json.encode(knobs, order="sorted").decode()


def _row(artifact: Artifact, sweep: str | None) -> Row:
    summary = artifact.summary
    return Row(
        id=artifact.id,
        kind=artifact.kind,
        device=artifact.device,
        knobs=artifact.knobs,
        user=artifact.user,
        created_at=artifact.created_at,
        job=artifact.job,
        sweep=sweep,
        capture=artifact.id if artifact.kind == "capture" else next(reversed(captures_of(artifact)), None),
        model=model_of(artifact),
        family=artifact.family,
        esr=artifact.esr,
        outcome=summary.get("source") or summary.get("effect") or summary.get("verdict"),
        is_suspect=bool(artifact.suspect),
        tags=artifact.tags,
        notes=artifact.notes,
        deleted=artifact.deleted,
    )


def _conditions(selection: Selection, in_trash: bool = False) -> tuple[str, list[object]]:
    """Return the text of a WHERE clause, and its arguments."""
    tests = ["trashed_s IS NOT NULL" if in_trash else "deletion IS NULL"]
    arguments: list[object] = []
    for column in ("device", "kind", "user", "family", "sweep"):
        if value := getattr(selection, column):
            tests.append(f"{column} = ?" + " COLLATE NOCASE" * (column == "user"))
            arguments.append(value)
    for test, moment in (("created_s >= ?", selection.since), ("created_s < ?", selection.before)):
        if moment:
            tests.append(test)
            arguments.append(moment.timestamp())
    for tag in selection.tags:
        tests.append("instr(lower(tags), lower(?))")
        arguments.append(f" {tag} ")
    for word in (selection.text or "").split():
        # SQLite's own lower() knows only ASCII, but is quicker.
        tests.append(f"instr({'lower' if word.isascii() else 'casefold'}({_SEARCHED}), ?)")
        arguments.append(word.casefold())
    for name, position in selection.knobs.items():
        tests.append(_HAS_KNOB)
        arguments += [name, format_value(position), None if isinstance(position, str) else position]
    return " AND ".join(tests), arguments


class Listing:
    def __init__(self, db: Database) -> None:
        self._db = db
        db.create_function("casefold", 1, str.casefold, deterministic=True)

    def put(self, artifact: Artifact) -> None:
        """Add or update the row of an artifact that is in the index already."""
        sweep = next(iter(self._db.column("SELECT sweep FROM jobs WHERE id = ?", artifact.job)), None)
        row = _row(artifact, sweep)
        deletion = artifact.deleted
        values = {
            "id": row.id,
            "kind": row.kind,
            "device": row.device,
            "user": row.user,
            "job": row.job,
            "sweep": sweep,
            "created_s": row.created_at.timestamp(),
            "model": row.model,
            "family": row.family,
            "esr": row.esr,
            "knobs": _canonical(row.knobs),
            "tags": f" {' '.join(row.tags)} ",
            "deletion": deletion.id if deletion else None,
            "trashed_s": deletion.time.timestamp() if deletion and not deletion.is_purged else None,
            "body": to_json(row),
        }
        self._db.execute(
            f"INSERT OR REPLACE INTO listing (number, {', '.join(values)}) "
            f"SELECT number, :{', :'.join(values)} FROM artifacts WHERE id = :id",
            values,
        )

    def page(self, wanted: ListArtifacts, table: Literal["listing", "artifacts"]) -> msgspec.Raw:
        """Return a JSON array of rows, or of whole artifacts. They go out as they are stored, which is far quicker."""
        where, arguments = _conditions(wanted, wanted.deleted)
        first_by = f"{_SCORE}, " if wanted.sort == "score" else ""
        if wanted.after:
            where += f" AND {_LATER_BY_SCORE if first_by else _OLDER}"
            arguments.append(wanted.after)
        chosen = f"SELECT number FROM listing WHERE {where} ORDER BY {first_by}number DESC LIMIT ?"
        numbers = [number for (number,) in self._db.execute(chosen, [*arguments, wanted.limit])]
        query = f"SELECT number, CAST(body AS BLOB) FROM {table} WHERE number IN (SELECT value FROM json_each(?))"
        bodies = dict(self._db.execute(query, [to_json(numbers)]))
        return msgspec.Raw(b"[%b]" % b",".join(map(bodies.__getitem__, numbers)))

    def select(self, selection: Selection, in_trash: bool = False) -> list[Row]:
        """Return the rows that match, newest first."""
        where, arguments = _conditions(selection, in_trash)
        return self._db.bodies(Row, f"SELECT body FROM listing WHERE {where} ORDER BY number DESC", *arguments)

    def where(self, column: Literal["id", "job", "deletion"], values: Iterable[str]) -> list[Row]:
        """Deleted ones too."""
        query = f"SELECT body FROM listing WHERE {column} = ? ORDER BY number"
        return [row for value in values for row in self._db.bodies(Row, query, value)]

    def deleted_ids(self) -> set[str]:
        return set(self._db.column("SELECT id FROM listing WHERE deletion IS NOT NULL"))

    def trashed_before(self, moment: datetime, limit: int) -> list[Row]:
        return self._db.bodies(Row, "SELECT body FROM listing WHERE trashed_s < ? LIMIT ?", moment.timestamp(), limit)

    def scored_models_like(self, model: Artifact) -> list[Row]:
        """Return the scored models of the same device and setting, best first."""
        query = (
            "SELECT body FROM listing WHERE device = ? AND kind = 'model' AND knobs = ? "
            "AND esr IS NOT NULL AND deletion IS NULL ORDER BY esr"
        )
        return self._db.bodies(Row, query, model.device, _canonical(model.knobs))

    def tags(self) -> set[str]:
        return {tag for tags in self._db.column("SELECT DISTINCT tags FROM listing") for tag in tags.split()}

    def deletions_starting(self, prefix: str) -> list[str]:
        query = "SELECT DISTINCT deletion FROM listing WHERE deletion >= ?1 AND deletion < ?1 || '~' LIMIT 6"
        return self._db.column(query, prefix)

    def devices(self) -> list[str]:
        return self._db.column("SELECT DISTINCT device FROM listing")

    def knob_names(self, device: str | None) -> list[str]:
        settings = "SELECT DISTINCT knobs FROM listing WHERE device = coalesce(?, device)"
        return self._db.column(f"SELECT DISTINCT key FROM ({settings}), json_each(knobs)", device)

    def owners(self) -> list[tuple[str, str, str, str]]:
        """Return the id, device, kind and user of each artifact."""
        return self._db.execute("SELECT id, device, kind, user FROM listing WHERE deletion IS NULL").fetchall()

    def sweeps(self, wanted: ListArtifacts) -> list[SweepInfo]:
        """List sweeps, newest first. Knobs, tags, a kind or a family pick those that have such a result."""
        test = "sweep IS NOT NULL"
        arguments: list[object] = []
        if wanted.knobs or wanted.tags or wanted.family or wanted.kind or wanted.text:
            of_results = Selection(
                knobs=wanted.knobs, tags=wanted.tags, family=wanted.family, kind=wanted.kind, text=wanted.text
            )
            where, arguments = _conditions(of_results)
            test = f"sweep IN (SELECT sweep FROM listing WHERE {where})"
        query = f"SELECT sweep FROM jobs WHERE {test} GROUP BY sweep ORDER BY min(number) DESC"
        ids = self._db.column(query, *arguments)
        found: list[SweepInfo] = []
        for sweep_id in ids[ids.index(wanted.after) + 1 :] if wanted.after in ids else ids:
            if wanted.sweep in (None, sweep_id) and _is_wanted(sweep := self._sweep(sweep_id), wanted):
                found.append(sweep)
            if len(found) == wanted.limit:
                break
        return found

    def _sweep(self, sweep_id: str) -> SweepInfo:
        query = (
            "SELECT json_extract(body, '$.user', '$.device', '$.state', '$.submitted_at') "
            "FROM jobs WHERE sweep = ? ORDER BY number"
        )
        users, devices, states, times = zip(*self._db.bodies(list[str], query, sweep_id), strict=True)
        return SweepInfo(
            id=sweep_id,
            user=users[0],
            devices=list(dict.fromkeys(devices)),
            submitted_at=datetime.fromisoformat(times[0]),
            jobs=dict(Counter(states)),
        )


def _is_wanted(sweep: SweepInfo, wanted: Selection) -> bool:
    return (
        wanted.user in (None, sweep.user)
        and wanted.device in (None, *sweep.devices)
        and not (wanted.since and sweep.submitted_at < wanted.since)
        and not (wanted.before and sweep.submitted_at >= wanted.before)
    )
