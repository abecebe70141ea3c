"""Years of results, and a long queue behind an unplugged interface."""

import random
import resource
import subprocess
import time
from contextlib import closing
from datetime import timedelta
from functools import partial

import numpy as np
import psutil
from msgspec.structs import replace

from benchmarks.figures import figure, seconds
from labctl import Measure, Run
from labd.store.catalogue import Catalogue
from labd.store.layout import StateFolder, new_id
from tests.support.lab import BIN, Lab, eventually

RUNS, SWEEP_SIZE = 5000, 200
KINDS = ("capture", "classification", "model", "evaluation")
LISTINGS = (
    "list",
    "list pedal-3 --knob drive=0.7 --since 2y",
    "list --user user-1 --tag keep --family cascade",
    "list --sort score",
    "list --tag none",
    "list --sweeps",
    "list --json --limit 1000",
    "list --all",
    "list --csv",
    "list --json --all",
    "usage",
)


def add_copies(state, job, artifacts):
    chance = random.Random(0)
    with closing(Catalogue(state.catalogue)) as catalogue, catalogue.transaction():
        for number in range(RUNS - 1):
            if number % SWEEP_SIZE == 0:
                sweep = new_id()
            ids = {one.id: new_id() for one in artifacts}
            own = {"device": f"pedal-{number // SWEEP_SIZE}", "user": f"user-{number // SWEEP_SIZE % 5}"}
            own["knobs"] = job.knobs | {"drive": number % 10 / 10, "tone": number // 10 % 20 / 20}
            copy = replace(job, id=new_id(), sweep=sweep, request=job.request | {"request_key": sweep}, **own)
            catalogue.save_job(copy)
            for one in artifacts:
                changes = {
                    "parents": [replace(parent, id=ids[parent.id]) for parent in one.parents],
                    "created_at": one.created_at - timedelta(hours=5 * (RUNS - number)),
                    "options": one.options | {"tags": ["keep"] * (number % 7 == 0)},
                    "summary": one.summary | ({"esr": chance.random()} if one.kind == "evaluation" else {}),
                }
                catalogue.add_artifact(replace(one, id=ids[one.id], job=copy.id, **own, **changes))
                state.artifact(ids[one.id]).touch()


def run_into_file(lab, command):
    with (lab.folder / "listing").open("wb") as file:
        subprocess.run([BIN / "labctl", *command.split()], stdout=file, stderr=file, env=lab.environment, check=True)


def many_results(folder):
    with Lab(folder) as lab:
        job = lab.start().finish(Run(device="overdrive", budget_s=10))
        artifacts = [lab.client.artifacts(kind=kind)[0] for kind in KINDS]
        lab.stop()
        add_copies(StateFolder(lab.state), job, artifacts)
        figure("daemon ready", seconds(lab.start), "s", 1)
        assert len(lab.client.results()) == RUNS * len(KINDS)
        for command in LISTINGS:
            times_s = [seconds(partial(run_into_file, lab, command)) for _ in range(5)]
            figure(f"`{command}`", np.median(times_s), "s", 0.5)
        pruning_s = seconds(lambda: lab.ctl("prune", "--older-than", "1h", "--keep-models", "--yes"))
        figure(f"pruning {len(lab.client.results(deleted=True)):,} captures", pruning_s, "s")


def cpu_s(daemon):
    return sum(daemon.cpu_times()[:2]) + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def long_queue(folder):
    with Lab(folder) as lab:
        lab.configure("faults = { unplugged = true }")
        daemon = psutil.Process(lab.start().process.pid)
        for _ in range(2):
            grid = {"mid_db": [step / 10 for step in range(100)], "bass_db": [step / 10 for step in range(50)]}
            lab.client.sweep(Measure(device="eq"), grid)
        eventually(lambda: lab.client.status().waiting == 10_000)
        events, written = lab.client.status().last_event, daemon.io_counters().write_chars
        time.sleep(100)
        figure("events in 100 s unplugged", lab.client.status().last_event - events, at_most=100)
        figure("written in that time", (daemon.io_counters().write_chars - written) / 1e6, "MB", 5)
        for flags in ([], ["--json"]):
            before_s = cpu_s(daemon)
            lab.ctl("queue", *flags)
            figure(f"`{' '.join(['queue', *flags])}`, CPU of client and daemon", cpu_s(daemon) - before_s, "s", 1)


def session_sizes(folder):
    with Lab(folder) as lab:
        lab.configure("faults = { noise_dbfs = -90 }")
        for device in lab.start().client.devices():
            lab.finish(Measure(device=device.id))
        sizes_mb = [share.size_bytes / 1e6 for share in lab.client.usage().devices.values()]
        figure(f"a session's file, median of {len(sizes_mb)} effects", np.median(sizes_mb), "MB")
        figure("a session's file, largest", max(sizes_mb), "MB", 22)


def run(folder):
    for part in (many_results, long_queue, session_sizes):
        part(folder / part.__name__)
