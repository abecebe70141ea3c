"""False warnings on real recordings, and what an import makes of faults that are put into them."""

import csv

import numpy as np
import soundfile

from benchmarks.figures import figure
from tests.support.imports import imported, summary
from tests.support.lab import SHARED, Lab

DATA = SHARED / "data"
LATENCY = 700


def read(*paths):
    (dry, rate), (wet, _) = map(soundfile.read, paths)
    return dry, np.pad(wet, (LATENCY, 0)), rate


def pairs_in(folder):
    for dry in sorted((DATA / folder).glob("*/*input.flac")):
        yield dry, dry.with_name(dry.name.replace("input", "output"))


def knob_takes():
    folder = DATA / "knobs-jvm410"
    with (folder / "settings.csv").open() as table:
        return [(folder / row["input"], folder / row["output"]) for row in csv.DictReader(table)]


def sounding_moment(dry, rate, chance):
    """A sample in the middle three fifths, at which the guitar is louder than it is half of the time."""
    size = rate // 10
    levels = dry[: len(dry) // size * size].reshape(-1, size).std(axis=1)
    (loud,) = np.nonzero(levels > np.median(levels))
    return size * chance.choice(loud[(loud > len(levels) / 5) & (loud < 4 * len(levels) / 5)]) + size // 2


def with_faults(wet, at, rate, chance):
    """Each fault's name, its kind, the wet file, and the jump in samples."""
    later = np.arange(len(wet)) - LATENCY - at
    lost = int(chance.choice([32, 64, 128, 256, 441, 480, 1024]))
    yield "a lost buffer", "jump", np.delete(wet, slice(LATENCY + at, LATENCY + at + lost)), -lost
    yield "a dead end", "silent", wet * (later < 0), None
    yield "50 ms of zeros", "silent", wet * ((later < 0) | (later > rate / 20)), None
    for change_db in (-3, -1.5):
        yield f"a step of {change_db} dB", "level", wet * np.where(later < 0, 1, 10 ** (change_db / 20)), None


def run(folder):
    chance = np.random.default_rng(0)
    sets = {"pairs": list(pairs_in("pairs")), "knobs-jvm410": knob_takes(), "modulation": list(pairs_in("modulation"))}
    found = {}
    wrong = 0
    with Lab(folder) as lab:
        lab.start()

        def faults(dry, wet, rate):
            return summary(lab, imported(lab, dry, wet, rate=rate, subtype="FLOAT"))["faults"]

        for name, pairs in sets.items():
            false = sum(bool(faults(dry, wet, rate)) for dry, wet, rate in (read(*pair) for pair in pairs))
            figure(f"of {len(pairs)} recordings in {name}, those with a false fault", false, at_most=0)
        for pair in (pair for pair in sets["pairs"] if pair[0].name.startswith("train")):
            dry, clean, rate = read(*pair)
            at = sounding_moment(dry, rate, chance)
            for name, kind, wet, change in with_faults(clean, at, rate, chance):
                told = faults(dry, wet, rate)
                right = [
                    one
                    for one in told
                    if one["kind"] == kind and min(abs(one[edge] - at / rate) for edge in ("start_s", "stop_s")) < 0.5
                ]
                found.setdefault(name, []).append(bool(right))
                wrong += any(one["kind"] != kind or one.get("change_samples") != change for one in told)
                if not right or told != right or right[0].get("change_samples") != change:
                    print(f"{pair[0].parent.name}, {name} at {at / rate:.2f} s, {change}: {told}")
    for name, outcomes in found.items():
        figure(f"{name}: named with its time, of {len(outcomes)}", sum(outcomes))
    figure("imports that named a wrong kind of fault, or a wrong size of jump", wrong)
