"""neural-amp-modeler's own trainer beside ours, for the same time on the same cores. Set NAM_PYTHON as for `nam`."""

import os
import subprocess
from pathlib import Path

import soundfile

from benchmarks.figures import figure
from benchmarks.nam_core import play
from benchmarks.neural import HARDEST
from benchmarks.pairs import fit_and_test, read_pair
from labd.dsp.metrics import esr
from tests.support.lab import Lab

PEER = Path(__file__).with_name("nam_trainer_peer.py")
SECONDS = 180


def peer_esr(folder, pair):
    """It trains at the pair's own rate, and so is played at that."""
    folder.mkdir()
    *signals, rate = read_pair(pair, "train")
    for name, samples in zip(("input", "output"), signals, strict=True):
        soundfile.write(folder / f"{name}.wav", samples, rate, subtype="PCM_24")
    subprocess.run([os.environ["NAM_PYTHON"], "-I", PEER, folder, str(SECONDS)], check=True)
    dry, wet, _ = read_pair(pair, "test")
    return esr(wet, play(folder / "model.nam", dry, 1))


def run(folder):
    if "NAM_PYTHON" not in os.environ:
        print("skipped: NAM_PYTHON is not set")
        return
    with Lab(folder) as lab:
        lab.start()
        for pair in HARDEST:
            theirs = peer_esr(folder / pair, pair)
            _, ours = fit_and_test(lab, pair, model="neural", budget_s=SECONDS)
            figure("neural-amp-modeler", theirs, row=pair)
            figure("labd", ours, row=pair)
            figure("Ratio", theirs / ours, row=pair)
