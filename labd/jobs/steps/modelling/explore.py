"""The explore step. It runs once for each round: it fits what has been measured, and chooses what to measure next."""

from contextlib import AbstractContextManager

from labd.errors import LabError, Message
from labd.inventory.settings import explored_positions
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.modelling.fit import budget_options, save_model
from labd.jobs.steps.modelling.join import captures_by_setting, loaders_of
from labd.models.families import joint_fit_budget_s
from labd.models.fit import FitResult, joint_result, spending
from labd.models.fitting.budget import Budget
from labd.models.knobs.exploring import first_spread, most_informative_settings, round_size
from labd.models.knobs.joint_fit import JointFit
from labd.models.knobs.measured_settings import MeasuredSettings
from labd.models.model import Model
from labd.protocol.requests import Explore, Knobs, Measure
from labd.protocol.summaries import captures_of

# Of the last fit's budget. An earlier round only has to know where it is unsure.
_ROUND_SHARE = 0.1
_FIRST_ROUND_SHARE = 0.15


def run(context: Context) -> Outcome:
    job = context.job
    request = context.request(Explore)
    inputs = context.task.inputs
    if context.task.device is None:
        raise LabError(f"'{job.device}' has left the inventory. Put it back, reload, and retry this job.")
    choices = explored_positions(job.device, context.task.device, request)
    if not inputs.tried_settings:
        return _measure(context, first_spread(choices, request.settings, request.seed), Outcome({}))
    captures = captures_by_setting(inputs.captures_to_join, list(choices))
    measured = MeasuredSettings(list(choices), [one.knobs for one in captures], loaders_of(context, captures))
    earlier, heard = _earlier_model(context)
    tried = [{name: setting[name] for name in choices} for setting in inputs.tried_settings]
    if (count := round_size(len(tried), request.settings)) > 0:
        with _spending(context, _ROUND_SHARE if earlier else _FIRST_ROUND_SHARE) as budget:
            joint = JointFit(measured, budget)
            model = joint.run_roughly(earlier)
            following = most_informative_settings(joint, choices, tried, count, request.seed)
            fit = FitResult(model, budget.steps, [], budget.wall_s, budget.total_s)
        if following:
            rough = f"This is a rough model from a round of job {job.id}, after {len(captures)} settings."
            outcome = save_model(context, fit, captures, [rough])
            outcome.result["warnings"] = []
            return _measure(context, following, outcome)
    unheard = [index for index, capture in enumerate(captures) if capture.id not in heard]
    with _spending(context, 1.0) as budget:
        fit = joint_result(JointFit(measured, budget), budget, earlier, unheard)
    lacking = Message(
        f"Only {len(captures)} of the {request.settings} settings were measured. Their jobs say why.",
        "show",
        id=job.sweep,
    )
    return save_model(context, fit, captures, [lacking] * (len(captures) < request.settings))


def _spending(context: Context, share: float) -> AbstractContextManager[Budget]:
    request = context.request(Explore)
    options = budget_options(context, request)
    options["budget_s"] = share * (request.budget_s or joint_fit_budget_s(request.settings))
    options["iterations"] = request.iterations and max(1, round(share * request.iterations))
    return spending(counts_work=not request.budget_s, **options)


def _measure(context: Context, settings: list[Knobs], outcome: Outcome) -> Outcome:
    job = context.job
    outcome.to_measure = [Measure(device=job.device, knobs=job.knobs | setting) for setting in settings]
    return outcome


def _earlier_model(context: Context) -> tuple[Model | None, list[str]]:
    """Return the last round's model, unless it has been deleted, and the captures that it has heard."""
    model_id = context.job.result.get("model")
    if not (model_id and context.state.artifact(model_id).exists()):
        return None, []
    artifact, tree = context.read(model_id)
    return Model.from_tree(tree), captures_of(artifact)
