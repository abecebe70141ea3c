"""The join step: the captures of a sweep become one model with knobs."""

import functools

from labd.dsp.recording import Recording
from labd.errors import LabError
from labd.jobs.context import Context
from labd.jobs.steps.fit import budget_options, save_model
from labd.jobs.task import Outcome
from labd.models.fitting import fit_knobs
from labd.protocol.requests import Join


def run(context: Context) -> Outcome:
    request = context.request(Join)
    # They come newest first, and the newest capture of a setting counts.
    captures = {
        tuple(float(capture.knobs[name]) for name in request.across): capture
        for capture in reversed(context.task.inputs.captures_to_join)
    }
    if not captures:
        raise LabError("None of the sweep's measurements succeeded. Retry those, and then this job.")

    def load(capture_id: str) -> Recording:
        return context.read_capture(capture_id)[1].for_fitting()

    loaders = {setting: functools.partial(load, capture.id) for setting, capture in captures.items()}
    fit = fit_knobs(request.across, dict(loaders), **budget_options(context, request))
    return save_model(context, fit, list(captures.values()), [])
