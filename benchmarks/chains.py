"""A chain of two separate models against one model of both devices, and what a long impulse response costs."""

import numpy as np
import soundfile

from benchmarks.common import RATE, finished, real_guitar, render
from benchmarks.figures import figure
from benchmarks.hosts import percent_of_a_core
from benchmarks.nam_core import play_at_rate
from labctl import Chain, Export, ImportModel, Run
from labd import notebook
from labd.dsp.metrics import esr
from tests.support.lab import ROOT, SHARED, Lab, first_in_path
from tests.support.sessions import virtual

PEDAL, AMP = "overdrive", "tube-amp"
BOTH = f"from tests.support.sessions import virtual\ny = virtual({AMP!r}, rate)(virtual({PEDAL!r}, rate)(x))"


def run(folder):
    guitar = soundfile.read(real_guitar())[0]
    taps, rate = soundfile.read(SHARED / "data/irs/spring.wav")
    soundfile.write(folder / "spring.wav", taps[: 2 * rate], rate, subtype="PCM_24")
    notebook.chain(folder / "spring.wav").export(folder / "model.vst3")
    figure("2 s of impulse response: share of a core", percent_of_a_core(folder, guitar, RATE), "%", 3)
    wanted = virtual(AMP, RATE)(virtual(PEDAL, RATE)(guitar))
    with Lab(folder, first_in_path(ROOT)) as lab:
        for name in (PEDAL, AMP):
            lab.add_device(f"lone-{name}", f'virtual = "{name}"')
        lab.add_script("both", BOTH)
        lab.start()
        *stages, joint = (
            finished(lab, Run(device=name, model="cascade"))["model"]
            for name in (f"lone-{PEDAL}", f"lone-{AMP}", "both")
        )
        chain = finished(lab, Chain(stages=stages))["model"]
        separate, together = (
            min(esr(wanted, np.roll(played, shift)) for shift in range(-40, 41))
            for played in (render(lab, model, real_guitar()) for model in (chain, joint))
        )
        cabinet = ImportModel(
            device="cab", input=lab.client.upload(SHARED / "data/irs/celestion.wav"), input_name="cab.wav"
        )
        rig = finished(lab, Chain(stages=[chain, finished(lab, cabinet)["model"]]))["model"]
        job = lab.finish(Export(id=rig, format="nam"))
        lab.client.download(job.id, folder / "rig.nam")
        played = play_at_rate(folder / "rig.nam", guitar, RATE, job.result["figures"]["latency_samples"], 1)
        copy = esr(render(lab, rig, real_guitar()), played)
    figure("one model of both: ESR", together)
    figure("the chain of their own models: ESR", separate, "", 3 * together)
    figure("that chain and a cabinet as one .nam file: ESR against the chain", copy)
