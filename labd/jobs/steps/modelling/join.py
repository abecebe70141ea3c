"""The join step: the captures of many settings become one model with knobs."""

import functools

from labd.dsp.recording import Recording
from labd.errors import LabError, Message
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.modelling.fit import budget_options, save_model
from labd.models.fit import fit_knobs
from labd.models.fitting.regularisation import few_notes_warning
from labd.models.knobs.measured_settings import Loader
from labd.protocol.knob_text import describe_knobs
from labd.protocol.replies import Artifact
from labd.protocol.requests import Join
from labd.protocol.summaries import CaptureSummary, summary_of


def run(context: Context) -> Outcome:
    request = context.request(Join)
    across = context.job.result.get("across", request.across)
    captures = captures_by_setting(context.task.inputs.captures_to_join, across)
    settings = [capture.knobs for capture in captures]
    loaders = loaders_of(context, captures)
    fit = fit_knobs(across, settings, loaders, **budget_options(context, request))
    # The takes often share one dry file, and the longest has most of what there is.
    durations_s = [summary_of(capture, CaptureSummary)["duration_s"] for capture in captures]
    warnings = few_notes_warning(loaders[durations_s.index(max(durations_s))]())
    if passed_over := context.task.inputs.captures_passed_over:
        held = describe_knobs(context.job.knobs) or "just these knobs"
        warnings.append(
            Message(
                f"The fit used the {len(captures)} captures with {held}, "
                f"and not {passed_over} whose other knobs stand elsewhere. To use those, fit across their knobs too.",
                "name-knobs",
            )
        )
    return save_model(context, fit, captures, warnings)


def captures_by_setting(newest_first: list[Artifact], names: list[str]) -> list[Artifact]:
    """Return the newest capture of each setting."""
    if not newest_first:
        raise LabError("None of the sweep's measurements succeeded. Retry those, and then this job.")
    return list({tuple(one.knobs[name] for name in names): one for one in reversed(newest_first)}.values())


def loaders_of(context: Context, captures: list[Artifact]) -> list[Loader]:
    def load(capture_id: str) -> Recording:
        return context.read_capture(capture_id)[1].for_fitting()

    return [functools.partial(load, capture.id) for capture in captures]
