"""Every setting gets a usable model first, and long fits yield to other work."""

import pytest

from labd.jobs.kinds.task import Outcome
from labd.protocol.replies import State
from tests.support.results import capture, model


@pytest.fixture(autouse=True)
def one_fit_at_a_time(desk):
    desk.configure("[compute]\nparallel_fits = 1")


def fit(desk, **options):
    job = desk.call("submit", kind="fit", capture=capture(desk).id, **options)["id"]
    desk.complete(job)
    return job


def miss_the_target(desk, job):
    desk.complete(job, model=model(desk, capture(desk)).id, trains_network=True, warnings=["Aliases.", "A pop."])
    desk.complete(job)


def where(desk, job):
    return desk.job(job).step, desk.job(job).state


def test_a_good_first_model_ends_the_job(desk):
    job = fit(desk)
    desk.complete(job, model=model(desk, capture(desk)).id)
    desk.complete(job)
    assert where(desk, job) == ("evaluate", State.DONE)


def test_all_first_models_come_before_any_network(desk):
    jobs = [fit(desk) for _ in range(3)]
    for job in jobs:
        assert [where(desk, other) for other in jobs].count(("train", State.RUNNING)) == 0
        miss_the_target(desk, job)
    assert [where(desk, job) for job in jobs] == [("train", State.RUNNING), *[("train", State.QUEUED)] * 2]
    desk.report(jobs[0], Outcome({"warnings": ["New."]}, withdrawn=["Aliases."]))
    assert where(desk, jobs[0]) == ("evaluate-network", State.RUNNING)
    assert desk.job(jobs[0]).result["warnings"] == ["A pop.", "New."]


def test_a_long_fit_yields_to_new_work_and_keeps_its_checkpoint(desk):
    long = fit(desk, model="neural", priority=5)
    worker = desk.worker(long)
    (checkpoint := desk.state.work / long).mkdir()
    new = fit(desk)
    assert (where(desk, long), where(desk, new), worker.killed) == (
        ("train", State.QUEUED),
        ("fit", State.RUNNING),
        True,
    )
    desk.complete(new, model=model(desk, capture(desk)).id)
    assert where(desk, long) == ("train", State.RUNNING)
    desk.restart()
    desk.pass_time(1)
    assert (where(desk, long), checkpoint.exists(), desk.job(long).crashes) == (("train", State.RUNNING), True, 0)


def test_it_goes_on_while_another_worker_is_free(desk):
    desk.configure("[compute]\nparallel_fits = 2")
    long, new = fit(desk, model="neural"), fit(desk)
    assert (where(desk, long), where(desk, new)) == (("train", State.RUNNING), ("fit", State.RUNNING))


def test_a_pause_stops_it_at_once(desk):
    long = fit(desk, model="neural")
    desk.call("pause", id=long)
    assert where(desk, long) == ("train", State.WAITING)
    desk.call("resume", id=long)
    assert where(desk, long) == ("train", State.RUNNING)
