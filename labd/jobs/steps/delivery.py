"""Sends a notice to one URL through apprise, in a process of its own, so that a service that hangs can be killed."""

import json
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum

_LIMIT_S = 30
_CHARACTERS_PER_S = 100


class Delivered(IntEnum):
    """The process's exit code."""

    YES = 0
    FAILED = 1
    BAD_URL = 3
    NOT_INSTALLED = 4


_PROBLEMS = {
    Delivered.FAILED: "did not take the notice. Check the service, the network, and the URL's host and token",
    Delivered.BAD_URL: "is not a URL that apprise knows. Write it as apprise's manual does, like ntfy://my-lab",
    Delivered.NOT_INSTALLED: "needs an extra. Run `pip install '.[notify]'` in labd's folder",
}


class Delivery:
    """With no `text`, the URL is only checked."""

    def __init__(self, url: str, title: str = "", text: str | None = None) -> None:
        # A URL holds secrets, so it goes by pipe and never into an argument or the log.
        quiet = subprocess.DEVNULL
        command = [sys.executable, "-P", "-m", __name__]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
        assert self._process.stdin
        with suppress(OSError), self._process.stdin as pipe:
            pipe.write(json.dumps([url, title, text]).encode())

    def poll(self) -> Delivered | None:
        return None if self._process.poll() is None else self.wait()

    def wait(self) -> Delivered:
        code = self._process.wait()
        return next((outcome for outcome in Delivered if outcome == code), Delivered.FAILED)

    def kill(self) -> None:
        self._process.kill()


def describe(urls: Sequence[str], url: str, outcome: Delivered) -> str:
    return f"lab.toml: notify.urls: entry {urls.index(url) + 1} {_PROBLEMS[outcome]}."


def send_to_all(urls: Sequence[str], title: str = "", text: str | None = None) -> dict[str, Delivered]:
    """Waits for all of them, and returns those that went wrong."""
    deliveries = {url: Delivery(url, title, text) for url in urls}
    return {url: outcome for url, delivery in deliveries.items() if (outcome := delivery.wait()) is not Delivered.YES}


def _deliver(url: str, title: str, text: str | None) -> Delivered:
    try:
        import apprise
    except ImportError:
        return Delivered.NOT_INSTALLED
    sender = apprise.Apprise()
    if not (sender.add(url) and len(sender)):
        return Delivered.BAD_URL
    for service in sender:
        # Discord, Telegram and Pushover refuse a long message, and would refuse it again for ever.
        service.overflow_mode = apprise.OverflowMode.SPLIT
    # It waits between the parts, as those services ask.
    signal.alarm(_LIMIT_S + len(text or "") // _CHARACTERS_PER_S)
    if text is None or sender.notify(title=title, body=text, body_format=apprise.NotifyFormat.TEXT):
        return Delivered.YES
    return Delivered.FAILED


if __name__ == "__main__":
    signal.alarm(_LIMIT_S)
    sys.exit(_deliver(*json.load(sys.stdin)))
