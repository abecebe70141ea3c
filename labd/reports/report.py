"""The report: one HTML file that works offline."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, advance, blocks, peak
from labd.models.blocks.modulation.voices import modulation_in
from labd.models.model import Model
from labd.protocol.bands import verdict, with_range
from labd.protocol.knob_text import describe_setting
from labd.protocol.replies import Artifact, Job, State, WaitKind
from labd.protocol.summaries import CheckSummary, summary_of
from labd.reports import lfo_plots, run_plots
from labd.reports.embedding import render_page, sound
from labd.reports.trend_plots import Chart, checks_over_time, scores_across_knobs

_NEEDS_A_PERSON = (
    WaitKind.OPERATOR,
    WaitKind.PAUSE,
    WaitKind.DISK,
    WaitKind.CALIBRATION,
    WaitKind.UNAVAILABLE,
    WaitKind.NETLIST,
)
_CLIP_S = 5
_MOST_NAMED = 4
_MOST_CHARTS = 36


@dataclass
class IllustratedRun:
    """One capture and what was made of it. `stored` holds at most one artifact of each kind."""

    job_id: str
    label: str
    stored: dict[str, Artifact]
    charts: list[Chart] = field(default_factory=list)
    spectrograms: str | None = None
    moving_responses: str | None = None
    players: dict[str, str] = field(default_factory=dict)

    def illustrate(
        self, passage: Passage, sweep: Passage | None, rate: int, model: Model | None, estimate: Signal | None
    ) -> None:
        """`passage` is the scoring audio, with the model's `estimate` of it; `sweep` is the quiet one, if any."""
        part = liveliest(passage.wet, rate)
        dry = passage.dry[part]
        wet = passage.wet[part]
        outputs = {"device": wet} if estimate is None else {"device": wet, "model": estimate[part]}
        if estimate is not None:
            self.charts.append(
                ("The loudest 20 ms of the scoring audio.", run_plots.waveforms(wet, estimate[part], rate))
            )
        probe = sweep or passage
        heard = {"device": probe.wet} | ({"model": model.render(probe.dry, rate)} if model else {})
        caption = "Small-signal frequency response." if sweep else "Frequency response, as the guitar input shows it."
        if not (model and model.lfo):
            self.charts.append((caption, run_plots.frequency_response(probe.dry, heard, rate)))
        if model and estimate is not None:
            if curves := run_plots.mapping_curves(model):
                picture, level_db = run_plots.aliasing(model, peak(passage.dry))
                self.charts.append(("The model's mapping curves.", curves))
                self.charts.append((f"The model on a 1.49 kHz sine. Its aliases add up to {level_db:.0f} dB.", picture))
            self.spectrograms = run_plots.spectrograms(wet, estimate[part], rate)
            outputs["residual"] = wet - estimate[part]
        # One gain for all three, so that the residual is as quiet as it really is.
        gain = 0.7 / (max(map(peak, outputs.values())) + TINY)
        clips = {"dry": dry * 0.7 / (peak(dry) + TINY)} | {name: gain * samples for name, samples in outputs.items()}
        self.players = {name: sound(samples, rate) for name, samples in clips.items()}

    def illustrate_lfo(self, model: Model, passage: Passage, estimate: Signal, rate: int) -> None:
        """If the model has one. It must stand as it did at the first sample of `passage`."""
        if modulation := modulation_in(model.chain):
            caption = f"The model's LFO over one cycle, at {modulation.clock.rate_hz:.4g} Hz."
            self.charts.append((caption, lfo_plots.lfo_curve(modulation)))
            self.moving_responses = lfo_plots.moving_responses(passage, estimate, rate, modulation.clock)


@dataclass(frozen=True)
class Omissions:
    """How many jobs of each state are not listed, and sentences on all that is missing."""

    jobs: dict[str, int]
    remarks: list[str]


def liveliest(samples: Signal, rate: int, seconds: int = _CLIP_S) -> slice:
    levels = np.sqrt(blocks(advance(samples, 0, max(len(samples), seconds * rate)), rate // 2).std(axis=1))
    start = rate // 2 * int(np.argmax(np.convolve(levels, np.ones(2 * seconds), "valid")))
    return slice(start, start + seconds * rate)


def _setting(subject: Job | Artifact) -> str:
    return describe_setting(subject.device, subject.knobs)


def _some(texts: list[str]) -> str:
    counted = [text if count == 1 else f"{text} ({count} times)" for text, count in Counter(texts).items()]
    return " ".join(counted[:_MOST_NAMED]) + (
        f" And {len(counted) - _MOST_NAMED} more." if len(counted) > _MOST_NAMED else ""
    )


def _no_drift(checks: Sequence[Artifact]) -> str:
    """Say that nothing has drifted, or that a baseline or a first calibration had nothing to be compared with."""
    if compared := sum(not _is_baseline(check) for check in checks):
        return f"Nothing, in {compared} check{'s' * (compared > 1)}."
    return "Not known yet: there is only a baseline, for later checks to go by." if checks else "No checks were made."


def _is_baseline(check: Artifact) -> bool:
    return summary_of(check, CheckSummary)["verdict"] == "baseline" or bool(check.summary.get("is_baseline"))


def _product(job: Job) -> str | None:
    """Return a sentence on what a finished job has made to be played: a pack, a chain or a model with knobs."""
    if job.kind == "pack":
        figures = job.result["figures"]
        return f"The pack {figures['name']} (job {job.id})."
    if job.kind in ("join", "explore"):
        return f"A model of {job.device} with knobs ({job.result['model']})."
    return f"The chain {job.device} ({job.result['model']})." if job.kind == "chain" else None


def headlines(
    jobs: Sequence[Job], checks: Sequence[Artifact], suspects: int, unlisted: dict[str, int]
) -> list[tuple[str, str, bool]]:
    """Return what failed, was made, drifted and needs a person: (heading, text, whether it needs attention)."""
    done = [job for job in jobs if job.state is State.DONE]
    scores = sorted((job.result for job in done if "esr" in job.result), key=lambda result: result["esr"])
    finished = (
        f"{len(done) + unlisted.get(State.DONE, 0)} of {len(jobs) + sum(unlisted.values())} jobs."
        if jobs
        else "No jobs."
    )
    if len(scores) == 1:
        finished += f" The model's ESR is {with_range(scores[0])}: {verdict(scores[0])[1]}."
    elif scores:
        counts = Counter(verdict(score)[0] for score in scores)
        tally = ", ".join(f"{count} {word}" for word, count in counts.items())
        finished += f" Models: {tally}; ESR {scores[0]['esr']:.2g} to {scores[-1]['esr']:.2g}."
    failed = [f"{job.device}: {job.error}" for job in jobs if job.state is State.FAILED]
    drifted = [
        f"{_setting(check)}: {' '.join(summary['findings'])}"
        for check in checks
        if (summary := summary_of(check, CheckSummary))["verdict"] in ("warn", "fail")
    ]
    drifted += [f"{suspects} captures are suspect."] * bool(suspects)
    stuck = [
        f"Job {job.id} {job.reason}." if job.reason_kind is WaitKind.OPERATOR else f"Waiting: {job.reason}."
        for job in jobs
        if job.reason_kind in _NEEDS_A_PERSON
    ]
    return [
        ("Failed", _some(failed) or "Nothing.", bool(failed)),
        *([("Made", _some(made), False)] if (made := list(filter(None, map(_product, done)))) else []),
        ("Finished", finished, False),
        ("Drifted", _some(drifted) or _no_drift(checks), bool(drifted)),
        ("Needs a person", _some(stuck) or "Nothing.", bool(stuck)),
    ]


def _is_folded(job: Job) -> bool:
    return job.step == "import" and job.state is State.DONE


def write_report(
    title: str,
    lab: str,
    made_at: datetime,
    jobs: Sequence[Job],
    artifacts: Sequence[Artifact],
    runs: Sequence[IllustratedRun],
    omissions: Omissions,
) -> str:
    checks = sorted((one for one in artifacts if one.kind == "check"), key=lambda check: check.created_at)
    sweep_charts, check_charts = (
        list(itertools.islice(charts, _MOST_CHARTS + 1))
        for charts in (scores_across_knobs(jobs), checks_over_time(checks))
    )
    remarks = list(omissions.remarks)
    if max(len(sweep_charts), len(check_charts)) > _MOST_CHARTS:
        remarks.append(f"A section has at most {_MOST_CHARTS} charts. A report of one device has its own.")
    if runs and (captures := len({job.result.get("capture") for job in jobs} - {None})) > len(runs):
        remarks.append(f"{len(runs)} of {captures} captures are shown in full. A report of one job shows its own.")
    summary = headlines(jobs, checks, sum(bool(one.suspect) for one in artifacts), omissions.jobs)
    summary += [("Left out", " ".join(remarks), bool(omissions.remarks))] * bool(remarks)
    return render_page(
        "report.html",
        title=title,
        lab=lab,
        made_at=made_at,
        headlines=summary,
        jobs=jobs,
        imports=[job for job in jobs if _is_folded(job)],
        others=[job for job in jobs if not _is_folded(job)],
        sweep_charts=sweep_charts[:_MOST_CHARTS],
        checks=checks,
        check_charts=check_charts[:_MOST_CHARTS],
        runs=runs,
        listed={job.id: job for job in jobs},
        shown_in_full={run.job_id for run in runs},
        verdict=verdict,
        with_range=with_range,
    )
