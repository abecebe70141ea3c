import functools
import signal
import subprocess

import psutil
import pytest

from labctl import Measure, TimeVariance
from tests.support.lab import BIN, alive, eventually

# Hangs for as long as a file named `hang` lies in the inventory's folder.
HANGING = "import os, time\nwhile os.path.exists('hang'): time.sleep(0.05)\ny = x"


@pytest.fixture
def lab(fresh_lab):
    """How workers start and end is the subject here, so each is a fresh process."""
    return fresh_lab


def start_hanging(lab, extra=""):
    """A job that is stuck in its command, and the daemon's descendants at that moment."""
    (lab.inventory / "hang").touch()
    lab.add_script("stuck", HANGING, extra)
    job = lab.client.submit(TimeVariance(device="stuck"))
    return job, eventually(lambda: len(found := lab.descendants()) >= 2 and found)


@pytest.mark.parametrize("shared", ["state", "socket"])
def test_a_second_daemon_refuses_to_start(lab, shared):
    other = {"address": lab.address + "2"} if shared == "state" else {"state": lab.folder / "other"}
    second = subprocess.run(lab.serve_command(**other), capture_output=True, text=True, timeout=20)
    assert second.returncode == 1
    assert f"Another labd (process {lab.process.pid}) is already using the {shared}" in second.stderr
    assert lab.json("status")["pid"] == lab.process.pid


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_restart_loses_nothing_and_leaves_no_process(lab, how):
    interrupted, children = start_hanging(lab)
    queued = lab.client.submit(TimeVariance(device="eq"))
    lab.client.pause()
    assert lab.stop(how) == (0 if how == signal.SIGTERM else -how)
    eventually(lambda: not any(map(alive, children)), 5)
    (lab.inventory / "hang").unlink()
    lab.start()
    assert lab.client.status().paused
    assert [(job.id, job.state) for job in lab.client.queue()] == [(interrupted.id, "queued"), (queued.id, "queued")]
    lab.client.resume()
    assert [job.state for job in lab.client.wait_all([interrupted, queued], 60)] == ["done", "done"]
    assert len(list((lab.state / "artifacts").iterdir())) == 2


def test_cancelling_a_running_job_ends_its_processes(lab):
    job, children = start_hanging(lab)
    assert lab.json("cancel", job.id[:6])["state"] == "cancelled"
    eventually(lambda: not any(map(alive, children)), 2)
    (lab.inventory / "hang").unlink()
    assert lab.json("retry", job.id)["state"] == "done"


def test_a_hung_command_meets_its_deadline(lab):
    job, children = start_hanging(lab, "timeout_s = 1")
    assert "did not finish in time" in lab.client.wait(job, 30).error
    eventually(lambda: not any(map(alive, children)), 2)


def test_the_daemon_loads_no_numerical_library(lab):
    assert lab.finish(Measure(device="eq")).state == "done"
    mapped = " ".join(entry.path for entry in psutil.Process(lab.process.pid).memory_maps())
    assert "zmq" in mapped
    assert not any(name in mapped for name in ("numpy", "scipy", "llvmlite", "matplotlib", "portaudio"))


def test_a_waiting_client_rides_out_a_restart(lab):
    job, _ = start_hanging(lab)
    with subprocess.Popen([BIN / "labctl", "wait", job.id], env=lab.environment, stderr=subprocess.PIPE) as client:
        client.stderr.readline()
        lab.stop(signal.SIGKILL)
        (lab.inventory / "hang").unlink()
        lab.start()
        assert client.wait(60) == 0


def test_ctrl_c_detaches(lab):
    lab.client.pause()
    command = [BIN / "labctl", "measure", "eq", "--at", "in 2h"]
    # A shell starts a background job with SIGINT ignored, and every child would inherit that.
    heed_ctrl_c = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    options = {"env": lab.environment, "stderr": subprocess.PIPE, "text": True, "preexec_fn": heed_ctrl_c}
    with subprocess.Popen(command, **options) as client:
        while "starts at" not in client.stderr.readline():
            assert client.poll() is None
        client.send_signal(signal.SIGINT)
        (job,) = lab.client.queue()
        assert f"labctl cancel {job.id}" in client.stderr.read()
    assert lab.client.job(job).state == "waiting"
