"""The classify step."""

from dataclasses import asdict
from typing import cast

from labd.classify.classification import classify
from labd.errors import LabError, Message
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.models.families import FAMILY_FOR_EFFECT
from labd.protocol.replies import Result
from labd.protocol.summaries import ClassificationSummary

_WAY_FORWARD = "Play labd's stimulus through the device and import that, or measure it in a lab."


def run(context: Context) -> Outcome:
    job = context.job
    source, capture = context.read_capture(job.result["capture"])
    found = classify(capture.for_fitting())
    if found is None:
        if context.task.is_only_step:
            raise LabError(
                Message(
                    f"Capture {source.id} is ordinary playing. No one filter, delay, reverb, compressor, distortion or "
                    f"steady modulation accounts for it, and telling more takes test signals. {_WAY_FORWARD}",
                    "use-stimulus",
                )
            )
        return Outcome({})
    summary = cast(ClassificationSummary, {key: value for key, value in asdict(found).items() if value is not None})
    warnings: list[str] = []
    if found.features is None and context.task.is_only_step:
        warnings.append(
            Message(
                "This was told from ordinary playing, which cannot show the four features, most settings, or a second "
                f"effect. {_WAY_FORWARD}",
                "use-stimulus",
            )
        )
    artifact = context.save("classification", {}, summary, [source])
    is_last = found.category == "time-variant" and found.effect not in FAMILY_FOR_EFFECT and job.kind == "run"
    if is_last:
        warnings.append("No model was fitted: the device is time-variant, in a way that no family can follow.")
    return Outcome(cast(Result, {**summary, "classification": artifact.id, "warnings": warnings}), [artifact], is_last)
