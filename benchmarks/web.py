"""The browser client: a large library, many open pages during a recording, and a network played in the page."""

import base64
import statistics
import time
from urllib.parse import quote

from benchmarks.figures import figure, seconds
from labctl import Measure
from labd import notebook
from tests.support import results
from tests.support.desk import Desk
from tests.support.jack import LAB_TOML, TS9, Jack
from tests.support.lab import SHARED, Lab
from tests.support.web import Web, chromium

RESULTS, PAGES = 10_000, 20
PERIOD_SAMPLES = 1024
VIEWS = ("", "library", "bench", "checks", "calendar")
# From the change of address until the rows are in the page.
SEARCH_MS = """(address) => new Promise((resolve) => {
    const started = performance.now();
    new MutationObserver(() => {
        if (document.querySelector("[aria-label=Results] li, .empty")) resolve(performance.now() - started);
    }).observe(document.body, { childList: true, subtree: true });
    location.hash = address;
})"""
CORE_PERCENT = """async (encoded) => {
    const code = Uint8Array.from(atob(encoded), (letter) => letter.charCodeAt(0));
    const { exports } = (await WebAssembly.instantiate(code)).instance;
    exports._initialize();
    exports.open(48000);
    const samples = new Float32Array(exports.memory.buffer, exports.buffer(), 128);
    const started = performance.now();
    for (let block = 0; block < 3750; block++) {
        samples.set(samples.map((_, n) => 0.3 * Math.sin(n / 8)));
        exports.play(128);
    }
    return (performance.now() - started) / 100;
}"""


def fill(lab):
    desk = Desk(lab.folder)
    for number in range(RESULTS // 3 + 1):
        labels = {"tags": [f"batch{number % 40}"], "notes": f"Take {number}, with a new battery"}
        capture = results.capture(
            desk, f"pedal-{number % 50}", knobs={"drive": number % 11, "tone": number % 7}, **labels
        )
        results.model(desk, capture, esr=(1 + number * 37 % 1000) / 1e4, **labels)
    desk.queue.catalogue.close()


def library(browser, web):
    page = browser.new_page()
    page.goto(web.link)
    searches = {
        "the newest models": "",
        "the best of all results": "show=all&sort=score",
        "three words": "text=" + quote("pedal-7 battery drive=3"),
        "a word that nothing has": "show=all&text=" + quote("grün"),
    }
    for name, query in searches.items():
        taken_ms = []
        for _ in range(7):
            page.goto(web.url + "/#/people")
            page.get_by_text("Links and keys in force").wait_for()
            taken_ms.append(page.evaluate(SEARCH_MS, f"#/library?{query}"))
        figure(f"library of {RESULTS:,}, slowest of 7: {name}", max(taken_ms), "ms", 300)
    page.close()


def session(lab, pages):
    job = lab.client.submit(Measure(device="pedal"))
    replies_s = []
    while not lab.client.job(job).state.finished:
        replies_s.append(seconds(lab.client.status))
        time.sleep(0.1)
    job = lab.client.job(job)
    assert job.state == "done", job.error
    retakes = lab.client.show(job.result["capture"]).summary["retakes"]
    figure(f"takes recorded again, with {pages} pages open", retakes, "", 0)
    figure(
        f"the daemon's reply, 99th percentile, with {pages} pages open",
        1000 * statistics.quantiles(replies_s, n=100)[-1],
        "ms",
    )


def run(folder):
    with Jack(TS9, PERIOD_SAMPLES, is_real_time=True) as jack, Lab(folder, jack.environment) as lab:
        fill(lab)
        (lab.inventory / "lab.toml").write_text(LAB_TOML + "[measure]\nmax_playing_s = 20")
        lab.add_device("pedal", "patch = { output = 1, input = 1 }\ndigital = true")
        with Web(folder, lab.start().environment) as web, chromium() as browser:
            library(browser, web)
            session(lab, 0)
            context = browser.new_context()
            for number in range(PAGES):
                page = context.new_page()
                page.goto(f"{web.link}#/{VIEWS[number % len(VIEWS)]}")
                page.get_by_role("heading", level=1).wait_for()
            session(lab, PAGES)
            notebook.load(SHARED / "captures/example-a2.nam").export(folder / "a2.wasm")
            encoded = base64.b64encode((folder / "a2.wasm").read_bytes()).decode()
            figure("an A2 network in the page: share of a core", page.evaluate(CORE_PERCENT, encoded), "%")
