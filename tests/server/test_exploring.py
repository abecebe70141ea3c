from labd.jobs.kinds.task import Outcome
from labd.protocol.requests import Measure


def explore(desk, **params):
    return desk.call("submit", kind="explore", device="overdrive", settings=6, **params)


def ask_for(desk, job, *drives):
    desk.report(
        job["id"], Outcome({}, to_measure=[Measure(device=job["device"], knobs={"drive": drive}) for drive in drives])
    )
    return [one for one in desk.queue.jobs.values() if one.sweep == job["sweep"] and one.kind == "measure"]


def test_rounds_go_on_across_a_restart_and_a_failure(desk):
    job = explore(desk, knobs={"level": 0.3}, tags=["amp"], priority=2, request_key="once")
    assert job["knobs"] == {"level": 0.3}
    first, second = ask_for(desk, job, 0.0, 1.0)
    assert (first.priority, first.request["tags"]) == (2, ["amp"])
    desk.restart()
    desk.pass_time(1)
    assert desk.job(job["id"]).reason == f"needs the measurements of sweep {job['sweep']}"
    assert explore(desk, knobs={"level": 0.3}, tags=["amp"], priority=2, request_key="once")["id"] == job["id"]
    desk.call("cancel", id=second.id)
    desk.complete(first.id)
    assert [knobs["drive"] for knobs in desk.worker(job["id"]).task.inputs.tried_settings] == [0, 1]
    desk.complete(job["id"])
    assert desk.job(job["id"]).step == "evaluate"


def test_cancelling_it_cancels_its_measurements(desk):
    job = explore(desk)
    ask_for(desk, job, 0.0, 1.0)
    assert [one["state"] for one in desk.call("cancel", id=job["id"])] == ["cancelled"] * 3


def test_it_fails_cleanly_if_its_device_has_changed(desk):
    job = explore(desk)
    assert ask_for(desk, job, 7.0) == []
    assert "drive=7 is out of range" in desk.job(job["id"]).error


def test_it_says_when_an_operator_is_needed(desk):
    desk.add_device("amp", "patch = { output = 1, input = 1 }\n[knobs.drive]\n")
    job = desk.call("submit", kind="explore", device="amp", settings=5)
    ask_for(desk, job, 0.0, 1.0)
    assert f"`labctl operate {job['sweep']}`" in desk.reason(job["id"])


def test_what_cannot_be_explored_is_refused_at_once(desk):
    def refusal(device="overdrive", settings=6, **params):
        return desk.refusal("submit", kind="explore", device=device, settings=settings, **params)

    assert "no knobs to explore" in refusal("diode-clipper")
    assert "0 knobs" in refusal(knobs={"drive": 1, "tone": 1, "level": 1})
    assert "no knob 'driv'" in refusal(across=["driv"])
    assert "both set and explored" in refusal(across=["drive"], knobs={"drive": 1})
    assert "only 21 settings" in refusal(across=["drive"], settings=30)
