"""The service's guide, command by command, in a Debian 12 that systemd-nspawn boots. It takes root."""

import json
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import psutil

from benchmarks.figures import figure
from tests.support.lab import ROOT, eventually
from tests.support.manual import examples

RELEASE = "4468c74"
PACKAGES = "systemd-sysv,dbus,dbus-user-session,libpam-systemd,ca-certificates"
CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"
INSTALL, _, BROWSER, UPGRADE, PERSONAL = examples("docs/guide/service.md", "sh")
SWEEP = "labctl run overdrive --sweep drive=0.1,0.3,0.5,0.7 --iterations 8 --detach"


class Machine:
    """A copy of the bare system, with this checkout in /src/new and the release in /src/old."""

    def __init__(self, bare, root):
        self.root = root
        subprocess.run(["cp", "-a", bare, root], check=True)
        for name, commit in (("new", "HEAD"), ("old", RELEASE)):
            (root / "src" / name).mkdir(parents=True)
            subprocess.run(f"git archive {commit} | tar -xC {root}/src/{name}", shell=True, check=True, cwd=ROOT)
        (root / "etc/apt/apt.conf.d/90yes").write_text('APT::Get::Assume-Yes "true";\n')
        # It reaches packages as this machine does.
        shutil.copy(CERTIFICATES, root / "etc/host.crt")
        shutil.copy("/etc/hosts", root / "etc/hosts")

    def __enter__(self):
        self.boot(has_network=True)
        self.shell("apt update && useradd -m ada && useradd -m bob")
        return self

    def __exit__(self, *_):
        self._nspawn.terminate()
        self._nspawn.wait()

    def boot(self, has_network=False):
        options = [
            "--register=no",
            "--keep-unit",
            "--resolv-conf=copy-host",
            *["--private-network"] * (not has_network),
        ]
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        self._nspawn = subprocess.Popen(["systemd-nspawn", "-bD", self.root, *options], **quiet)
        children = psutil.Process(self._nspawn.pid).children
        self._init = eventually(lambda: next((one.pid for one in children() if one.name() == "systemd"), None))
        state = "systemctl is-system-running --wait || true"
        eventually(lambda: self.shell(state).strip() in ("running", "degraded"), 120)

    def reboot(self, cuts_power=False):
        # Its init takes the first of these for a request to shut down.
        os.kill(self._init, signal.SIGKILL if cuts_power else signal.SIGRTMIN + 4)
        self._nspawn.wait(120)
        self.boot()

    def shell(self, script, user="root", folder="/src/new"):
        script = f"export PIP_CERT=/etc/host.crt DEBIAN_FRONTEND=noninteractive; cd {folder}; set -e\n{script}"
        command = ["nsenter", "-at", str(self._init), "runuser", "-l", user, "-s", "/bin/bash", "-c", script]
        done = subprocess.run(
            command, capture_output=True, text=True, stdin=subprocess.DEVNULL, env={"PATH": os.defpath + ":/usr/sbin"}
        )
        assert done.returncode == 0, f"{script}\n{done.stdout[-2000:]}{done.stderr[-2000:]}"
        return done.stdout

    def json(self, command, user="ada"):
        return json.loads(self.shell(f"{command} --json", user))

    def unit(self, key):
        return self.shell(f"systemctl show labd -P {key}").strip()

    def queue_sweep(self, user):
        """Returns the sweep's id, once a part of it is done."""
        sweep = self.json(SWEEP, user)[0]["sweep"]
        eventually(lambda: any("capture" in job["result"] for job in self.json(f"labctl show {sweep}")), 600)
        assert any(job["state"] != "done" for job in self.json(f"labctl show {sweep}"))
        return sweep

    def settings_done(self, sweep):
        eventually(lambda: not self.json("labctl queue"), 900)
        jobs = self.json(f"labctl show {sweep}")
        captures = [row for row in self.json("labctl list --kind capture") if row["job"] in {job["id"] for job in jobs}]
        return sum(job["state"] == "done" for job in jobs) if len(captures) == len(jobs) else 0

    def is_whole(self):
        return "0" in self.shell("runuser -u labd -- labd verify --state /var/lib/labd >&2; echo $?").split()


def holds(name, condition):
    figure(name, bool(condition), at_least=1)


def fresh(machine):
    machine.shell(INSTALL)
    machine.shell("printf '[users]\\nada = \"admin\"\\n' >>/etc/labd/lab.toml; systemctl reload labd")
    holds(
        "It starts, and a reload names its admin", eventually(lambda: machine.json("labctl status")["role"] == "admin")
    )
    doctor = re.search(r"`(runuser [^`]+)`", (ROOT / "docs/guide/service.md").read_text())[1]
    print(machine.shell(doctor))
    holds("Somebody outside the group is refused", "no" in machine.shell("labctl status >&2 || echo no", "bob"))
    machine.shell("usermod -aG labd bob")
    job = machine.json("labctl run overdrive --iterations 8", "bob")
    holds("A second user's job is done, as theirs", (job["state"], job["user"]) == ("done", "bob"))
    built = machine.shell(f"labctl export {job['result']['model']} --out pedal.vst3 >&2; ls", "bob", "~")
    holds("It builds a plugin", "pedal.vst3" in built)

    hung, since = machine.unit("MainPID"), time.monotonic()
    machine.shell(f"kill -STOP {hung}")
    eventually(lambda: machine.unit("MainPID") not in (hung, "0") and machine.unit("ActiveState") == "active", 300)
    figure("The watchdog replaces a hung daemon", time.monotonic() - since, "s", at_most=70)

    for name, cuts_power in (("a reboot", False), ("a power cut", True)):
        sweep = machine.queue_sweep("bob")
        if not cuts_power:
            holds("It keeps the computer awake", "labd" in machine.shell("systemd-inhibit --list"))
            machine.shell(f"apt install pipx; {PERSONAL.splitlines()[0].replace('pipx', 'runuser -u ada -- pipx')}")
        machine.reboot(cuts_power)
        figure(f"Settings done, of 4, after {name} in mid-queue", machine.settings_done(sweep), at_least=4)

    machine.shell(BROWSER)
    page = "u.urlopen('https://127.0.0.1:8733', context=ssl._create_unverified_context())"
    fetch = f"import ssl, urllib.request as u; print({page}.status)"
    holds(
        "The browser's unit serves its page",
        eventually(lambda: "200" in machine.shell(f'python3 -c "{fetch}" || true')),
    )

    machine.shell("\n".join(PERSONAL.splitlines()[1:]), "ada")
    holds("A user's own unit runs a lab", machine.json("labctl status")["state_folder"].startswith("/home/ada"))
    holds("`labd verify` finds nothing wrong", machine.is_whole())


def upgraded(machine):
    guide = (machine.root / "src/old/docs/service.md").read_text()
    machine.shell(re.search(r"```sh\n(.*?)```", guide, re.DOTALL)[1], folder="/src/old")
    old = machine.json("labctl run overdrive --iterations 8")["result"]
    sweep = machine.queue_sweep("ada")
    machine.shell(UPGRADE)
    holds(f"After an upgrade from {RELEASE}, the new version runs", "rigs" in machine.json("labctl status"))
    figure("Settings done, of 4 that the old version queued", machine.settings_done(sweep), at_least=4)
    holds("The old version's model still scores", machine.json(f"labctl evaluate {old['model']}")["state"] == "done")
    holds("`labd verify` finds nothing wrong with its data", machine.is_whole())


def run(folder):
    bare = Path(folder, "bare")
    subprocess.run(["debootstrap", f"--include={PACKAGES}", "bookworm", bare], check=True, stdout=subprocess.DEVNULL)
    for story in (fresh, upgraded):
        with Machine(bare, folder / story.__name__) as machine:
            story(machine)
