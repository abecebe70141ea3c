"""A real Dask scheduler and two worker processes, on loopback."""

import pickle
import signal
import subprocess
from contextlib import ExitStack

import distributed
import pytest

import labd
from labctl import Fit, Measure
from tests.support.lab import BIN, eventually, free_port


def test_fits_on_a_cluster(lab, tmp_path):
    port = free_port()
    address, short = f"tcp://127.0.0.1:{port}", Fit(capture="overdrive", model="cascade", iterations=25)
    lab.finish(Measure(device="overdrive"))
    local = lab.finish(short).result
    lab.configure(f'[compute]\ncluster = "{address}"')
    job = lab.client.submit(short)
    assert "cluster is unavailable" in lab.until(job, "waiting").reason

    with ExitStack() as running:

        def dask(*arguments):
            quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen([BIN / "dask", *arguments, *quiet], cwd=tmp_path, stderr=subprocess.DEVNULL)
            running.callback(process.wait)
            running.callback(process.kill)
            return process

        scheduler = dask("scheduler", "--port", str(port))
        workers = {name: dask("worker", address, "--no-nanny", "--nthreads", "1", "--name", name) for name in "ab"}
        cluster = running.enter_context(distributed.Client(address, timeout=30, set_as_default=False))
        cluster.wait_for_workers(2)

        def busy():
            return [worker for worker, tasks in cluster.processing().items() if tasks]

        def set_versions(**versions):
            def change():
                from labd.store import machine

                machine.this_machine().versions.update(versions)
                machine.labd.__version__ = machine.this_machine().versions["labd"]
                machine.fitting_code.cache_clear()

            cluster.run(change)

        victim = eventually(busy, 60)[0]
        workers[cluster.scheduler_info()["workers"][victim]["name"]].kill()
        remote = lab.client.wait(job, 90).result
        assert remote["esr"] == pytest.approx(local["esr"], rel=1e-9)

        # The script goes with the take. A file that only the script names does not, so that program runs at home.
        (lab.inventory / "gain.txt").write_text("0.5")
        for name, gain, ran_there in (("travels", "0.5", True), ("stays", "float(open('gain.txt').read())", False)):
            lab.add_script(name, f"y = x * {gain}")
            result = lab.finish(Measure(device=name)).result
            assert ("ran_on" in lab.client.show(result["capture"]).interface) == ran_there
            assert any("so it ran here" in text for text in result["warnings"]) != ran_there

        job = lab.client.submit(
            Fit(capture="overdrive", from_model=remote["model"], model="neural-lite", iterations=900)
        )
        (checkpoint,) = eventually(lambda: list((lab.state / "work" / job.id).glob("*.pickle")), 120)
        assert pickle.loads(checkpoint.read_bytes())[1].steps > 0
        lab.client.cancel(job)

        set_versions(labd="0.0.1", numpy="9.9")
        job = lab.client.submit(Fit(capture="overdrive", model="linear"))
        assert "has labd 0.0.1" in lab.until(job, "waiting").reason
        set_versions(labd=labd.__version__)
        assert lab.client.show(lab.client.wait(job, 60).result["model"]).versions["numpy"] == "9.9"

        job = lab.client.submit(Fit(capture="overdrive", model="cascade", iterations=100_000))
        eventually(lambda: "error" in lab.client.job(job).activity)
        lab.client.cancel(job)
        eventually(lambda: not any(cluster.run(lambda dask_worker: dask_worker.state.executing_count).values()), 5)

        job = lab.client.submit(Fit(capture="overdrive", model="cascade", iterations=100_000))
        eventually(lambda: "error" in lab.client.job(job).activity)
        scheduler.send_signal(signal.SIGSTOP)
        # Or it would go on fitting for as long as the daemon is patient.
        for worker in workers.values():
            worker.kill()
        assert "has stopped answering" in lab.until(job, "waiting").reason
        scheduler.send_signal(signal.SIGCONT)
