"""The catalogue's record of every artifact: its provenance, with what has been learnt and added since."""

from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec.structs import replace

from labd.protocol.replies import INTERFACE, Artifact
from labd.protocol.requests import Knobs
from labd.protocol.summaries import EvaluationSummary, ModelSummary, captures_of, model_of, summary_of
from labd.store.annotations import Annotation, Annotations
from labd.store.database import Database, to_json
from labd.store.listing import Listing

_NOT_DELETED = "json_extract(body, '$.deleted') IS NULL"


def _annotated(artifact: Artifact, annotation: Annotation) -> Artifact:
    return replace(
        artifact,
        tags=annotation.tags,
        notes=annotation.notes,
        deleted=annotation.deleted,
        cleared=annotation.cleared,
        suspect=None if annotation.cleared else artifact.suspect,
    )


def _is_own_score(evaluation: Artifact, model: Artifact) -> bool:
    """Return whether the evaluation is the model's own score. For a model with knobs, one setting is not enough."""
    fitted_on = captures_of(model)
    is_whole = len(fitted_on) == 1 or bool(summary_of(evaluation, EvaluationSummary)["settings"])
    return is_whole and evaluation.parents[-1].id in fitted_on


class ArtifactIndex:
    """What has been deleted is given only where it is asked for by id, or where a method says so."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self.listing = Listing(db)
        self.annotations = Annotations(db)

    def add(self, artifact: Artifact) -> None:
        artifact = replace(artifact, tags=artifact.options.get("tags", []), notes=artifact.options.get("notes", ""))
        if annotation := self.annotations.get(artifact.id):
            artifact = _annotated(artifact, annotation)
        if artifact.kind == "model":
            artifact = replace(artifact, family=summary_of(artifact, ModelSummary)["family"], esr=self._score(artifact))
        elif artifact.kind == "evaluation":
            model = self.artifact(str(model_of(artifact)))
            esr = summary_of(artifact, EvaluationSummary)["esr"]
            artifact = replace(artifact, family=model.family if model else None, esr=esr)
        self._db.execute(
            "INSERT INTO artifacts (id, kind, device, body) VALUES (?, ?, ?, ?)",
            (artifact.id, artifact.kind, artifact.device, to_json(artifact)),
        )
        self._list(artifact)

    def update(self, artifact: Artifact) -> None:
        self._db.execute("UPDATE artifacts SET body = ? WHERE id = ?", (to_json(artifact), artifact.id))
        self._list(artifact)

    def annotate(self, artifact_id: str, **changes: Any) -> None:
        before = self.artifact(artifact_id)
        assert before
        artifact = replace(before, **changes)
        earlier = self.annotations.get(artifact_id)
        annotation = Annotation(
            id=artifact_id,
            revision=earlier.revision + 1 if earlier else 1,
            tags=artifact.tags,
            notes=artifact.notes,
            cleared=artifact.cleared,
            deleted=artifact.deleted,
            provenance=artifact if artifact.deleted and artifact.deleted.is_purged else None,
        )
        self.annotations.put(annotation)
        self.update(_annotated(artifact, annotation))

    def clear(self) -> None:
        """Empty the index. The annotations stay, for the artifacts that are added again."""
        self._db.execute("DELETE FROM artifacts")
        self._db.execute("DELETE FROM listing")

    def is_listed(self) -> bool:
        query = "SELECT (SELECT max(number) FROM artifacts) IS (SELECT max(number) FROM listing)"
        return bool(self._db.column(query)[0])

    def _list(self, artifact: Artifact) -> None:
        self.listing.put(artifact)
        model = self.artifact(str(model_of(artifact))) if artifact.kind == "evaluation" else None
        if model and (esr := self._score(model)) != model.esr:
            self.update(replace(model, esr=esr))

    def _score(self, model: Artifact) -> float | None:
        return evaluation.esr if (evaluation := self.own_evaluation(model)) else None

    def own_evaluation(self, model: Artifact) -> Artifact | None:
        """Return the model's latest evaluation on what was held back from its fit."""
        query = (
            "SELECT artifacts.body FROM listing JOIN artifacts USING (number) "
            "WHERE model = ? AND listing.kind = 'evaluation' AND deletion IS NULL ORDER BY number DESC"
        )
        return next((one for one in self._db.bodies(Artifact, query, model.id) if _is_own_score(one, model)), None)

    def artifact(self, artifact_id: str) -> Artifact | None:
        return self._db.body(Artifact, "SELECT body FROM artifacts WHERE id = ?", artifact_id)

    def each(self, ids: Iterable[str]) -> list[Artifact]:
        return [artifact for artifact in map(self.artifact, ids) if artifact]

    def ids_starting(self, prefix: str) -> list[str]:
        return self._db.starting("artifacts", "id", prefix)

    def stored(self) -> list[Artifact]:
        """Every one, deleted or not, oldest first."""
        return self._db.bodies(Artifact, "SELECT body FROM artifacts ORDER BY number")

    def artifacts(self, device: str | None, kind: str | None, limit: int = -1) -> list[Artifact]:
        """Return the artifacts of this device and kind, newest first."""
        filters = {column: value for column, value in (("device", device), ("kind", kind)) if value}
        where = "".join(f" AND {column} = ?" for column in filters)
        numbers = f"SELECT number FROM listing WHERE deletion IS NULL{where} ORDER BY number DESC LIMIT ?"
        query = f"SELECT body FROM artifacts WHERE number IN ({numbers}) ORDER BY number DESC"
        return self._db.bodies(Artifact, query, *filters.values(), limit)

    def latest_check(self, device: str, knobs: Knobs | None = None, **summary: str) -> Artifact | None:
        """Return the newest check whose summary has these values."""
        tests = "".join(f" AND json_extract(body, '$.summary.{key}') = ?" for key in summary)
        where = f"device = ? AND kind = 'check' AND {_NOT_DELETED}{tests}"
        query = f"SELECT body FROM artifacts WHERE {where} ORDER BY number DESC"
        rows = self._db.execute(query, (device, *summary.values()))
        checks = (msgspec.json.decode(body, type=Artifact) for (body,) in rows)
        return next((check for check in checks if knobs is None or check.knobs == knobs), None)

    def latest_calibrations(self) -> list[Artifact]:
        """Return the latest calibration for each interface, patch and verdict, newest first."""
        query = (
            "SELECT body FROM artifacts WHERE number IN (SELECT max(number) FROM artifacts "
            f"WHERE device = ? AND kind = 'check' AND {_NOT_DELETED} GROUP BY json_extract(body, "
            "'$.summary.interface_key', '$.inventory_entry.patch', '$.summary.verdict')) ORDER BY number DESC"
        )
        return self._db.bodies(Artifact, query, INTERFACE)

    def baselines(self) -> set[str]:
        """Return the ids of the drift baselines in force."""
        query = (
            "SELECT id, max(number) FROM listing WHERE kind = 'check' AND deletion IS NULL "
            "AND json_extract(body, '$.outcome') = 'baseline' GROUP BY device, knobs"
        )
        return {artifact_id for artifact_id, _ in self._db.execute(query)}

    def modelled_captures(self) -> set[str]:
        query = (
            "SELECT json_extract(parent.value, '$.id') FROM listing JOIN artifacts USING (number), "
            "json_each(artifacts.body, '$.parents') AS parent WHERE listing.kind = 'model' AND deletion IS NULL"
        )
        return set(self._db.column(query))

    def captures_after(self, artifact_id: str | None) -> list[Artifact]:
        """Return the later captures, and the recordings of datasheets and tests.

        Deleted ones count too, since their models stay and they may come back.
        """
        query = (
            "SELECT body FROM artifacts WHERE kind IN ('capture', 'datasheet', 'test') "
            "AND number > coalesce((SELECT number FROM artifacts WHERE id = ?), 0)"
        )
        return self._db.bodies(Artifact, query, artifact_id)
