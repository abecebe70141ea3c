"""Every kind of block, compiled by the real Faust and compared with labd's own rendering."""

import functools
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import soxr

from labd.dsp.correlation import correlate
from labd.dsp.metrics import esr
from labd.dsp.recording import Recording
from labd.dsp.stimuli.first_guitar import perform
from labd.export.faust import to_faust
from labd.export.refusals import WrongFormat
from labd.models.blocks.drive import Drive
from labd.models.blocks.fir import Fir
from labd.models.fit import fit_model
from labd.models.model import Model
from tests.models.test_blocks import BLOCKS
from tests.support import needs
from tests.support.block_models import grid_model, knob_model, narrow_model
from tests.support.lab import QUICK_RATE
from tests.support.sessions import RATE, virtual

ONE_STAGE = Drive.of({"a": BLOCKS["four stages"].parts["a"]}, factor=2)
HOST = """
#include <stdio.h>
#include <faust/gui/CInterface.h>
#define min(a, b) ((a) < (b) ? (a) : (b))
#define max(a, b) ((a) > (b) ? (a) : (b))
#include "model.c"
int main(void) {
    static mydsp model;
    initmydsp(&model, RATE);
    float in[64], out[64], *ins[] = {in}, *outs[] = {out};
    for (int count; (count = fread(in, 4, 64, stdin)); fwrite(out, 4, count, stdout))
        computemydsp(&model, count, ins, outs);
}
"""


@functools.cache
def fitted(family, device, rate):
    dry = 0.6 * perform(1, rate, 1)
    recording = Recording.from_pair(dry, virtual(device, rate)(dry), rate)
    return with_short_firs(fit_model(recording, family, iterations=8).model)


def with_short_firs(model):
    """Faust takes seconds to compile a long FIR, so each keeps only its first taps."""
    firs = {name: part for name, part in model.chain.parts.items() if isinstance(part, Fir)}
    taps = 500 if model.family == "linear" else 40
    short = {name: Fir.fixed(fir.response()[: fir.lookahead + taps], fir.lookahead) for name, fir in firs.items()}
    return replace(model, chain=model.chain.with_parts(**short))


def compiled_output(program, samples, rate, folder):
    needs.programs("faust", "cc")
    (folder / "model.dsp").write_text(program)
    (folder / "host.c").write_text(HOST)
    subprocess.run(["faust", "-double", "-lang", "c", "model.dsp", "-o", "model.c"], cwd=folder, check=True)
    subprocess.run(["cc", f"-DRATE={rate}", "host.c", "-o", "model", "-lm"], cwd=folder, check=True)
    played = subprocess.run([folder / "model"], input=samples.astype(np.float32).tobytes(), capture_output=True)
    return np.frombuffer(played.stdout, np.float32).astype(float)


@pytest.mark.parametrize(
    ("family", "device", "rate"),
    [
        ("linear", "eq", RATE),
        ("wiener", "tube-amp", QUICK_RATE),
        ("wiener-hammerstein", "tube-amp", QUICK_RATE),
        ("amplifier", "tube-amp", QUICK_RATE),
        ("cascade", "overdrive", RATE),
        ("compressor", "compressor", QUICK_RATE),
    ],
)
def test_faust_sounds_like_render(tmp_path, family, device, rate):
    loud = 2 * perform(1.5, rate, 2)
    model = fitted(family, device, rate)
    program = to_faust(model, 'a "quoted"; name')
    output = compiled_output(program, np.pad(loud, (0, model.latency_samples)), rate, tmp_path)
    assert esr(model.render(loud), output[model.latency_samples :]) < 1e-6


def test_faust_carries_a_compressors_saturation(tmp_path):
    model = Model("compressor", RATE, BLOCKS["saturator"])
    dry = perform(0.5, RATE, 2)
    assert esr(model.render(dry), compiled_output(to_faust(model, "a"), dry, RATE, tmp_path)) < 1e-9


@pytest.mark.parametrize("name", ["flanger", "phaser"])
def test_faust_carries_modulation(tmp_path, name):
    model = Model("swept", RATE, BLOCKS[name]).with_lfo(0.4, 3.0)
    dry = perform(1, RATE, 2)
    program = to_faust(model, name)
    assert esr(model.render(dry), compiled_output(program, dry, RATE, tmp_path)) < 1e-9
    faster = program.replace('Hz]", 3.0,', 'Hz]", 7.0,')
    assert esr(model.with_lfo(rate_hz=7).render(dry), compiled_output(faster, dry, RATE, tmp_path)) < 1e-9


@pytest.mark.parametrize(
    ("model", "setting", "slider", "turned"),
    [
        (
            knob_model(drive=ONE_STAGE),
            {"drive": 0.5, "mode": "high"},
            ('tone-2", 0.0,', 'tone-2", 0.75,'),
            {"tone-2": 0.75},
        ),
        (narrow_model(), {"drive": 10.0, "tone-2": 1.0}, ('tone-2", 1.0,', 'tone-2", -1.0,'), {"tone-2": -1.0}),
        (grid_model(), {"tone": 4.0}, ('drive", 0.5,', 'drive", 0.875,'), {"drive": 0.875}),
    ],
)
def test_knobs_are_live(tmp_path, model, setting, slider, turned):
    dry = perform(0.5, RATE, 2)
    program = to_faust(model, "knobs", setting).replace(*slider)
    output = compiled_output(program, np.pad(dry, (0, model.latency_samples)), RATE, tmp_path)[model.latency_samples :]
    assert (
        esr(model.at(setting | turned).render(dry), output) < 1e-9 < 1e-3 < esr(model.at(setting).render(dry), output)
    )


@pytest.mark.parametrize(
    ("name", "rate"), [("cascade", 44100), ("cascade", 96000), ("linear", 44100), ("flanger", 88200)]
)
def test_at_another_rate_it_sounds_the_same(tmp_path, name, rate):
    dry = 0.6 * perform(2.5, RATE, 1)
    if name == "flanger":
        model = Model("swept", RATE, BLOCKS[name]).with_lfo(0.4, 3.0)
    else:
        model = fitted(name, "overdrive" if name == "cascade" else "eq", RATE)
    played = soxr.resample(dry[:RATE], RATE, rate)
    output = compiled_output(to_faust(model, "a"), np.pad(played, (0, 500)), rate, tmp_path)
    # The latency is no whole number of samples there.
    wanted, found = (soxr.resample(one, rate, 16 * rate) for one in (model.render(played, rate), output))
    late = int(np.argmax(correlate(found, wanted)))
    assert esr(wanted, found[late:][: len(wanted)]) < 2e-3


def test_a_reverb_is_sent_to_a_convolver():
    with pytest.raises(WrongFormat) as refusal:
        to_faust(Model("linear", RATE, Fir.fixed(np.ones(50_000))), "hall")
    assert refusal.value.instead == "wav"
