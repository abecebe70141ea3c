"""Sends notices without ever holding the daemon up, and keeps trying those that did not arrive."""

import hashlib
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from labd.errors import LabError
from labd.jobs.steps.delivery import Delivered, Delivery, describe, send_to_all
from labd.queue_policy.clock import Clock

log = logging.getLogger(__name__)
_MOST_WAITING = 500
_MOST_LINES = 20
_LONGEST_LINE = 2000
_FIRST_PAUSE_S = 2.0
_LONGEST_PAUSE_S = 900.0


@dataclass(frozen=True)
class Notice:
    """`seq` is its event's number."""

    seq: int
    title: str
    text: str


def _key(url: str) -> str:
    """Return a hash to store in place of the URL, which holds secrets and would go into backups."""
    return hashlib.sha256(url.encode()).hexdigest()[:16]


@dataclass
class _Outbox:
    """One URL's notices. `delivered` is the number of the last event that it has no more need of."""

    delivered: int
    waiting: deque[Notice] = field(default_factory=lambda: deque(maxlen=_MOST_WAITING))
    under_way: list[Notice] = field(default_factory=list)
    delivery: Delivery | None = None
    outcome: Delivered = Delivered.YES
    pause_s: float = 0.0
    retry_at: float = float("-inf")


class Notifier:
    """`keep` is given how far each URL has been served whenever that changes, for `catch_up` after a restart."""

    def __init__(
        self,
        clock: Clock,
        keep: Callable[[dict[str, int]], None],
        start: Callable[[str, str, str], Delivery] = Delivery,
    ) -> None:
        self._keep = keep
        self._clock = clock
        self._start = start
        self._urls: list[str] = []
        self._outboxes: dict[str, _Outbox] = {}

    def use(self, urls: list[str], refuse_bad: bool, last_event: int) -> None:
        """Checks those that are new. A bad one that is not refused stays among the `problems`."""
        bad = (Delivered.BAD_URL, Delivered.NOT_INSTALLED)
        kept = {url: box for url, box in self._outboxes.items() if url in urls and box.outcome not in bad}
        failures = send_to_all([url for url in urls if url not in kept])
        if refuse_bad and (mistyped := [url for url in failures if failures[url] is Delivered.BAD_URL]):
            raise LabError("\n".join(describe(urls, url, Delivered.BAD_URL) for url in mistyped))
        for url, box in self._outboxes.items():
            if box.delivery and url not in kept:
                box.delivery.kill()
        self._urls = urls
        new = {url: _Outbox(last_event, outcome=failures.get(url, Delivered.YES)) for url in urls}
        self._outboxes = new | kept
        for url, outcome in failures.items():
            log.warning("%s", describe(urls, url, outcome))

    def problems(self) -> list[str]:
        return [describe(self._urls, url, box.outcome) for url, box in self._outboxes.items() if box.outcome]

    def catch_up(self, served: dict[str, int], notices_after: Callable[[int], list[Notice]]) -> None:
        """Takes up what was pending when the daemon last stopped."""
        for url, box in self._outboxes.items():
            if box.outcome is not Delivered.BAD_URL and (
                pending := notices_after(served.get(_key(url), box.delivered))
            ):
                box.delivered = pending[0].seq - 1
                box.waiting.extend(pending)

    def keep_progress(self) -> None:
        self._keep({_key(url): box.delivered for url, box in self._outboxes.items()})

    def send(self, notice: Notice) -> None:
        for box in self._outboxes.values():
            if box.outcome is not Delivered.BAD_URL:
                box.waiting.append(notice)

    def tick(self) -> None:
        for url, box in self._outboxes.items():
            if box.delivery and (outcome := box.delivery.poll()) is not None:
                self._settle(url, box, outcome)
            if box.waiting and not box.delivery and self._clock.monotonic() >= box.retry_at:
                self._begin(url, box)

    def close(self) -> None:
        for box in self._outboxes.values():
            if box.delivery:
                box.delivery.kill()

    def _begin(self, url: str, box: _Outbox) -> None:
        # What has piled up goes as one message, so a bad night is not two hundred of them.
        box.under_way = list(box.waiting)
        box.waiting.clear()
        lines = [notice.text[:_LONGEST_LINE] for notice in box.under_way]
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES - 1 : -1] = [f"... and {len(lines) - _MOST_LINES} more ..."]
        try:
            box.delivery = self._start(url, box.under_way[-1].title, "\n".join(lines))
        except OSError:
            self._settle(url, box, Delivered.FAILED)

    def _settle(self, url: str, box: _Outbox, outcome: Delivered) -> None:
        box.delivery = None
        box.outcome = outcome
        if outcome is Delivered.YES:
            box.pause_s = 0.0
            box.delivered = box.under_way[-1].seq
            self.keep_progress()
            return
        box.waiting = deque([*box.under_way, *box.waiting], maxlen=_MOST_WAITING)
        box.pause_s = min(max(4 * box.pause_s, _FIRST_PAUSE_S), _LONGEST_PAUSE_S)
        box.retry_at = self._clock.monotonic() + box.pause_s
        log.warning("%s It is tried again in %.0f s.", describe(self._urls, url, outcome), box.pause_s)
