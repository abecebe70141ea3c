"""Live input meters, for the jobs that somebody watches with a hand on the gain."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

from labctl.cli.output import note, plain
from labctl.client import Client
from labd.protocol.levels import level_advice
from labd.protocol.replies import Job, State, WaitKind

# One round of the loudest stimuli, so that the held peak is a session's.
_HOLD_S = 4.5
_RANGE_DB = 60
_WIDTH = 30
_MOST_METERS = 8
_LOG_INTERVAL_S = 2.0


class Meters:
    """`watched` is the input whose gain is being set. With None, every input is shown, and no advice."""

    def __init__(self, watched: int | None) -> None:
        self._watched = watched
        self._history: deque[tuple[float, dict[int, float]]] = deque()

    def lines(self, job: Job) -> list[str]:
        if job.state is not State.RUNNING:
            return [f"Waiting: {job.reason or 'for the rig'}"]
        now = time.monotonic()
        self._history.append((now, job.peaks_dbfs))
        while self._history[0][0] < now - _HOLD_S:
            self._history.popleft()
        lines = [f"{job.activity or 'starting'} ({job.progress:.0%})"]
        for number in [n for n in job.peaks_dbfs if self._watched in (None, n)][:_MOST_METERS]:
            held_dbfs = max(peaks.get(number, -120.0) for _, peaks in self._history)
            filled = min(_WIDTH, max(0, round(_WIDTH * (1 + job.peaks_dbfs[number] / _RANGE_DB))))
            bar = "#" * filled + "." * (_WIDTH - filled)
            lines.append(f"input {number} [{bar}] peak {held_dbfs:6.1f} dBFS, headroom {abs(held_dbfs):.1f} dB")
            if self._watched:
                lines.append(level_advice(held_dbfs) or "That is a good level.")
        return lines


@contextmanager
def meter_display() -> Iterator[Callable[[list[str]], None]]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        with Live(console=Console(stderr=True), auto_refresh=False, redirect_stdout=False) as live:
            yield lambda lines: live.update(Text(plain("\n".join(lines))), refresh=True)
        return
    last: tuple[float, list[str]] = (float("-inf"), [])

    def log(lines: list[str]) -> None:
        nonlocal last
        if lines != last[1] and (time.monotonic() > last[0] + _LOG_INTERVAL_S or len(lines) > len(last[1])):
            last = (time.monotonic(), lines)
            note("\n".join(lines))

    yield log


def _see_to_the_knobs(client: Client, job: Job) -> None:
    """Ask for the knob positions and confirm them.

    At a terminal, the operator is right here. Elsewhere the job waits for `labctl confirm`, as any would.
    """
    after = client.status().last_event
    while sys.stdin.isatty() and (job := client.job(job)).state in (State.QUEUED, State.WAITING):
        if job.reason_kind is WaitKind.OPERATOR:
            typer.prompt(f"First {job.instruction}, then Enter", "", show_default=False, prompt_suffix=" ", err=True)
            client.confirm(job)
        if job.state is State.WAITING and job.reason_kind is not WaitKind.OPERATOR_LATER:
            return
        after = client.event_page(after, wait_s=0.2).last


def follow_with_meters(client: Client, job: Job, watched: int | None) -> Job:
    """Ctrl-C cancels the job: it is of no use unwatched, and it is loud."""
    meters = Meters(watched)
    for warning in job.result["warnings"]:
        note(warning)
    try:
        _see_to_the_knobs(client, job)
        with meter_display() as show:
            return client.wait_all(
                [job], on_change=lambda jobs: None if jobs[0].state.finished else show(meters.lines(jobs[0]))
            )[0]
    except (KeyboardInterrupt, typer.Abort):
        job = client.job(job)
        return job if job.state.finished else client.cancel(job)[0]
