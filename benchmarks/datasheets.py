"""Datasheets and tests, against ngspice's own analyses, plugins with known settings, and a simulated sound card.

Needs Debian's lv2file and liblilv-dev, beside what the tests need.
"""

import json

import numpy as np

from benchmarks.common import finished
from benchmarks.figures import figure
from benchmarks.plugins import CASES, GX, SWH, lv2, with_noise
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
# Each plugin on the card, with its controls, and the one change of timing that makes a bad unit.
TIMED = {
    "tremolo": (f"{GX}gx_tremolo#_tremolo", {"freq": 4, "depth": 0.8, "dry_wet": 100, "mode": 1}, {"freq": 4.8}),
    "chorus": (f"{GX}gx_chorus_stereo#_chorus_stereo", {"level": 0.7, "depth": 0.1, "freq": 1.5}, {"freq": 1.2}),
    "echo": (f"{GX}gx_echo_stereo#_echo_stereo", {"timt_l": 420, "level_l": 50}, {"timt_l": 504}),
    "reverb": (f"{SWH}gverb", {"roomsize": 30, "revtime": 2, "damping": 0.1, "drylevel": -3}, {"revtime": 1.6}),
    "compressor": (f"{SWH}sc1", {"attack": 10, "release": 200, "threshold": -24, "ratio": 4}, {"release": 280}),
}
GOOD_TIMED_RUNS = 8


def circuits(lab):
    for name, (part, wrong) in CAPACITORS.items():
        netlist = SHARED / "circuits" / f"{name}.cir"
        assert part in netlist.read_text()
        (lab.inventory / f"{name}.cir").write_text(netlist.read_text().replace(part, wrong))
        lab.add_device(f"good-{name}", f'netlist = "{netlist}"')
        lab.add_device(f"bad-{name}", f'netlist = "{name}.cir"')
    # ngspice takes one core, so all are queued at once.
    measured = {name: lab.client.submit(Characterise(device=f"good-{name}")) for name in CAPACITORS}
    tests = {}
    for name, job in measured.items():
        assert lab.client.wait(job).state == "done"
        tests[name] = lab.client.submit(UnitTest(device=f"bad-{name}", golden=f"good-{name}"))
    for name in CAPACITORS:
        netlist = SHARED / "circuits" / f"{name}.cir"
        sheet = Sheet(lab, f"good-{name}")
        hz, gain_db = sheet.curve("Gain", "small signal")
        true_db, true_degrees = spice.ac(netlist, lab.folder, hz)
        figure("Gain against .ac", np.abs(gain_db - true_db).max(), "dB", 0.1, row=name)
        figure("Phase", degrees_apart(sheet.curve("Phase", "small signal")[1], true_degrees).max(), "°", 1, row=name)
        true_db = spice.four(netlist, lab.folder, 1.0)
        errors_db = np.abs(np.array(sheet.figures["harmonics_db"], float) - true_db)[true_db > -80]
        figure("Harmonics against .four", errors_db.max(), "dB", 0.3, row=name)
        verdict = lab.client.wait(tests[name]).result["verdict"]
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
    passed = passes(lab, golden, GOOD_RUNS)
    figure(f"Good runs that pass, of {GOOD_RUNS}, with hiss and hum", passed, at_least=GOOD_RUNS)
    figure("A test in real time", real_time_s(lab, golden), "s", 15)


def passes(lab, golden, runs):
    jobs = [lab.client.submit(UnitTest(device="pedal", golden=golden)) for _ in range(runs)]
    return sum(lab.client.wait(job).result.get("verdict") == "pass" for job in jobs)


def real_time_s(lab, golden):
    lab.set(real_time=1)
    job = lab.client.wait(lab.client.submit(UnitTest(device="pedal", golden=golden)))
    assert job.state == "done", job.error
    return (job.finished_at - job.submitted_at).total_seconds()


def timed_effects(lab):
    for name, (uri, controls, fault) in TIMED.items():
        lab.use_plugin(uri, controls)
        lab.set(noise_db=-90)
        golden = finished(lab, Characterise(device="pedal", brief=True))["datasheet"]
        passed = passes(lab, golden, GOOD_TIMED_RUNS)
        figure(f"Good runs that pass, of {GOOD_TIMED_RUNS}", passed, at_least=GOOD_TIMED_RUNS, row=name)
        lab.use_plugin(uri, controls | fault)
        verdict = finished(lab, UnitTest(device="pedal", golden=golden))["verdict"]
        figure("Fails with the wrong timing", verdict == "fail", at_least=1, row=name)
        lab.use_plugin(uri, controls)
        figure("A test in real time", real_time_s(lab, golden), "s", 15, row=name)


def run(folder):
    for name in ("software", "card"):
        (folder / name).mkdir()
    with CardLab(folder / "card", build_card(folder, with_lv2=True), 48000) as lab:
        through_the_card(lab)
        timed_effects(lab)
    with Lab(folder / "software") as lab:
        lab.configure("[compute]\nparallel_fits = 2")
        lab.start()
        plugins(lab)
        circuits(lab)
