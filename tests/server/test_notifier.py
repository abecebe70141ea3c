from types import SimpleNamespace

from labd.jobs.delivery import Delivered
from labd.server.host import notifier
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
    sender = notifier.Notifier(clock, start)
    sender.use(["a", "b"], refuse_bad=True)
    sender.send("lab: failed", "first")
    wait(3600)
    assert sent.count(("a", "first")) == 1 < sent.count(("b", "first")) < 12
    assert "entry 2 did not take" in sender.problems()[0]
    sent.clear()
    down.clear()
    sender.send("lab: failed", "second")
    wait(1000)
    assert (sent, sender.problems()) == ([("a", "second"), ("b", "first\nsecond")], [])
