"""A bad night: 200 settings with recurring checks, deletes, backups, injected faults and 50 SIGKILLs."""

import random
import signal
import subprocess
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress

import psutil

from benchmarks.figures import figure
from labctl import Client, DaemonAway, Measure
from labd.cli.maintenance import read_index, verify
from labd.store.layout import StateFolder
from tests.support.lab import BIN, QUICK_RATE, Lab

SETTINGS, KILLS = 200, 50
WARM_UP_SETTINGS, GROWTH_SETTINGS = 20, 80
CALM = """faults = { dropouts = 0.01 }
[schedules.calibration]
job = "calibration"
every = "60s"
[schedules.drift]
job = "time-variance"
device = "eq"
every = "90s"
"""
FAULTS = (CALM.replace("dropouts = 0.01", "unplugged = true"), CALM + "[storage]\nmin_free_mib = 999999999")


def resident_mib(lab):
    return psutil.Process(lab.process.pid).memory_info().rss / 2**20


def until_answered(call, *arguments, **options):
    while True:
        with suppress(DaemonAway):
            return call(*arguments, **options)


def keep_deleting(lab, copy, stop):
    """Returns where each capture that it touched should be, and how many changes the daemon acknowledged."""
    chance = random.Random(1)
    places, changes = {}, 0
    with Client(lab.address, patience_s=20) as client:
        while not stop.wait(0.02):
            live = [row.id for row in until_answered(client.results, "eq", kind="capture")]
            trashed = [name for name, place in places.items() if place == "trash"]
            if trashed and chance.random() < 0.002 and copy.locate(trashed[0]).exists():
                call, ids, place = client.empty_trash, trashed[:1], "purged"
            else:
                call, ids, place = chance.choice([(client.delete, live, "trash"), (client.undelete, trashed, "live")])
                ids = chance.sample(ids, min(len(ids), chance.randint(1, 8)))
            if ids:
                until_answered(call, ids)
                places |= dict.fromkeys(ids, place)
                changes += 1
    return places, changes


def back_up(lab, copy, limit_s=None):
    """None if it was killed."""
    with suppress(subprocess.TimeoutExpired):
        command = [BIN / "labd", "backup", copy.root, "--state", lab.state]
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit_s)
        print(done.stdout + done.stderr if done.returncode else "", end="")
        return done.returncode == 0
    return None


def keep_backing_up(lab, copy, stop):
    chance = random.Random(2)
    outcomes = Counter()
    while not stop.wait(5):
        outcomes[back_up(lab, copy, chance.uniform(0.2, 1.0) if chance.random() < 0.25 else None)] += 1
    return outcomes


def keep_killing(lab):
    chance = random.Random(0)
    for kill in range(KILLS):
        time.sleep(chance.uniform(0.1, 5.0))
        if kill % 20 == 3:
            lab.configure(FAULTS[kill // 20 % 2])
            time.sleep(1)
            lab.configure(CALM)
        if kill % 10 == 7:
            for worker in lab.descendants()[:1]:
                with suppress(psutil.NoSuchProcess):
                    worker.kill()
        lab.stop(signal.SIGKILL)
        lab.start()


def retry_those_killed_too_often(lab, jobs):
    """The daemon fails a job that it died in six times, and says to retry. Random kills can do that by chance."""
    given_up = [job for job in lab.client.wait_all(jobs) if (job.error or "").startswith("The daemon died")]
    for job in given_up:
        lab.client.retry(job)
    return len(given_up)


def growth_over_another_sweep_mib(lab):
    grid = {"mid_db": [step / 10 for step in range(WARM_UP_SETTINGS + GROWTH_SETTINGS)]}
    jobs = lab.client.sweep(Measure(device="eq"), grid)
    lab.client.wait_all(jobs[:WARM_UP_SETTINGS])
    early_mib = resident_mib(lab)
    lab.client.wait_all(jobs)
    return resident_mib(lab) - early_mib


def place_of(state, capture):
    """Where the index and the files agree that it is."""
    in_index = "live" if not capture.deleted else "purged" if capture.deleted.is_purged else "trash"
    files = (state.artifact(capture.id).exists(), state.trashed(capture.id).exists())
    return in_index if files == (in_index == "live", in_index == "trash") else None


def run(folder):
    copy = StateFolder(folder / "backup")
    stop = threading.Event()
    with Lab(folder, sample_rate=QUICK_RATE) as lab, ThreadPoolExecutor() as threads:
        lab.configure(CALM)
        grid = {"mid_db": [step / 2 for step in range(-10, 10)], "bass_db": list(range(-5, 5))}
        jobs = lab.start().client.sweep(Measure(device="eq"), grid)
        deleting, backing_up = (threads.submit(chore, lab, copy, stop) for chore in (keep_deleting, keep_backing_up))
        try:
            keep_killing(lab)
            left = sum(lab.client.job(job).state != "done" for job in jobs)
            given_up = retry_those_killed_too_often(lab, jobs)
            finished = lab.client.wait_all(jobs)
            growth_mib = growth_over_another_sweep_mib(lab)
        finally:
            stop.set()
        places, changes = deleting.result()
        backups = backing_up.result()
    backups[back_up(lab, copy)] += 1
    state = StateFolder(lab.state)
    stored = read_index(state.catalogue).values()
    captures = [artifact for artifact in stored if artifact.kind == "capture"]
    per_job = Counter(capture.job for capture in captures)
    print(*(job.error for job in finished if job.error), sep="\n")
    figure("settings done", sum(job.state == "done" for job in finished), at_least=SETTINGS)
    figure("of those, still to do at the last kill", left, at_least=1)
    figure("of those, failed after six kills and done after `retry`", given_up)
    figure("settings with other than one capture", sum(per_job[job.id] != 1 for job in jobs), at_most=0)
    figure("takes recorded again after a dropout", sum("dropout" in " ".join(j.result["warnings"]) for j in finished))
    verdicts = [artifact.summary["verdict"] for artifact in stored if artifact.kind == "check"]
    figure(f"false alarms in {len(verdicts)} checks", verdicts.count("fail"), at_most=0)
    misplaced = sum(place_of(state, capture) != places.get(capture.id, "live") for capture in captures)
    figure(f"captures not where {changes:,} deletes, undeletes and purges left them", misplaced, at_most=0)
    figure(f"backups that reported a problem, of {backups.total()} with {backups[None]} killed", backups[False], "", 0)
    lacking = sum(not copy.locate(capture.id).exists() for capture in captures)
    figure(f"captures that the backup lacks, with {Counter(places.values())['purged']} purged", lacking, at_most=0)
    figure(f"daemon's growth over {GROWTH_SETTINGS} further settings", growth_mib, "MiB", 3)
    with ProcessPoolExecutor() as processes:
        problems = [text for _, found in processes.map(verify, [state.root, copy.root]) for text in found]
    print(*problems, sep="\n")
    figure("problems that `labd verify` finds in the lab and its backup", len(problems), at_most=0)
