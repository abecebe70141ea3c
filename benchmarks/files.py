"""Long imports, and a report of 200 rows."""

from pathlib import Path

import numpy as np
import soundfile
import soxr
from msgspec.structs import replace

from benchmarks.circuits import RATE, finished
from benchmarks.figures import figure, seconds
from labctl import Import, Run
from labd.dsp.stimuli.first_guitar import perform
from labd.store.catalogue import Catalogue
from labd.store.layout import new_id
from tests.support.browser import chromium
from tests.support.lab import Lab


def messed_up(wet):
    """With a lost buffer, a dead stretch and a nudged knob, in stereo, and from another clock."""
    wet = np.delete(wet, slice(100 * RATE, 100 * RATE + 256))
    wet[200 * RATE : 215 * RATE] = 0
    wet[500 * RATE :] *= 0.7
    wet = soxr.resample(wet, RATE, RATE * 1.00002)
    return np.column_stack([wet, wet])


def import_cost(folder, minutes, change=np.asarray):
    dry = np.concatenate([0.5 * perform(30, RATE, seed).astype(np.float32) for seed in range(2 * minutes)])
    folder.mkdir()
    with Lab(folder) as lab:
        uploads = []
        for samples in (dry, change(np.pad(np.tanh(5 * dry) / 2, (1000, 0)))):
            soundfile.write(folder / "side.wav", samples, RATE, subtype="PCM_24")
            uploads.append((lab if lab.process else lab.start()).client.upload(folder / "side.wav"))
        took_s = seconds(lambda: finished(lab, Import(device="long", input=uploads[0], output=uploads[1])))
        status = Path(f"/proc/{lab.descendants()[0].pid}/status").read_text()
    return took_s, int(status.split("VmHWM:")[1].split()[0]) / 1024


def run(folder):
    short, long = import_cost(folder / "short", 2), import_cost(folder / "long", 10)
    figure("import of 10 minutes", long[0], "s")
    figure("import of 10 minutes, peak memory", long[1], "MiB", 600)
    messy = import_cost(folder / "messy", 10, messed_up)
    figure("the same in stereo, with a drift and three faults", messy[0], "s")
    figure("the same in stereo, with a drift and three faults, peak memory", messy[1], "MiB", 600)
    figure("time over that of 2 minutes", long[0] / short[0], "x", 6)
    figure("memory over that of 2 minutes", long[1] / short[1], "x", 6)
    with Lab(folder) as lab:
        jobs = lab.start().client.sweep(Run(device="overdrive", iterations=20), {"drive": [0.1, 0.3, 0.5, 0.7, 0.9]})
        jobs = lab.client.wait_all(jobs)
        lab.stop()
        # A report draws three runs in full, whatever the count, so the other rows can be copies.
        catalogue = Catalogue(lab.state / "catalogue.sqlite")
        with catalogue.transaction():
            for number in range(195):
                job = jobs[number % 5]
                catalogue.save_job(replace(job, id=new_id(), knobs=job.knobs | {"tone": number // 5 / 40}))
        catalogue.close()
        lab.start()
        figure("report of 200 rows: writing", seconds(lambda: lab.ctl("report", jobs[0].sweep, "--out", "r.html")), "s")
    figure("report of 200 rows: size", (folder / "r.html").stat().st_size / 1e6, "MB", 20)
    figure(
        "report of 200 rows: starting Chromium and opening it",
        seconds(lambda: chromium(folder / "r.html", "--dump-dom")),
        "s",
    )
