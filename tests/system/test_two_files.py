"""`labd fit`, `labd export`, `labd render` and the notebook's interface, with no daemon."""

import json
import os
import re
import shlex
import subprocess

import numpy as np
import pedalboard
import pytest
import soundfile

from labd import notebook
from labd.cli.advice import closing_words
from labd.dsp.metrics import esr
from labd.dsp.stimuli.first_guitar import perform
from labd.store.hdf5 import read_artifact
from tests.support.forking import run_forked
from tests.support.imports import late
from tests.support.lab import BIN, QUICK_RATE, ROOT, ForkedLab, first_in_path, free_port
from tests.support.sessions import virtual

RATE = QUICK_RATE
DRY, UNSEEN = 0.6 * perform(5, RATE, 3), 0.5 * perform(1, RATE, 4)
NO_POSIX = first_in_path(ROOT / "tests/support/no_posix")


def clipped(samples):
    return np.tanh(4 * samples) / 2


def run(folder, program, *arguments, code=0, environment=None):
    (folder / "temporary").mkdir(exist_ok=True)
    options = {"cwd": folder, "env": os.environ | {"TMPDIR": str(folder / "temporary"), "LABD_CONNECT": ""}}
    command = [BIN / program, *map(str, arguments)]
    if environment:
        options["env"] |= environment
        done = subprocess.run(command, capture_output=True, text=True, **options)
    else:
        done = run_forked(command, **options)
    assert (done.returncode, "Traceback" in done.stderr) == (code, False), done.stdout + done.stderr
    assert list((folder / "temporary").glob("labd*")) == []
    return done


@pytest.fixture
def folder(tmp_path):
    for name, samples in (("dry", DRY), ("wet", late(clipped(DRY), 300))):
        soundfile.write(tmp_path / f"{name}.wav", samples, RATE, subtype="PCM_24")
    return tmp_path


@pytest.fixture(scope="module")
def fitted():
    return notebook.fit(DRY, clipped(DRY), RATE, name="clipper", iterations=12)


def test_from_two_files_to_a_plugin_without_posix(folder):
    outs = [word for name in ("my-amp.vst3", "my-amp.h5", "report.html") for word in ("--out", name)]
    done = run(folder, "labd", "fit", "dry.wav", "wet.wav", *outs, "--iterations", 12, environment=NO_POSIX)
    assert re.findall(r"my-amp: (\w+)", done.stderr)[:4] == ["import", "classify", "fit", "evaluate"]
    assert "Its effect is distortion" in done.stdout
    assert "The score is great" in done.stdout
    assert "Wrote my-amp.vst3. Put it in ~/.vst3" in done.stdout
    plugin = pedalboard.load_plugin(str(folder / "my-amp.vst3"))
    played = plugin(UNSEEN.astype(np.float32), RATE)
    assert (plugin.name, esr(clipped(UNSEEN), played) < 0.01) == ("my-amp", True)
    assert esr(notebook.load(folder / "my-amp.h5").render(UNSEEN), played) < 1e-9
    assert "Model: cascade" in (folder / "report.html").read_text()


def test_labctl_over_tcp_without_posix(tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    with ForkedLab(tmp_path, sample_rate=RATE) as lab:
        lab.start("--listen", address).client.create_key(tmp_path / "key.json", "ada")
        remote = NO_POSIX | {"LABD_KEY": "key.json", "LABD_CONNECT": address}
        assert "ada, member" in run(tmp_path, "labctl", "status", environment=remote).stdout
        run(tmp_path, "labctl", "stimulus", "--out", "stimulus.wav", environment=remote)
        assert soundfile.info(tmp_path / "stimulus.wav").duration > 30
        for local in ([], ["--connect", lab.address]):
            assert "No daemon answers" in run(tmp_path, "labctl", "status", *local, code=1, environment=NO_POSIX).stderr


def test_it_makes_the_very_model_that_the_daemon_does(folder):
    with ForkedLab(folder) as lab:
        lab.start().ctl("import", "amp", "--input", "dry.wav", "--output", "wet.wav")
        theirs = lab.json("fit", "amp", "--model", "wiener", "--iterations", 8)["result"]
    ours = notebook.fit(folder / "dry.wav", folder / "wet.wav", name="amp", model="wiener", iterations=8)
    stored, _ = read_artifact(lab.state / "artifacts" / f"{theirs['model']}.h5")
    assert (ours.provenance.sha256, ours.esr) == (stored.sha256, pytest.approx(theirs["esr"]))
    assert [(one.kind, one.sha256) for one in ours.provenance.parents] == [(p.kind, p.sha256) for p in stored.parents]
    assert (ours.provenance.versions, ours.provenance.options.keys()) == (stored.versions, stored.options.keys())


def test_a_refused_format_keeps_the_model_and_names_a_command_that_works(folder):
    soundfile.write(folder / "wet.wav", virtual("tremolo", RATE)(DRY) / 2, RATE)
    (folder / "my pedal.h5").write_text("precious")
    arguments = ["fit", "dry.wav", "wet.wav", "--out", "my pedal.nam", "--iterations", 10, "--json"]
    response = json.loads(run(folder, "labd", *arguments, code=1).stdout)
    assert (response["result"]["family"], list(response["files"])) == ("swept-gain", ["my pedal-2.h5"])
    run(folder, *shlex.split(re.search("`(.*)`", response["errors"]["my pedal.nam"])[1]))
    assert "rate_hz" in pedalboard.load_plugin(str(folder / "my pedal.vst3")).parameters
    assert (folder / "my pedal.h5").read_text() == "precious"


def test_a_models_file_renders_with_another_lfo(tmp_path):
    soundfile.write(tmp_path / "in.wav", UNSEEN, RATE, subtype="DOUBLE")
    model = notebook.fit(DRY, virtual("tremolo", RATE)(DRY) / 2, RATE, iterations=4)
    model.export(tmp_path / "a.h5")
    lfo = ["--lfo-phase", 0.3, "--lfo-rate", 2]
    run(tmp_path, "labd", "render", "a.h5", "in.wav", "out.wav", *lfo, environment=NO_POSIX)
    played = soundfile.read(tmp_path / "out.wav")[0]
    assert esr(model.render(UNSEEN, lfo_phase=0.3, lfo_rate_hz=2), played) < 1e-12
    assert esr(model.render(UNSEEN), played) > 0.01
    for wrong in ({"lfo_phase": np.nan}, {"lfo_rate_hz": -1}, {"knobs": {"rate": 2}}):
        with pytest.raises(notebook.LabError, match="lfo_"):
            model.render(UNSEEN, **wrong)


def test_the_same_file_twice_is_not_praised():
    words = closing_words(notebook.fit(DRY, DRY, RATE, iterations=1), {})
    assert ("Check them first" in words, "The model is" in words) == (True, False)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("fit dry.wav wet.wav --out wet.wav", "would be lost"),
        ("fit dry.wav dry.wav --out wet.wav", "--force"),
        ("render amp.h5 dry.wav dry.wav", "would be lost"),
        ("fit dry.wav wet.wav --out amp.dll", "Use one of: .vst3, .lv2, .nam"),
        ("fit dry.wav wet.wav --out nowhere/amp.nam", "there is no folder nowhere"),
        ("fit dry.wav gone.wav --out amp.nam", "There is no file gone.wav"),
        ("fit dry.wav wet.wav --out amp.dsp --model neural", "only as a plugin or a .nam file"),
        ("export dry.wav --out amp.lv2", "not a labd model"),
    ],
)
def test_what_could_only_fail_is_refused_at_once(folder, arguments, words):
    done = run(folder, "labd", *arguments.split(), code=1)
    assert (words in done.stderr, done.stderr.count("\n")) == (True, 1)


def test_a_notebook_renders_saves_and_loads(fitted, tmp_path):
    assert (fitted.effect, fitted.family, fitted.esr < 0.01, fitted.knobs) == ("distortion", "cascade", True, {})
    stereo = fitted.render(np.column_stack([UNSEEN, -UNSEEN]))
    assert esr(clipped(-UNSEEN), stereo[:, 1]) < 0.01
    assert esr(stereo[:, 0], fitted.render((32768 * UNSEEN).astype(np.int16))) < 1e-5
    fitted.export(tmp_path / "a.h5")
    loaded = notebook.load(tmp_path / "a.h5")
    assert (loaded.provenance, loaded.esr) == (fitted.provenance, None)
    assert np.array_equal(loaded.render(UNSEEN), stereo[:, 0])
    assert "full_esr" not in loaded.export(tmp_path / "a.nam", iterations=1)["figures"]
    assert json.loads((tmp_path / "a.nam").read_text())["metadata"]["name"] == "clipper"
    with pytest.raises(notebook.LabError, match="needs the recordings"):
        loaded.export(tmp_path / "a.html")


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((DRY, DRY), {}, "Give the audio's rate"),
        ((np.array([DRY, DRY]), DRY, RATE), {}, "Transpose it"),
        ((DRY, np.nan * DRY, RATE), {}, "NaN"),
        ((DRY, 0 * DRY, RATE), {}, "wet array is silent"),
        ((DRY, DRY, RATE), {"model": "cascad"}, "Did you mean 'cascade'"),
        ((DRY, DRY, RATE), {"budget_s": -1}, "budget_s"),
    ],
)
def test_a_notebooks_mistakes(arguments, options, words):
    with pytest.raises(notebook.LabError, match=words):
        notebook.fit(*arguments, **options)
