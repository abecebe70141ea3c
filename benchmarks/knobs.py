"""Models with knobs, scored at positions that were never measured."""

import soundfile

from benchmarks.circuits import RATE, capture_of, circuit_lab, circuit_output, finished, real_guitar, render
from benchmarks.figures import figure
from labctl import Join, Measure
from labd.dsp.metrics import esr
from labd.protocol.replies import describe_knobs
from labd.rig.virtual.interface import simulate
from tests.support.lab import Lab

CIRCUIT = "tube-screamer-stage"


def run(folder):
    guitar = real_guitar(seconds_each=2)
    with circuit_lab(CIRCUIT) as lab:
        lab.start()
        captures = [capture_of(lab, CIRCUIT, drive=drive) for drive in (0.0, 0.25, 0.5, 0.75, 1.0)]
        joined = finished(lab, Join(source=captures[0], across=["drive"]))
        figure("Tube Screamer, five drive positions: fit", joined["fit_s"], "s")
        for drive in (0.1, 0.37, 0.62, 0.9):
            rendered = render(lab, joined["model"], guitar, knobs={"drive": drive})
            figure(
                f"drive={drive}: ESR on real guitar",
                esr(circuit_output(CIRCUIT, guitar, drive=drive), rendered),
                "",
                0.002,
            )
    with Lab(folder) as lab:
        grid = {"drive": [0, 0.3, 0.65, 1], "tone": [0, 0.35, 0.7, 1]}
        sweep = lab.start().client.sweep(Measure(device="overdrive"), grid)[0].sweep
        joined = finished(lab, Join(source=sweep, across=list(grid)))
        figure("virtual overdrive, 4 x 4 settings: fit", joined["fit_s"], "s")
        for knobs in ({"drive": 0.15, "tone": 0.2}, {"drive": 0.5, "tone": 0.85}, {"drive": 0.8, "tone": 0.5}):
            wanted = simulate("overdrive", soundfile.read(guitar)[0], RATE, knobs | {"level": 0.5})
            figure(
                f"{describe_knobs(knobs)}: ESR on real guitar",
                esr(wanted, render(lab, joined["model"], guitar, knobs=knobs)),
            )
