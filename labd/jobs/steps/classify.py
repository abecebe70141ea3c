"""The classify step."""

from dataclasses import asdict
from typing import cast

from labd.classify.classification import classify
from labd.errors import LabError
from labd.jobs.context import Context
from labd.jobs.task import Outcome
from labd.protocol.replies import Result
from labd.protocol.summaries import ClassificationSummary

_WAY_FORWARD = "Play `labctl stimulus --out FILE` through the device and import that, or measure it with `labctl run`."


def run(context: Context) -> Outcome:
    job = context.job
    source, capture = context.read_capture(job.result["capture"])
    found = classify(capture.for_fitting())
    if found is None:
        if context.task.is_only_step:
            raise LabError(
                f"Capture {source.id} is ordinary playing. It is not of a fixed filter, a delay, a reverb or a plain "
                f"compressor, and the other effects cannot be told apart without test signals. {_WAY_FORWARD}"
            )
        return Outcome({})
    summary = cast(ClassificationSummary, {key: value for key, value in asdict(found).items() if value is not None})
    warnings = []
    if found.features is None and context.task.is_only_step:
        warnings.append(
            "This was told from ordinary playing, which cannot show the four features, most settings, or a second "
            f"effect. {_WAY_FORWARD}"
        )
    artifact = context.save("classification", {}, summary, [source])
    is_last = found.category == "time-variant" and job.kind == "run"
    if is_last:
        warnings.append("No model was fitted: the device is time-variant, and a static model cannot follow it.")
    return Outcome(cast(Result, {**summary, "classification": artifact.id, "warnings": warnings}), [artifact], is_last)
