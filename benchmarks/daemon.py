"""How quick and small the daemon is."""

import os
from contextlib import closing
from functools import partial

import numpy as np
import psutil
from msgspec.structs import replace

from benchmarks.figures import figure, seconds
from labctl import Fit, Measure
from labd.store.catalogue import Catalogue
from labd.store.layout import new_id
from tests.support.lab import Lab, eventually


def bare_fsyncs(path, count):
    with path.open("wb", buffering=0) as file:
        for _ in range(count):
            file.write(bytes(4096))
            os.fsync(file.fileno())


def run(folder):
    with Lab(folder) as lab:
        lab.start().stop()
        figure("daemon ready", seconds(lab.start), "s", 1)
        figure(
            "labctl status, median of 15", np.median([seconds(lambda: lab.ctl("status")) for _ in range(15)]), "s", 0.2
        )

        lab.finish(Measure(device="tube-amp"))
        fit = lab.client.submit(Fit(capture="tube-amp"))
        eventually(lambda: (job := lab.client.job(fit)).step == "fit" and "error" in job.activity, 120)
        trips_ms = 1000 * np.array([seconds(lab.client.status) for _ in range(10_000)])
        assert lab.client.job(fit).step == "fit"
        figure("status round trip during a fit, median", np.median(trips_ms), "ms", 0.5)
        figure("status round trip during a fit, p99", np.percentile(trips_ms, 99), "ms", 5)
        lab.client.cancel(fit)
        figure("idle daemon process, resident", psutil.Process(lab.process.pid).memory_info().rss / 2**20, "MiB", 70)

        lab.client.pause()
        floor_s = seconds(lambda: bare_fsyncs(folder / "fsync", 1000))
        figure("1,000 bare fsyncs", floor_s, "s")
        submits_s = seconds(lambda: [lab.client.submit(Measure(device="eq")) for _ in range(1000)])
        figure("1,000 durable submits", submits_s, "s", max(1.7, 2 * floor_s))
    with_history(folder / "history")


def with_history(folder):
    """Times requests in an empty lab and in one with 100,000 finished jobs by turns, so both meet the same machine."""
    with Lab(folder / "empty") as empty, Lab(folder / "full") as full:
        full.start().client.pause()
        job = full.client.submit(Measure(device="eq"))
        full.client.cancel(job)
        job = full.client.job(job)
        full.stop()
        with closing(Catalogue(full.state / "catalogue.sqlite")) as catalogue, catalogue.transaction():
            for _ in range(100_000):
                catalogue.save_job(replace(job, id=new_id(), request=job.request | {"request_key": new_id()}))
        clients = [lab.start().client for lab in (empty, full)]
        for client in clients:
            client.pause()
            client.submit(Measure(device="eq"))
        for name, arguments, count in (
            ("status", (), 2000),
            ("queue", (), 2000),
            ("submit", (Measure(device="eq"),), 300),
        ):
            calls = [partial(getattr(client, name), *arguments) for client in clients]
            empty_s, full_s = np.median([list(map(seconds, calls)) for _ in range(count)], axis=0)
            figure(f"{name} after 100,000 jobs, over its time in an empty lab", full_s / empty_s, "x", 2)
