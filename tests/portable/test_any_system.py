"""What must work on Linux, Windows and macOS alike. It uses none of the other tests' helpers, which need Linux."""

import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import time
import urllib.request
from pathlib import Path

import numpy as np
import psutil
import pytest
import soundfile

from labctl import Client, Run
from labd.dsp.stimuli.guitar import play
from labd.platform.processes import apart, stop_gently

RATE = 16000
SCRIPTS = Path(sysconfig.get_path("scripts"))


def eventually(condition):
    deadline = time.monotonic() + 600
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


class Lab:
    def __init__(self, folder, address):
        self.folder = folder
        self.address = address
        self.client = Client(address, patience_s=120)
        self.started = []

    def command(self, program, *arguments):
        environment = os.environ | {"LABD_CONNECT": self.address}
        options = {"cwd": self.folder, "env": environment, "stdin": subprocess.DEVNULL, "capture_output": True}
        done = subprocess.run([SCRIPTS / program, *arguments], **options)
        assert done.returncode == 0, done.stderr.decode(errors="replace")
        return done.stdout

    def result(self, *arguments):
        return json.loads(self.command(*arguments, "--json"))["result"]

    def spawn(self, *arguments, **options):
        command = [sys.executable, "-m", "labd", *arguments]
        self.started.append(subprocess.Popen(command, cwd=self.folder, stdin=subprocess.DEVNULL, **apart(), **options))
        return self.started[-1]

    def serve(self):
        self.spawn("serve", "--inventory", "my lab", "--state", "Röhren", "--listen", self.address)
        return psutil.Process(self.client.status().pid)


@pytest.fixture
def lab(tmp_path):
    dry = 0.5 * play(6, RATE, seed=3)
    for name, samples in (("dry", dry), ("wet", np.tanh(5 * dry) / 2)):
        soundfile.write(tmp_path / f"{name}.wav", samples, RATE, subtype="FLOAT")
    # A socket's path must be short.
    with tempfile.TemporaryDirectory() as sockets:
        lab = Lab(tmp_path, f"ipc://{Path(sockets, 'labd.sock')}")
        lab.command("labd", "init", "my lab")
        config = tmp_path / "my lab/lab.toml"
        config.write_text(config.read_text("utf-8").replace("48000", str(RATE)), "utf-8")
        yield lab
        lab.client.close()
        for process in reversed(lab.started):
            if process.poll() is None:
                stop_gently(process)


def test_two_files_with_no_daemon(lab):
    assert lab.result("labd", "fit", "dry.wav", "wet.wav", "--iterations", "12", "--out", "model.h5")["esr"] < 0.05
    lab.command("labd", "render", "model.h5", "dry.wav", "played.wav")
    played, wet = (soundfile.read(lab.folder / f"{name}.wav")[0] for name in ("played", "wet"))
    assert np.corrcoef(played[: len(wet)], wet)[0, 1] > 0.97


def test_a_plugin_is_built(lab):
    lab.command("labd", "fit", "dry.wav", "wet.wav", "--iterations", "3", "--out", "clipper.vst3")
    assert any(path.stat().st_size > 10_000 for path in (lab.folder / "clipper.vst3").rglob("*") if path.is_file())


def test_serve_import_fit_and_export(lab):
    lab.serve()
    lab.result("labctl", "import", "clipper", "--input", "dry.wav", "--output", "wet.wav")
    fit = lab.result("labctl", "fit", "clipper", "--iterations", "12")
    assert fit["esr"] < 0.05
    lab.command("labctl", "export", fit["model"], "--out", "clipper.h5")
    lab.command("labd", "render", "clipper.h5", "dry.wav", "played.wav")
    lab.command("labctl", "delete", fit["model"], "--yes")
    lab.command("labctl", "undelete", fit["model"])
    stop_gently(lab.started[-1])
    lab.command("labd", "verify", "--state", "Röhren")


def test_a_kill_loses_nothing_and_leaves_no_worker(lab):
    daemon = lab.serve()
    jobs = [lab.client.submit(Run(device="overdrive", knobs={"drive": drive}, iterations=6)) for drive in (0.2, 0.8)]
    eventually(lambda: "capture" in lab.client.job(jobs[0]).result)
    workers = [one for one in daemon.children() if "labd.server.workers.main" in one.cmdline()]
    daemon.kill()
    assert workers
    eventually(lambda: not any(map(is_alive, workers)))
    lab.serve()
    assert [lab.client.wait(job).state for job in jobs] == ["done"] * 2
    assert len(json.loads(lab.command("labctl", "list", "--kind", "capture", "--json"))) == 2


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_browser_client_is_served(lab):
    lab.serve()
    server = lab.spawn("web", "--connect", lab.address, "--no-browser", "--port", "0", stdout=subprocess.PIPE)
    site, _, token = server.stdout.readline().decode().strip().partition("/?token=")
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    assert b"built/app.js" in fetch(site).read()
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json", "Origin": site}
    asked = json.dumps({"method": "status", "params": {}}).encode()
    assert json.load(fetch(urllib.request.Request(f"{site}/rpc", asked, headers)))["role"] == "admin"
