import base64
import csv
import html
import io
import json
import re

import h5py
import numpy as np
import pytest
import soundfile
from msgspec.structs import replace

from labctl import Calibration, Measure, Run, TimeVariance
from labd.dsp.metrics import esr
from labd.protocol.tables import sweep_rows, to_csv
from tests.support.browser import evaluate


@pytest.fixture(scope="module")
def night(shared_lab):
    lab = shared_lab
    lab.add_device("fuzz", 'name = "<img src=x onerror=alert(1)> $x$"\nvirtual = "overdrive"')
    lab.add_device("pedal", "patch = { output = 1, input = 1 }\n[knobs.drive]")
    lab.add_script("dead", "y = 0 * x")
    for request in (Calibration(), TimeVariance(device="eq"), TimeVariance(device="eq")):
        lab.finish(request)
    jobs = lab.client.sweep(Run(device="fuzz", model="wiener", iterations=15), {"drive": [0.1, 0.9]})
    others = [lab.client.submit(request) for request in (Measure(device="dead"), Run(device="eq", iterations=8))]
    lab.client.submit(Measure(device="pedal"))
    return lab.client.wait_all(jobs + others)


def report(lab, *arguments):
    lab.ctl("report", *arguments, "--out", "report.html")
    return lab.folder / "report.html"


@pytest.fixture(scope="module")
def nights_page(shared_lab, night):
    return report(shared_lab).rename(shared_lab.folder / "night.html")


def test_last_nights_report_in_a_browser(nights_page):
    page = nights_page
    assert not re.search(r'(src|href)="(?!data:|#)', page.read_text())
    seen = evaluate(
        page,
        """const buttons = document.querySelectorAll(".player button"), sound = i => buttons[i].querySelector("audio");
        buttons[1].click(); sound(1).currentTime = 1.5; buttons[2].click();
        return {summary: summary.innerText, title: document.querySelector(".run h2").innerText,
                labels: [...buttons].slice(0, 4).map(b => b.innerText), playing: [!sound(1).paused, !sound(2).paused],
                at: sound(2).currentTime, pictures: [...document.images].map(i => i.naturalWidth > 0)};""",
    )
    for words in ("6 of 8 jobs", "no signal from dead", "Nothing, in 1 check", "set pedal to drive=0.5"):
        assert words in seen["summary"]
    assert seen["title"].startswith("<img src=x")
    assert (seen["labels"], seen["playing"]) == (["dry", "device", "model", "residual"], [False, True])
    assert seen["at"] == pytest.approx(1.5, abs=0.2)
    assert len(seen["pictures"]) >= 15
    assert all(seen["pictures"])


def test_a_report_on_a_phone(shared_lab, nights_page):
    # Chromium has no window as narrow as a phone, but a frame can be.
    page = shared_lab.folder / "phone.html"
    inner = html.escape(nights_page.read_text())
    page.write_text(f'<body><iframe id="phone" width="360" height="700" srcdoc="{inner}"></iframe></body>')
    seen = evaluate(
        page,
        """const inner = phone.contentDocument, rows = [...inner.querySelectorAll("#jobs tr:not(.remark)")].slice(1);
        const targets = rows.map(row => inner.getElementById(row.querySelector("a").getAttribute("href").slice(1)));
        const ids = rows.map(row => row.querySelector("a").innerText);
        for (const section of inner.querySelectorAll(".on-demand")) section.className = "";
        const widest = Math.max(...[...inner.querySelectorAll("main *")].map(e => e.getBoundingClientRect().right));
        return {widest, text: inner.body.innerText, times: rows.map(row => row.cells[1].innerText),
                details: targets.map((target, i) => target.closest("section").innerText.includes(ids[i]))};""",
    )
    assert 300 < seen["widest"] <= 360
    assert seen["details"] == [True] * 8
    assert all(re.fullmatch(r"\d\d \w+ \d\d:\d\d", time) for time in seen["times"])
    assert ("needs an operator" in seen["text"], "`" in seen["text"], "It took" in seen["text"]) == (True, False, True)


def test_a_runs_players_hold_what_they_say(shared_lab, night):
    text = report(shared_lab, night[0].id).read_text()
    _, device, model, residual = (
        soundfile.read(io.BytesIO(base64.b64decode(clip)))[0] for clip in re.findall('flac;base64,([^"]*)', text)
    )
    assert np.abs(device - model - residual).max() < 1e-4
    assert esr(device, model) == pytest.approx(night[0].result["esr"], rel=0.6)
    assert night[0].result["evidence"] in text
    assert "noise accounts for" in text


def test_reports_of_a_sweep_and_a_history(shared_lab, night):
    assert "fuzz: score against drive" in report(shared_lab, night[0].sweep).read_text()
    assert "treble_db=3: response, worst band" in report(shared_lab, "eq").read_text()


def test_a_listening_test_with_synthetic_ratings(shared_lab, night):
    test = shared_lab.json("listening-test", night[1].id, "--out", "test.html")["result"]["listening_test"]
    items = shared_lab.client.show(test).summary["items"]
    marks = {item[role]: mark for item in items for role, mark in (("reference", 100), ("model", 60))}
    saved = evaluate(
        shared_lab.folder / "test.html",
        f"""save.click(); const early = message.innerText, marks = {json.dumps(marks)};
        for (const slider of document.querySelectorAll("[type=range]")) {{
            slider.value = marks[slider.name]; slider.dispatchEvent(new Event("input", {{bubbles: true}})); }}
        HTMLAnchorElement.prototype.click = () => {{}};
        listener.value = "synthetic 1"; save.click();
        return [early, decodeURIComponent(document.querySelector("a[download]").href.split(",")[1])];""",
    )
    assert saved[0] == f"{len(marks)} still to rate."
    first = json.loads(saved[1])
    slipped = marks | {item["model"]: 80 for item in items} | {items[0]["reference"]: 74}
    sheets = [first, first | {"listener": "synthetic 2", "ratings": slipped}]
    sheets.append(first | {"listener": "synthetic 3", "ratings": dict.fromkeys(marks, 10)})
    for sheet in sheets:
        (shared_lab.folder / "sheet.json").write_text(json.dumps(sheet))
        figures = shared_lab.json("ratings", "sheet.json")["result"]["figures"]
    assert (figures["listeners"], figures["listeners_excluded"], figures["ratings_dropped"]) == (3, 1, 1 + len(items))
    assert figures["model"] == {"count": 2 * len(items) - 1, "lower": 60, "median": 60, "upper": 80}
    assert "60 (60 to 80)" in report(shared_lab, night[1].result["model"]).read_text()


def test_exports(shared_lab, night):
    def export(name, file_format, out, code=0):
        shared_lab.ctl("export", name, "--format", file_format, "--out", out, code=code)
        return shared_lab.folder / out

    run, linear = night[0].result, night[3].result
    assert "process = " in export("fuzz", "faust", "a.dsp").read_text()
    assert json.loads(export(run["model"], "nam-exact", "a.nam").read_text())["architecture"] == "WaveNet"
    assert (
        "pre_gain_db"
        in json.loads(export(run["model"], "json", "a.json").read_text())["chain"]["parts"]["shaper"]["values"]
    )
    with h5py.File(export(run["capture"], "h5", "a.h5")) as file:
        assert file.attrs["id"] == run["capture"]
    response = soundfile.read(export(linear["model"], "wav", "ir.wav"))[0]
    dry, wet = (
        soundfile.read(export(linear["capture"], "wav", "pair") / f"{side}.wav")[0] for side in ("input", "output")
    )
    heard = np.convolve(dry[-300_000:], response)[:300_000]
    assert len(dry) == len(wet)
    assert np.corrcoef(heard[5000:], wet[-295_000:])[0, 1] > 0.99999
    rows = list(csv.DictReader(export(night[0].sweep, "csv", "a.csv").read_text("utf-8-sig").splitlines()))
    assert [(float(row["knob_drive"]), float(row["esr"])) for row in rows] == [
        (j.knobs["drive"], j.result["esr"]) for j in night[:2]
    ]
    assert "verdict" in export("eq", "csv", "b.csv").read_text()
    assert not export(run["capture"], "faust", "no.dsp", code=1).exists()


def test_csv_is_safe_in_a_spreadsheet(night):
    job = replace(night[0], device="=cmd|' /C calc'!A0", error=" @SUM(1)", knobs={"gain": -3.0})
    (row,) = csv.DictReader(to_csv(sweep_rows([job])).decode("utf-8-sig").splitlines())
    assert (row["device"][:2], row["error"][:2], row["knob_gain"]) == ("'=", "' ", "-3.0")
