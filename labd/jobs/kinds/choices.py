"""Says which artifact a name was taken for, whether there was a better one, and whether it takes the knobs."""

from collections.abc import Iterable

from labd.errors import LabError
from labd.models.families import NETWORKS
from labd.models.knobs.positions import no_knobs, require_known, require_position, require_within
from labd.protocol.knob_text import describe_setting
from labd.protocol.replies import Artifact, Result
from labd.protocol.requests import Knobs
from labd.protocol.summaries import ModelSummary, captures_of, knobs_taken_by, summary_of
from labd.store.lookup import Records

# A difference in the third digit is not worth a warning.
_NOTABLY_LOWER = 0.99


def _family_and_score(family: str | None, esr: float | None) -> str:
    return f"{family}, {'no score' if esr is None else f'ESR {esr:.3g}'}"


def describe_choice(records: Records, name: str, chosen: Artifact) -> Result:
    """Return the part of a job's result that tells what `name` stood for."""
    is_model = chosen.kind == "model"
    result = Result(model=chosen.id, family=str(chosen.family)) if is_model else Result()
    if is_model and chosen.esr is not None:
        result["model_esr"] = chosen.esr
    if name != chosen.id:
        details = f" ({_family_and_score(chosen.family, chosen.esr)})" * is_model
        setting = describe_setting(chosen.device, chosen.knobs)
        result["taken"] = f"Using {chosen.kind} {chosen.id} of {setting}{details}."
        if name == chosen.device:
            result["taken"] += " It is the best model of the latest capture." if is_model else " It is the latest."
    if is_model:
        result["warnings"] = _suspicions(records, chosen) + (_better(records, chosen) if name == chosen.device else [])
    return result


def describe_choices(records: Records, chosen: Iterable[tuple[str, Artifact]]) -> Result:
    """Return the warnings for several names and the artifacts that they stood for, and what was taken."""
    choices = [describe_choice(records, name, artifact) for name, artifact in chosen]
    result = Result(warnings=[text for choice in choices for text in choice["warnings"]])
    if taken := [choice["taken"] for choice in choices if "taken" in choice]:
        result["taken"] = " ".join(taken)
    return result


def require_knobs(chosen: Artifact, knobs: Knobs) -> None:
    """Refuses positions that it cannot take. The daemon goes by the summary, since it loads no model."""
    if not knobs:
        return
    if chosen.kind != "model":
        raise LabError(f"Only a model takes knobs, and {chosen.id} is of kind '{chosen.kind}'. Set none.")
    summary = summary_of(chosen, ModelSummary)
    if not (taken := knobs_taken_by(chosen)):
        raise no_knobs(has_lfo="lfo_rate_hz" in summary)
    require_known(knobs, taken)
    for name, position in knobs.items():
        if name in summary["knob_ranges"]:
            require_within(name, position, *summary["knob_ranges"][name])
        else:
            require_position(name, position, summary["switch_positions"][name])


def _suspicions(records: Records, model: Artifact) -> list[str]:
    return [capture.suspect for capture in records.catalogue.index.each(captures_of(model)) if capture.suspect][:1]


def _better(records: Records, model: Artifact) -> list[str]:
    index = records.catalogue.index
    for row in index.listing.scored_models_like(model):
        if model.esr is not None and row.esr is not None and row.esr >= _NOTABLY_LOWER * model.esr:
            break
        is_of_the_same = row.capture in captures_of(model) and row.family not in NETWORKS
        if not is_of_the_same and not any(_suspicions(records, other) for other in index.each([row.id])):
            return [
                f"A better model exists at this setting: {row.id} ({_family_and_score(row.family, row.esr)}). "
                f"{model.id} ({_family_and_score(model.family, model.esr)}) was taken. Give an id to choose."
            ]
    return []
