"""Says which artifact a name was taken for, and whether there was a better one."""

from labd.protocol.replies import Artifact, Result, describe_setting
from labd.protocol.summaries import captures_of
from labd.store.lookup import Records

# A difference in the third digit is not worth a warning.
_NOTABLY_LOWER = 0.99


def _family_and_score(family: str | None, esr: float | None) -> str:
    return f"{family}, {'no score' if esr is None else f'ESR {esr:.3g}'}"


def describe_choice(records: Records, name: str, chosen: Artifact) -> Result:
    """The part of a job's result that tells what `name` stood for."""
    is_model = chosen.kind == "model"
    result = Result(model=chosen.id, family=str(chosen.family)) if is_model else Result()
    if is_model and chosen.esr is not None:
        result["model_esr"] = chosen.esr
    if name != chosen.id:
        which = "its latest" if name == chosen.device else "the"
        details = f" ({_family_and_score(chosen.family, chosen.esr)})" * is_model
        setting = describe_setting(chosen.device, chosen.knobs)
        result["taken"] = f"'{name}' stands for {which} {chosen.kind} {chosen.id}{details}, of {setting}."
    if is_model:
        result["warnings"] = _suspicions(records, chosen) + (_better(records, chosen) if name == chosen.device else [])
    return result


def _suspicions(records: Records, model: Artifact) -> list[str]:
    return [capture.suspect for capture in records.catalogue.index.each(captures_of(model)) if capture.suspect][:1]


def _better(records: Records, model: Artifact) -> list[str]:
    index = records.catalogue.index
    for row in index.listing.scored_models_like(model):
        if model.esr is not None and row.esr is not None and row.esr >= _NOTABLY_LOWER * model.esr:
            break
        if not any(_suspicions(records, other) for other in index.each([row.id])):
            return [
                f"A better model exists at this setting: {row.id} ({_family_and_score(row.family, row.esr)}). The "
                f"latest, {model.id} ({_family_and_score(model.family, model.esr)}), was taken. Give an id to choose."
            ]
    return []
