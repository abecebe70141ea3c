"""What hosts and players expect of a plugin: automation, layouts, levels, a gate and presets."""

import subprocess
import sys

import numpy as np
import pedalboard
import pytest

from labd.dsp.metrics import esr
from labd.dsp.signals import from_db, peak, rms, to_db
from labd.dsp.stimuli.guitar import play
from labd.export.levels import Levels
from labd.models.blocks.fir import Fir
from labd.models.model import Model
from labd.protocol.levels import dbu_to_peak_volts
from tests.export.test_plugins import DRY, KNOBS, RATE
from tests.support import needs
from tests.support.plugins import LiveLv2, build, lilv, uris
from tests.support.vst3_host import MONO, STEREO, Vst3

PRESETS = {"Lead/hot": {"drive": 9.0, "tone-2": 0.5, "mode": "high"}}
DRIVE, MODE, OUTPUT_GAIN = 0, 2, 4


@pytest.fixture(scope="module")
def vst3(tmp_path_factory):
    return build(KNOBS, tmp_path_factory.mktemp("vst3") / "a/b.vst3", author="Åda", presets=PRESETS)


@pytest.fixture(scope="module")
def lv2(tmp_path_factory):
    levels = Levels(input_volts=2.0, output_volts=3.0, normalising_gain=0.25)
    return build(KNOBS, tmp_path_factory.mktemp("lv2") / "a/b.lv2", levels=levels, author="Åda", presets=PRESETS)


def test_automation_acts_at_its_very_sample_in_blocks_of_any_size(vst3):
    automation = {DRIVE: [(5003, 0.9), (5100, 0.1), (9000, 1.0)], OUTPUT_GAIN: [(5050, 0.4), (12000, 0.5)]}
    first, *others = (Vst3(vst3).play(DRY, RATE, block, automation) for block in (8192, 333, 64))
    assert all(np.array_equal(first, other) for other in others)
    assert 5003 <= np.flatnonzero(first != Vst3(vst3).play(DRY, RATE, 8192, {}))[0] < 5010


def test_each_position_of_a_switch_has_an_equal_part_of_the_range(vst3):
    assert [Vst3(vst3).value_of(MODE, share) for share in (0, 0.3, 0.34, 0.5, 0.66, 0.7, 1)] == [0, 0, 1, 1, 1, 2, 2]


def test_it_takes_any_rate_and_only_mono_and_stereo(vst3):
    plugin = Vst3(vst3)
    assert all(map(plugin.takes_rate, (1234.5678, 7999, 11025, 44099.5, 352800, 1234567.8)))
    assert all(plugin.takes_speakers(*pair) for pair in ((MONO, MONO), (MONO, STEREO), (STEREO, STEREO)))
    surround_pair, five_one = 0b110000, 0b111111
    assert not any(plugin.takes_speakers(one, one) for one in (surround_pair, five_one, 0b1000, 0))


def test_presets_and_the_author(vst3, lv2):
    plugin = pedalboard.load_plugin(str(vst3))
    plugin.load_preset(str(vst3 / "Contents/Resources/Presets/Lead_hot.vstpreset"))
    assert esr(KNOBS.at(PRESETS["Lead/hot"]).render(DRY), plugin(DRY.astype(np.float32), RATE)) < 1e-12
    info = lilv(lv2, "lv2info", uris(lv2)[0])
    assert (plugin.manufacturer_name, "Åda" in info, "Lead/hot" in info) == ("Åda", True, True)
    assert "Designation: http://lv2plug.in/ns/lv2core#enabled" in info


def test_levels(lv2):
    model, volts = KNOBS.at({}), dbu_to_peak_volts(9)
    plugin = LiveLv2(lv2, RATE)
    assert esr(model.render(DRY), plugin.render(DRY, interface_level=9)) < 1e-12
    assert esr(0.25 * model.render(DRY), plugin.render(DRY, output_mode=2)) < 1e-12
    wanted = 3 / volts * model.render(volts / 2 * DRY)
    assert esr(wanted, plugin.render(DRY, calibrate_input=1, output_mode=1)) < 1e-12


def test_a_hot_model_starts_normalised_and_unknown_volts_are_not_calibrated(tmp_path):
    model = Model("linear", RATE, Fir.fixed(np.array([30.0])))
    levels = Levels.of([Model("linear", RATE, Fir.fixed(np.ones(1))), model], {})
    assert not Levels.of([Model("linear", RATE, Fir.fixed(np.ones(1)))], {}).is_hot
    plugin = LiveLv2(build(model, tmp_path / "a/b.lv2", levels=levels), RATE)
    guitar = 0.5 * play(3, RATE, seed=1)
    played = plugin.render(guitar)
    assert (peak(played) < 1, to_db(rms(played))) == (True, pytest.approx(-18, abs=3))
    assert np.array_equal(plugin.render(guitar, calibrate_input=1, output_mode=1), played)
    assert esr(30 * guitar, plugin.render(guitar, output_mode=0)) < 1e-12


def test_the_gate_takes_hiss_and_leaves_notes(lv2):
    note = 0.3 * np.sin(2 * np.pi * 82 * np.arange(RATE // 2) / RATE)
    dry = np.pad(note, RATE // 2) + np.random.default_rng(0).normal(0, from_db(-80), 3 * len(note))
    plugin = LiveLv2(lv2, RATE)
    plain, gated = plugin.render(dry), plugin.render(dry, noise_gate=1)
    during = slice(RATE * 3 // 4, RATE)
    assert esr(plain[during], gated[during]) < 1e-4
    assert peak(gated[: RATE // 3]) < 1e-9 < 1e-5 < peak(plain[: RATE // 3])
    assert np.diff(gated[-RATE // 10 :]).std() < 0.01 * np.diff(plain[-RATE // 10 :]).std()


_ARM_HOST = """
#include <dlfcn.h>
#include <stdio.h>
int main(int count, char **arguments) {
    void **(*describe)(int) = dlsym(dlopen(arguments[1], RTLD_NOW), "lv2_descriptor"), **plugin = describe(0);
    void *instance = ((void *(*)(void *, double, void *, void *))plugin[1])(plugin, 44100, 0, 0);
    float audio[100];
    for (int port = 0; port < 2; port++) ((void (*)(void *, int, void *))plugin[2])(instance, port, audio);
    ((void (*)(void *))plugin[3])(instance);
    for (int frames; (frames = fread(audio, 4, 100, stdin)); fwrite(audio, 4, frames, stdout))
        ((void (*)(void *, int))plugin[4])(instance, frames);
}
"""


def test_the_arm64_lv2_plays_the_same_under_qemu(tmp_path, lv2):
    needs.programs("qemu-aarch64")
    (tmp_path / "host.c").write_text(_ARM_HOST)
    compiler = [sys.executable, "-m", "ziglang", "cc", "-target", "aarch64-linux-gnu.2.27", "-O2"]
    subprocess.run([*compiler, "host.c", "-o", "host"], cwd=tmp_path, check=True)
    library = build(KNOBS, tmp_path / "a/b.lv2", target="linux-arm64") / "labd.so"
    dry = DRY[:6000].astype(np.float32)
    command = ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", tmp_path / "host", library]
    played = np.frombuffer(subprocess.check_output(command, input=dry.tobytes()), np.float32)
    assert esr(LiveLv2(lv2, 44100).play(dry), played) < 1e-12
