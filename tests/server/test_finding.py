"""Stored results are easy to find, and a name never stands for the wrong one."""

from datetime import timedelta

import pytest

from labd.cli.maintenance import reindex
from labd.jobs.kinds import report_selection
from labd.jobs.kinds.task import Failure
from labd.protocol import requests
from tests.support.results import calibration, capture, listed, model, store


def test_filters(desk):
    old = capture(desk, knobs={"mid_db": 0.1 + 0.2, "voice": "1"}, age_days=9)
    theirs = capture(desk, knobs={"mid_db": 3.0, "voice": "warm"}, user="ada", options={"tags": ["night-1"]})
    other = capture(desk, "overdrive", options={"tags": ["night-10", "keep"]})
    linear = model(desk, theirs, family="linear")
    a_week_ago = (desk.clock.now() - timedelta(days=7)).isoformat()
    assert listed(desk, knobs={"mid_db": 0.3}) == listed(desk, knobs={"voice": 1}) == [old.id]
    assert listed(desk, knobs={"mid_db": 3, "voice": "warm"}, kind="capture") == [theirs.id]
    assert listed(desk, knobs={"mid_db": 3, "voice": "1"}) == []
    assert listed(desk, since=a_week_ago, kind="capture") == [other.id, theirs.id]
    assert listed(desk, before=a_week_ago) == [old.id]
    assert listed(desk, params={"user": "ada"}) == listed(desk, tags=["night-1"]) == [theirs.id]
    assert listed(desk, tags=["keep", "night-1"]) == []
    assert [(row["kind"], row["model"], row["esr"]) for row in desk.call("rows", family="linear")] == [
        ("evaluation", linear.id, 0.01),
        ("model", linear.id, 0.01),
    ]


@pytest.mark.parametrize("method", ["rows", "artifacts"])
@pytest.mark.parametrize(("sort", "order"), [("time", [4, 3, 2, 1, 0]), ("score", [2, 4, 0, 3, 1])])
def test_pages_neither_skip_nor_repeat_while_results_arrive(desk, method, sort, order):
    source = capture(desk)
    models = [model(desk, source, esr).id for esr in (0.02, None, 0.001, 0.3, 0.02)]
    seen = []
    while page := desk.call(method, kind="model", sort=sort, limit=2, after=seen[-1] if seen else None):
        seen += [row["id"] for row in page]
        model(desk, source, 1e-6)
    assert seen == [models[index] for index in order]


def test_a_models_score_is_that_on_its_own_capture(desk):
    own, other = capture(desk), capture(desk)
    made = model(desk, own, 0.02)
    store(desk, "evaluation", {"esr": 0.9, "settings": []}, parents=[made, other])
    assert desk.call("show", id=made.id)["esr"] == 0.02


@pytest.mark.parametrize(
    ("filters", "suggestion"),
    [
        ({"device": "overdrve"}, "overdrive"),
        ({"kind": "models"}, "model"),
        ({"family": "cascades"}, "cascade"),
        ({"knobs": {"driv": 1}}, "drive"),
    ],
)
def test_a_mistyped_name_is_refused_with_a_suggestion(desk, filters, suggestion):
    assert f"Did you mean '{suggestion}'?" in desk.refusal("rows", strict=True, **filters)
    assert desk.call("rows", strict=True, device="overdrive") == desk.call("artifacts", **filters) == []


def test_sweeps_are_listed(desk):
    first, second = (
        desk.call("sweep", request={"kind": "measure", "device": device}, values={knob: [0, 1]}, user=user)
        for device, knob, user in (("eq", "mid_db", "ada"), ("overdrive", "tone", "bob"))
    )
    made = capture(desk, job=first[0]["id"], options={"tags": ["x"]})
    assert [(one["id"], one["jobs"]) for one in desk.call("sweeps")] == [
        (second[0]["sweep"], {"queued": 2}),
        (first[0]["sweep"], {"running": 1, "queued": 1}),
    ]
    for filters in ({"device": "eq"}, {"params": {"user": "ada"}}, {"tags": ["x"]}, {"after": second[0]["sweep"]}):
        assert [one["id"] for one in desk.call("sweeps", **filters)] == [first[0]["sweep"]]
    assert listed(desk, sweep=first[0]["sweep"][:6]) == [made.id]


@pytest.mark.parametrize("lost", [[], ["catalogue.sqlite*"], ["annotations.jsonl"]])
def test_tags_notes_and_clearances_outlive_a_reindex(desk, lost):
    planned = capture(desk, options={"tags": ["planned", "dull"], "notes": "from the plan"})
    untouched = capture(desk, options={"notes": "as it was"})
    failed = calibration(desk, "fail", [planned, untouched])
    desk.call("annotate", ids=[planned.id], add_tags=["keep"], remove_tags=["dull"])
    with desk.state.journal.open("ab") as journal:
        journal.write(b'{"id": "cut short')
    desk.call("clear_suspect", ids=[planned.id], reason="the cable was pulled afterwards")
    before = desk.call("artifacts")
    assert [(one["tags"], one["notes"], bool(one["suspect"])) for one in before[1:]] == [
        ([], "as it was", True),
        (["planned", "keep"], "from the plan", False),
    ]
    desk.queue.catalogue.close()
    for path in (path for pattern in lost for path in desk.state.root.glob(pattern)):
        path.unlink()
    assert reindex(desk.state.root) == (3, [])
    desk.restart()
    assert desk.call("artifacts") == before
    desk.call("clear_suspect", ids=[failed.id], reason="and so for the rest")
    assert not any(row["is_suspect"] for row in desk.call("rows"))


def test_who_may_annotate_and_clear(desk):
    mine = capture(desk, user="ada")
    calibration(desk, "fail", [mine])
    assert "belongs to ada" in desk.refusal("annotate", user="bob", ids=[mine.id], notes="mine now")
    assert "no space" in desk.refusal("annotate", user="ada", ids=[mine.id], add_tags=["two words"])
    assert "takes an admin" in desk.refusal("clear_suspect", user="ada", ids=[mine.id], reason="fine")
    assert "Give a reason" in desk.refusal("clear_suspect", ids=["eq"], reason=" ")
    desk.call("clear_suspect", ids=["eq"], reason="checked by ear")
    assert "checked by ear" in desk.call("audit")[0]["detail"]
    calibration(desk, "fail", [mine])
    assert desk.call("show", id=mine.id)["suspect"] is None


def test_a_failed_calibration_doubts_only_its_own_interface(desk):
    def through(rate, name="", backend="virtual", **fields):
        return capture(desk, interface={"backend": backend, "sample_rate": rate, "name": name}, **fields).id

    def doubted():
        job = desk.call("submit", kind="calibration")["id"]
        ids = [one.id for one in desk.worker(job).task.inputs.unverified_captures]
        desk.call("cancel", id=job)
        return ids

    at_48k, _ = through(48000), through(96000)
    box, _ = (through(48000, name, "sounddevice") for name in ("Box: USB Audio (hw:2,0)", "Other (hw:1,0)"))
    through(48000, "Box 2", "sounddevice", calibration={"id": calibration(desk, "pass", key="Box 2 at 48000 Hz").id})
    assert doubted() == [at_48k]
    lab = desk.inventory / "lab.toml"
    lab.write_text('[interface]\nbackend = "sounddevice"\nname = "box"\nloopback = { output = 2, input = 2 }')
    desk.call("reload")
    assert doubted() == [box]


@pytest.mark.parametrize("known_from", ["the inventory", "another letter case", "a failed import"])
def test_a_device_with_no_results_is_not_the_start_of_an_id(desk, known_from):
    model(desk, capture(desk), id="ts9abcdefg", esr=None)
    assert "Using model ts9abcdefg" in desk.call("submit", kind="evaluate", model="ts9")["result"]["taken"]
    if known_from == "a failed import":
        upload = desk.call("upload", frames=[b"x"])["id"]
        desk.call("cancel", id=desk.call("submit", kind="import", device="ts9", input=upload, output=upload)["id"])
    else:
        desk.add_device("ts9" if known_from == "the inventory" else "TS9", 'virtual = "eq"')
    for method, params in (
        ("submit", {"kind": "export", "id": "ts9", "format": "json"}),
        ("submit", {"kind": "evaluate", "model": "ts9"}),
        ("submit", {"kind": "report", "id": "ts9"}),
        ("download", {"id": "ts9"}),
        ("show", {"id": "ts9"}),
        ("delete", {"ids": ["ts9"]}),
        ("cancel", {"id": "ts9"}),
    ):
        assert "'ts9'" in desk.refusal(method, **params)
    assert desk.call("show", id="ts9a")["id"] == "ts9abcdefg"


def test_a_devices_name_says_what_it_took_and_names_a_better_model(desk):
    def result(name):
        return desk.call("submit", kind="export", id=name, format="json")["result"]

    here, elsewhere, doubted = (capture(desk, knobs={"mid_db": value}) for value in (1.0, 2.0, 1.0))
    calibration(desk, "fail", [doubted])
    model(desk, elsewhere, 1e-5)
    assert "is suspect" in result(model(desk, doubted, 1e-4).id)["warnings"][0]
    latest = capture(desk, knobs={"mid_db": 1.0})
    good = model(desk, latest, 0.002)
    trial = model(desk, latest, 0.4, "linear")
    taken = result("eq")
    assert (taken["model"], taken["family"], taken["model_esr"], taken["warnings"]) == (good.id, "cascade", 0.002, [])
    assert (
        taken["taken"]
        == f"Using model {good.id} of eq mid_db=1 (cascade, ESR 0.002). It is the best model of the latest capture."
    )
    earlier = model(desk, here, 0.001)
    assert f"{earlier.id} (cascade, ESR 0.001)" in result("eq")["warnings"][0]
    assert result(trial.id)["warnings"] == []


@pytest.mark.parametrize("is_cancelled", [False, True])
def test_a_big_sweep_does_not_push_the_night_out_of_a_report(desk, monkeypatch, is_cancelled):
    monkeypatch.setattr(report_selection, "MOST_LISTED", 6)
    check = desk.call("submit", kind="time-variance", device="eq")["id"]
    desk.complete(check, verdict="fail", warnings=[])
    failed = desk.measure("eq")
    desk.report(failed, Failure("no signal"))
    desk.complete(done := desk.measure("eq"))
    desk.call("pause")
    sweep = desk.call("sweep", request={"kind": "measure", "device": "eq"}, values={"mid_db": list(range(10))})
    if is_cancelled:
        desk.call("cancel", id=sweep[0]["sweep"])
    desk.add_device("fuzz", "patch = { output = 1, input = 1 }\n[knobs.fuzz]")
    by_hand = desk.measure("fuzz")
    inputs = report_selection.for_report(requests.Report(), desk.service.waits.sources(desk.service.inventory))
    ids = [job.id for job in inputs.jobs]
    assert (ids[:3], ids[-1], len(ids)) == ([check, failed, done], by_hand, 6)
    assert inputs.jobs_left_out == {"cancelled" if is_cancelled else "queued": 8}
