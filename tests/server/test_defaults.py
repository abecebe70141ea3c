"""What a name stands for, who may do what, and what the morning shows."""

import hashlib

import pytest

from labd.jobs.kinds.task import Failure
from labd.protocol.tables import to_csv
from labd.reports.report import headlines
from labd.store.hdf5 import content_sha256
from tests.support.results import capture, drift_check, model


def taken(desk, file_format="h5"):
    result = desk.call("preview", kind="export", id="eq", format=file_format)["result"]
    assert result["taken"].startswith(f"Using model {result['model']} ")
    assert result["taken"].endswith("It is the best model of the latest capture.")
    return result["model"]


def test_a_device_stands_for_the_best_model_of_its_latest_capture(desk):
    earlier = capture(desk)
    model(desk, earlier, esr=0.0001)
    latest = capture(desk)
    night = model(desk, latest, esr=0.004)
    for trial in (0.09, None):
        model(desk, latest, esr=trial)
    model(desk, earlier, esr=0.00001)
    assert taken(desk) == night.id
    network = model(desk, latest, esr=0.002, family="neural")
    assert (taken(desk), taken(desk, "vst3"), taken(desk, "faust")) == (network.id, network.id, night.id)


def test_a_member_cannot_change_the_priority_that_an_admin_gave(desk):
    desk.call("pause")
    job = desk.measure("eq", user="bob")
    desk.call("set_priority", id=job, priority=3, user="bob")
    desk.call("set_priority", id=job, priority=50)
    assert "admin" in desk.refusal("set_priority", id=job, priority=0, user="bob")
    assert desk.job(job).priority == 50


def test_a_viewer_cannot_train_a_network(desk):
    desk.configure('[users]\nguest = "viewer"')
    export = {"kind": "export", "id": model(desk, capture(desk)).id, "user": "guest"}
    assert "train" in desk.refusal("submit", format="nam", **export)
    assert desk.call("submit", format="json", **export)["state"] == "queued"


def test_status_shows_the_nights_failures_until_they_are_retried_or_old(desk):
    jobs = [desk.measure("eq"), desk.measure("overdrive")]
    for job in jobs:
        desk.report(job, Failure("The input clipped."))
    assert [job["id"] for job in desk.call("status")["failed"]] == jobs[::-1]
    desk.call("retry", id=jobs[0])
    assert desk.call("status")["failed_count"] == 1
    desk.clock.advance(25 * 3600)
    assert desk.call("status")["failed"] == []


@pytest.mark.parametrize(
    ("verdicts", "words"), [(["baseline"], "Not known yet"), (["baseline", "pass"], "Nothing, in 1 ")]
)
def test_a_baseline_says_nothing_of_drift(desk, verdicts, words):
    checks = [drift_check(desk, verdict) for verdict in verdicts]
    assert {heading: text for heading, text, _ in headlines([], checks, 0, {})}["Drifted"].startswith(words)


def test_an_artifact_with_no_arrays_has_the_hash_of_its_summary():
    assert content_sha256({"esr": 0.5}, {"mse": 1, "esr": 0.5}) == hashlib.sha256(b'{"esr":0.5,"mse":1}').hexdigest()


def test_an_empty_listing_has_its_header():
    assert to_csv([]).decode("utf-8-sig").startswith("id,kind,time,device,")
