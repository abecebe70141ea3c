"""The join step: the captures of many settings become one model with knobs."""

import functools

from labd.dsp.recording import Recording
from labd.errors import LabError
from labd.jobs.context import Context
from labd.jobs.steps.fit import budget_options, save_model
from labd.jobs.task import Outcome
from labd.models.cascade.measured_settings import Loader
from labd.models.fitting import fit_knobs
from labd.protocol.replies import Artifact
from labd.protocol.requests import Join


def run(context: Context) -> Outcome:
    request = context.request(Join)
    captures = captures_by_setting(context.task.inputs.captures_to_join, request.across)
    settings = [capture.knobs for capture in captures]
    fit = fit_knobs(request.across, settings, loaders_of(context, captures), **budget_options(context, request))
    warnings = []
    if passed_over := context.task.inputs.captures_passed_over:
        warnings.append(
            f"The fit used {len(captures)} captures, and not {passed_over} whose other knobs stand elsewhere. "
            "To use those, name their knobs with --across too."
        )
    return save_model(context, fit, captures, warnings)


def captures_by_setting(newest_first: list[Artifact], names: list[str]) -> list[Artifact]:
    """The newest capture of each setting."""
    if not newest_first:
        raise LabError("None of the sweep's measurements succeeded. Retry those, and then this job.")
    return list({tuple(one.knobs[name] for name in names): one for one in reversed(newest_first)}.values())


def loaders_of(context: Context, captures: list[Artifact]) -> list[Loader]:
    def load(capture_id: str) -> Recording:
        return context.read_capture(capture_id)[1].for_fitting()

    return [functools.partial(load, capture.id) for capture in captures]
