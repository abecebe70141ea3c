"""What people come to do, in real Chromium against a real daemon."""

import re
import signal
import zipfile
from datetime import UTC, datetime

import numpy as np
import pedalboard
import pytest
import soundfile
from playwright.sync_api import expect

from labctl import Measure
from labd.dsp.metrics import esr
from labd.dsp.stimuli.guitar import play
from labd.protocol.levels import dbu_to_peak_volts
from tests.support.lab import QUICK_RATE, eventually, first_in_path
from tests.support.web import Web

DRY = 0.5 * play(6, QUICK_RATE, seed=3)
NEXT_YEAR = datetime.now(UTC).year + 1
HOSTILE = "<img src=x onerror=alert(1)>"


def button(page, name):
    return page.get_by_role("button", name=name, exact=isinstance(name, str))


def link(page, name):
    return page.get_by_role("link", name=name, exact=True)


def shows(page, text):
    expect(page.get_by_text(text).first).to_be_visible()


def shorten_fits(page, iterations):
    """A page gives no option, so a fit would take minutes."""

    def shorten(route):
        sent = route.request.post_data_json
        if sent["method"] == "submit" and sent["params"]["kind"] in ("fit", "join"):
            sent["params"]["iterations"] = iterations
        elif sent["method"] == "submit" and sent["params"].get("then_fit") is not None:
            sent["params"]["then_fit"] = {"iterations": iterations}
        route.continue_(post_data=sent)

    page.route("**/rpc", shorten)


def write(folder, **signals):
    folder.mkdir(exist_ok=True)
    for name, samples in signals.items():
        soundfile.write(folder / f"{name}.wav", samples, QUICK_RATE, subtype="FLOAT")
    return [folder / f"{name}.wav" for name in signals]


def level_db(page, is_wanted):
    return eventually(lambda: is_wanted(level := page.evaluate("levelDb()")) and level)


def test_from_two_files_to_a_plugin(shared_web, visit, tmp_path):
    page = visit(shared_web.link)
    shorten_fits(page, 60)
    assert "token" not in page.url
    link(page, "From recordings").click()
    wet = np.tanh(5 * np.roll(DRY, 160)) / 2
    page.get_by_label("Choose files").set_input_files(write(tmp_path, a=DRY, b=np.column_stack([wet, DRY / 2])))
    page.get_by_label("Name of the device").fill(HOSTILE)
    shows(page, "came out when a.wav went in")
    button(page, "Make the model").click()
    button(page, "Use the left channel").click()
    shows(page, "The wet file was 10 ms late")
    shows(page, "The error while fitting")
    shows(page, "The model is very close to the device")
    page.reload()
    shows(page, "The error while fitting")
    expect(page.get_by_role("heading", level=1)).to_have_text(HOSTILE)
    with page.expect_download() as download:
        button(page, "VST3 plugin").click()
    assert download.value.suggested_filename == "_img_src=x_onerror=alert(1)_.vst3.zip"
    zipfile.ZipFile(download.value.path()).extractall(tmp_path / "plugins")
    plugin = pedalboard.load_plugin(str(next((tmp_path / "plugins").iterdir())))
    other = (0.4 * play(2, QUICK_RATE, seed=9)).astype(np.float32)
    assert esr(np.tanh(5 * other) / 2, plugin(other, QUICK_RATE)) < 0.01


def test_files_dropped_anywhere_become_a_model_with_the_page_closed(shared_lab, shared_web, visit, tmp_path):
    page = visit(shared_web.link + "#/library")
    shorten_fits(page, 5)
    expect(page.get_by_role("heading", level=1)).to_have_text("Library")
    files = {path.name: list(path.read_bytes()) for path in write(tmp_path, dry=DRY, left_alone=np.tanh(3 * DRY) / 2)}
    page.evaluate(
        """(files) => {
            const dataTransfer = new DataTransfer();
            for (const name in files) dataTransfer.items.add(new File([new Uint8Array(files[name])], name));
            document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));
        }""",
        files,
    )
    button(page, "Make the model").click()
    page.wait_for_url("**/job/*")
    job = page.url.rsplit("/", 1)[1]
    page.goto("about:blank")
    assert shared_lab.client.wait(job).result["esr"] < 0.1


def test_from_a_folder_to_knobs_that_are_heard(shared_lab, shared_web, visit, tmp_path):
    page = visit(shared_web.link + "#/drop")
    shorten_fits(page, 30)
    takes = {f"level{level}": np.tanh(2 * DRY) * level / 10 for level in (2, 8)}
    write(tmp_path / "amp", dry=DRY, level5=np.zeros(QUICK_RATE), **takes)
    page.get_by_label("Choose a folder").set_input_files(tmp_path / "amp")
    expect(page.get_by_label("Knobs of level8.wav")).to_have_value("level=8")
    page.get_by_label("level5.wav", exact=True).uncheck()
    button(page, "Make the models").click()
    link(page, "Hear and play the model").click()

    # A steady tone shows the knob's effect at any moment.
    page.get_by_label("Your recording").check()
    (tone,) = write(tmp_path, tone=0.3 * np.sin(2 * np.pi * 400 * np.arange(QUICK_RATE) / QUICK_RATE))
    page.get_by_label("A dry recording").set_input_files(tone)
    knob = page.get_by_role("slider", name="level")
    knob.press("End")
    button(page, "Play").click()
    level_db(page, lambda level: level > -40)
    loud = eventually(
        lambda: (
            abs(
                (level := page.evaluate("levelDb()"))
                - page.evaluate("new Promise(go => setTimeout(() => go(levelDb()), 400))")
            )
            < 0.1
            and level
        )
    )
    knob.press("Home")
    level_db(page, lambda level: level == pytest.approx(loud - 12, abs=1))
    shows(page, "With the knobs at level 2.")
    page.get_by_label("Live guitar").check()
    level_db(page, lambda level: level < -150)
    button(page, "Play").click()
    level_db(page, lambda level: level > -70)

    button(page, "Listen").click()
    expect(button(page, "Play")).to_be_visible()
    level_db(page, lambda level: level > -30)
    # The clip has no digital silence, so any in what is heard would be a gap.
    gaps = page.evaluate(
        """async () => {
            const pause = (ms) => new Promise((go) => setTimeout(go, ms));
            await pause(500);
            let gaps = 0;
            for (const n of [1, 0, 1, 0]) {
                document.querySelectorAll("[aria-label='What you hear'] input")[n].click();
                await pause(150);
                gaps += heard().filter((x, k, all) => x === 0 && all[k + 1] === 0 && all[k + 8] === 0).length;
            }
            return gaps;
        }"""
    )
    assert gaps == 0
    page.get_by_label("Blind").check()
    expect(page.get_by_role("radiogroup", name="What you hear")).to_have_text("AB")
    button(page, "A is the device").click()
    shows(page, re.compile(r"(Right. That is 1 of 1. Guessing does as well 50|Wrong. That is 0 of 1. .* 100)%"))
    link(page, "Library").click()
    level_db(page, lambda level: level < -150)


def test_recordings_are_compared_at_one_loudness(shared_lab, shared_web, visit):
    for level in (0.2, 0.8):
        shared_lab.finish(Measure(device="overdrive", knobs={"level": level}))
    page = visit(shared_web.link + "#/library?show=capture&text=overdrive")
    expect(page.get_by_role("checkbox")).to_have_count(2)
    for box in page.get_by_role("checkbox").all():
        box.check()
    link(page, "Compare").click()
    shows(page, "For a very quiet signal")
    page.evaluate(
        """() => {
            window.aims = [];
            const set = AudioParam.prototype.setTargetAtTime;
            AudioParam.prototype.setTargetAtTime = function (gain, ...rest) {
                if (gain) aims.push(gain);
                return set.call(this, gain, ...rest);
            };
        }"""
    )
    button(page, "Listen").click()
    page.wait_for_function("() => aims.length == 1")
    page.get_by_label(re.compile("^2. level=0.2")).check()
    page.wait_for_function("() => aims.length == 2")
    page.get_by_label("Match loudness").uncheck()
    page.wait_for_function("() => aims.length == 3")
    first, matched, unmatched = 20 * np.log10(page.evaluate("aims"))
    # Both clips are the same sound, normalised.
    assert matched == pytest.approx(first, abs=0.3) and unmatched < first - 10


def test_setting_up_real_gear_and_working_at_the_bench(card_lab, visit):
    lab = card_lab
    (lab.inventory / "devices/pedal.toml").unlink()
    (lab.inventory / "lab.toml").write_text(
        '[interface]  # mine\nbackend = "virtual"\nsample_rate = 16000\nbuffer_samples = 2048\n'
    )
    lab.client.reload()
    with Web(lab.folder, lab.environment) as web:
        page = visit(web.link + "#/setup")
        choice = page.get_by_label("Audio interface")
        choice.select_option(label=choice.get_by_text("benchcard").text_content())
        button(page, "Save the interface").click()
        shows(page, "Nothing is played into a device until")
        page.get_by_label("Maximum output level").fill("0")
        button(page, "Save the levels").click()
        shows(page, "Full scale is 1.1 V")
        assert lab.client.status().output_volts == pytest.approx(dbu_to_peak_volts(0))
        button(page, "Check the loopback").click()
        shows(page, "The loopback is sound")
        assert re.match(r"\[interface\]  # mine\n(.+\n)*output_dbu = 0\n", (lab.inventory / "lab.toml").read_text())

        button(page, "Add a device").click()
        page.get_by_label("Name", exact=True).fill("Green Pedal")
        page.get_by_label("Recorded on its input").fill("2")
        button(page, "Add a knob").click()
        page.get_by_label("Knob 1", exact=True).fill("Drive")
        button(page, "Save the device").click()
        expect(page.get_by_role("alert")).to_contain_text("input 2 holds the loopback cable")
        page.get_by_label("Recorded on its input").fill("1")
        button(page, "Save the device").click()
        button(page, "Set level: Green Pedal").click()
        button(page, "Play the test signal").click()
        button(page, "Done").click()
        shows(page, "That is a good level")
        page.keyboard.press("Escape")
        eventually(lambda: lab.client.queue(1)[0].state == "cancelled")

        phone = visit(web.link + "#/bench", width=360, has_touch=True)
        phone.get_by_text("Nothing needs a person").tap()
        jobs = lab.client.sweep(Measure(device="green-pedal"), {"drive": [2, 8]})
        for position in ("2", "8"):
            expect(phone.locator(".now .positions strong")).to_have_text(position)
            phone.wait_for_function("() => levelDb() > -50")
            button(phone, "Done: record").tap()
            shows(phone, "Hands off")
        shows(phone, "Nothing needs a person")
        assert [job.state for job in lab.client.wait_all(jobs)] == ["done", "done"]


def test_queueing_and_steering_through_a_restart(lab, web, visit):
    page = visit(web.link)
    button(page, "Pause the queue").click()
    link(page, "Measure").click()
    page.get_by_label("Device", exact=True).select_option("overdrive")
    page.get_by_label("Explore").check()
    page.get_by_label("Move tone").check()
    shows(page, re.compile(r"12 settings: about \d"))
    page.get_by_label("Sweep").check()
    page.get_by_label("Move tone").uncheck()
    page.get_by_label("Positions of drive").fill("0 7")
    shows(page, re.compile("drive.* 0 to 1"))
    page.get_by_label("Positions of drive").fill("0,25 0.5 1")
    page.get_by_role("slider", name="tone").press("End")
    shows(page, re.compile(r"3 settings: about \d"))
    button(page, "Queue it").click()
    shows(page, "Sweep of Op-amp overdrive")
    *runs, join = sorted(lab.client.queue(), key=lambda job: (job.kind == "join", job.knobs.get("drive")))
    assert [(job.knobs["drive"], job.knobs["tone"]) for job in runs] == [(0.25, 1), (0.5, 1), (1, 1)]
    assert join.request["across"] == ["drive"]

    link(page, "Overview").click()
    button(page, re.compile("To front: Op-amp .* drive 1 ")).click()
    expect(page.get_by_role("region", name="Queue").get_by_role("listitem").first).to_contain_text("drive 1 ")
    button(page, re.compile("Pause: Op-amp .* drive 0.5")).click()
    shows(page, "Paused until it is resumed")
    lab.stop(signal.SIGKILL)
    shows(page, "The lab does not answer")
    lab.start()
    expect(page.get_by_text("The lab does not answer")).to_have_count(0)
    button(page, re.compile("Cancel: Op-amp .* drive 0.25")).click()
    lab.until(runs[0], "cancelled")
    button(page, "Undo").click()
    lab.until(runs[0], "queued")
    lab.client.cancel(runs[0].sweep)
    shows(page, "Nothing is running")


def test_the_library(shared_lab, shared_web, visit):
    capture = shared_lab.finish(Measure(device="eq")).result["capture"]
    page = visit(f"{shared_web.link}#/result/{capture}")
    page.get_by_label("Tags", exact=True).fill("<b>keeper</b>")
    page.get_by_label("Notes", exact=True).fill(HOSTILE)
    button(page, "Save").click()
    shows(page, "Saved the tags")
    link(page, "Library").click()
    page.get_by_label("Recordings").check()
    page.get_by_label("Search").fill("KEEPER")
    page.reload()
    rows = page.get_by_role("list", name="Results").get_by_role("listitem")
    expect(rows).to_have_count(1)
    expect(rows).to_contain_text([re.compile(f"<b>keeper</b>.*{re.escape(HOSTILE)}")])
    page.get_by_role("checkbox").check()
    button(page, "Delete").click()
    shows(page, "Nothing matches")
    page.get_by_label("Trash").check()
    page.get_by_role("checkbox").check()
    button(page, "Restore").click()
    shows(page, "Nothing matches")
    assert shared_lab.client.show(capture).deleted is None


def test_booking_and_schedules_in_ones_own_time(lab, web, visit):
    page = visit(web.link + "#/calendar", timezone_id="Asia/Kolkata")
    for _ in range(2):
        button(page, "Book the rig").click()
        page.get_by_label("From", exact=True).fill(f"{NEXT_YEAR}-03-01T22:00")
        page.get_by_label("Until").fill(f"{NEXT_YEAR}-03-02T06:00")
        button(page, "Book").click()
        expect(page.get_by_role("list", name="Bookings", include_hidden=True)).to_contain_text("the whole rig")
    expect(page.get_by_role("alert")).to_contain_text(f"{NEXT_YEAR}-03-02 06:00+05:30")
    page.keyboard.press("Escape")
    assert lab.client.bookings()[0].start == datetime(NEXT_YEAR, 3, 1, 16, 30, tzinfo=UTC)
    button(page, "Release").click()
    shows(page, "Nobody has booked")
    button(page, "Add a schedule").click()
    page.get_by_label("Repeat").select_option(label="Every Sunday")
    button(page, "Add").click()
    shows(page, "Every Sunday at 3:00")
    first = lab.client.schedules()[0].next_at.astimezone(UTC)
    assert (first.strftime("%a"), first.hour, first.minute) == ("Sat", 21, 30)


def test_a_phone_joins_and_is_revoked(lab, visit, tmp_path):
    # Another loopback address stands in for the network.
    (tmp_path / "sitecustomize.py").write_text(
        "import labweb.server\nlabweb.server.network_address = lambda: '127.0.0.2'"
    )
    with Web(lab.folder, lab.environment | first_in_path(tmp_path)) as web:
        page = visit(web.link + "#/people")
        button(page, "Open it to my network").click()
        page.get_by_label("For", exact=True).fill("ada")
        button(page, "Make a link").click()
        expect(page.get_by_role("img", name="QR code")).to_be_visible()
        invitation = page.get_by_label("Link", exact=True).input_value()
        assert invitation.startswith("https://127.0.0.2:")
        phone = visit(invitation + "#/measure", width=360, ignore_https_errors=True)
        expect(button(phone, "Queue it")).to_be_visible()
        page.get_by_role("radiogroup", name="Role of ada").get_by_label("viewer").click()
        shows(phone, "A viewer cannot queue work")
        button(page, "Revoke: ada's invitation").click()
        shows(phone, "This link has expired, was revoked")
        stranger = visit(web.url)
        stranger.get_by_label("Link or token").fill(web.link)
        button(stranger, "Come in").click()
        shows(stranger, "Nothing is running")
