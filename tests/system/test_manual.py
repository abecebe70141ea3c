"""Runs what the manual shows. Its PipeWire examples are in test_pipewire.py."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pedalboard
import pytest
import soundfile

from benchmarks.page import FIGURE_PAGES, generated_page
from labctl import Fit, Measure
from labd.cli.commands import app
from labd.dsp.metrics import esr
from labd.dsp.stimuli.first_guitar import perform
from labd.inventory.load import load_inventory
from tests.release.surface import surface
from tests.support import needs
from tests.support.lab import BIN, ROOT, ForkedLab, Lab, eventually, free_port
from tests.support.manual import PAGES, SHORT_FITS, examples, filled_in, run_shell
from tests.support.plugins import lv2apply

RATE = 16000


def write_recordings(folder):
    dry = 0.6 * perform(4, RATE, 3)
    for name, samples in (("dry", dry), ("in", dry), ("wet", np.tanh(4 * dry) / 2)):
        soundfile.write(folder / f"{name}.wav", samples, RATE, subtype="FLOAT")


@pytest.fixture(scope="module")
def manual_lab(tmp_path_factory):
    """With the files and the device that the examples name."""
    with ForkedLab(tmp_path_factory.mktemp("lab"), sample_rate=RATE) as lab:
        lab.add_device("ts9", 'virtual = "overdrive"')
        write_recordings(lab.folder)
        yield lab.start()


@pytest.fixture(scope="module")
def model(manual_lab):
    capture = manual_lab.finish(Measure(device="overdrive", knobs={"level": 0.4})).result["capture"]
    return manual_lab.finish(Fit(capture=capture, model="cascade", iterations=12)).result["model"]


def shell(lab, script):
    return run_shell(script, lab.folder, lab.environment)


def test_no_example_has_been_added_without_a_test():
    counts = {page: [len(examples(page, language)) for language in ("sh", "toml", "python")] for page in PAGES}
    assert {page: count for page, count in counts.items() if any(count)} == {
        "README.md": [3, 0, 0],
        "docs/guide/backups.md": [1, 0, 0],
        "docs/guide/browser.md": [1, 0, 0],
        "docs/guide/capture.md": [1, 0, 0],
        "docs/guide/chains.md": [1, 0, 0],
        "docs/guide/datasheets.md": [3, 0, 0],
        "docs/guide/rigs.md": [0, 1, 0],
        "docs/guide/checks.md": [2, 0, 0],
        "docs/guide/first-lab.md": [2, 0, 0],
        "docs/guide/hardware.md": [2, 1, 0],
        "docs/guide/importing.md": [2, 0, 0],
        "docs/guide/knobs.md": [2, 0, 0],
        "docs/guide/library.md": [1, 0, 0],
        "docs/guide/nam.md": [1, 0, 0],
        "docs/guide/overnight.md": [1, 2, 0],
        "docs/guide/packs.md": [1, 0, 0],
        "docs/guide/plugins.md": [1, 0, 0],
        "docs/guide/python.md": [0, 0, 2],
        "docs/guide/reports.md": [2, 0, 0],
        "docs/guide/scores.md": [1, 0, 0],
        "docs/guide/service.md": [5, 0, 0],
        "docs/guide/sharing.md": [3, 2, 0],
        "docs/guide/two-files.md": [2, 0, 0],
        "docs/reference/inventory.md": [0, 1, 0],
        "docs/reference/storage.md": [0, 0, 1],
    }


def test_every_page_of_the_guide_shows_an_output():
    assert [page for page in PAGES if "guide/" in page and not "".join(examples(page, "text")).strip()] == []


@pytest.mark.parametrize(
    ("page", "number", "options"),
    [
        ("scores", 0, ""),
        ("library", 0, ""),
        ("reports", 0, ""),
        ("nam", 0, "--iterations 1"),
        ("checks", 0, ""),
        ("overnight", 0, ""),
        ("service", 1, ""),
        ("backups", 0, ""),
    ],
)
def test_an_example_prints_what_the_guide_shows(manual_lab, model, page, number, options):
    """Ids, times and figures differ from run to run, so only the first word of each line is compared."""
    (manual_lab.folder / "night.toml").write_text(examples("docs/guide/overnight.md", "toml")[0])
    script = examples(f"docs/guide/{page}.md", "sh")[number].strip()
    printed = shell(manual_lab, f"export LABD_STATE={manual_lab.state}; exec 2>&1\n{script} {options}")
    shown = set(re.findall(r"^[A-Za-z_]+\b(?<!^\w{10})", examples(f"docs/guide/{page}.md", "text")[0], re.MULTILINE))
    assert shown - set(re.findall(r"^\w+", printed, re.MULTILINE)) == set()
    assert shown


def test_every_command_and_flag_in_the_prose_exists():
    known = set(surface(app))
    mentions = [text for page in PAGES for text in re.findall(r"`((?:labctl|labd) [^`]+)`", (ROOT / page).read_text())]
    assert len(mentions) > 60
    for mention in mentions:
        command = re.match(r"[a-z]+(\s[a-z][a-z-]*)?", mention)[0]
        subcommand = re.match(r"[a-z]+(\s[a-z][a-z-]*){0,2}", mention)[0]
        command = " ".join(
            (subcommand if command.split()[-1] in ("check", "schedule", "key", "token") else command).split()
        )
        assert command in known, mention
        flags = set(re.findall(r"--[a-z-]+", mention)) - {"--install-completion"}
        assert [flag for flag in flags if f"{command}: {flag}" not in known] == [], mention


@pytest.mark.parametrize("page", FIGURE_PAGES, ids=lambda page: page.stem)
def test_the_benchmark_tables_are_those_of_the_saved_figures(page):
    assert page.read_text() == generated_page(page), "run `python -m benchmarks.page`"


def test_the_readme(tmp_path_factory):
    two_files, session, make = examples("README.md", "sh")
    for line in make.splitlines():
        subprocess.run(["make", "--dry-run", line.split()[1]], cwd=ROOT, check=True, capture_output=True)
    folder = tmp_path_factory.mktemp("r")
    environment = os.environ | {"XDG_RUNTIME_DIR": str(folder), "LABD_CONNECT": ""}
    write_recordings(folder)
    run_shell(
        f"briefly {two_files}briefly {session}", folder, environment, prelude=f"trap 'kill $!; wait' EXIT\n{SHORT_FITS}"
    )
    assert "Model: cascade" in (folder / "report.html").read_text()
    assert pedalboard.load_plugin(str(folder / "my-amp.vst3")).name == "my-amp"
    assert pedalboard.load_plugin(str(folder / "overdrive.vst3")).name.startswith("overdrive drive=0.7")


def test_stating_the_volts(card_lab):
    (script, _), (shown,) = (examples("docs/guide/hardware.md", language) for language in ("sh", "text"))
    assert shell(card_lab, script) == shown


def test_the_first_lab(tmp_path):
    script = "".join(examples("docs/guide/first-lab.md", "sh"))
    environment = os.environ | {"XDG_RUNTIME_DIR": str(tmp_path), "LABD_CONNECT": ""}
    printed = run_shell(script, tmp_path, environment, is_forked=False)
    assert re.search(r"^effect +distortion$", printed, re.MULTILINE)


def test_two_files(tmp_path):
    write_recordings(tmp_path)
    run_shell("".join(examples("docs/guide/two-files.md", "sh")), tmp_path, dict(os.environ))
    assert (tmp_path / "my-amp.lv2/manifest.ttl").exists()
    code = filled_in(examples("docs/guide/python.md", "python")[0], {"budget_s=5": "iterations=5"})
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).startswith(b"distortion cascade")


def test_a_chain(manual_lab, model):
    for name in ("pedal", "amp"):
        manual_lab.client.download(model, manual_lab.folder / f"{name}.h5")
    soundfile.write(manual_lab.folder / "cab.wav", np.hanning(30) / 15, RATE)
    assert "rig plays pedal, then amp, then cab." in shell(manual_lab, examples("docs/guide/chains.md", "sh")[0])


def test_a_pack(manual_lab):
    (manual_lab.folder / "takes").mkdir()
    for source, name in (("dry", "dry"), ("wet", "gain5")):
        shutil.copy(manual_lab.folder / f"{source}.wav", manual_lab.folder / f"takes/{name}.wav")
    shell(manual_lab, examples("docs/guide/packs.md", "sh")[0].strip() + " --iterations 1")
    made = {path.name for path in (manual_lab.folder / "blue-amp").glob("*/*")}
    assert made >= {"Blue Amp.nam", "Blue Amp.vst3", "Blue Amp.lv2", "Blue Amp.flac"}


def test_importing_a_pair(manual_lab):
    assert "family" in shell(manual_lab, examples("docs/guide/importing.md", "sh")[0])


def test_importing_a_table(manual_lab):
    (manual_lab.folder / "takes.csv").write_text(examples("docs/guide/importing.md", "csv")[0])
    for name in ("dark", "bright"):
        shutil.copy(manual_lab.folder / "wet.wav", manual_lab.folder / f"{name}.wav")
    jobs = manual_lab.json("import", "stack", "takes.csv")
    assert [job["knobs"] for job in jobs] == [{"bass": 8, "treble": 2}, {"bass": 2, "treble": 8}]


def test_reamping_the_stimulus(manual_lab):
    first, *others = examples("docs/guide/importing.md", "sh")[1].splitlines()
    stimulus = re.search(r"--out (\S+)", first)[1]
    recording = re.search(r"--output (\S+)", "\n".join(others))[1]
    needs.programs("sox")
    printed = shell(manual_lab, "\n".join([first, f"sox -V1 {stimulus} {recording} tremolo 5", *others]))
    assert "tremolo" in printed


def test_a_model_with_knobs(manual_lab):
    sweep, *others = "".join(examples("docs/guide/knobs.md", "sh")).splitlines()
    shell(manual_lab, f"{sweep} --detach")
    # That command's fit cannot be cut short, and the next command makes the same one.
    join = next(job for job in manual_lab.client.queue() if job.kind == "join")
    eventually(lambda: "error" in manual_lab.client.job(join).activity, 120)
    manual_lab.client.cancel(join)
    shell(manual_lab, "\n".join(others))
    assert soundfile.read(manual_lab.folder / "out.wav")[0].std() > 0.01


def test_a_listening_test(manual_lab, model):
    first, *others = filled_in(examples("docs/guide/reports.md", "sh")[1], {"MODEL": model}).splitlines()
    shell(manual_lab, first)
    (test,) = manual_lab.client.artifacts(kind="listening-test")
    ratings = {code: 90 for item in test.summary["items"] for code in item.values()}
    (manual_lab.folder / "ratings-1.json").write_text(
        json.dumps({"test": test.id, "listener": "a", "ratings": ratings})
    )
    shell(manual_lab, "\n".join(others))
    assert "1 listeners" in (manual_lab.folder / "report.html").read_text()


def test_plugins(manual_lab, model):
    shell(manual_lab, examples("docs/guide/plugins.md", "sh")[0] + "labctl render overdrive dry.wav rendered.wav")
    dry, rendered = (soundfile.read(manual_lab.folder / f"{name}.wav")[0] for name in ("dry", "rendered"))
    late = manual_lab.client.artifacts("overdrive", "model")[0].summary["latency_samples"]
    assert esr(rendered[:-late], lv2apply(manual_lab.folder / ".lv2/my-drive.lv2", dry, RATE)[late:]) < 1e-6
    plugin = pedalboard.load_plugin(str(manual_lab.folder / ".vst3/my-drive.vst3"))
    assert esr(rendered, plugin(dry.astype(np.float32), RATE)) < 1e-6


def test_datasheets(lab):
    script = filled_in(
        "".join(examples("docs/guide/datasheets.md", "sh")), {"overdrive --out o": "overdrive --no-turn --out o"}
    )
    printed = shell(lab, script)
    assert "likely to be heard" in printed and "PASS A-017" in printed and "1 of 1 units pass" in printed


def test_a_plan_and_schedules(manual_lab):
    (manual_lab.folder / "night.toml").write_text(examples("docs/guide/overnight.md", "toml")[0])
    assert manual_lab.json("plan", "night.toml", "--dry-run")["jobs"] == 7
    shell(manual_lab, examples("docs/guide/checks.md", "sh")[1])
    removed = [manual_lab.client.remove_schedule(schedule.id) for schedule in manual_lab.client.schedules()]
    assert {schedule.request["kind"] for schedule in removed} == {"calibration", "time-variance"}


def test_bookings(lab):
    lab.add_device("ts9", 'virtual = "overdrive"')
    # Two hours from now and the coming night overlap at some times of day, so each gets the diary to itself.
    device, night, *others = "".join(examples("docs/guide/sharing.md", "sh")[:2]).splitlines()
    shell(lab, night)
    lab.client.release_booking(lab.client.bookings()[0].id)
    shell(lab, device)
    shell(lab, filled_in("\n".join(others), {"ID": lab.client.bookings()[0].id}))
    assert "ts9" in (lab.folder / "lab.ics").read_text()
    assert lab.client.bookings() == []


def test_keys_over_tcp(tmp_path):
    with Lab(tmp_path) as lab:
        places = {
            "ipc:///tmp/labd.sock": lab.address,
            "0.0.0.0": "127.0.0.1",
            "//lab:": "//127.0.0.1:",
            "5566": free_port(),
        }
        lab.environment |= {"LABD_INVENTORY": str(lab.inventory), "LABD_STATE": str(lab.state)}
        assert "ada, member" in shell(lab, filled_in(examples("docs/guide/sharing.md", "sh")[2], places))


def test_the_inventory_examples(inventory):
    tables = [examples("docs/guide/overnight.md", "toml")[1], *examples("docs/guide/sharing.md", "toml")]
    (inventory / "lab.toml").write_text("\n".join(['[interface]\nbackend = "virtual"', *tables]))
    (inventory / "devices/amp.toml").write_text(
        "patch = { output = 1, input = 1 }\n" + examples("docs/reference/inventory.md", "toml")[0]
    )
    loaded = load_inventory(inventory)
    assert (loaded.lab.users["ada"], loaded.lab.compute.cluster_fits, len(loaded.lab.notify.urls)) == ("admin", 8, 1)
    assert [knob.actuator for knob in loaded.devices["amp"].knobs.values()] == ["midi", "midi", "command"]


def test_the_rigs_example(inventory):
    with (inventory / "lab.toml").open("a") as file:
        file.write(examples("docs/guide/rigs.md", "toml")[0])
    (inventory / "devices/fuzz.toml").write_text('patch = { output = 1, input = 1 }\nrig = "pedals"')
    loaded = load_inventory(inventory)
    assert (list(loaded.lab.rigs), loaded.devices["fuzz"].rig) == (["main", "pedals", "amps"], "pedals")


def test_installing_the_service(tmp_path):
    """Under a root of its own. This environment stands in for the one that pip would fill from the network."""
    needs.programs("systemctl", "useradd")
    shutil.copytree(ROOT / "systemd", tmp_path / "systemd")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for folder in ("opt", "usr/local/bin", "etc/systemd/system", "etc/polkit-1/rules.d"):
        (tmp_path / folder).mkdir(parents=True)
    everybody, _, in_a_browser, upgrade, yourself = examples("docs/guide/service.md", "sh")
    installs = {
        "python3 -m venv": f"ln -s {BIN.parent}",
        "pip install": "pip install --dry-run --no-deps --no-build-isolation",
        "'.[": f"'{ROOT}[",
    }
    everybody = filled_in(
        re.sub(r"(^| )/(?=opt|usr|etc)", rf"\1{tmp_path}/", everybody + in_a_browser + upgrade, flags=re.MULTILINE),
        installs,
    )
    run_shell(everybody + yourself, tmp_path, dict(os.environ))
    made = (
        "usr/local/bin/labctl",
        "etc/labd/lab.toml",
        "etc/systemd/system/labd.service",
        "etc/systemd/system/labd-web.service",
        ".config/systemd/user/labd.service",
    )
    assert all((tmp_path / name).exists() for name in made)


def test_the_python_examples(manual_lab):
    lab = manual_lab

    def output(page, *arguments):
        command = [sys.executable, "-c", examples(page, "python")[-1], *arguments]
        return subprocess.run(command, env=lab.environment, capture_output=True, text=True, check=True).stdout

    capture = lab.client.show(lab.finish(Measure(device="eq")).result["capture"])
    knobs, lengths = output("docs/reference/storage.md", capture.path).splitlines()
    assert (knobs, len(set(lengths.split()))) == (str(capture.knobs), 1)
    assert output("docs/guide/python.md").startswith("done")


def test_links_into_the_manual_lead_somewhere():
    """Those within it are checked by `make docs`."""
    for page in ("README.md", "CHANGELOG.md"):
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", (ROOT / page).read_text()):
            assert (ROOT / target).exists(), f"{page}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", (ROOT / target).read_text().lower(), re.MULTILINE)
                assert anchor in [heading.replace(" ", "-") for heading in headings], f"{page}: {anchor}"
