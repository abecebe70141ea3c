"""Every screen, on a phone and on a desktop, in light and dark. LABD_SCREENSHOTS names a folder for pictures."""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from playwright.sync_api import expect

from labctl import Calibration, Datasheet, Fit, Measure, Run, TimeVariance, UnitTest
from tests.support import needs
from tests.support.lab import ROOT

AXE = ROOT / "clients/labweb/ui/node_modules/axe-core/axe.min.js"
VIOLATIONS = """async () => (await axe.run({ resultTypes: ["violations"] })).violations.map(
    ({ id, nodes }) => `${id}: ${nodes[0].html.slice(0, 120)} ${nodes[0].failureSummary}`)"""


@pytest.fixture(scope="module")
def screens(shared_lab):
    """The address of each, and a text that it shows last. The lab has had a busy night."""
    lab, client = shared_lab, shared_lab.client
    knobs = "knobs.drive.max = 10\nknobs.tone.max = 10\nknobs.mode.positions = ['vintage', 'modern']"
    lab.add_device("a-pedal-with-a-rather-long-name", f"patch = {{ output = 1, input = 1 }}\n{knobs}")
    lab.add_script("broken", "sys.exit('no power')")
    run = lab.finish(Run(device="overdrive", iterations=12, tags=["keeper"], notes="With a new battery."))
    other = lab.finish(Fit(capture=run.result["capture"], model="linear", iterations=4))
    checks = [lab.finish(check) for check in (Calibration(), TimeVariance(device="eq")) * 2]
    failed = lab.finish(Measure(device="broken"))
    waiting = client.sweep(Measure(device="a-pedal-with-a-rather-long-name"), {"drive": [3, 7]})
    client.add_schedule(Calibration(), cron="0 3 * * *")
    client.book(datetime.now(UTC) + timedelta(hours=20), datetime.now(UTC) + timedelta(hours=27), note="Fuzz night")
    client.create_token("ada", label="phone")
    sheet = client.wait(
        client.submit(Datasheet(source="eq", across=["mid_db"], against_knobs={"mid_db": 0}, file_type="json"))
    )
    client.wait(client.submit(UnitTest(device="eq", golden=sheet.result["sources"][0], serial="A-17")))
    return {
        "datasheets": ("datasheets", "A-17"),
        "datasheet": (f"datasheet/{sheet.id}", "Turning mid_db"),
        "overview": ("", "1 model"),
        "drop": ("drop", "Choose files"),
        "measure": ("measure", "1 setting"),
        "bench": ("bench", "Done: record"),
        "library": ("library?show=all", "keeper"),
        "checks": ("checks", "Change in gain"),
        "calendar": ("calendar", "Every day"),
        "setup": ("setup", "Output 1 to input 1"),
        "people": ("people", "Link (phone)"),
        "job": (f"job/{run.id}", "Loudest peak played"),
        "failed": (f"job/{failed.id}", "no power"),
        "sweep": (f"job/{waiting[0].sweep}", "needs a person"),
        "model": (f"result/{run.result['model']}", "Live guitar"),
        "capture": (f"result/{run.result['capture']}", "Dynamics"),
        "check": (f"result/{checks[0].result['check']}", "Provenance"),
        "compare": (f"compare?models={run.result['model']},{other.result['model']}", "Dynamics"),
        "lost": ("result/nothing", "No job or artifact"),
    }


@pytest.mark.parametrize(("width", "scheme"), [(360, "light"), (1280, "dark")])
def test_every_screen_fits_and_passes_axe(shared_web, screens, visit, width, scheme):
    if not AXE.exists():
        needs.missing("axe-core, which `make web` installs")
    page = visit(shared_web.link, width, color_scheme=scheme)
    page.evaluate(AXE.read_text())
    faults = {}
    for name, (address, text) in screens.items():
        page.goto(f"{shared_web.url}/#/{address}")
        expect(page.get_by_role("main").get_by_text(text).first).to_be_visible()
        expect(page.get_by_text("Loading…")).to_have_count(0)
        is_too_wide = page.evaluate("document.documentElement.scrollWidth > innerWidth")
        faults[name] = page.evaluate(VIOLATIONS) + ["too wide"] * is_too_wide
        if folder := os.environ.get("LABD_SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)
    assert {name: found for name, found in faults.items() if found} == {}
