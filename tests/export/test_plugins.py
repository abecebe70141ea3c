"""Compiled plugins against labd's own rendering: in lv2apply and pedalboard, and block by block."""

import functools
import plistlib
import struct
import subprocess

import numpy as np
import pedalboard
import pytest

from labd.dsp.metrics import esr
from labd.dsp.signals import peak
from labd.dsp.stimuli.first_guitar import perform
from labd.errors import LabError
from labd.export.graph.chains import describe
from labd.models.blocks.block import KINDS, Series, find_block_class
from labd.models.blocks.static import Offset, Static
from labd.models.model import Model
from labd.protocol.bundles import parse_target
from tests.models.test_blocks import BLOCKS, RATE
from tests.models.test_neural import random_network
from tests.support import needs
from tests.support.block_models import grid_model, knob_model, narrow_model, reverb_model
from tests.support.plugins import LiveLv2, build, lilv, lv2apply, uris

DRY = perform(0.5, RATE, 2)
KNOBS = knob_model()
MODELS = {name: Model("test", RATE, block) for name, block in BLOCKS.items()} | {"reverb": reverb_model()}
MODELS |= {name: MODELS[name].with_lfo(0.4, 3.3) for name in ("flanger", "phaser")}
HOSTILE = 'a "b" \\ */ ?> \'; #x\n@prefix <é𝄞'


@pytest.fixture(scope="module")
def lv2(tmp_path_factory):
    return build(KNOBS, tmp_path_factory.mktemp("lv2") / "a/my-amp.lv2")


@pytest.fixture(scope="module")
def vst3(tmp_path_factory):
    return str(build(KNOBS, tmp_path_factory.mktemp("vst3") / "a/my amp-1.2.vst3", "Mý amp"))


@pytest.fixture(scope="module")
def bundle_of(tmp_path_factory):
    return functools.cache(lambda name: build(MODELS[name], tmp_path_factory.mktemp("lv2") / "a/b.lv2"))


def test_the_models_hold_every_kind_of_shared_block():
    def kinds(block):
        return {block.kind}.union(*map(kinds, getattr(block, "parts", {}).values()))

    # Looking for an unknown kind imports every module that could define one.
    with pytest.raises(LabError, match="newer labd"):
        find_block_class("unknown")
    shared = {kind for kind, block in KINDS.items() if block.__module__.startswith("labd.models.blocks.")}
    assert shared == set().union(*(kinds(model.chain) for model in MODELS.values()))
    assert "wavenet" in KINDS.keys() - shared


def test_a_block_without_arithmetic_is_refused():
    class Fold(Static):
        kind, limits, curve, derivatives = "fold", dict, abs, None

    with pytest.raises(LabError, match="'fold' block cannot be exported as a plugin"):
        describe(Model("test", RATE, Fold(np.zeros(0))), {})


@pytest.mark.parametrize("name", MODELS)
def test_every_block_in_lv2apply(bundle_of, name):
    model = MODELS[name]
    late = model.latency_samples
    played = lv2apply(bundle_of(name), np.pad(DRY, (0, late)), RATE)
    assert esr(model.render(DRY), played[late:]) < 1e-12


@pytest.mark.parametrize("channels", [3, 8, 12])
def test_a_network_in_blocks_of_any_size(tmp_path, channels):
    model = Model("neural", 48000, random_network(channels))
    plugin = LiveLv2(build(model, tmp_path / "a/b.lv2"), 48000)
    for block in (1, 37, 128, 1000):
        assert esr(model.render(DRY[:9000]), plugin.render(DRY[:9000], block)) < 1e-10


def test_knobs_and_stereo_in_lv2apply(lv2):
    dry = np.column_stack([DRY, DRY[::-1]])
    played = lv2apply(lv2, dry, RATE, drive=0.25, tone_2=0.5, mode=2, input_gain=-6, output_gain=12)
    model = KNOBS.at({"drive": 0.25, "tone-2": 0.5, "mode": "high"})
    for ours, theirs in zip(dry.T, played.T, strict=True):
        assert esr(10**0.6 * model.render(10**-0.3 * ours)[:-4], theirs[4:]) < 1e-12


def test_knobs_stay_within_the_combinations_that_were_measured(tmp_path):
    model = narrow_model()
    played = LiveLv2(build(model, tmp_path / "a/b.lv2"), RATE).render(DRY, drive=10, tone_2=-1)
    assert esr(model.at({"drive": 10, "tone-2": -1}).render(DRY), played) < 1e-12


def test_the_first_releases_knobs_are_live_too(tmp_path):
    model = grid_model()
    plugin = LiveLv2(build(model, tmp_path / "a/b.lv2", setting={"tone": 3.0}), RATE)
    for drive in (0.0, 0.125, 0.625, 1.0):
        assert esr(model.at({"drive": drive, "tone": 3.0}).render(DRY), plugin.render(DRY, drive=drive)) < 1e-12


@pytest.mark.parametrize("rate", [44100, 48000, 50001, 88200, 96000, 176400, 192000])
def test_any_rate_and_block_size(lv2, rate):
    dry = perform(0.3, rate, 2)
    plugin = LiveLv2(lv2, rate)
    first, *others = (plugin.render(dry, block) for block in (8192, 1, 37, 128))
    assert esr(KNOBS.at({}).render(dry, rate), first) < (1e-12 if rate == RATE else 1e-4)
    assert all(np.array_equal(first, other) for other in others)
    assert np.array_equal(plugin.render(dry, bypass=1, output_gain=9), dry.astype(np.float32))


@pytest.mark.parametrize(("model_rate", "rate"), [(16000, 192000), (192000, 44100), (44100, 48000)])
def test_a_model_of_any_rate(tmp_path, model_rate, rate):
    model = Model("test", model_rate, BLOCKS["flanger"]).with_lfo(0.4, 3.3)
    dry = perform(0.5, rate, 2)
    assert esr(model.render(dry, rate), LiveLv2(build(model, tmp_path / "a/b.lv2"), rate).render(dry)) < 1e-4


def test_an_lfo_has_rate_and_depth(bundle_of):
    model = MODELS["flanger"]
    plugin = LiveLv2(bundle_of("flanger"), RATE)
    assert esr(model.with_lfo(rate_hz=7).render(DRY), plugin.render(DRY, rate=7)) < 1e-12
    curve = {name: value / 2 for name, value in model.chain.named().items() if ".curve." in name}
    shallow = Model("test", RATE, model.chain.with_named_values(**curve)).with_lfo(rate_hz=7)
    assert esr(shallow.render(DRY), plugin.render(DRY, depth=0.5)) < 1e-12


@pytest.mark.parametrize(
    "change", [{"drive": 10}, {"mode": 0}, {"input_gain": -30}, {"output_gain": -30}, {"bypass": 1}, {"enabled": 0}]
)
def test_a_control_glides_to_its_new_value(lv2, change):
    tone = 0.3 * np.sin(2 * np.pi * 100 * np.arange(RATE) / RATE)
    turn = RATE // 4 + 120
    plugin = LiveLv2(lv2, RATE)
    before = plugin.play(tone)
    plugin.plugin.activate(plugin.handle)
    turned = np.concatenate([plugin.play(tone[:turn]), plugin.play(tone[turn:], **change)])
    plugin.plugin.activate(plugin.handle)
    after = plugin.play(tone)
    gap = peak((after - before)[turn : turn + 480])
    assert peak((turned - before)[: turn + 24]) < 0.05 * gap
    assert esr(after[-4800:], turned[-4800:]) < 1e-6 < 1e-3 < esr(after, before)


def test_bad_samples_and_values_leave_no_mark(lv2):
    plugin = LiveLv2(lv2, 44100)
    wanted = plugin.render(np.r_[0, 0, 0, DRY], drive=10)
    assert np.array_equal(plugin.render(np.r_[np.nan, np.inf, 1e38, DRY], drive=1e9, mode=np.nan), wanted)


def test_tiny_numbers_are_flushed_only_while_it_plays(tmp_path):
    """They would slow it down in a silence."""
    plugin = LiveLv2(
        build(Model("test", RATE, Series.of({"a": Offset(np.array([1e-40]))})), tmp_path / "a/b.lv2"), RATE
    )
    assert not plugin.play(np.zeros(100)).any()
    assert np.float32(1e-38) / np.float32(100) > 0


def test_it_allocates_nothing_while_it_plays(tmp_path, lv2):
    needs.programs("cc")
    # Each allocation within the plugin is counted, and the count is printed as the host exits.
    (tmp_path / "count.c").write_text(
        "#define _GNU_SOURCE\n#include <dlfcn.h>\n#include <stdio.h>\n#include <string.h>\nstatic int count;\n"
        'static void note(void *caller) { Dl_info i; count += dladdr(caller, &i) && strstr(i.dli_fname, "labd.so"); }\n'
        "void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t);\n"
        "void *malloc(size_t n) { note(__builtin_return_address(0)); return __libc_malloc(n); }\n"
        "void *calloc(size_t n, size_t m) { note(__builtin_return_address(0)); return __libc_calloc(n, m); }\n"
        '__attribute__((destructor)) static void tell(void) { printf("%d", count); }\n'
    )
    subprocess.run(["cc", "-shared", "-fPIC", "count.c", "-o", "count.so"], cwd=tmp_path, check=True)
    counts = []
    for samples in (DRY[:0], DRY):
        lv2apply(lv2, samples, 44100)
        files = ["-i", lv2.parent.with_name("a-dry.wav"), "-o", tmp_path / "out.wav"]
        counts.append(int(lilv(lv2, "env", f"LD_PRELOAD={tmp_path}/count.so", "lv2apply", *files, uris(lv2)[0])))
    assert counts[0] == counts[1] > 0


def test_names_stay_text(tmp_path):
    model = knob_model(("bypass", "in", "größe"), (HOSTILE, "x", "y"))
    bundle = build(model, tmp_path / "a/b.lv2", HOSTILE)
    info = lilv(bundle, "lv2info", uris(bundle)[0])
    assert (len(uris(bundle)), info.count(HOSTILE)) == (2, 2)
    assert "größe" in info and "Has latency:       yes" in info
    ports = ["in", "out", "bypass_knob", "in_knob", "gr__e", "input_gain", "output_gain", "bypass", "calibrate_input"]
    ports += ["interface_level", "output_mode", "noise_gate", "gate_threshold", "latency", "enabled"]
    assert list(LiveLv2(bundle, RATE).ports) == ports
    plugin = pedalboard.load_plugin(str(build(model, tmp_path / "c/d.vst3", HOSTILE + 40 * "𝄞")))
    assert plugin.name.startswith(HOSTILE + "𝄞")
    assert HOSTILE in [one.get_text_for_raw_value(0) for one in plugin.parameters.values()]


@pytest.mark.parametrize(
    ("rate", "channels", "block"), [(48000, 1, 8192), (48000, 2, 33), (44100, 2, 512), (192000, 1, 64)]
)
def test_vst3_in_pedalboard(vst3, rate, channels, block):
    """That host takes out the latency that a plugin reports."""
    plugin = pedalboard.load_plugin(vst3)
    dry = np.array([perform(0.5, rate, seed) for seed in range(channels)], np.float32)
    plugin.drive = 2.5
    plugin.mode = "low"
    model = KNOBS.at({"drive": 2.5, "mode": "low"})
    for ours, theirs in zip(dry, plugin(dry, rate, buffer_size=block), strict=True):
        assert esr(model.render(ours, rate), theirs) < (1e-12 if rate == RATE else 1e-4)


def test_vst3_names_its_controls_and_saves_them(vst3):
    first, second = (pedalboard.load_plugin(vst3) for _ in range(2))
    assert (first.name, first.manufacturer_name, first.is_effect) == ("Mý amp", "labd", True)
    names = ["drive", "tone-2", "mode", "input gain", "output gain", "bypass", "calibrate input", "interface level"]
    names += ["output mode", "noise gate", "gate threshold"]
    assert [one.name for one in first.parameters.values()] == names
    first.tone_2 = -0.5
    first.output_gain_db = -20
    second.raw_state = first.raw_state
    wanted = 0.1 * KNOBS.at({"tone-2": -0.5}).render(DRY)
    assert esr(wanted, second(DRY.astype(np.float32), RATE)) < 1e-12
    second.bypass = True
    assert np.array_equal(second(DRY.astype(np.float32), 96000), DRY.astype(np.float32))


def test_a_project_that_an_earlier_releases_plugin_saved_still_opens(vst3):
    plugin = pedalboard.load_plugin(vst3)
    # The version, the count, and then the three knobs, the two gains and the bypass.
    component = struct.pack("<II6d", 1, 6, 2.5, -0.5, 0, 0, -20, 0)
    header = struct.pack("<4si32sq", b"VST3", 1, plugin.preset_data[8:40], 48 + len(component))
    plugin.preset_data = header + component + struct.pack("<4si4sqq", b"List", 1, b"Comp", 48, len(component))
    wanted = 0.1 * KNOBS.at({"drive": 2.5, "tone-2": -0.5, "mode": "low"}).render(DRY)
    assert esr(wanted, plugin(DRY.astype(np.float32), RATE)) < 1e-12


def test_a_plugin_for_macos(tmp_path):
    bundle = build(KNOBS, tmp_path / "a/amp.vst3", target="macos")
    executable = plistlib.loads((bundle / "Contents/Info.plist").read_bytes())["CFBundleExecutable"]
    binary = (bundle / "Contents/MacOS" / executable).read_bytes()
    assert (binary[:8], b"_GetPluginFactory" in binary) == (bytes.fromhex("cffaedfe0c000001"), True)


def test_a_plugin_for_an_intel_mac_has_room_for_a_signature(tmp_path):
    binary = (build(KNOBS, tmp_path / "a/amp.vst3", target="macos-x86_64") / "Contents/MacOS/labd").read_bytes()
    commands_end = 32 + int.from_bytes(binary[20:24], "little")
    code_start = int.from_bytes(binary[binary.index(b"__text") + 48 :][:4], "little")
    # `codesign` adds a load command of 16 bytes.
    assert code_start - commands_end >= 16


def test_targets():
    spellings = ("windows", "Darwin-x86_64", "mac", "aarch64-linux", "Windows-AMD64")
    targets = ["windows-x86_64", "macos-x86_64", "macos-arm64", "linux-arm64", "windows-x86_64"]
    assert list(map(parse_target, spellings)) == targets
    with pytest.raises(LabError, match="Give one of these targets"):
        parse_target("linux-armv7l")


def test_only_a_plugin_of_labds_is_replaced(tmp_path):
    model = MODELS["shaper"]
    bundle = build(model, tmp_path / "a/b.lv2")
    (bundle / "stale.dll").touch()
    assert not (build(model, bundle) / "stale.dll").exists()
    (bundle / "labd.json").unlink()
    with pytest.raises(LabError, match="is not labd's plugin"):
        build(model, bundle)
    assert ([path.name for path in bundle.parent.iterdir()], (bundle / "labd.so").exists()) == (["b.lv2"], True)
