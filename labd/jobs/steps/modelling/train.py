"""The train step: the long fit of a network, after a first model that missed its target or from an earlier one."""

from dataclasses import replace

from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.modelling.checkpoint import CheckpointFile
from labd.jobs.steps.modelling.fit import Material
from labd.models.families import NETWORKS
from labd.models.long_fit import fit_network
from labd.models.model import Model
from labd.protocol.replies import Result
from labd.protocol.requests import fit_of

_LEAST_BUDGET_S = 0.1


def run(context: Context) -> Outcome:
    job = context.job
    first = job.result.get("model")
    request = fit_of(job.request)
    material = Material.of(context, request.model)
    earlier = first or job.result.get("from_model")
    material.circumstances["from_model"] = earlier
    spent_s = job.result.get("fit_s", 0.0)
    fit, machine = material.fit(
        context,
        fit_network,
        request,
        earlier=Model.from_tree(context.read(earlier)[1]) if earlier else None,
        budget_s=request.budget_s and max(_LEAST_BUDGET_S, request.budget_s - spent_s),
        checkpoint=CheckpointFile(context.state.work / job.id),
    )
    fit = replace(fit, seconds=fit.seconds + spent_s, budget_s=request.budget_s or fit.budget_s)
    if first and fit.model.family not in NETWORKS:
        return Outcome(Result(fit_s=fit.seconds, warnings=fit.notes), last=True)
    outcome = material.save(context, fit, machine)
    if first:
        outcome.result["first_model"] = first
        about_it = filter(None, [first, job.result.get("evaluation")])
        outcome.withdrawn = [text for one in about_it for text in context.read(one)[0].summary["warnings"]]
    return outcome
