"""Plots across many jobs or checks. Each function gives (caption, data URL) pairs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from matplotlib import dates
from matplotlib.ticker import FuncFormatter, NullFormatter

from labd.protocol.knob_text import describe_knobs, describe_setting
from labd.protocol.replies import Artifact, Job
from labd.protocol.summaries import CalibrationSummary, CheckSummary, DriftSummary, summary_of, summary_type
from labd.reports.embedding import picture
from labd.reports.style import LIMIT, RESIDUAL, SERIES, chart

Chart = tuple[str, str]
# A figure, its caption, the key of its tolerance, and whether that holds below zero too.
_DRIFT = (
    ("gain_change_db", "gain", "gain_db", True),
    ("response_change_db", "response, worst band", "response_db", True),
    ("thd_change_db", "THD", "thd_db", True),
    ("noise_change_db", "noise", "noise_db", False),
)
_CALIBRATION = (
    ("gain_change_db", "gain", "gain_db", True),
    ("noise_dbfs", "noise", "noise_dbfs", False),
    ("thd_n_db", "THD+N", "thd_n_db", False),
)


def scores_across_knobs(jobs: Sequence[Job]) -> Iterator[Chart]:
    """Yield a plot for each knob that was moved, with a line for each setting of the others."""
    by_device = defaultdict(list)
    for job in jobs:
        if job.kind in ("run", "fit") and "esr" in job.result:
            by_device[job.device].append(job)
    for device, scored in by_device.items():
        names = dict.fromkeys(name for job in scored for name in job.knobs)
        moved = [name for name in names if len({job.knobs.get(name) for job in scored}) > 1]
        for name in moved:
            lines = defaultdict(list)
            for job in scored:
                if name in job.knobs:
                    others = describe_knobs(
                        {key: value for key, value in job.knobs.items() if key in moved and key != name}
                    )
                    lines[others].append((job.knobs[name], max(1e-9, job.result["esr"])))
            figure, axes = chart(name, "ESR")
            is_few = len(lines) <= len(SERIES)
            for index, (label, points) in enumerate(lines.items()):
                colour = SERIES[index] if is_few else RESIDUAL
                axes.plot(
                    *zip(*sorted(points), strict=True),
                    "o-",
                    color=colour,
                    alpha=1 if is_few else 0.4,
                    ms=4,
                    label=label,
                )
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            low, high = axes.get_ylim()
            axes.yaxis.set_minor_formatter(NullFormatter())
            axes.set_ylim(low / 3.2, high * 3.2)
            if is_few and len(lines) > 1:
                figure.legend(loc="outside right upper", fontsize=7)
            yield f"{device}: score against {name}. Lower is better.", picture(figure)


def _figures(check: Artifact) -> dict[str, float]:
    if summary_type(check) is DriftSummary:
        return summary_of(check, DriftSummary)["changes"] or {key: 0.0 for key, *_ in _DRIFT}
    summary = summary_of(check, CalibrationSummary)
    if "gain_db" not in summary or (reference_db := summary["reference"]["gain_db"]) is None:
        return {}
    return {
        "gain_change_db": summary["gain_db"] - reference_db,
        "noise_dbfs": summary["noise_dbfs"],
        "thd_n_db": summary["thd_n_db"],
    }


def checks_over_time(checks: Sequence[Artifact]) -> Iterator[Chart]:
    series = defaultdict(list)
    for check in sorted(checks, key=lambda check: check.created_at):
        if _figures(check):
            series[describe_setting(check.device, check.knobs)].append(check)
    for subject, history in series.items():
        if len(history) < 2:
            continue
        latest = history[-1]
        is_drift = summary_type(latest) is DriftSummary
        if is_drift:
            limits = summary_of(latest, DriftSummary)["tolerances"]
        else:
            limits = summary_of(latest, CalibrationSummary)["limits"]
        verdicts = [summary_of(check, CheckSummary)["verdict"] for check in history]
        times = dates.date2num([check.created_at.astimezone().replace(tzinfo=None) for check in history])
        for key, name, limit, both_ways in _DRIFT if is_drift else _CALIBRATION:
            figure, axes = chart("", "change, dB" if "change" in key else "dB")
            values = [_figures(check)[key] for check in history]
            axes.plot(times, values, "o-", color=RESIDUAL, ms=4)
            if failed := [index for index, verdict in enumerate(verdicts) if verdict == "fail"]:
                axes.plot(times[failed], [values[i] for i in failed], "X", color=LIMIT, ms=8, label="failed check")
            for sign in (1, -1) if both_ways else (1,):
                axes.axhline(
                    sign * limits[limit], color=LIMIT, linestyle="--", linewidth=1, label="tolerance" * (sign > 0)
                )
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
            figure.legend(loc="outside upper right", ncols=2)
            yield f"{subject}: {name}", picture(figure)
