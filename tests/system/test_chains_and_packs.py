"""Chains, folders of takes, packs and plans that end in a pack, from the commands."""

import json
import re

import numpy as np
import pedalboard
import pytest
import soundfile
from scipy import signal

from labctl import Fit, Measure
from labd import notebook
from labd.dsp.metrics import esr
from labd.dsp.signals import advance
from labd.dsp.stimuli.guitar import play
from labd.export.nam import to_nam
from labd.protocol.levels import peak_volts_to_dbu
from tests.models.test_neural import random_network
from tests.support import needs
from tests.support.a2 import play_submodel
from tests.support.imports import imported
from tests.support.lab import QUICK_RATE as RATE
from tests.support.plugins import LiveLv2, lilv, uris
from tests.system.test_two_files import run

DRY, OTHER = 0.5 * play(3, RATE, 1), 0.4 * play(2, RATE, 2)
CABINET = np.pad(signal.lfilter(*signal.butter(2, [120, 4000], "bandpass", fs=RATE), np.eye(1, 900)[0]), (100, 0))


def pedal(volts):
    return np.tanh(4 * volts) / 2


def amp(volts):
    return volts / np.hypot(0.4, volts)


def write(folder, **files):
    for name, samples in files.items():
        soundfile.write(folder / f"{name}.wav", samples, RATE, subtype="FLOAT")


def test_a_chain_in_a_lab_is_a_model_like_any_other(shared_lab):
    lab = shared_lab
    models = []
    for name, device, volts in (("pedal", pedal, 1.0), ("amp", amp, 4.0)):
        options = {"rate": RATE, "device": name, "input_volts": volts, "output_volts": 2.0, "subtype": "FLOAT"}
        capture = imported(lab, 1.2 * DRY / volts, device(1.2 * DRY) / 2, **options).result["capture"]
        models.append(lab.finish(Fit(capture=capture, model="cascade", iterations=14)).result["model"])
    write(lab.folder, cab=CABINET, other=OTHER)
    job = lab.json("chain", "pedal", models[1], "cab.wav", "--name", "rig")
    assert (job["result"]["warnings"], job["result"]["figures"]["stages"]) == ([], ["pedal", "amp", "cab"])
    assert [parent.id for parent in lab.client.show(job["result"]["model"]).parents][:2] == models
    real = np.convolve(amp(pedal(OTHER)), CABINET)[: len(OTHER)]
    capture = imported(lab, OTHER, real, rate=RATE, device="both", subtype="FLOAT").result["capture"]
    score = lab.json("evaluate", "rig", "--capture", capture)["result"]
    assert score["esr"] < 2e-3
    lab.ctl("report", score["evaluation"], "--out", "rig.html")
    seen = imported(lab, 1.2 * DRY, amp(pedal(1.2 * DRY)), rate=RATE, device="both").result["capture"]
    assert "also occur in the audio that the fit saw" in str(
        lab.json("evaluate", "rig", "--capture", seen)["result"]["warnings"]
    )
    lab.ctl("render", "rig", "other.wav", "played.wav", "--knob", "amp.bypass=on", "--knob", "cab.bypass=on")
    assert esr(pedal(OTHER), soundfile.read(lab.folder / "played.wav")[0]) < 1e-3
    figures = lab.json("chain", "rig", "--out", "rig.nam", "--iterations", 8)["result"]["figures"]
    assert figures["export_esr"] < 1
    assert "input_level_dbu" in json.loads((lab.folder / "rig.nam").read_text())["metadata"]
    assert "is a real device" in lab.ctl("chain", "amp", "--name", "pedal", code=1).stderr
    lab.ctl("delete", models[0], "--yes")
    lab.ctl("render", job["result"]["model"], "other.wav", "whole.wav")


def test_a_chain_of_files_with_no_lab(tmp_path):
    stated = {"input_level_dbu": peak_volts_to_dbu(2.0), "output_level_dbu": peak_volts_to_dbu(0.5)}
    for name, metadata in (("first", stated), ("second", stated), ("unknown", {})):
        (tmp_path / f"{name}.nam").write_text(json.dumps(to_nam([random_network(3)], metadata)))
    network = to_nam([random_network(3)], {})["config"]["submodels"][0]["model"]
    response = np.column_stack([CABINET, CABINET[::-1]])
    soundfile.write(tmp_path / "Cab 4x12.wav", response, 48000, subtype="PCM_32")
    stages = ("first.nam", "second.nam", "Cab 4x12.wav")
    printed = run(tmp_path, "labd", "chain", *stages, "--out", "rig.vst3", "--out", "rig.h5").stdout
    assert "rig plays first, then second, then Cab_4x12" in printed and "takes channel 1" in printed
    run(tmp_path, "labd", "chain", *stages, "--knob", "drive=1", "--out", "never.h5", code=1)
    assert not (tmp_path / "never.h5").exists()
    dry = 0.3 * play(0.3, 48000, 3)
    wanted = np.convolve(0.5 * play_submodel(network, 0.25 * play_submodel(network, dry / 2)), CABINET)[: len(dry)]
    assert esr(wanted, notebook.load(tmp_path / "rig.h5").render(dry)) < 1e-8
    plugin = pedalboard.load_plugin(str(tmp_path / "rig.vst3"))
    plugin.output_mode = "Raw"
    assert esr(wanted, plugin(dry.astype(np.float32), 48000)) < 1e-8
    unsure = notebook.chain(tmp_path / "first.nam", tmp_path / "unknown.nam")
    assert ("unknown.trim_db" in unsure.knobs, "unknown.trim_db" in unsure.warnings[0]) == (True, True)


@pytest.mark.parametrize(
    ("samples", "cause"), [(np.zeros(100), "is silent"), (np.ones(21 * RATE) / 2, "If it is a recording")]
)
def test_what_is_no_impulse_response_is_refused(tmp_path, samples, cause):
    write(tmp_path, cab=samples)
    with pytest.raises(notebook.LabError, match=cause):
        notebook.chain(tmp_path / "cab.wav")


def test_a_recording_in_a_chain_gets_a_warning(tmp_path):
    write(tmp_path, cab=DRY)
    assert "not a recording" in notebook.chain(tmp_path / "cab.wav").warnings[0]


def test_real_impulse_responses():
    for path in needs.shared("data/irs").glob("*.wav"):
        taps, rate = soundfile.read(path)
        assert esr(signal.fftconvolve(OTHER, taps)[: len(OTHER)], notebook.chain(path).render(OTHER, rate)) < 1e-12


@pytest.fixture(scope="module")
def takes(tmp_path_factory):
    """The level was turned down as the gain went up, and one take went wrong."""
    folder = tmp_path_factory.mktemp("takes")
    wet = {f"gain{gain}_level{level}": np.tanh(gain * DRY[: 2 * RATE]) * level / 10 for gain, level in ((2, 8), (8, 5))}
    write(folder, dry=DRY[: 2 * RATE], gain3_level7=np.zeros(RATE), **wet)
    return folder


def test_a_folder_of_takes_becomes_a_plugin_with_knobs(tmp_path, takes):
    command = ("labd", "fit", takes, "--out", "lv2/amp.lv2", "--iterations", 30)
    assert re.search("--skip.*gain3_level7.wav is silent", run(tmp_path, *command, code=1).stderr)
    assert "no knob 'lvl'" in run(tmp_path, *command, "--makeup", "lvl", code=1).stderr
    assert "Its knobs are gain," in run(tmp_path, *command, "--skip", "gain3*", "--makeup", "Level").stdout
    plugin = LiveLv2(tmp_path / "lv2/amp.lv2", RATE)
    assert (plugin.ports["gain"][0], "level" in plugin.ports) == (5, False)
    assert esr(np.tanh(8 * OTHER) / 2, plugin.render(OTHER, gain=8)) < 0.02


def test_a_table_of_takes_becomes_a_pack(shared_lab, takes):
    table = "input,output,gain,name\ndry.wav,gain2_level8.wav,2,\ndry.wav,gain8_level5.wav,8,Big lead\n"
    (takes.parent / "takes.csv").write_text(re.sub(r"(\w+\.wav)", rf"{takes.name}/\1", table))
    command = ["pack", takes.parent / "takes.csv", "--out", "pack", "--name", "My: Amp", "--author", "Ada"]
    shared_lab.ctl(*command, "--gear-type", "amp", "--format", "nam", "--format", "lv2", "--iterations", 1)
    folder = shared_lab.folder / "pack"
    stems = ["My_ Amp - Big lead - Gain 8", "My_ Amp - Gain 2"]
    assert sorted(path.stem for path in folder.glob("NAM/*")) == stems
    for stem in stems:
        metadata = json.loads((folder / f"NAM/{stem}.nam").read_text())["metadata"]
        said = [metadata[key] for key in ("name", "modeled_by", "gear_type", "loudness")]
        assert said == [stem.replace("_", ":"), "Ada", "amp", pytest.approx(-18, abs=0.01)]
        assert soundfile.read(folder / f"Demos/{stem}.flac")[0].std() > 0.05
    (bundle,) = folder.glob("linux-*/*.lv2")
    assert "Big lead" in lilv(bundle, "lv2info", uris(bundle)[0])
    page = (folder / "index.html").read_text()
    assert page.count("<audio") == 2 and "not scored" not in page
    assert "other things in it" in shared_lab.ctl(*command, code=1).stderr


def test_a_plan_ends_in_a_plugin_and_the_report_leads_with_it(lab):
    (lab.folder / "night.toml").write_text(
        '[[jobs]]\ndevice = "eq"\nsweep = { mid_db = [-6, 6] }\nbudget_s = 0.5\njoin = true\nexport = ["lv2"]\n'
        '[[jobs]]\ndevice = "delay"\njob = "measure"\n'
    )
    jobs = lab.json("plan", "night.toml")
    assert [job["kind"] for job in jobs] == ["run", "run", "measure", "join", "pack"]
    (bundle,) = lab.folder.glob("eq-export/*/*.lv2")
    assert "mid_db" in LiveLv2(bundle, RATE).ports
    lab.ctl("fetch", jobs[-1]["id"], "again")
    imported(lab, DRY, DRY / 2, rate=RATE)
    lab.ctl("report", "--out", "night.html")
    page = (lab.folder / "night.html").read_text()
    assert re.findall("<dt>(.*?)</dt>", page)[:2] == ["Failed", "Made"]
    assert "The pack" in page and "<details><summary>1 import," in page


@pytest.mark.parametrize("device", ["half", "overdrive"])
def test_a_session_plays_a_trainers_input_unchanged(lab, device):
    soundfile.write(lab.inventory / "input.wav", 0.99 * DRY / np.abs(DRY).max(), RATE, subtype="PCM_24")
    lab.configure('[measure]\ntrainer_input = "input.wav"')
    lab.add_script("half", "y = np.concatenate([np.zeros(40), x / 2])")
    capture = lab.finish(Measure(device=device)).result["capture"]
    lab.ctl("export", capture, "--format", "pair", "--out", "pair")
    own, played, heard = (
        soundfile.read(path)[0] for path in (lab.inventory / "input.wav", *sorted(lab.folder.glob("pair/*")))
    )
    assert np.array_equal(own, played) and len(heard) == len(own)
    if device == "half":
        assert esr(own, advance(heard, 0, len(own)) * own.std() / heard.std()) < 1e-8
