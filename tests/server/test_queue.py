from datetime import timedelta

from labd.jobs.kinds.task import Deadline, Failure, Outcome, Progress


def test_priority_then_age(desk):
    desk.call("pause")
    old, new, urgent = desk.measure("eq"), desk.measure("eq"), desk.measure("eq", priority=5)
    desk.call("resume")
    for job in (urgent, old, new):
        assert [running.id for running in desk.queue.running()] == [job]
        desk.complete(job)


def test_the_rig_goes_on_while_a_fit_runs(desk):
    run, measure = desk.call("submit", kind="run", device="eq")["id"], desk.measure("eq")
    desk.complete(run, capture="c", warnings=["one"])
    desk.complete(run, category="filter", warnings=["two"])
    assert {job.id: job.step for job in desk.queue.running()} == {run: "fit", measure: "measure"}
    assert desk.job(run).result == {"capture": "c", "category": "filter", "warnings": ["one", "two"]}


def test_a_step_can_end_its_job_early(desk):
    run = desk.call("submit", kind="run", device="eq")["id"]
    desk.report(run, Outcome({}, last=True))
    assert desk.job(run).state == "done"


def test_a_timed_job_waits_for_its_time(desk):
    job = desk.measure("eq", at=(desk.clock.now() + timedelta(hours=4)).isoformat())
    desk.pass_time(4 * 3600 - 5)
    assert (desk.job(job).state, desk.job(job).reason) == ("waiting", "starts at 2027-01-04 22:00:00+00:00")
    desk.pass_time(5)
    assert desk.job(job).state == "running"


def test_one_job_can_be_paused(desk):
    first, second, third = (desk.measure("eq") for _ in range(3))
    desk.call("pause", id=second)
    desk.complete(first)
    desk.complete(third)
    assert desk.job(second).state == "waiting"
    desk.call("resume", id=second)
    assert desk.job(second).state == "running"


def test_a_failure_stops_nothing_and_a_retry_goes_on_from_its_step(desk):
    run = desk.call("submit", kind="run", device="eq")["id"]
    desk.complete(run, capture="c")
    desk.report(run, Failure("out of luck"))
    assert (desk.job(run).state, desk.job(run).error) == ("failed", "out of luck")
    desk.call("retry", id=run)
    assert (desk.job(run).state, desk.job(run).step, desk.job(run).error) == ("running", "classify", None)
    assert "Only a failed or cancelled" in desk.refusal("retry", id=run)


def test_a_missed_deadline_kills_the_worker(desk):
    job, following = desk.measure("eq"), desk.measure("eq")
    worker = desk.worker(job)
    desk.report(job, Deadline(10, Failure("it hung")))
    desk.pass_time(9)
    assert not worker.killed
    desk.pass_time(2)
    assert worker.killed
    assert (desk.job(job).error, desk.job(following).state) == ("it hung", "running")


def test_a_dying_worker_gets_three_tries(desk):
    job = desk.measure("eq")
    for _ in range(3):
        assert desk.job(job).state == "running"
        desk.report(job, None)
    assert "died 3 times" in desk.job(job).error


def test_a_request_key_makes_one_job_even_across_a_restart(desk):
    job = desk.measure("eq", request_key="k")
    desk.restart()
    assert desk.measure("eq", request_key="k") == job
    assert "different request" in desk.refusal("submit", kind="measure", device="delay", request_key="k")


def test_a_sweep_is_queued_whole_or_not_at_all(desk):
    request = {"kind": "measure", "device": "overdrive"}
    assert "out of range" in desk.refusal("sweep", request=request, values={"drive": [0, 2]})
    assert not desk.queue.jobs
    jobs = desk.call("sweep", request=request, values={"drive": [0, 1], "tone": [0, 0.5, 1]})
    assert len({(job["knobs"]["drive"], job["knobs"]["tone"]) for job in jobs}) == 6


def test_events_replay_in_order_after_a_restart(desk):
    job = desk.measure("eq")
    desk.report(job, Progress(0.5, "recording"))
    desk.complete(job)
    desk.restart()
    events = desk.call("events", after=0)["events"]
    assert [event["seq"] for event in events] == [1, 2, 3, 4, 5]
    assert [e["data"].get("state", e["type"]) for e in events] == ["queued", "running", "progress", "done", "finished"]
    assert desk.call("events", after=3)["events"] == events[3:]


def test_a_faulty_reload_changes_nothing(desk):
    (desk.inventory / "devices" / "eq.toml").write_text("virtual = 3")
    assert "stays in force" in desk.refusal("reload")
    assert desk.job(desk.measure("eq")).state == "running"


def test_prefixes(desk):
    jobs = desk.call("sweep", request={"kind": "measure", "device": "eq"}, values={"mid_db": [0] * 40})
    letters = [job["id"][0] for job in jobs]
    assert desk.call("job", id=jobs[0]["id"][:7])["id"] == jobs[0]["id"]
    assert "Give more of it" in desk.refusal("job", id=max(letters, key=letters.count))


def test_a_join_waits_for_its_sweep(desk):
    jobs = desk.call("sweep", request={"kind": "measure", "device": "overdrive"}, values={"drive": [0, 1]})
    join = desk.call("submit", kind="join", source=jobs[0]["sweep"], across=["drive"])["id"]
    for job in jobs:
        assert desk.job(join).state == "waiting"
        desk.complete(job["id"])
    assert (desk.job(join).state, desk.job(join).knobs) == ("running", {"tone": 0.5, "level": 0.5})
