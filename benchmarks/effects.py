"""Classifies third-party effects with noise at -70 dBFS, and models some of them.

Needs Debian's lv2file, guitarix-lv2, swh-lv2, mda-lv2, calf-plugins and sox.
"""

import json
from collections import Counter

from benchmarks.common import finished
from benchmarks.figures import figure, seconds
from benchmarks.plugins import CASES, with_noise
from benchmarks.recordings import fit_and_test
from labctl import Classify, Fit, Measure
from labd.classify.effects import CATEGORIES
from tests.support.lab import Lab

TOLERANCE_PERCENT = {"lfo_rate_hz": 2, "delay_ms": 2, "ratio": 15, "rt60_s": 15}
MODELLED = {
    "sox-compand": ("compressor", 0.005),
    "swh-sc1": ("compressor", 0.005),
    "calf-compressor": ("compressor", 0.005),
    "sox-equalizer": ("linear", 0.0001),
    "sox-echo": ("linear", 0.0001),
}


def print_confusion(title, pairs):
    counts, names = Counter(pairs), list(dict.fromkeys(name for pair in pairs for name in pair))
    print(f"\n{title}: truth down, answer across\n{'':16}" + "".join(f"{name[:6]:>7}" for name in names))
    for truth in names:
        print(f"{truth:16}" + "".join(f"{counts[truth, answer] or '.':>7}" for answer in names))
    return 100 * sum(truth == answer for truth, answer in pairs) / len(pairs)


def run(folder):
    results, slowest_s = {}, 0
    with Lab(folder) as lab:
        for name, (_, command, _) in CASES.items():
            lab.add_device(name, f"command = {json.dumps(with_noise(command))}")
        lab.start()
        for name, job in {name: lab.client.submit(Measure(device=name)) for name in CASES}.items():
            assert (measured := lab.client.wait(job)).state == "done", f"{name}: {measured.error}"
            took_s = seconds(lambda name=name: results.update({name: finished(lab, Classify(capture=name))}))
            slowest_s = max(slowest_s, took_s)
            if results[name]["effect"] != CASES[name][0]:
                print(f"{name} taken for {results[name]['effect']}: {results[name]['evidence']}")
        named = [(CASES[name][0], result["effect"]) for name, result in results.items()]
        figure(f"right effect, of {len(CASES)} cases", print_confusion("labd's rules", named), "%", at_least=95)
        templates = [
            (CATEGORIES[CASES[name][0]], min(result["distances"], key=result["distances"].get))
            for name, result in results.items()
            if CASES[name][0] != "unknown"
        ]
        figure("right category by the paper's templates", print_confusion("The paper's templates", templates), "%")
        figure("slowest classification", slowest_s, "s", 2)
        for key, tolerance in TOLERANCE_PERCENT.items():
            errors = {
                name: 100 * abs(results[name]["settings"].get(key, 0) / wanted[key] - 1)
                for name, (_, _, wanted) in CASES.items()
                if key in wanted
            }
            worst = max(errors, key=errors.get)
            figure(f"{key}: worst of {len(errors)} ({worst})", errors[worst], "%", tolerance)
        for name, (family, target) in MODELLED.items():
            figure(f"{name}: {family} ESR", finished(lab, Fit(capture=name, model=family))["esr"], "", target)
        figure("neural-compressor: test ESR", fit_and_test(lab, "neural-compressor", model="compressor")[1], "", 0.01)
