"""The import-model step: an A2 .nam file or an impulse response becomes a model."""

from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.importing.impulse_response import read_impulse_response
from labd.jobs.steps.importing.nam_file import read_nam_file
from labd.protocol.formats import IMPULSE_RESPONSE_ENDINGS
from labd.protocol.replies import Result
from labd.protocol.requests import ImportModel
from labd.protocol.summaries import ModelSummary


def run(context: Context) -> Outcome:
    request = context.request(ImportModel)
    path, name = context.upload(request.input), request.input_name
    volts: dict[str, float] = {}
    warnings: list[str] = []
    if name.lower().endswith(IMPULSE_RESPONSE_ENDINGS):
        model, warnings = read_impulse_response(path, name)
    else:
        model, volts = read_nam_file(path, name)
    summary: ModelSummary = {
        "family": model.family,
        "sample_rate": model.sample_rate,
        "latency_samples": 0,
        "knob_ranges": {},
        "full_scale_volts": volts,
        "fit_s": 0.0,
        "steps": [],
        "warnings": warnings,
    }
    saved = context.save("model", model.tree(), summary)
    return Outcome(Result(model=saved.id, family=model.family, warnings=warnings), [saved])
