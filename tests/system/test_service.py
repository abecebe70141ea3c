import json
import os
import signal
import socket
import subprocess
import threading
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from labctl import Classify, LabError, Measure
from tests.support import needs
from tests.support.lab import ROOT, ForkedLab, Lab, alive, eventually


@pytest.mark.parametrize("unit", ["labd.service", "labd-web.service", "user/labd.service"])
def test_the_units_pass_systemds_own_check(unit):
    needs.programs("systemd-analyze")
    checked = subprocess.run(["systemd-analyze", "verify", ROOT / "systemd" / unit], capture_output=True, text=True)
    assert (checked.returncode, checked.stderr) == (0, "")


def test_the_notify_protocol_and_journal_lines(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(20)
        name = "@" + systemd.getsockname()[1:].decode()
        with Lab(tmp_path, {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "300000", "JOURNAL_STREAM": "1:2"}) as lab:
            lab.start()
            assert [systemd.recv(200).split()[0] for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
            lab.process.terminate()
            eventually(lambda: systemd.recv(200) == b"STOPPING=1")
    assert (tmp_path / "labd.log").read_text().startswith("<6>ready")


def test_notices_reach_a_receiver(lab):
    bodies, statuses = [], iter([500])

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["message"]
            status = next(statuses, 200)
            bodies.extend([message] * (status == 200))
            self.send_response(status)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        lab.configure(f'[notify]\nurls = ["json://127.0.0.1:{server.server_port}"]')
        lab.add_script("dead", "y = 0 * x")
        lab.finish(Measure(device="dead"))
        eventually(lambda: "no signal" in " ".join(bodies) and "0 done, 1 failed" in " ".join(bodies))
        lab.ctl("test-notice")
        assert "test notice" in bodies[-1]
        server.shutdown()


def test_a_mistyped_url_is_told_without_its_secret(lab):
    with pytest.raises(LabError, match="entry 1 is not a URL"):
        lab.configure('[notify]\nurls = ["ntfyy://secret"]')
    lab.stop()
    assert "entry 1 is not a URL" in lab.start().ctl("status").stdout.splitlines()[0]
    assert "entry 1 is not a URL" in lab.ctl("test-notice", code=1).stdout
    assert "secret" not in (lab.folder / "labd.log").read_text()


def test_a_notifier_that_hangs_holds_nothing_up(lab):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(30)
        lab.configure(f'[notify]\nurls = ["json://127.0.0.1:{silent.getsockname()[1]}?rto=600"]')
        lab.finish(Measure(device="eq"))
        with silent.accept()[0]:
            assert lab.finish(Measure(device="eq")).state == "done"
            children = lab.descendants()
            assert lab.stop() == 0
            eventually(lambda: not any(map(alive, children)), 3)


def test_verify_names_damage_and_reindex_rebuilds(lab):
    good, bad = (lab.finish(Measure(device=name)).result["capture"] for name in ("eq", "delay"))
    assert "2 files read, 0 problems" in lab.labd("verify", "--state", lab.state)
    with (lab.state / "artifacts" / f"{bad}.h5").open("r+b") as file:
        file.seek(file.seek(0, os.SEEK_END) // 2)
        file.write(b"rot")
    assert f"{bad}.h5 is damaged" in lab.labd("verify", "--state", lab.state, code=1)
    assert "is damaged" in lab.finish(Classify(capture=bad)).error
    assert "already using" in lab.labd("reindex", "--state", lab.state, code=1)
    lab.stop()
    (lab.state / "catalogue.sqlite").write_bytes(b"nonsense" * 1000)
    assert "1 files indexed" in lab.labd("reindex", "--state", lab.state)
    assert [artifact.id for artifact in lab.start().client.artifacts()] == [good]


def test_a_backup_of_a_busy_lab_restores(lab, tmp_path):
    jobs = lab.client.sweep(Measure(device="eq"), {"mid_db": [-3, 0, 3, 6]})
    lab.client.wait(jobs[0])
    lab.labd("backup", tmp_path / "copy" / "state", "--state", lab.state, "--inventory", lab.inventory)
    lab.stop(signal.SIGKILL)
    with ForkedLab(tmp_path / "copy") as restored:
        assert all(job.state == "done" for job in restored.start().client.wait_all(jobs, 60))
        assert "4 files read, 0 problems" in restored.labd("verify", "--state", restored.state)
    assert (tmp_path / "copy/state/inventory/lab.toml").exists()


def test_suspend_is_inhibited_while_there_is_work(tmp_path):
    """logind is python-dbusmock's, on a private bus."""
    needs.programs("dbus-daemon", "systemd-inhibit")
    if subprocess.run(["/usr/bin/python3", "-c", "import dbusmock"], capture_output=True).returncode:
        needs.missing("Debian's python3-dbusmock")
    with Lab(tmp_path) as lab, ExitStack() as cleanup:

        def start(*command):
            process = subprocess.Popen(command, env=lab.environment, stdout=subprocess.DEVNULL)
            cleanup.callback(cleanup.enter_context(process).kill)

        def locks():
            listed = subprocess.run(["systemd-inhibit", "--list"], env=lab.environment, capture_output=True, text=True)
            return listed.stdout

        bus = lab.environment["DBUS_SYSTEM_BUS_ADDRESS"]
        start("dbus-daemon", "--session", f"--address={bus}")
        eventually(Path(bus.removeprefix("unix:path=")).exists)
        start("/usr/bin/python3", "-m", "dbusmock", "--system", "--template", "logind")
        eventually(lambda: "No inhibitors" in locks())
        tonight = Measure(device="eq", at=datetime.now(UTC) + timedelta(hours=3))
        job = lab.start().client.submit(tonight)
        eventually(lambda: "labd" in locks() and "sleep" in locks())
        lab.client.cancel(job)
        eventually(lambda: "No inhibitors" in locks())
        lab.client.submit(tonight)
        eventually(lambda: "labd" in locks())
        lab.stop(signal.SIGKILL)
        eventually(lambda: "No inhibitors" in locks())


def test_status_says_when_suspend_cannot_be_inhibited(card_lab):
    card_lab.client.submit(Measure(device="pedal", at=datetime.now(UTC) + timedelta(hours=3)))
    eventually(lambda: "cannot keep this machine awake" in "".join(card_lab.client.status().warnings))
