"""The table of job kinds. The daemon reads it without importing the steps themselves."""

from dataclasses import replace
from typing import Any

from labd.jobs.kinds import datasheets, golden_units, inputs, packs, report_selection, resolving, selections
from labd.jobs.kinds.description import JobKind, RigUse, Step
from labd.jobs.kinds.task import Pool
from labd.models.families import DISTILLATION_S, default_budget_s, joint_fit_budget_s
from labd.protocol import requests
from labd.protocol.formats import FORMATS
from labd.protocol.roles import Role

MEASURE = Step.on_rig(
    "measure",
    "labd.jobs.steps.rig.measure",
    RigUse(audio_s=70.0, longest_audio_s=360.0, measures_setting=True),
    find_inputs=inputs.purpose,
)
_CHARACTERISE = Step.on_rig(
    "characterise",
    "labd.jobs.steps.rig.characterise",
    RigUse(audio_s=30.0, longest_audio_s=150.0, measures_setting=True),
)
_IMPORT = Step("import", "labd.jobs.steps.importing.import_pair")
RECORDING_STEPS = (MEASURE.name, _CHARACTERISE.name, _IMPORT.name)
"""Those of a sweep for which a job that comes after it waits."""
CLASSIFY = Step("classify", "labd.jobs.steps.modelling.classify")
_EVALUATE = Step("evaluate", "labd.jobs.steps.modelling.evaluate", find_inputs=inputs.deleted_captures)
_FITTING = (
    Step(
        "fit",
        "labd.jobs.steps.modelling.fit",
        Pool.FIT,
        may_use_cluster=True,
        is_needed=lambda job: not job.result.get("trains_network"),
        find_inputs=inputs.neighbours,
    ),
    replace(_EVALUATE, is_needed=lambda job: "model" in job.result),
    Step(
        "train",
        "labd.jobs.steps.modelling.train",
        Pool.FIT,
        may_use_cluster=True,
        is_long=True,
        is_needed=lambda job: job.result.get("trains_network", False),
    ),
    replace(_EVALUATE, name="evaluate-network", is_needed=lambda job: job.step == "train"),
)
_EXPORTED = inputs.selected_by(selections.for_export)


def _fit_s(request: dict[str, Any]) -> float:
    return default_budget_s(request.get("model", "auto"))


_KINDS = (
    JobKind(requests.Measure, (MEASURE,), resolving.device_setting, is_reported=True, is_tallied=True),
    JobKind(
        requests.Run,
        (MEASURE, CLASSIFY, *_FITTING),
        resolving.run,
        is_reported=True,
        is_tallied=True,
        fit_s=_fit_s,
    ),
    JobKind(
        requests.Calibration,
        (
            Step.on_rig(
                "calibration",
                "labd.jobs.steps.rig.calibration",
                RigUse(timed_keys=("tone_s",), needs_bypass=True, held_by=None),
                find_inputs=inputs.unverified_captures,
            ),
        ),
        resolving.calibration,
        admin_action=resolving.changes_calibration,
        is_check=True,
        is_reported=True,
    ),
    JobKind(
        requests.TimeVariance,
        (
            Step.on_rig(
                "time-variance",
                "labd.jobs.steps.rig.time_variance",
                RigUse(measures_setting=True),
                find_inputs=inputs.baseline,
            ),
        ),
        resolving.device_setting,
        admin_action=lambda request: "replace a drift baseline" if request.reset else None,
        is_check=True,
        is_reported=True,
    ),
    JobKind(requests.Characterise, (_CHARACTERISE,), resolving.device_setting),
    JobKind(
        requests.UnitTest,
        (Step.on_rig("test", "labd.jobs.steps.rig.unit_test", RigUse(longest_audio_s=40.0, measures_setting=True)),),
        golden_units.resolve_test,
        is_attended=True,
    ),
    # A viewer may have one of what is stored. Its measurements are refused as any other job of theirs.
    JobKind(
        requests.Datasheet,
        (Step("datasheet", "labd.jobs.steps.results.datasheet", find_inputs=datasheets.find_inputs),),
        datasheets.resolve,
        Role.VIEWER,
    ),
    JobKind(
        requests.RigCheck,
        (
            Step.on_rig(
                "rig-check", "labd.jobs.steps.rig.rig_check", RigUse(timed_keys=("meter_s", "load_s"), held_by=None)
            ),
        ),
        resolving.rig_check,
        is_attended=True,
    ),
    JobKind(
        requests.Level,
        # Setting an input's gain is how a patch's failure gets fixed. The loopback's may mean that the output is hot.
        (Step.on_rig("level", "labd.jobs.steps.rig.level", RigUse(timed_keys=("duration_s",), held_by="loopback")),),
        resolving.level,
        is_attended=True,
    ),
    JobKind(
        requests.Import,
        (_IMPORT, CLASSIFY, *_FITTING),
        resolving.import_pair,
        fit_s=lambda request: 0.0 if request.get("then_fit") is None else _fit_s(request),
        is_reported=True,
    ),
    JobKind(
        requests.ImportModel, (Step("import-model", "labd.jobs.steps.importing.import_model"),), resolving.import_model
    ),
    JobKind(requests.Classify, (CLASSIFY,), resolving.capture, is_reported=True),
    JobKind(requests.Fit, (CLASSIFY, *_FITTING), resolving.fit, is_reported=True, is_tallied=True, fit_s=_fit_s),
    JobKind(requests.Chain, (Step("chain", "labd.jobs.steps.modelling.chain"),), resolving.chain, is_reported=True),
    JobKind(
        requests.Pack,
        (Step("pack", "labd.jobs.steps.results.pack", Pool.FIT, is_long=True, find_inputs=packs.find_inputs),),
        packs.resolve,
        is_reported=True,
    ),
    JobKind(
        requests.Join,
        (Step("join", "labd.jobs.steps.modelling.join", Pool.FIT, find_inputs=inputs.captures_to_join), _EVALUATE),
        resolving.join,
        fit_s=lambda request: joint_fit_budget_s(3 ** len(request["across"])),
        is_reported=True,
        is_tallied=True,
    ),
    JobKind(
        requests.Explore,
        (Step("explore", "labd.jobs.steps.modelling.explore", Pool.FIT, find_inputs=inputs.explored), _EVALUATE),
        resolving.explore,
        fit_s=lambda request: joint_fit_budget_s(request["settings"]),
        is_reported=True,
        is_tallied=True,
    ),
    JobKind(requests.Evaluate, (_EVALUATE,), resolving.model_and_capture, is_reported=True),
    JobKind(requests.Render, (Step("render", "labd.jobs.steps.results.render"),), resolving.render),
    JobKind(
        requests.ListeningTest,
        (Step("listening-test", "labd.jobs.steps.results.listening_test", find_inputs=inputs.deleted_captures),),
        resolving.model_and_capture,
    ),
    JobKind(
        requests.Ratings,
        (Step("ratings", "labd.jobs.steps.results.ratings", find_inputs=inputs.selected_by(selections.for_ratings)),),
        resolving.ratings,
    ),
    JobKind(
        requests.TrialNotice, (Step("test-notice", "labd.jobs.steps.trial_notice"),), resolving.trial_notice, Role.ADMIN
    ),
    JobKind(
        requests.ListInterfaces,
        (Step("interfaces", "labd.jobs.steps.interfaces"),),
        resolving.nothing,
        Role.ADMIN,
        is_view=lambda request: True,
    ),
    # These only make a file of what is stored, so viewers may ask for them.
    JobKind(
        requests.Stimulus, (Step("stimulus", "labd.jobs.steps.importing.stimulus"),), resolving.nothing, Role.VIEWER
    ),
    JobKind(
        requests.Compare,
        (Step("compare", "labd.jobs.steps.modelling.comparison", find_inputs=inputs.deleted_captures),),
        resolving.compare,
        Role.VIEWER,
    ),
    JobKind(
        requests.Plots,
        (Step("plots", "labd.jobs.steps.results.plots", find_inputs=inputs.deleted_captures),),
        resolving.plots,
        Role.VIEWER,
        is_view=lambda request: True,
    ),
    JobKind(
        requests.Report,
        (
            Step(
                "report", "labd.jobs.steps.results.report", find_inputs=inputs.selected_by(report_selection.for_report)
            ),
        ),
        resolving.report,
        Role.VIEWER,
    ),
    JobKind(
        requests.Export,
        (
            Step("export", "labd.jobs.steps.results.export", find_inputs=_EXPORTED),
            Step("distil", "labd.jobs.steps.results.distil", Pool.FIT, find_inputs=_EXPORTED),
        ),
        resolving.export,
        Role.VIEWER,
        is_view=lambda request: request.format == "wasm",
        fit_s=lambda request: DISTILLATION_S if FORMATS[request["format"]].trains else 0.0,
    ),
)
KINDS = {kind.name: kind for kind in _KINDS}
STEPS = {step.name: step for kind in _KINDS for step in kind.steps}
