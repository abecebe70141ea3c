import h5py
import numpy as np
import pytest
import soundfile
import soxr

from labd.dsp.metrics import esr
from labd.dsp.signals import advance, marked
from labd.dsp.stimuli.first_guitar import perform
from labd.dsp.stimuli.programme import whole_session
from labd.rig.virtual.interface import simulate
from tests.support import needs
from tests.support.lab import QUICK_RATE

RATE = QUICK_RATE
DRY = 0.6 * perform(8, RATE, 1)


def import_pair(lab, name, dry, wet, *options, suffix="wav", rate=RATE, code=0):
    for side, samples in (("dry", dry), ("wet", wet)):
        soundfile.write(lab.folder / f"{side}.{suffix}", samples, rate, subtype="PCM_24")
    return lab.json("import", name, "--input", f"dry.{suffix}", "--output", f"wet.{suffix}", *options, code=code)


@pytest.fixture(scope="module")
def model(shared_lab):
    import_pair(shared_lab, "pad", DRY, advance(-0.5 * DRY, -4321, len(DRY) + 9000))
    return shared_lab.json("fit", "pad", "--model", "linear", "--iterations", 25)["result"]


@pytest.mark.parametrize(("suffix", "delay"), [("wav", 4321), ("flac", -2500), ("aiff", 0)])
def test_import_aligns(shared_lab, suffix, delay):
    wet = advance(np.tanh(8 * DRY) / 2, -delay, len(DRY))
    assert import_pair(shared_lab, "fuzz", DRY, wet, suffix=suffix)["result"]["delay_samples"] == delay


def test_the_score_comes_from_the_part_held_back(shared_lab, model):
    assert model["esr"] < 1e-8
    # Up to 30 s, what is held back also depends on whether the output seems to have an LFO.
    dry = 0.6 * perform(31, RATE, 1)
    capture = import_pair(shared_lab, "turncoat", dry, dry / 2)["result"]["capture"]
    with h5py.File(shared_lab.client.show(capture).path) as file:
        is_held_back = marked(file["takes/playing/held_back"], len(dry))
    # A slight change, which the import does not take for a fault.
    import_pair(shared_lab, "turncoat", dry, dry * np.where(is_held_back, 0.51, 0.5))
    result = shared_lab.json("fit", "turncoat", "--model", "linear", "--iterations", 25)["result"]
    assert result["held_back_esr"] == pytest.approx((0.01 / 0.51) ** 2, rel=0.02)


def test_evaluating_on_another_performance(shared_lab, model):
    other = 0.6 * perform(3, RATE, 2)
    capture = import_pair(shared_lab, "other", other, -other)["result"]["capture"]
    result = shared_lab.json("evaluate", model["model"], "--capture", capture)["result"]
    assert result["esr"] == pytest.approx(0.25, abs=1e-3)
    assert "another device" in result["warnings"][0]


def test_audio_that_the_fit_saw_gets_no_score(shared_lab):
    import_pair(shared_lab, "whole", DRY, -0.5 * DRY, "--holdout", 0)
    model = shared_lab.json("fit", "whole", "--model", "linear", "--iterations", 25)["result"]
    seen = DRY[1000 : 5 * RATE]
    capture = import_pair(shared_lab, "again", seen, -0.5 * seen)["result"]["capture"]
    refusal = shared_lab.json("evaluate", model["model"], "--capture", capture, code=1)["error"]
    assert "no audio that the fit did not see" in refusal


def test_another_take_of_the_same_playing_is_scored_only_where_the_fit_did_not_see_it(shared_lab):
    dry = DRY[: 3 * RATE]
    first = shared_lab.json("show", import_pair(shared_lab, "twice", dry, dry / 2)["result"]["capture"])
    model = shared_lab.json("fit", "twice", "--model", "linear", "--iterations", 25)["result"]["model"]
    capture = import_pair(shared_lab, "twice", dry, dry / 2)["result"]["capture"]
    evaluation = shared_lab.json("evaluate", model, "--capture", capture)["result"]["evaluation"]
    assert shared_lab.client.show(evaluation).summary["scored_s"] < 2 * first["summary"]["held_back_s"]


@pytest.mark.parametrize("rate", [RATE, 48000])
def test_render(shared_lab, model, rate):
    loud = 3 * soxr.resample(perform(2, RATE // 2, 3), RATE // 2, rate)[:-7]
    soundfile.write(shared_lab.folder / "in.wav", loud, rate, subtype="FLOAT")
    shared_lab.ctl("render", model["model"], "in.wav", "out.wav")
    output, output_rate = soundfile.read(shared_lab.folder / "out.wav")
    assert (len(output), output_rate) == (len(loud), rate)
    assert soundfile.info(shared_lab.folder / "out.wav").subtype == "FLOAT"
    assert esr(-0.5 * loud, output) < 1e-5


def test_bad_files_are_named(shared_lab):
    assert "wet.wav is silent" in import_pair(shared_lab, "bad", DRY, 0 * DRY, code=1)["error"]
    # At the lower rate the guitar fills the band, which a trial at half the speed then leaves half empty.
    for rate in (44100, RATE):
        one, other = 0.6 * perform(8, rate, 1), 0.5 * perform(8, rate, 4)
        assert "unrelated" in import_pair(shared_lab, "bad", one, other, rate=rate, code=1)["error"]
    (shared_lab.folder / "notes.txt").write_text("not audio")
    for name, cause in (("notes.txt", "notes.txt is damaged, not audio"), ("gone.wav", "gone.wav: No such file")):
        assert cause in shared_lab.json("import", "bad", "--input", name, "--output", "wet.wav", code=1)["error"]


def test_no_shared_pair_gets_a_warning_of_a_fault(shared_lab):
    inputs = sorted(needs.shared("data/pairs").glob("*/*-input.flac"))
    assert len(inputs) > 20
    for dry in inputs:
        wet = dry.with_name(dry.name.replace("-input", "-output"))
        assert shared_lab.json("import", "shared", "--input", dry, "--output", wet)["result"]["warnings"] == [], dry


def test_a_real_amplifier(shared_lab):
    folder = needs.shared("data/pairs/hardware-jvm410")
    captures = {}
    for part in ("train", "test"):
        (dry, rate), (wet, _) = (soundfile.read(folder / f"{part}-{side}.flac") for side in ("input", "output"))
        job = import_pair(shared_lab, folder.name, *(soxr.resample(side, rate, RATE) for side in (dry, wet)))
        captures[part] = job["result"]["capture"]
    scores = {}
    for family, iterations in (("linear", 10), ("wiener", 15), ("cascade", 60)):
        fit = shared_lab.json("fit", captures["train"], "--model", family, "--iterations", iterations)
        assert fit["result"]["effect"] == "distortion"
        scores[family] = shared_lab.json("evaluate", folder.name, "--capture", captures["test"])["result"]["esr"]
    assert scores["wiener"] < scores["linear"] < 1
    assert scores["cascade"] < min(0.05, scores["wiener"] / 2)


def test_a_model_with_a_knob(shared_lab):
    import_pair(shared_lab, "dial", DRY[: 2 * RATE], DRY[: 2 * RATE] / 2, "--knob", "drive=3", "--knob", "tone=1")
    for drive in (2, 4, 8):
        import_pair(
            shared_lab, "dial", DRY[: 4 * RATE], np.tanh(drive * DRY[: 4 * RATE]) / 2, "--knob", f"drive={drive}"
        )
    result = shared_lab.json("fit", "dial", "--across", "drive", "--iterations", 60)["result"]
    assert any("and not 1 whose other knobs" in warning for warning in result["warnings"])
    summary = shared_lab.json("show", result["evaluation"])["summary"]
    assert len(summary["settings"]) == 3
    (left_out,) = summary["left_out_settings"]
    assert left_out["knobs"] == {"drive": 4}
    assert result["esr"] == result["left_out_esr"] == left_out["esr"] > result["measured_esr"]
    assert result["worst_setting"] == shared_lab.json("show", result["capture"])["knobs"] == {"drive": 4}
    assert result["aliasing_db"] == max(row["aliasing_db"] for row in summary["settings"])
    assert result["noise_to_mask_db"] == max(row["noise_to_mask_db"] for row in [left_out, *summary["settings"]])
    shared_lab.ctl("report", result["model"], "--out", "dial.html")
    page = (shared_lab.folder / "dial.html").read_text()
    assert (page.count("before the fit had heard it"), page.count("at the end")) == (1, 3)
    shared_lab.json("fit", "dial", "--model", "linear", "--iterations", 25)
    other = 0.5 * perform(2, RATE, 5)
    soundfile.write(shared_lab.folder / "in.wav", other, RATE, subtype="FLOAT")
    shared_lab.ctl("render", "dial", "in.wav", "out.wav", "--knob", "drive=5.5", "--force")
    assert esr(np.tanh(5.5 * other) / 2, soundfile.read(shared_lab.folder / "out.wav")[0]) < 2e-3
    assert "no knob 'driv'" in shared_lab.ctl("fit", "dial", "--across", "driv", code=1).stderr


def test_takes_that_also_differ_in_another_knob_are_all_used_and_no_further(shared_lab):
    for drive, master in ((2, 1.0), (3, 1.0), (4, 1.0), (7, 0.4), (8, 0.4)):
        wet = master * np.tanh(drive * DRY[:RATE]) / 2
        import_pair(shared_lab, "both", DRY[:RATE], wet, "--knob", f"drive={drive}", "--knob", f"master={master}")
    result = shared_lab.json("fit", "both", "--across", "drive", "--iterations", 10)["result"]
    assert shared_lab.client.show(result["model"]).summary["knob_ranges"] == {"drive": [2, 8], "master": [0.4, 1]}
    warnings = " ".join(result["warnings"])
    assert ("takes those knobs too" in warnings, "different notes" in warnings) == (True, True)
    assert "--model best" not in warnings
    soundfile.write(shared_lab.folder / "short.wav", DRY[:RATE], RATE)
    render = ["render", "both", "short.wav", "both.wav", "--knob", "master=1", "--knob"]
    assert shared_lab.json(*render, "drive=4")["result"]["warnings"] == []
    assert "No take is near" in shared_lab.json(*render, "drive=8")["result"]["warnings"][0]
    before = shared_lab.client.queue(finished=1)
    assert "outside what was measured" in shared_lab.ctl(*render, "drive=9", "--detach", code=1).stderr
    assert shared_lab.client.queue(finished=1) == before


def test_a_sweep_can_be_classified_fitted_and_compared(shared_lab):
    sweep = shared_lab.json("measure", "eq", "--sweep", "mid_db=-6,6")[0]["sweep"]
    assert [job["result"]["effect"] for job in shared_lab.json("classify", sweep)] == ["filter"] * 2
    sweep = shared_lab.json("run", "eq", "--sweep", "mid_db=-3,3", "--iterations", 4)[0]["sweep"]
    assert len(shared_lab.json("compare", sweep)["result"]["figures"]["models"]) == 2


def test_a_rate_that_no_recording_has_is_named(shared_lab, model):
    soundfile.write(shared_lab.folder / "slow.wav", DRY, 1)
    for command in ("import bad --input slow.wav --output slow.wav", f"render {model['model']} slow.wav never.wav"):
        assert "a sample rate of 1 Hz" in shared_lab.json(*command.split(), code=1)["error"]


def test_a_switch_is_exported_as_a_file_for_each_position(shared_lab):
    for mode, gain in (("clean", 1), ("lead/hot", 4)):
        wet = np.tanh(gain * DRY[: 2 * RATE]) / 2
        import_pair(shared_lab, "switched", DRY[: 2 * RATE], wet, "--knob", f"mode={mode}")
    shared_lab.json("fit", "switched", "--across", "mode", "--iterations", 1)
    jobs = shared_lab.json("export", "switched", "--format", "wav", "--sweep", "mode=clean,lead/hot", "--out", "modes")
    assert [job["knobs"]["mode"] for job in jobs] == ["clean", "lead/hot"]
    clean, hot = (
        soundfile.read(shared_lab.folder / f"modes/switched_mode={name}.wav")[0] for name in ("clean", "lead_hot")
    )
    # Even with next to no budget, the switch does something.
    gains = [np.abs(np.fft.rfft(response, RATE)[300]) for response in (clean, hot)]
    assert gains[1] > 1.5 * gains[0]


def test_a_reamped_stimulus_is_a_full_capture(shared_lab):
    shared_lab.ctl("stimulus", "--out", "stimulus.wav", "--rate", RATE)
    played, _ = soundfile.read(shared_lab.folder / "stimulus.wav")
    assert np.abs(played - whole_session(RATE).samples).max() < 1e-6
    wet = simulate("tremolo", np.pad(played, (3000, 500)), RATE, {"rate_hz": 4.4, "depth": 0.5})
    import_pair(shared_lab, "reamped", played, wet)
    result = shared_lab.json("classify", "reamped")["result"]
    assert (result["effect"], result["category"]) == ("tremolo", "time-variant")
    assert result["settings"]["lfo_rate_hz"] == pytest.approx(4.4, rel=0.01)


def test_playing_that_cannot_tell_gets_the_way_forward(shared_lab):
    import_pair(shared_lab, "swirl", DRY, DRY * (1 + np.sin(2 * np.pi * 330 * np.arange(len(DRY)) / RATE)) / 2)
    assert "labctl stimulus" in shared_lab.json("classify", "swirl", code=1)["error"]


def test_a_shifted_score_is_no_alarm(shared_lab):
    other = 0.5 * perform(2, RATE, 6)
    import_pair(shared_lab, "late", DRY[: 2 * RATE], DRY[: 2 * RATE] / 2)
    shared_lab.json("fit", "late", "--model", "linear", "--iterations", 25)
    import_pair(shared_lab, "late", other, np.pad(other, (9, 0))[:-9] / 2, "--delay", 0)
    capture = shared_lab.client.artifacts("late", "capture")[0].id
    result = shared_lab.json("evaluate", "late", "--capture", capture)["result"]
    assert result["esr"] < 1e-4
    assert result["unshifted_esr"] == pytest.approx(esr(other[:-9], other[9:]), rel=0.05)
    assert result["warnings"] == []
    assert shared_lab.client.show(result["evaluation"]).summary["shift_samples"] == 9
    assert (result["noise_to_mask_db"] < -20, result["aliasing_db"] < -100) == (True, True)


def test_exploring_measures_in_rounds_and_scores_what_it_left_out(shared_lab):
    command = ("explore", "eq", "--settings", 5, "--across", "mid_db", "--knob", "bass_db=0", "--iterations", 8)
    job = shared_lab.json(*command)
    measured = [one["knobs"] for one in shared_lab.json("show", job["sweep"]) if one["kind"] == "measure"]
    assert len({knobs["mid_db"] for knobs in measured}) == 5
    assert {knobs["bass_db"] for knobs in measured} == {0}
    assert shared_lab.json("show", job["result"]["model"])["summary"]["knob_ranges"] == {"mid_db": [-12, 12]}
    (left_out,) = shared_lab.json("show", job["result"]["evaluation"])["summary"]["left_out_settings"]
    assert left_out["knobs"] in measured[3:]
    assert job["result"]["esr"] < 0.05
