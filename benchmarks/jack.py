"""Twenty takes through PortAudio and JACK, while fits load both cores. The plugin is a bit-exact wire."""

import itertools
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.circuits import finished
from benchmarks.figures import figure
from labctl import Fit, Measure
from labd.store.captures import Capture
from labd.store.hdf5 import read_artifact
from tests.support.jack import AMP, LAB_TOML, Jack
from tests.support.lab import Lab


def run(folder):
    with Jack(AMP) as jack, Lab(folder, jack.environment) as lab:
        (lab.inventory / "lab.toml").write_text(LAB_TOML)
        lab.add_device("wire", "patch = { output = 1, input = 1 }\ndigital = true")
        finished(lab.start(), Measure(device="tube-amp"))
        for seed in range(30):
            lab.client.submit(Fit(capture="tube-amp", seed=seed))
        jobs = lab.client.wait_all([lab.client.submit(Measure(device="wire")) for _ in range(4)])
        assert lab.client.queue(), "the fits ran out"
        paths = [Path(lab.client.show(job.result["capture"]).path) for job in jobs]
        retakes = sum(lab.client.show(job.result["capture"]).summary["retakes"] for job in jobs)
    takes = [take for path in paths for take in Capture.from_tree(read_artifact(path)[1]).takes.values()]
    wrong = sum(not np.array_equal(t.played, t.recorded[t.delay_samples :][: len(t.played)]) for t in takes)
    figure(f"of {len(takes)} takes, those that are not bit-exact", wrong, at_most=0)
    figure("dropouts that were caught and retaken", sum("dropout" in w for job in jobs for w in job.result["warnings"]))
    figure("takes that were played again", retakes)
    spans = sorted((datetime.fromisoformat(t.started_at).timestamp(), len(t.recorded) / t.recorded_rate) for t in takes)
    idle_s = [later - start - length_s for (start, length_s), (later, _) in itertools.pairwise(spans)]
    print("idle before each take, in seconds:", np.round(idle_s, 2))
    figure("rig idle between takes, median", np.median(idle_s), "s", 1)
    figure("rig idle between takes, longest", max(idle_s), "s", 1)
