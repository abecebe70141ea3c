"""The report step."""

import math
from datetime import UTC, datetime

from labd.device_analysis.response import quiet_sweep
from labd.dsp.envelopes import spliced
from labd.dsp.recording import Passage
from labd.errors import LabError
from labd.evaluation.scoring import compare
from labd.jobs.kinds.task import Inputs, Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.modelling.stored_model import scoring_audio
from labd.models.model import Model
from labd.protocol.replies import Artifact, Job
from labd.protocol.summaries import RatingsSummary, captures_of, summary_of
from labd.reports.report import IllustratedRun, Omissions, write_report

# Each takes about 2 MB.
_MOST_ILLUSTRATED = 4
_KINDS = ("capture", "classification", "model", "evaluation")


def run(context: Context) -> Outcome:
    inputs = context.task.inputs
    known = {artifact.id: artifact for artifact in inputs.artifacts}
    chosen = _choose(inputs.jobs)
    runs = []
    warnings = []
    for number, (label, job) in enumerate(chosen):
        context.progress(number / (len(chosen) + 1), f"drawing {job.device}")
        stored = {kind: known[made] for kind in _KINDS if (made := job.result.get(kind)) in known}
        ratings = [
            one
            for one in inputs.artifacts
            if one.kind == "ratings" and summary_of(one, RatingsSummary)["model"] == job.result.get("model")
        ]
        stored |= {"ratings": max(ratings, key=lambda one: one.created_at)} if ratings else {}
        if "capture" not in stored:
            continue
        if deleted := [kind for kind in ("capture", "model") if kind in stored and stored[kind].deleted]:
            warnings.append(f"Job {job.id} is shown without plots: its {deleted[0]} has been deleted.")
            continue
        try:
            runs.append(_illustrated(context, job, label, stored))
        except LabError as error:
            warnings.append(f"Job {job.id} is shown without plots: {error}")
    warnings += _left_out(inputs)
    page = write_report(
        inputs.title,
        context.task.lab.name,
        datetime.now(UTC),
        inputs.jobs,
        inputs.artifacts,
        runs,
        Omissions(inputs.jobs_left_out, warnings),
    )
    context.write_output(page.encode())
    return Outcome({"warnings": warnings})


def _left_out(inputs: Inputs) -> list[str]:
    counts = [f"{count:,} {state} jobs" for state, count in inputs.jobs_left_out.items()]
    counts += [f"the oldest {inputs.checks_left_out:,} checks"] * bool(inputs.checks_left_out)
    return [f"The report is full, and leaves out {', '.join(counts)}."] if counts else []


def _choose(jobs: list[Job]) -> list[tuple[str, Job]]:
    """Return the runs to show in full: all of a few, or else the worst, a typical one and the best."""

    def error(job: Job) -> float:
        return job.result.get("held_back_esr", job.result.get("esr", math.inf))

    # Of each capture the best, so that a quick trial does not stand for the night's work.
    best = {job.result["capture"]: job for job in sorted(jobs, key=error, reverse=True) if "capture" in job.result}
    candidates = list(best.values())
    scored = sorted((job for job in candidates if "esr" in job.result), key=lambda job: -job.result["esr"])
    if len(candidates) <= _MOST_ILLUSTRATED or len(scored) < 3:
        return [("", job) for job in (scored + [job for job in candidates if job not in scored])[:_MOST_ILLUSTRATED]]
    return [("worst score", scored[0]), ("median score", scored[len(scored) // 2]), ("best score", scored[-1])]


def _illustrated(context: Context, job: Job, label: str, stored: dict[str, Artifact]) -> IllustratedRun:
    source, capture = context.read_capture(stored["capture"].id)
    recording = capture.for_fitting()
    passage, held_back = capture.for_scoring()
    model = comparison = None
    if "model" in stored:
        model = Model.from_tree(context.read(stored["model"].id)[1]).at_setting(source.knobs)
        fitted_on = captures_of(stored["model"])
        removed_delay_ms = stored["model"].options.get("removed_delay_ms")
        is_own = fitted_on == [source.id]
        comparison = compare(model, scoring_audio(capture), (), is_own, source.id in fitted_on, removed_delay_ms)
    rate = capture.sample_rate
    estimate = None
    if comparison and comparison.scored.sum() >= rate // 10:
        passage = comparison.passage
        shown = comparison.scored
        estimate = spliced(comparison.estimate, shown, rate)
    else:
        # With no score to illustrate, any of the playing will do.
        shown = passage.usable & (held_back if passage.segments and held_back.sum() >= rate // 10 else True)
    sweep = quiet_sweep(recording)
    illustrated = IllustratedRun(job.id, label, stored)
    audio = Passage(spliced(passage.dry, shown, rate), spliced(passage.wet, shown, rate))
    illustrated.illustrate(audio, sweep, rate, model, estimate)
    if comparison:
        illustrated.illustrate_lfo(comparison.model, comparison.passage, comparison.estimate, capture.sample_rate)
    return illustrated
