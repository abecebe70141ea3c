"""The chain step: stored models become one, joined at their true levels."""

from dataclasses import replace

from labd.export.levels import full_scale_volts
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.models.chains.chain import TRIM, Chain, ChainStage, is_impulse_response
from labd.models.families.neural.network import WaveNet
from labd.models.model import Model
from labd.protocol import requests
from labd.protocol.replies import Result
from labd.protocol.summaries import ModelSummary, captures_of, summary_of


def run(context: Context) -> Outcome:
    request = context.request(requests.Chain)
    stages: list[ChainStage] = []
    parents = []
    known: list[str] = []
    # Whether the volts are known at the end of the stages so far. Ahead of the first, they are by definition.
    is_in_volts = True
    for number, model_id in enumerate(context.job.result["models"]):
        artifact, tree = context.read(model_id)
        parents.append(artifact)
        volts = full_scale_volts(summary_of(artifact, ModelSummary))
        model = _in_volts(Model.from_tree(tree), volts)
        name = request.names[number] if request.names else artifact.device.rsplit(".", 1)[0]
        added = list(model.stages) if isinstance(model, Chain) else [ChainStage(name, model)]
        if all(one.model.family == "linear" for one in added):
            # A filter passes on whatever level it gets, but a bought response has an arbitrary gain.
            is_in_volts &= "output" in volts and "input" in volts
        else:
            is_matched = is_in_volts and "input" in volts
            if not any(one.model.family != "linear" for one in stages):
                known += ["input"] * is_matched
            if stages and not is_matched:
                added[0] = replace(added[0], has_trim=True)
            is_in_volts = "output" in volts
        stages += added
    chain = Chain.of(stages)
    summary: ModelSummary = {
        "family": chain.family,
        "sample_rate": chain.sample_rate,
        "latency_samples": chain.latency_samples,
        "knob_ranges": chain.knob_ranges,
        "switch_positions": chain.switch_positions,
        "known_levels": known + ["output"] * is_in_volts,
        "stages": [stage.name for stage in chain.stages],
        "fitted_on": [capture for one in parents for capture in (*captures_of(one), *one.summary.get("fitted_on", []))],
        "fit_s": 0.0,
        "steps": [],
        "warnings": _warnings(chain),
    }
    if chain.lfo:
        summary["lfo_rate_hz"] = chain.lfo.rate_hz
    saved = context.save("model", chain.tree(), summary, parents, is_of_its_own=True)
    figures = {"stages": summary["stages"], "knobs": list(chain.knob_defaults)}
    return Outcome(Result(model=saved.id, family=chain.family, figures=figures, warnings=summary["warnings"]), [saved])


def _in_volts(model: Model, volts: dict[str, float]) -> Model:
    """A .nam file's network takes and gives shares of the full scales that the file states."""
    if not isinstance(model.chain, WaveNet):
        return model
    return replace(model, chain=model.chain.with_gains(1 / volts.get("input", 1.0), volts.get("output", 1.0)))


def _warnings(chain: Chain) -> list[str]:
    warnings = [
        f"The volts that reach {stage.name} are not known, so it may distort more or less than in the real chain. "
        f"Set that with the knob {stage.knob(TRIM)}."
        for stage in chain.stages
        if stage.has_trim
    ]
    warnings += [
        f"{stage.name} runs at {stage.model.sample_rate} Hz and the chain at {chain.sample_rate} Hz, which adds "
        f"{96_000 / stage.model.sample_rate:.1f} ms of latency."
        for stage in chain.stages
        if stage.model.sample_rate != chain.sample_rate and not is_impulse_response(stage.model.chain)
    ]
    if sum(stage.model.lfo is not None for stage in chain.stages) > 1:
        warnings.append("A score matches only the first LFO to a recording, so it will be worse than the chain sounds.")
    return warnings
