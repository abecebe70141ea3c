"""A bad night: 200 settings with recurring checks, injected faults and 50 SIGKILLs."""

import random
import signal
import time
from collections import Counter

import psutil

from benchmarks.figures import figure
from labctl import Measure
from labd.cli.maintenance import verify
from tests.support.lab import Lab

SETTINGS, KILLS = 200, 50
# The lowest rate keeps the night to a few minutes and 3 GB.
CALM = """sample_rate = 16000
faults = { dropouts = 0.01 }
[schedules.calibration]
job = "calibration"
every = "20s"
[schedules.drift]
job = "time-variance"
device = "eq"
every = "30s"
"""
FAULTS = (CALM.replace("dropouts = 0.01", "unplugged = true"), CALM + "[storage]\nmin_free_mib = 999999999")


def resident_mib(lab):
    return psutil.Process(lab.process.pid).memory_info().rss / 2**20


def run(folder):
    chance = random.Random(0)
    with Lab(folder) as lab:
        lab.configure(CALM)
        grid = {"mid_db": [step / 2 for step in range(-10, 10)], "bass_db": list(range(-5, 5))}
        jobs = lab.start().client.sweep(Measure(device="eq"), grid)
        for kill in range(KILLS):
            time.sleep(chance.uniform(0.1, 3.0))
            if kill % 10 == 3:
                lab.configure(FAULTS[kill // 10 % 2])
                time.sleep(1)
                lab.configure(CALM)
            if kill % 10 == 7:
                for worker in lab.descendants()[:1]:
                    worker.kill()
            lab.stop(signal.SIGKILL)
            lab.start()
        left = [job for job in jobs if not lab.client.job(job).state.finished]
        lab.client.wait_all(left[: len(left) // 5])
        early_mib = resident_mib(lab)
        finished = lab.client.wait_all(jobs)
        growth_mib = resident_mib(lab) - early_mib
        captures = Counter(artifact.job for artifact in lab.client.artifacts("eq", "capture", 10_000))
        figure("settings done", sum(job.state == "done" for job in finished), at_least=SETTINGS)
        figure("settings with other than one capture", sum(captures[job.id] != 1 for job in jobs), at_most=0)
        figure(
            "takes recorded again after a dropout", sum("dropout" in " ".join(j.result["warnings"]) for j in finished)
        )
        checks = lab.client.artifacts(None, "check", 10_000)
        figure(f"false alarms in {len(checks)} checks", sum(c.summary["verdict"] == "fail" for c in checks), at_most=0)
        figure(f"daemon's growth over the last {len(left) * 4 // 5} settings", growth_mib, "MiB", 3)
        figure("problems that `labd verify` finds", len(verify(lab.state)[1]), at_most=0)
