"""Datasheets and tests, against ngspice's own analyses, plugins with known settings, and a simulated sound card."""

import json

import numpy as np

from benchmarks.common import finished
from benchmarks.figures import figure
from benchmarks.plugins import CASES, SWH, lv2, with_noise
from labctl import Calibration, Characterise, UnitTest
from tests.support import spice
from tests.support.card import LOOPBACK, CardLab, build_card
from tests.support.datasheets import Sheet, degrees_apart
from tests.support.lab import SHARED, Lab

CAPACITORS = {
    "diode-clipper": ("C1 out 0 10n", "C1 out 0 12n"),
    "tube-screamer-stage": ("C3 a bias 47n", "C3 a bias 37.6n"),
    "big-muff-stage": ("C2 collector base 560p", "C2 collector base 672p"),
}
# Each plugin with what it is set to, and the share by which a reading may be off.
PLUGINS = {
    "swh amp": (lv2(SWH + "amp", gain=-7), {"gain_db": (-7, 0.002)}),
    "swh parametric": (lv2(SWH + "singlePara", gain=-9, fc=700, bw=1), {"centres_hz": ([700], 0.01)}),
    "swh sc1": (CASES["swh-sc1"][1], {"ratio": (4, 0.15)}),
    "swh gverb": (CASES["swh-gverb"][1], {"rt60_s": (2, 0.15)}),
    "guitarix tremolo": (CASES["gx-tremolo"][1], {"lfo_rate_hz": (4, 0.02)}),
    "guitarix chorus": (CASES["gx-chorus"][1], {"lfo_rate_hz": (1.5, 0.02)}),
    "guitarix echo": (CASES["gx-echo"][1], {"delay_ms": (420, 0.02)}),
}
GOOD_RUNS = 100


def circuits(lab):
    for name, (part, wrong) in CAPACITORS.items():
        netlist = SHARED / "circuits" / f"{name}.cir"
        assert part in netlist.read_text()
        (lab.inventory / f"{name}.cir").write_text(netlist.read_text().replace(part, wrong))
        lab.add_device(f"good-{name}", f'netlist = "{netlist}"')
        lab.add_device(f"bad-{name}", f'netlist = "{name}.cir"')
        sheet = Sheet(lab, f"good-{name}")
        hz, gain_db = sheet.curve("Gain", "small signal")
        true_db, true_degrees = spice.ac(netlist, lab.folder, hz)
        figure("Gain against .ac", np.abs(gain_db - true_db).max(), "dB", 0.1, row=name)
        figure("Phase", degrees_apart(sheet.curve("Phase", "small signal")[1], true_degrees).max(), "°", 1, row=name)
        true_db = spice.four(netlist, lab.folder, 1.0)
        errors_db = np.abs(np.array(sheet.figures["harmonics_db"], float) - true_db)[true_db > -80]
        figure("Harmonics against .four", errors_db.max(), "dB", 0.3, row=name)
        verdict = finished(lab, UnitTest(device=f"bad-{name}", golden=f"good-{name}"))["verdict"]
        figure("Fails with a capacitor 20% off", verdict == "fail", at_least=1, row=name)


def plugins(lab):
    for name, (command, wanted) in PLUGINS.items():
        device = name.replace(" ", "-")
        lab.add_device(device, f"command = {json.dumps(with_noise(command))}")
        figures = Sheet(lab, device).figures
        for key, (value, share) in wanted.items():
            error = np.abs(np.divide(figures[key], value) - 1).max()
            figure(f"{name}: error of {key}", 100 * error, "%", 100 * share)


def card_pedal(rate):
    """The simulated card's overdrive as a program, with no interface around it."""
    bass, tone = (-np.expm1(-2 * np.pi * hz / rate) for hz in (300, 4000))
    return (
        "from scipy.signal import lfilter\n"
        f"y = 0.4 * lfilter([{tone}], [1, {tone - 1}], np.tanh(20 * (x - lfilter([{bass}], [1, {bass - 1}], x))))"
    )


def through_the_card(lab):
    lab.interface(f"{LOOPBACK}output_volts = 1\ninput_volts = 1\n")
    lab.add_device("pedal", "patch = { output = 1, input = 1 }\nsafe_input_volts = 0.5")
    lab.add_script("bare", card_pedal(lab.sample_rate), "safe_input_volts = 0.5")
    lab.set(noise_db=-120)
    lab.start()
    finished(lab, Calibration())
    card, bare = Sheet(lab, "pedal"), Sheet(lab, "bare")
    for title, unit, apart, most in (("Gain", "dB", lambda a, b: abs(a - b), 0.1), ("Phase", "°", degrees_apart, 1)):
        curves = (sheet.curve(title, "small signal")[1] for sheet in (card, bare))
        figure(f"Through the card: {title.lower()}", apart(*curves).max(), unit, most)
    true_db = np.array(bare.figures["harmonics_db"], float)
    errors_db = np.abs(np.array(card.figures["harmonics_db"], float) - true_db)[true_db > -80]
    figure("Through the card: harmonics", errors_db.max(), "dB", 0.3)

    lab.set(noise_db=-80, hum=0.0003)
    golden = finished(lab, Characterise(device="pedal", brief=True))["datasheet"]
    jobs = [lab.client.submit(UnitTest(device="pedal", golden=golden)) for _ in range(GOOD_RUNS)]
    passed = sum(lab.client.wait(job).result.get("verdict") == "pass" for job in jobs)
    figure(f"Good runs that pass, of {GOOD_RUNS}, with hiss and hum", passed, at_least=GOOD_RUNS)

    lab.set(real_time=1)
    job = lab.client.wait(lab.client.submit(UnitTest(device="pedal", golden=golden)))
    figure("A test in real time", (job.finished_at - job.submitted_at).total_seconds(), "s", 15)


def run(folder):
    for name in ("software", "card"):
        (folder / name).mkdir()
    with CardLab(folder / "card", build_card(folder), 48000) as lab:
        through_the_card(lab)
    with Lab(folder / "software") as lab:
        lab.start()
        plugins(lab)
        circuits(lab)
