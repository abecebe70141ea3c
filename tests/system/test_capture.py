"""`labd capture`, on the simulated sound card."""

import json
import re

import numpy as np
import pedalboard
import pytest

from labd import notebook
from labd.dsp.correlation import best_match
from labd.dsp.signals import rms
from labd.dsp.stimuli.guitar import play
from tests.support.card import ForkedCardLab
from tests.support.forking import run_forked
from tests.support.lab import BIN
from tests.support.manual import examples

FIRST_ANSWERS = ["9", "1", "", "", "y", "", "", "loud", "6,0 dBu"]


@pytest.fixture
def card(tmp_path, card_library):
    """No daemon is started."""
    with ForkedCardLab(tmp_path, card_library) as card:
        card.environment |= {f"XDG_{name}_HOME": str(tmp_path / name.lower()) for name in ("CONFIG", "STATE")}
        yield card


def capture(card, answers, *options, code=0):
    command = [BIN / "labd", "capture", "--iterations", "40", *options]
    done = run_forked(command, card.environment, card.folder, "".join(f"{line}\n" for line in answers))
    assert done.returncode == code and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done


def remember(card):
    (card.folder / "config/labd").mkdir(parents=True)
    (card.folder / "config/labd/capture.toml").write_text(
        'patch = { output = 1, input = 1 }\n[interface]\nbackend = "sounddevice"\nname = "benchcard"\n'
        "sample_rate = 16000\nbuffer_samples = 2048\noutput_dbu = 6\n"
    )


def test_from_nothing_to_a_model(card):
    done = capture(card, [*FIRST_ANSWERS, ""], "--out", "amp.h5", "--out", "my-amp.vst3", "--json")
    assert "Give a whole number from 1 to 1" in done.stderr and re.search(r"input 1 \[#+\.+\] peak", done.stderr)
    asked = [line.split("?")[0] for line in examples("docs/guide/capture.md", "text")[0].splitlines() if "?" in line]
    assert asked and all(question in done.stderr for question in asked)
    # 1 V of an output that gives 2.19 V.
    assert card.output_peaks()[:2] == pytest.approx([0.4575] * 2, abs=0.001)
    result = json.loads(done.stdout)["result"]
    assert result["category"] == "distortion" and result["esr"] < 0.05
    guitar = 0.3 * play(1, 48000, seed=5)
    played = pedalboard.load_plugin(str(card.folder / "my-amp.vst3"))(guitar.astype(np.float32), 48000)
    assert best_match(played, notebook.load(card.folder / "amp.h5").render(guitar)[:-200])[1] > 0.9999
    assert not list(card.folder.glob("state/labd/unfinished/*"))
    assert "Which" not in capture(card, [], "--out", "other.h5", code=1).stderr
    assert "--force" in capture(card, [], "--out", "amp.h5", code=1).stderr


def test_knobs_a_fault_and_going_on(card):
    remember(card)
    options = ("--out", "amp.h5", "--knob", "level=2,8", "--knob", "mode=hot")
    card.set(pedal_gain=0.2)
    first = capture(card, ["", ""], *options, code=1)
    assert "Set level to 8, mode to hot (2 of 2)" in first.stderr
    card.set(pedal=0)
    second = capture(card, ["y", "", "", ""], *options, code=1)
    assert "recorded 1 of these 2 settings" in second.stderr
    assert second.stderr.count("There is no signal from amp") == 2
    card.set(pedal_gain=0.8)
    capture(card, ["y", "", ""], *options)
    model, guitar = notebook.load(card.folder / "amp.h5"), 0.3 * play(2, 16000, seed=5)
    quiet, loud = (rms(model.render(guitar, 16000, knobs={"level": level})) for level in (2, 8))
    assert 20 * np.log10(loud / quiet) == pytest.approx(12, abs=1)


@pytest.mark.parametrize("knob", ["2x=1", "gain="])
def test_a_bad_knob_is_refused_before_any_question(card, knob):
    assert "will not do" in capture(card, [], "--out", "amp.h5", "--knob", knob, code=1).stderr
