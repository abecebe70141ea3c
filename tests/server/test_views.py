"""What a graphical client needs of the daemon: views, a search by words, ends and a tally."""

from datetime import datetime

import pytest

from labd.jobs.kinds.task import Failure, Progress
from tests.support.results import capture, listed, model


def test_a_view_runs_in_a_paused_queue_and_leaves_no_trace(desk):
    made = model(desk, capture(desk))
    desk.call("pause")
    held = desk.call("submit", kind="export", id=made.id, format="json")["id"]
    view = desk.call("submit", kind="plots", models=[made.id], user="ada")["id"]
    assert (desk.job(held).state, desk.job(view).state) == ("queued", "running")
    desk.report(view, Failure("no"))
    assert [job["id"] for job in desk.call("queue", finished=10)] == [held]
    assert (desk.call("status")["failed"], desk.events("failed")) == ([], [])
    assert "ada" not in [entry["user"] for entry in desk.call("audit")]


def test_a_search_by_words(desk):
    green = capture(desk, "Grün", knobs={"drive": 0.5, "mode": "hot"})
    other = capture(desk, "eq", user="ada")
    made = model(desk, other, esr=None)
    desk.call("annotate", ids=[green.id], add_tags=["Keeper"], notes="A NEW battery, 100%")
    for text in ("GRÜ", "keep new", "drive=0.5", "mode=hot", "100%"):
        assert listed(desk, text=text) == [green.id], text
    assert listed(desk, text=other.id) == [made.id, other.id]
    assert listed(desk, text="casc ada") == listed(desk, text="created_at") == listed(desk, text="_") == []


def test_the_expected_ends_count_the_fits_to_come(desk):
    jobs = [desk.call("submit", kind="run", device="eq", budget_s=100)["id"] for _ in range(3)]
    desk.configure("[compute]\nparallel_fits = 1")
    ends = {job["id"]: datetime.fromisoformat(job["expected_end"]) for job in desk.call("queue")}
    assert [(ends[job] - desk.clock.now()).total_seconds() for job in jobs] == pytest.approx([100, 200, 300], abs=10)


def test_a_tally_goes_by_the_worse_end_of_each_score(desk):
    since = desk.clock.now().isoformat()
    good, failed = (desk.call("submit", kind="run", device="eq")["id"] for _ in range(2))
    desk.complete(good)
    desk.report(failed, Failure("no"))
    desk.complete(good)
    desk.report(good, Progress(0.5, "fitting", fit_error=0.25))
    assert desk.events("progress")[-1].details.fit_error == 0.25
    desk.complete(good, esr=0.005, esr_range=[0.002, 0.02])
    assert desk.call("tally", since=since) == {"jobs": {"done": 1, "failed": 1}, "scores": {"good": 1}}
