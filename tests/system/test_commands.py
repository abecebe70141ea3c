import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pedalboard
import pytest
import soundfile
from typer.main import get_command

from labctl.cli import _app_for
from labd.dsp.metrics import esr
from tests.support.lab import BIN, QUICK_RATE, ROOT, Lab, first_in_path


def labd(*arguments, **options):
    return subprocess.run([BIN / "labd", *map(str, arguments)], capture_output=True, text=True, **options)


def lend_compiled_kernels(site):
    """numba takes a kernel from its cache if the source has the same size and time."""
    for cached in ROOT.glob("labd/**/__pycache__/*.nb[ic]"):
        source = cached.parent.with_name(cached.name.split(".")[0] + ".py")
        if source.exists():
            shutil.copystat(source, site / source.relative_to(ROOT))
            shutil.copy(cached, site / cached.relative_to(ROOT))


def test_labctl_says_where_to_start_and_groups_every_command():
    def labctl(option):
        return subprocess.run([BIN / "labctl", option], capture_output=True, text=True, check=True).stdout

    assert labctl("--version") == labd("--version").stdout.replace("labd", "labctl")
    start, groups = labctl("--help").split("Measure and model:")
    assert ("labctl run DEVICE" in start, "labd fit" in start) == (True, True)
    assert sorted(re.findall(r"^  ([a-z-]+)  ", groups, re.MULTILINE)) == sorted(get_command(_app_for("")).commands)


def test_with_no_daemon_it_says_how_to_start_one(tmp_path):
    with Lab(tmp_path) as lab:
        assert "labd serve" in lab.ctl("status", code=1).stderr


def test_your_own_daemon_is_found(tmp_path):
    with Lab(tmp_path) as lab:
        runtime = os.path.dirname(lab.address.removeprefix("ipc://"))  # noqa: PTH120
        lab.start("--listen", f"ipc://{runtime}/labd/labd.sock")
        lab.environment |= {"LABD_CONNECT": "", "XDG_RUNTIME_DIR": runtime}
        assert lab.json("status")["pid"] == lab.process.pid


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["run", "overdirve"], 1, "Did you mean 'overdrive'"),
        (["run", "overdrive", "--knob", "driv=1"], 1, "Did you mean 'drive'"),
        (["run", "overdrive", "--knob", "drive=1.5"], 1, "from 0 to 1"),
        (["run", "overdrive", "--knob", "drive=nan"], 1, "from 0 to 1"),
        (["run", "overdrive", "--model", "weiner"], 1, "Did you mean 'wiener'"),
        (["run", "overdrive", "--knob", "drive"], 2, "such as drive=0.7"),
        (["run", "overdrive", "--at", "soon"], 1, "is not a time"),
        (["fit", "overdrive"], 1, "No capture"),
        (["show", "zzzz"], 1, "No job or artifact"),
        (["status", "--connect", "nonsense"], 1, "not a ZeroMQ address"),
    ],
)
def test_refusals(shared_lab, arguments, code, message):
    assert message in shared_lab.ctl(*arguments, code=code).stderr
    assert not shared_lab.client.queue()


def test_tables_json_and_completion(lab):
    assert lab.json("pause")["paused"]
    jobs = lab.json("measure", "overdrive", "--sweep", "tone=0,0.5,1", "--priority", 2, "--detach")
    assert [job["knobs"]["tone"] for job in jobs] == [0, 0.5, 1]
    assert jobs[0].keys() >= {"id", "kind", "state", "user", "device", "knobs", "result", "error"}
    assert lab.json("queue") == jobs
    assert "3 queued" in lab.ctl("status").stdout
    assert "drive 0 to 1 (0.5)" in lab.ctl("devices").stdout
    lab.environment |= {"_LABCTL_COMPLETE": "complete_bash", "COMP_WORDS": "labctl run ov", "COMP_CWORD": "2"}
    assert lab.ctl().stdout.split() == ["overdrive"]


def test_the_examples(lab):
    def output(script, *arguments):
        command = [sys.executable, ROOT / "clients" / "examples" / script, *arguments]
        return subprocess.run(command, env=lab.environment, capture_output=True, text=True, check=True).stdout

    assert output("bare_zmq.py", lab.address).split() == ["done", lab.client.artifacts("eq")[0].id]
    assert output("drive_sweep.py").count("distortion, ESR 0.") == 2


def test_init_and_doctor(tmp_path):
    assert labd("init", tmp_path / "lab").returncode == 0
    check = ("doctor", "--inventory", tmp_path / "lab", "--state", tmp_path / "state")
    assert labd(*check).returncode == 0
    (tmp_path / "lab/devices/gone.toml").write_text(f"command = {json.dumps(['nothing', '{input}', '{output}'])}")
    (tmp_path / "lab/lab.toml").write_text('[interface]\nbackend = "sounddevice"\nname = "No Such Box"')
    unwell = labd(*check)
    assert unwell.returncode == 1
    assert "cannot run 'nothing'" in unwell.stdout
    assert "No audio interface is named" in unwell.stdout or "PortAudio is not installed" in unwell.stdout


def test_the_demo_runs_from_a_wheel_without_portaudio(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    site = tmp_path / "site"
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site]
    subprocess.run([*install, *tmp_path.glob("*.whl")], check=True, capture_output=True)
    (site / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    lend_compiled_kernels(site)
    # Nothing below depends on the rate, or on how good the models are.
    for path in (site / "labd/cli/demo.py", site / "labd/inventory/starter/lab.toml"):
        path.write_text(re.sub(r"budget_s=\d+", "iterations=4", path.read_text()).replace("48000", str(QUICK_RATE)))
    with (site / "labd/models/blocks/__init__.py").open("a") as package:
        package.write(f"open({str(tmp_path / 'imported')!r}, 'w').close()\n")
    environment = os.environ | first_in_path(site)
    demo = labd("demo", "--out", tmp_path / "demo", env=environment, cwd=tmp_path)
    assert demo.returncode == 0, demo.stderr
    assert re.findall(r" done +(\w+)", demo.stdout) == ["pass", "distortion", "distortion", "filter", "tremolo"]
    assert "swept-gain" in demo.stdout
    assert Path(demo.stdout.split()[-1]).read_text().count('<section class="run">') == 4
    dry, wet = (soundfile.read(tmp_path / f"demo/{name}.wav", dtype="float32")[0] for name in ("dry", "tremolo"))
    assert esr(wet, pedalboard.load_plugin(str(tmp_path / "demo/tremolo.vst3"))(dry, QUICK_RATE)) < 1e-9 < esr(wet, dry)
    assert (tmp_path / "imported").exists(), "the wheel's code was not the code that ran"


def test_a_queued_job_says_so_in_a_pipe_and_all_can_be_cancelled(lab):
    lab.client.pause()
    jobs = lab.json("measure", "eq", "--sweep", "mid_db=1,2", "--detach")
    command = [BIN / "labctl", "measure", "overdrive"]
    with subprocess.Popen(command, env=lab.environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as waiting:
        assert "paused" in waiting.stderr.readline().decode()
        assert waiting.stderr.readline().decode().endswith(": queued\n")
        assert len(lab.json("cancel", "--all")) == len(jobs) + 1
    assert (waiting.returncode, lab.client.queue()) == (1, [])
