"""The cascade over seeds, on a short budget, and from a neighbouring setting."""

from benchmarks.circuits import finished
from benchmarks.figures import figure
from benchmarks.pairs import imported
from labctl import Evaluate, Fit, Run
from tests.support.lab import Lab

SEEDS = (0, 1, 2)
NEIGHBOURS = {"stack-amp": ("gain", 0.7, 0.85), "overdrive": ("drive", 0.5, 0.75)}


def over_seeds(lab, pair, **options):
    train, test = (imported(lab, pair, part) for part in ("train", "test"))
    models = [finished(lab, Fit(capture=train, model="cascade", seed=seed, **options))["model"] for seed in SEEDS]
    return [finished(lab, Evaluate(model=model, capture=test))["esr"] for model in models]


def run(folder):
    with Lab(folder) as lab:
        lab.start()
        for pair in ("hardware-jvm410", "neural-rat"):
            scores = over_seeds(lab, pair)
            figure(f"{pair}: test ESR, best of three seeds", min(scores))
            figure(f"{pair}: the worst is above that by", 100 * (max(scores) / min(scores) - 1), "%", 20)
        figure(
            "hardware-jvm410, --budget 10: worst of three seeds",
            max(over_seeds(lab, "hardware-jvm410", budget_s=10)),
            "",
            0.01,
        )
        lab.add_device("stack-amp", 'virtual = "stack-amp"')
        for device, (knob, first, second) in NEIGHBOURS.items():
            finished(lab, Run(device=device, knobs={knob: first}, model="cascade"))
            warm = finished(lab, Run(device=device, knobs={knob: second}, model="cascade", budget_s=10))
            cold = finished(lab, Fit(capture=warm["capture"], model="cascade", cold=True))
            figure(f"{device} at {knob}={second}: ESR, cold in 55 s", cold["esr"])
            figure(f"the same in 10 s from {knob}={first}", warm["esr"], "", 1.1 * cold["esr"])
