import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

from labd.jobs.steps.delivery import Delivered, send_to_all
from labd.server import notifier
from tests.support.desk import FakeClock


def test_a_notice_is_tried_again_only_where_it_failed(monkeypatch):
    def start(url, title, text):
        sent.append((url, text))
        return SimpleNamespace(poll=lambda: Delivered.FAILED if url in down else Delivered.YES)

    def wait(seconds):
        for _ in range(seconds):
            clock.advance(1)
            sender.tick()

    monkeypatch.setattr(notifier, "send_to_all", lambda urls: {})
    clock, sent, down = FakeClock(), [], {"b"}
    sender = notifier.Notifier(clock, lambda served: None, start)
    sender.use(["a", "b"], refuse_bad=True, last_event=0)
    sender.send(notifier.Notice(1, "lab: failed", "first"))
    wait(3600)
    assert sent.count(("a", "first")) == 1 < sent.count(("b", "first")) < 12
    assert "entry 2 did not take" in sender.problems()[0]
    sent.clear()
    down.clear()
    sender.send(notifier.Notice(2, "lab: failed", "second"))
    wait(1000)
    assert (sent, sender.problems()) == ([("a", "second"), ("b", "first\nsecond")], [])


def test_what_was_pending_at_a_crash_is_sent_once_after_it(desk, monkeypatch):
    def serve(outcome):
        sent = []
        desk.service.notifier._start = lambda *notice: sent.append(notice[2]) or SimpleNamespace(poll=lambda: outcome)
        for _ in range(2):
            desk.service.notifier.tick()
        return sent

    monkeypatch.setattr(notifier, "send_to_all", lambda urls: {})
    desk.queue.announce("held", text="before there was a URL")
    desk.configure('[notify]\nurls = ["json://127.0.0.1/secret"]')
    desk.queue.announce("held", text="the disk is full")
    desk.restart()
    assert serve(Delivered.FAILED) == ["the disk is full"]
    desk.restart()
    assert serve(Delivered.YES) == ["the disk is full"]
    desk.restart()
    assert serve(Delivered.YES) == []
    assert not any(b"secret" in path.read_bytes() for path in desk.state.root.glob("catalogue*"))


def test_a_long_notice_goes_in_parts_that_the_service_takes():
    """Mattermost stands in for Discord, since it has a limit too and can be reached on the loopback."""

    class Service(BaseHTTPRequestHandler):
        def do_POST(self):
            text = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"]
            received.append(text)
            self.send_response(200 if len(text) <= 4000 else 400)
            self.end_headers()

    received = []
    with HTTPServer(("127.0.0.1", 0), Service) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        failures = send_to_all([f"mmost://127.0.0.1:{server.server_port}/token"], "lab", "A job failed.\n" * 700)
        server.shutdown()
    assert (failures, len(received) > 1, "".join(received).count("failed")) == ({}, True, 700)
