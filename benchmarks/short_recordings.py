"""Whether the score of a short recording holds on other playing, in the cases where it is known to hold least."""

import subprocess

import soundfile
import soxr

from benchmarks.captures import command, response_to_guitar
from benchmarks.common import RATE, finished, real_guitar
from benchmarks.figures import figure
from benchmarks.recordings import imported, read_pair, report_honesty
from labctl import Evaluate, Fit
from tests.support import imports
from tests.support.lab import Lab

PAIR_S, CAPTURE_S = 5, 8
PAIRS = ("spice-big-muff-stage", "spice-tube-screamer-stage")
CAPTURES = ("princeton.json", "matchless.json")
SHORTER_THAN_THAT = ("la-2a", "cl-1b")
COMPRESSOR_ESR = 0.01


def import_arrays(lab, device, dry, wet, rate):
    job = imports.imported(lab, dry, wet, rate=rate, subtype="FLOAT", device=device)
    assert job.state == "done", job.error
    return job.result["capture"]


def cases(lab):
    """Yields each row's name, the capture to fit, the capture to test on, and the factor that the score may be off."""
    for pair in PAIRS:
        dry, wet, rate = read_pair(pair, "train")
        opening = import_arrays(lab, pair, dry[: PAIR_S * rate], wet[: PAIR_S * rate], rate)
        yield f"{pair}, {PAIR_S} s", opening, imported(lab, pair, "test"), 3
    dry, _, rate = read_pair("neural-rat", "train")
    dry = soxr.resample(dry[-CAPTURE_S * rate :], rate, RATE)
    dry_path, wet_path = lab.folder / "dry.wav", lab.folder / "wet.wav"
    soundfile.write(dry_path, dry, RATE, subtype="FLOAT")
    for file in CAPTURES:
        device = f"capture-{file.split('.')[0]}"
        subprocess.run(command(file, dry_path, wet_path), check=True)
        train = import_arrays(lab, device, dry, soundfile.read(wet_path)[0], RATE)
        test = import_arrays(lab, device, soundfile.read(real_guitar())[0], response_to_guitar(file), RATE)
        yield f"{device}, {CAPTURE_S} s", train, test, 3
    for pair in SHORTER_THAN_THAT:
        yield f"{pair}, 2.8 s", *(imported(lab, pair, part, "dynamics") for part in ("train", "test")), None


def run(folder):
    with Lab(folder) as lab:
        lab.configure("[compute]\nparallel_fits = 2")
        lab.start()
        prepared = list(cases(lab))
        jobs = [lab.client.submit(Fit(capture=train)) for _, train, _, _ in prepared]
        for (row, _, test, most_factor), job in zip(prepared, lab.client.wait_all(jobs), strict=True):
            assert job.state == "done", job.error
            real = finished(lab, Evaluate(model=job.result["model"], capture=test))["esr"]
            figure("Test ESR", real, "", None if most_factor else COMPRESSOR_ESR, row=row)
            figure("Held back", job.result["held_back_esr"], row=row)
            report_honesty(job.result, real, most_factor, row)
            figure("Top of the range", job.result["esr_range"][1], row=row)
