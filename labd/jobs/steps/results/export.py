"""The export step: hands an artifact to the module that writes its format."""

import importlib
from collections.abc import Callable
from pathlib import Path

from labd.errors import LabError
from labd.export.plugin.compiler import has_compiler
from labd.export.refusals import WrongFormat
from labd.export.subject import ExportedFile, Subject
from labd.jobs.kinds import STEPS
from labd.jobs.kinds.selections import export_instead, needs_training
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.protocol.formats import FORMATS
from labd.protocol.replies import Artifact, Result
from labd.protocol.requests import Export
from labd.store.hdf5 import Tree


def run(context: Context) -> Outcome:
    file_format = FORMATS[context.request(Export).format]
    if file_format.trains:
        assert context.task.inputs.exported
        # The next step does that, in a fit's worker. What needs no training should not wait for one.
        is_slow = needs_training(context.request(Export), context.task.inputs.exported)
        outcome: Outcome = Outcome({}) if is_slow else importlib.import_module(STEPS["distil"].module).run(context)
        return outcome
    return export_with(importlib.import_module(f"labd.export.{file_format.module}").write, context)


def export_with(write: Callable[[Subject], ExportedFile], context: Context) -> Outcome:
    """Write the job's file with this function, and end the job."""
    inputs = context.task.inputs
    request = context.request(Export)

    def read() -> tuple[Artifact, Tree, Path]:
        assert inputs.exported
        return *context.read(inputs.exported.id), context.state.artifact(inputs.exported.id)

    subject = Subject(request, inputs.rows, read, context.progress, inputs.presets)
    try:
        file = write(subject)
    except WrongFormat as error:
        instead = "faust" if FORMATS[error.instead].is_plugin and not has_compiler() else error.instead
        text = f"{error} The format {instead} can hold it."
        model = subject.artifact
        raise LabError(export_instead(text, model.id, instead, model.device, request.knobs)) from None
    context.write_output(file.content, file.is_stamped)
    remarks = subject.model_with_knobs.remarks_on(request.knobs) if request.knobs else []
    result = inputs.choice | Result(warnings=inputs.choice.get("warnings", []) + file.warnings + remarks)
    return Outcome(result | Result(figures=file.figures) if file.figures else result, last=True)
