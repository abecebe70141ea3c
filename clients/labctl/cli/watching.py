"""`labctl watch`: a live view at a terminal, and a stream of events anywhere else."""

import time

import msgspec

from labctl.cli import formatting
from labctl.cli.output import plain
from labctl.client import Client
from labd.protocol.replies import Event, Job, State, WaitKind

_REDRAW_S = 0.25
_FOR_A_PERSON = "For a person at the bench"


def stream_events(client: Client, as_json: bool) -> None:
    for event in client.events():
        line = (
            f"{formatting.local_time(event.time)}  {event.job or '-':<10}  {event.type}  {formatting.brief(event.data)}"
        )
        print(msgspec.json.encode(event).decode() if as_json else plain(line), flush=True)


def _line(job: Job) -> str:
    bar = f"{'█' * round(12 * job.progress):░<12} " if job.state is State.RUNNING else ""
    return f"  {job.id}  {job.user}  {formatting.setting(job)}  {bar}{formatting.doing(job)}"


def live_view(client: Client) -> None:
    from rich.console import Group
    from rich.live import Live
    from rich.text import Text

    notices: list[Event] = []
    with Live(auto_refresh=False, screen=True) as live:
        while True:
            status = client.status()
            jobs = client.queue()
            pending = [job for job in jobs if job.state is not State.RUNNING]
            sections = {
                f"{status.lab}, on {' and '.join(rig.interface for rig in status.rigs)}{'  PAUSED' * status.paused}": [
                    f"  {n}" for n in status.warnings + status.holds + status.notes
                ],
                _FOR_A_PERSON: [
                    f"  {job.instruction}, then `labctl confirm {job.id}`, or use `labctl operate`"
                    for job in pending
                    if job.reason_kind is WaitKind.OPERATOR
                ],
                "Rig": [_line(job) for job in status.running if job.is_on_rig] or ["  idle"],
                "Fits and analysis": [_line(job) for job in status.running if not job.is_on_rig] or ["  idle"],
                "Lately": [f"  {event.time.astimezone():%H:%M}  {event.data['text']}" for event in notices[-4:]],
                f"Queue: {status.queued} queued, {status.waiting} waiting": [_line(job) for job in pending[:100]],
            }
            screen = []
            for index, (title, lines) in enumerate(sections.items()):
                if lines or title not in ("Lately", _FOR_A_PERSON):
                    # Warnings and instructions wrap. The lists below them keep to a line each.
                    body = Text(plain("".join(f"{line}\n" for line in lines)), no_wrap=index > 1, overflow="ellipsis")
                    screen += [Text(plain(title), "bold"), body]
            live.update(Group(*screen), refresh=True)
            time.sleep(_REDRAW_S + len(jobs) / 500)
            page = client.event_page(status.last_event, wait_s=2)
            notices = [*notices[-4:], *(event for event in page.events if "text" in event.data)]
