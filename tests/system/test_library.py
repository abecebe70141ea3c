"""Finding, comparing and deleting real results from the command line."""

import csv
import io

import numpy as np
import pytest
import soundfile

from labctl import Evaluate, Fit, Import, Measure
from labctl import client as client_module
from tests.support.lab import Lab


@pytest.fixture(scope="module")
def models(shared_lab):
    """A good and a poor one of one capture, from a plan with notes."""
    (shared_lab.folder / "plan.csv").write_text(
        'device,job,drive,notes,tags\noverdrive,measure,0.7,"new strings","a, b"\n'
    )
    shared_lab.ctl("plan", "plan.csv")
    fits = (Fit(capture="overdrive", model=family, iterations=5) for family in ("cascade", "linear"))
    return [shared_lab.finish(fit).result for fit in fits]


def test_listing(shared_lab, models, monkeypatch):
    lab = shared_lab
    good, poor = models
    _, first, second = lab.ctl("list", "--sort", "score", "--knob", "drive=0.7", "--since", "1h").stdout.splitlines()
    assert first.split()[:1] + first.split()[-2:] == [good["model"], "cascade", f"{good['esr']:.3g}"]
    assert second.startswith(poor["model"])
    assert "new strings" in lab.ctl("list", "--tag", "b").stdout
    assert "1 done" in lab.ctl("list", "--sweeps").stdout
    assert "Did you mean 'overdrive'" in lab.ctl("list", "overdrve", code=1).stderr
    assert f"--after {poor['evaluation']}" in lab.ctl("list", "--limit", 1).stderr
    monkeypatch.setattr(client_module, "_PAGE", 2)
    assert [row.id for row in lab.client.results()] == [one["id"] for one in lab.json("list", "--all")]

    def as_text(rows):
        return [{name: "" if value is None else str(value) for name, value in row.items()} for row in rows]

    lab.ctl("export", "overdrive", "--format", "csv", "--out", "scores.csv")
    for text, rows in (
        ((lab.folder / "scores.csv").read_text(), lab.client.table("overdrive")),
        (lab.ctl("list", "--csv", "--kind", "model").stdout, lab.client.rows(kind="model")),
    ):
        assert list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff")))) == as_text(rows)
        assert {(row["model"], row["family"], row["knob_drive"]) for row in rows} == {
            (good["model"], "cascade", 0.7),
            (poor["model"], "linear", 0.7),
        }


def test_comparing_and_taking_the_better_model(shared_lab, models):
    good, poor = models
    job = shared_lab.json("compare", poor["model"], "overdrive", "--out", "compare.html")
    assert [(row["model"], row["esr"]) for row in job["result"]["figures"]["models"]] == [
        (one["model"], pytest.approx(one["esr"])) for one in models
    ]
    assert (shared_lab.folder / "compare.html").read_text().count("<audio") == 6
    said = shared_lab.ctl("export", "overdrive", "--format", "json", "--out", "model.json").stdout
    assert f"Using model {good['model']} " in said


def test_models_of_different_audio_are_compared_only_where_neither_was_fitted(shared_lab):
    lab = shared_lab
    dry = np.random.default_rng(0).normal(0, 0.1, 8 * 16000)

    def imported(samples, holdout):
        for name, gain in (("dry", 1), ("wet", 0.5)):
            soundfile.write(lab.folder / f"{name}.wav", gain * samples, 16000, subtype="FLOAT")
        uploads = {
            "input": lab.client.upload(lab.folder / "dry.wav"),
            "output": lab.client.upload(lab.folder / "wet.wav"),
        }
        return lab.finish(Import(device="pad", holdout=holdout, **uploads)).result["capture"]

    whole = imported(dry, 0.5)
    ids = [lab.finish(Fit(capture=one, model="linear")).result["model"] for one in (whole, imported(dry[-32000:], 0))]
    assert 0.9 < lab.json("compare", *ids)["result"]["figures"]["scored_s"] < 2.1


def test_a_model_outlives_its_capture(shared_lab, models):
    lab = shared_lab
    good, _ = models
    lab.ctl("export", good["capture"], "--format", "wav", "--out", "pair.wav")
    lab.ctl("import", "again", "--input", "pair-input.wav", "--output", "pair-output.wav")

    def score_on_its_own_audio():
        summary = lab.client.show(
            lab.finish(Evaluate(model=good["model"], capture="again")).result["evaluation"]
        ).summary
        assert "also occur in the audio that the fit saw" in " ".join(summary["warnings"])
        return summary["esr"], summary["scored_s"]

    with_capture = score_on_its_own_audio()
    assert "add --yes" in lab.ctl("prune", "--tag", "a", "--keep-models", code=1).stderr
    assert good["capture"] in lab.ctl("prune", "--older-than", "1s", "--keep-models", "--dry-run").stdout
    said = lab.ctl("prune", "--device", "overdrive", "--keep-models", typed="y\n").stdout
    assert good["capture"] in lab.ctl("trash").stdout
    assert f"from capture {good['capture']}  source measured DELETED" in lab.ctl("show", good["model"]).stdout
    assert "its capture has been deleted" in lab.ctl("report", good["model"], "--out", "report.html").stdout

    assert score_on_its_own_audio() == pytest.approx(with_capture, rel=0.04)

    lab.ctl(*said.split("`")[1].split()[1:])
    lab.ctl("delete", good["capture"], "--yes")
    before = lab.json("usage")
    lab.ctl("trash", "--empty", "--yes")
    assert before["trash"]["size_bytes"] > 1e6
    assert "0 B in 0 files" in lab.ctl("usage").stdout


def test_the_longest_session_takes_under_22_mb(tmp_path):
    with Lab(tmp_path) as lab:
        lab.configure("faults = { noise_dbfs = -90 }")
        job = lab.start().finish(Measure(device="chorus"))
        assert lab.client.show(job.result["capture"]).summary["duration_s"] > 80
        assert lab.client.usage().results.size_bytes < 22e6


def test_an_age_that_would_take_too_much_is_refused(shared_lab, models):
    assert "6mo for months" in shared_lab.ctl("prune", "--older-than", "6m", "--yes", code=1).stderr
    assert "in the future" in shared_lab.ctl("prune", "--older-than", "tomorrow", "--yes", code=1).stderr
    assert shared_lab.json("prune", "--older-than", "1 month", "--dry-run")["rows"] == []
