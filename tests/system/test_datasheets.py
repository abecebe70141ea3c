"""Datasheets, comparisons and tests of units, against devices whose figures are known."""

import csv
import io
import re
import zipfile

import numpy as np
import pytest
import soundfile
from scipy import signal

from labctl import Calibration, Characterise, Datasheet, LabError, Measure, UnitTest
from labd.dsp.stimuli.guitar import play
from labd.inventory.virtual_devices import VIRTUAL_KNOBS
from labd.store.captures import Capture
from labd.store.hdf5 import read_artifact
from tests.support.card import LOOPBACK
from tests.support.datasheets import Sheet, degrees_apart
from tests.support.lab import QUICK_RATE

# The bilinear first-order low-pass, without SciPy, which would take a second to load for each take.
LOW_PASS = (
    "n = 2 << len(x).bit_length()\n"
    "s = 1j * np.tan(np.pi * np.fft.rfftfreq(n)) / np.tan(np.pi * {hz} / rate)\n"
    "y = {gain} * np.fft.irfft(np.fft.rfft(x - 0.1 * x**3, n) / (1 + s))[: len(x)]"
)


def measurements(lab, device):
    return len(lab.client.artifacts(device, "datasheet", None))


def test_a_polynomial_and_a_filter(shared_lab):
    oversampled = "n = 1 << len(x).bit_length()\nu = 4 * np.fft.irfft(np.fft.rfft(x, n), 4 * n)\n"
    shaped = "np.fft.rfft(u + 0.02 * u**2 - 0.1 * u**3)[: n // 2 + 1]"
    shared_lab.add_script("cubic", f"{oversampled}y = -0.5 * np.fft.irfft({shaped})[: len(x)]")
    sheet = Sheet(shared_lab, "cubic")
    figures = sheet.figures
    fundamental, second, third = 1 - 0.075, 0.01, 0.025
    assert figures["gain_db"] == pytest.approx(6.02, abs=0.01)
    assert figures["harmonics_db"][:2] == pytest.approx(
        20 * np.log10([second / fundamental, third / fundamental]), abs=0.02
    )
    thd = np.hypot(second, third) / np.linalg.norm([fundamental, second, third])
    assert (figures["thd_percent"], figures["thd_n_percent"]) == pytest.approx([100 * thd] * 2, rel=0.002)
    # 0.01·a and 0.025·a² make 1% together at 0.565 V.
    assert figures["clipping_dbu"] == pytest.approx(20 * np.log10(0.565 / 2**0.5 / 0.7746), abs=0.15)
    assert figures["most_output_dbu"] == pytest.approx(20 * np.log10(2 * fundamental / 2**0.5 / 0.7746), abs=0.02)
    carrier = 1 - 0.1 * (0.75 * 0.2**2 + 1.5 * 0.8**2)
    assert figures["smpte_percent"] == pytest.approx(100 * np.hypot(2 * 0.02 * 0.8, 0.15 * 0.8**2) / carrier, rel=0.01)
    pair = 1 - 0.1 * 2.25 * 0.25
    assert figures["ccif_percent"] == pytest.approx(100 * np.hypot(0.005, 2 * 0.075 * 0.125) / pair, rel=0.01)
    assert (figures["polarity"], figures["corners_hz"], figures["hum_hz"]) == ("inverted", [], None)
    x, y = sheet.curve("Transfer curve", "rising")
    assert y == pytest.approx(-2 * (x + 0.02 * (x**2 - 0.5) - 0.1 * x**3), abs=0.002)

    shared_lab.add_script("dull", LOW_PASS.format(gain=1, hz=1500))
    sheet = Sheet(shared_lab, "dull")
    hz, gain_db = sheet.curve("Gain", "small signal")
    known = np.isfinite(gain_db)
    true = signal.freqz(*signal.butter(1, 1500, fs=QUICK_RATE), hz[known], fs=QUICK_RATE)[1]
    assert hz[known][[0, -1]] == pytest.approx([20, 7100], rel=0.03)
    assert gain_db[known] == pytest.approx(20 * np.log10(np.abs(true)), abs=0.03)
    assert degrees_apart(sheet.curve("Phase", "small signal")[1][known], np.degrees(np.angle(true))).max() < 0.2
    assert sheet.figures["corners_hz"] == pytest.approx([1500], rel=0.005)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_noise_hum_and_latency(shared_lab, mains_hz):
    hum = f"1e-3 * 2**0.5 * np.sin(2 * np.pi * {mains_hz} * np.arange(len(x)) / rate)"
    code = f"y = np.roll(x, 32) + 1e-4 * np.random.default_rng(len(x)).standard_normal(len(x)) + {hum}"
    shared_lab.add_script(f"hums{mains_hz}", code)
    figures = Sheet(shared_lab, f"hums{mains_hz}").figures
    assert (figures["hum_hz"], figures["latency_ms"]) == (mains_hz, 2)
    assert (figures["hum_dbu"], figures["noise_dbu"]) == pytest.approx([-57.78, -57.74], abs=0.1)
    # IEC 61672 gives -30.2 dB at 50 Hz and -27.0 dB at 60, and white noise up to 8 kHz gains 0.3 dB.
    weighted = np.hypot(1e-3 * 10 ** ({50: -30.2, 60: -27.0}[mains_hz] / 20), 1e-4 * 1.035)
    assert figures["noise_a_dbu"] == pytest.approx(20 * np.log10(weighted / 0.7746), abs=0.3)


def test_knobs_are_measured_once_and_again_when_the_device_changes(lab):
    text = "[knobs.volume]\n[knobs.voice]\npositions = ['dark', 'bright']"
    code = "volume, voice = sys.argv[3:]\n" + LOW_PASS.format(
        gain="float(volume) ** 3", hz="(800, 3000)[voice == 'bright']"
    )
    lab.add_script("amp", code)
    command = (lab.inventory / "devices/amp.toml").read_text()
    lab.add_device("amp", command.replace('"{output}"', '"{output}", "{volume}", "{voice}"') + text)
    sheet = Sheet(lab, "amp")
    assert (measurements(lab, "amp"), sheet.figures["tapers"]) == (6, {"volume": "logarithmic"})
    assert sheet.facts["0"] == "silent" and "corners at 3 kHz" in sheet.facts["bright"]
    assert sheet.curve("volume: taper", "gain at 1 kHz")[1] == pytest.approx(100 * np.linspace(0, 1, 5) ** 3, abs=0.2)

    again = lab.json("datasheet", "amp", "--out", "amp.zip")["result"]
    assert measurements(lab, "amp") == 6 and any("--fresh" in text for text in again["warnings"])
    with zipfile.ZipFile(lab.folder / "amp.zip") as archive:
        rows = list(csv.reader(io.StringIO(archive.read("csv/voice_small-signal_gain.csv").decode("utf-8-sig"))))
        rew = np.loadtxt(archive.open("rew/voice_dark_small_signal.txt"), comments="*")
        assert len([name for name in archive.namelist() if name.endswith(".csv")]) == len(sheet.plots)
        assert archive.read("labd-datasheet.html").count(b"<img") == len(sheet.plots)
    assert rows[0] == ["Hz", "bright (dB)", "dark (dB)"] and float(rows[1][2]) == pytest.approx(-18.06, abs=0.02)
    assert np.interp(800, rew[:, 0], rew[:, 2]) == pytest.approx(-45, abs=0.3)
    lab.ctl("datasheet", sheet.job.id, "--no-turn", "--out", "amp.zip")
    assert Sheet(lab, sheet.job.id).figures == sheet.figures

    script = lab.inventory / "amp.py"
    script.write_text(script.read_text().replace("800", "640"))
    compared = Sheet(lab, "amp", across=[], against=sheet.job.id).figures
    assert measurements(lab, "amp") == 7 and compared["corners_hz"] == pytest.approx([640], rel=0.01)
    assert compared["comparison"]["is_audible"] and "lower" in " ".join(compared["comparison"]["words"])
    same = Sheet(lab, "amp", across=[], fresh=True, against="amp").figures["comparison"]
    assert measurements(lab, "amp") == 8 and not same["is_beyond_repeatability"]


def test_a_stored_sweep_is_not_measured_again(lab):
    lab.add_device("cable", 'virtual = "cable"')
    jobs = [lab.client.wait(job) for job in lab.client.sweep(Measure(device="cable"), {"gain_db": [-12, -6, 0]})]
    sheet = Sheet(lab, jobs[0].sweep)
    assert sheet.figures["gain_db"] == pytest.approx(-6, abs=0.02) and "gain_db: taper" in sheet.plots
    assert "at the interface's floor" in sheet.facts["Noise"] and "Intermodulation" not in sheet.plots
    assert Sheet(lab, jobs[0].result["capture"]).figures["gain_db"] == pytest.approx(-12, abs=0.02)
    assert measurements(lab, "cable") == 0


def test_an_imported_stimulus_has_a_datasheet(shared_lab):
    lab = shared_lab
    lab.ctl("stimulus", "--rate", QUICK_RATE, "--out", "stimulus.wav")
    dry = soundfile.read(lab.folder / "stimulus.wav")[0]
    soundfile.write(lab.folder / "reamped.wav", np.tanh(2 * dry) / 4, QUICK_RATE, subtype="FLOAT")
    lab.ctl("import", "reamped", "--input", "stimulus.wav", "--output", "reamped.wav")
    sheet = Sheet(lab, "reamped")
    assert sheet.figures["gain_db"] == pytest.approx(-6.02, abs=0.02)
    assert any("include the interface's own" in text for text in sheet.job.result["warnings"])


def test_the_closest_setting_to_another_unit(shared_lab):
    other = shared_lab.finish(Characterise(device="overdrive", knobs={"tone": 0.8, "level": 0.35})).result["datasheet"]
    found = Sheet(shared_lab, "overdrive", across=["tone", "level"], against=other).figures["comparison"]
    assert found["closest_knobs"] == pytest.approx({"drive": 0.5, "tone": 0.8, "level": 0.35}, abs=0.03)
    slight = Sheet(shared_lab, "overdrive", across=[], against_knobs={"level": 0.52}).figures["comparison"]
    assert slight["is_beyond_repeatability"] and not slight["is_audible"]
    assert slight["changes"]["gain_change_db"] == pytest.approx(20 * np.log10(0.5 / 0.52), abs=0.02)


@pytest.mark.parametrize(
    ("device", "wanted"),
    [
        ("tremolo", {"lfo_rate_hz": 5, "depth": 0.6}),
        ("delay", {"delay_ms": 320, "feedback": 0.35}),
        ("reverb", {"rt60_s": 1.4}),
        ("compressor", {"ratio": 4}),
    ],
)
def test_an_effect_reads_back_its_settings_and_passes_its_own_test(shared_lab, device, wanted):
    figures = Sheet(shared_lab, device, across=[]).figures
    assert {key: figures[key] for key in wanted} == pytest.approx(wanted, rel=0.1)
    assert figures.get("lfo_shape") == ("sine" if device == "tremolo" else None)
    if device in ("delay", "reverb"):
        assert figures["decay_s"]["500"] == pytest.approx(1.4 if device == "reverb" else 0.32 * 60 / 9.12, rel=0.15)
    result = shared_lab.finish(UnitTest(device=device, golden=device)).result
    assert result["verdict"] == "pass", result["warnings"]


@pytest.mark.parametrize("effect", ["chorus", "phaser", "tremolo"])
def test_a_modulation_is_judged_by_its_mean_response(shared_lab, effect):
    golden = shared_lab.finish(Characterise(device=effect, brief=True)).result["datasheet"]
    for _ in range(3):
        result = shared_lab.finish(UnitTest(device=effect, golden=golden)).result
        assert result["verdict"] == "pass", result["warnings"]
    if effect == "tremolo":
        # Its gain swings as 0.7 + 0.3·sin.
        assert Sheet(shared_lab, golden).figures["gain_db"] == pytest.approx(10 * np.log10(0.49 + 0.045), abs=0.5)


@pytest.mark.parametrize(
    ("effect", "knob", "value", "key", "percent"),
    [
        ("tremolo", "rate_hz", 6, "lfo_rate", 20),
        ("chorus", "rate_hz", 0.72, "lfo_rate", -20),
        ("vibrato", "depth", 0, "lfo_depth", -100),
        ("delay", "time_ms", 352, "delay", 10),
        ("reverb", "rt60_s", 1.68, "tail", 20),
        ("compressor", "release_ms", 210, "release", 40),
    ],
)
def test_a_unit_with_the_wrong_timing_fails(shared_lab, effect, knob, value, key, percent):
    golden = shared_lab.finish(Characterise(device=effect, brief=True)).result["datasheet"]
    setting = {name: own.default for name, own in VIRTUAL_KNOBS[effect].items()} | {knob: value}
    code = f"from labd.rig.virtual.interface import simulate\ny = simulate({effect!r}, x, rate, {setting})"
    shared_lab.add_script(f"odd-{effect}", code)
    result = shared_lab.finish(UnitTest(device=f"odd-{effect}", golden=golden)).result
    assert result["verdict"] == "fail" and "the tolerance is 5%" in " ".join(result["warnings"])
    assert result["figures"][f"{key}_change_percent"] == pytest.approx(percent, rel=0.25)
    take = Capture.from_tree(read_artifact(shared_lab.state / shared_lab.client.show(result["test"]).path)[1])
    assert len(take.takes["test"].played) < 12.5 * QUICK_RATE


def test_a_failed_calibration_casts_doubt_on_the_golden_unit(card_lab):
    card_lab.finish(Calibration())
    golden = card_lab.finish(Characterise(device="pedal", brief=True)).result["datasheet"]
    card_lab.set(loopback_gain=0.25)
    assert card_lab.finish(Calibration()).result["verdict"] == "fail"
    assert "No good measurement" in card_lab.ctl("test", "pedal", "--golden", golden, code=1).stderr
    card_lab.client.clear_suspect(["pedal"], "The cable was pulled afterwards.")
    assert card_lab.client.submit(UnitTest(device="pedal", golden=golden)).result["golden"] == golden


def test_the_interface_is_taken_out(card_lab):
    card_lab.interface(f"{LOOPBACK}output_volts = 1\ninput_volts = 1\nbuffer_samples = 2048\n")
    # In bypass it halves the signal. The card itself loses 1.7 dB at the top of the band.
    card_lab.set(fault_from_s=0, fault_until_s=1e9, fault_bypass=1)
    card_lab.finish(Calibration())
    sheet = Sheet(card_lab, "pedal")
    assert np.nanmax(np.abs(sheet.curve("Gain", "small signal")[1] + 6.02)) < 0.1
    assert np.nanmax(np.abs(sheet.curve("Phase", "small signal")[1])) < 1
    assert "interface's floor" in sheet.facts["THD+N"] and "interface's floor" in sheet.facts["Noise"]


def test_a_batch(lab):
    noise = "\ny += 1e-4 * np.random.default_rng().standard_normal(len(y))"
    lab.add_script("good", LOW_PASS.format(gain=1, hz=1500) + noise)
    units = {"A 1": (1, 1520), "A2": (1, 1250), "=A3": (0, 1500)}
    printed = {}
    for serial, (gain, hz) in units.items():
        lab.add_script("unit", LOW_PASS.format(gain=gain, hz=hz) + noise)
        printed[serial] = lab.ctl(
            "test", "unit", "--golden", "good", "--serial", serial, code=int(serial != "A 1")
        ).stdout
    assert printed["A 1"].startswith("PASS A 1") and "no signal" in printed["=A3"]
    assert re.search(r"FAIL A2.*dB (lower|higher).*the tolerance is 0\.[56] dB", printed["A2"], re.DOTALL)
    lab.add_script("late", LOW_PASS.format(gain=1, hz=1500) + "\ny = np.roll(y, 160)")
    assert "latency is 10" in lab.ctl("test", "late", "--golden", "good", code=1).stdout
    assert measurements(lab, "good") == 1 and len(lab.client.artifacts(tags=["A2"])) == 1
    assert "1 of 3 units pass" in lab.ctl("batch", "unit", "--out", "batch.csv").stdout
    assert " =A3," in (lab.folder / "batch.csv").read_text()

    lab.add_script("unit", LOW_PASS.format(gain=1, hz=1250) + noise, "[tolerances]\nresponse_db = 2\ngain_db = 2")
    lab.ctl("test", "unit", "--golden", "good", "--serial", "A2")
    assert lab.json("batch", "unit", "--out", "batch.csv")["failed"] == ["=A3"]


def test_a_bad_unit_in_the_same_place_does_not_become_the_golden_one(lab):
    def connect(gain):
        # As with hardware, nothing that labd can see has changed.
        (lab.folder / "gain").write_text(str(gain))

    lab.add_script("slot", f"y = x * float(open({str(lab.folder / 'gain')!r}).read())")
    connect(1)
    assert Sheet(lab, "slot").figures["gain_db"] == pytest.approx(0, abs=0.01)
    connect(0.5)
    assert lab.finish(UnitTest(device="slot", golden="slot")).result["verdict"] == "fail"
    assert Sheet(lab, "slot").figures["gain_db"] == pytest.approx(-6.02, abs=0.01)
    failed = lab.finish(UnitTest(device="slot", golden="slot")).result
    assert failed["verdict"] == "fail" and Sheet(lab, failed["test"]).figures["thd_n_percent"] < 0.001
    lab.client.delete([failed["golden"]])
    for golden, cause in (("slot", "golden measurement is gone"), (failed["test"], "a test that failed")):
        with pytest.raises(LabError, match=cause):
            lab.client.submit(UnitTest(device="slot", golden=golden))


def test_refusals(shared_lab):
    lab = shared_lab
    dry = 0.5 * play(3, QUICK_RATE, seed=1)
    for name, samples in (("dry", dry), ("wet", np.tanh(3 * dry) / 2)):
        soundfile.write(lab.folder / f"{name}.wav", samples, QUICK_RATE)
    lab.ctl("import", "played", "--input", "dry.wav", "--output", "wet.wav")
    for request, cause in (
        (Datasheet(source="played"), "takes test signals"),
        (Datasheet(source="eq", across=["mud"]), "no knob 'mud'"),
        (Datasheet(source="eq", against="eq"), "Both sides"),
        (UnitTest(device="eq", golden="eq", knobs={"mid_db": 1}), "No good measurement"),
    ):
        with pytest.raises(LabError, match=cause):
            lab.client.submit(request)
    lab.add_script("dead", "y = 0 * x")
    assert "no signal" in lab.finish(Datasheet(source="dead")).error
    assert ".html" in lab.ctl("datasheet", "eq", "--out", "eq.pdf", code=1).stderr


def test_a_delay_within_its_tolerance_passes_whatever_its_echoes_land_on(shared_lab):
    golden = shared_lab.finish(Characterise(device="delay", brief=True)).result["datasheet"]
    setting = {name: own.default for name, own in VIRTUAL_KNOBS["delay"].items()}
    for number, share in enumerate((0.97, 1.03)):
        own = setting | {"time_ms": share * setting["time_ms"]}
        code = f"from labd.rig.virtual.interface import simulate\ny = simulate('delay', x, rate, {own})"
        shared_lab.add_script(f"near-{number}", code)
        result = shared_lab.finish(UnitTest(device=f"near-{number}", golden=golden)).result
        assert result["verdict"] == "pass", result["warnings"]


@pytest.mark.parametrize(("effect", "key"), [("delay", "echo_level"), ("reverb", "tail_level")])
def test_a_quiet_wet_path_fails_and_its_datasheet_says_why(shared_lab, effect, key):
    golden = shared_lab.finish(Characterise(device=effect, brief=True)).result["datasheet"]
    setting = {name: own.default for name, own in VIRTUAL_KNOBS[effect].items()}
    code = "from labd.rig.virtual.interface import simulate\n"
    code += f"wet, dry = (simulate({effect!r}, x, rate, {setting} | mix) for mix in ({{}}, {{'mix': 0}}))\n"
    shared_lab.add_script(f"faint-{effect}", code + "y = 0.7 * wet + 0.3 * dry")
    result = shared_lab.finish(UnitTest(device=f"faint-{effect}", golden=golden)).result
    assert result["verdict"] == "fail" and result["figures"][f"{key}_change_db"] < -2.5
    compared = shared_lab.finish(Datasheet(source=result["test"], against=golden)).result["figures"]["comparison"]
    assert compared["is_audible"] and "'s level is" in " ".join(compared["words"])


def test_a_test_against_another_device_does_not_set_the_golden_unit(shared_lab):
    for name in ("one", "another"):
        shared_lab.add_script(name, "y = x" if name == "one" else "y = x / 2")
    own, other = (shared_lab.finish(Characterise(device=name, brief=True)).result for name in ("one", "another"))
    assert shared_lab.finish(UnitTest(device="one", golden="another")).result["golden"] == other["datasheet"]
    assert shared_lab.finish(UnitTest(device="one", golden="one")).result["golden"] == own["datasheet"]
    assert "--no-turn --knob drive=0.123" in (
        shared_lab.ctl("test", "overdrive", "--golden", "overdrive", "--knob", "drive=0.123", code=1).stderr
    )


def test_a_compressors_gain_is_that_under_its_threshold(shared_lab):
    knobs = {"threshold_db": -45}
    recording = shared_lab.finish(Characterise(device="compressor", knobs=knobs, brief=True)).result["datasheet"]
    assert Sheet(shared_lab, recording).figures["gain_db"] == pytest.approx(6.02, abs=0.2)
