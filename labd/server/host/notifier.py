"""Sends notices through apprise. Run as a module, it sends one, so that a service that hangs can be killed."""

import json
import logging
import queue
import signal
import subprocess
import sys
import threading

log = logging.getLogger(__name__)
_LIMIT_S = 30
_MOST_WAITING = 500
_MOST_LINES = 20


class Notifier:
    def __init__(self) -> None:
        self._waiting: queue.Queue[tuple[list[str], str, str]] = queue.Queue(_MOST_WAITING)
        self._sender: subprocess.Popen[str] | None = None
        self._thread = threading.Thread(target=self._send_for_ever, daemon=True)
        self._closed = False

    def send(self, urls: list[str], title: str, text: str) -> None:
        """Returns at once, whatever the service does."""
        if self._thread.ident is None:
            self._thread.start()
        if not self._waiting.full():
            self._waiting.put((urls, title, text))

    def close(self) -> None:
        self._closed = True
        if self._sender:
            self._sender.kill()

    def _send_for_ever(self) -> None:
        while True:
            batch = [self._waiting.get()]
            # What piled up meanwhile goes as one message, so a bad night is not two hundred of them.
            batch += [self._waiting.get() for _ in range(self._waiting.qsize())]
            urls, title, _ = batch[-1]
            lines = [text for _, _, text in batch]
            if len(lines) > _MOST_LINES:
                lines[_MOST_LINES - 1 : -1] = [f"... and {len(lines) - _MOST_LINES} more ..."]
            if self._closed:
                return
            # The URLs hold secrets, so they go by pipe and never into an argument or the log.
            command = [sys.executable, "-P", "-m", __name__]
            self._sender = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
            self._sender.communicate(json.dumps([urls, title, "\n".join(lines)]))
            if self._sender.returncode and not self._closed:
                log.warning("A notice was not delivered. Check notify.urls, and that the notify extra is installed.")


if __name__ == "__main__":
    signal.alarm(_LIMIT_S)
    import apprise

    targets, heading, body = json.load(sys.stdin)
    sys.exit(not apprise.Apprise(targets).notify(title=heading, body=body, body_format=apprise.NotifyFormat.TEXT))
