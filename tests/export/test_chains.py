"""Chains against their stages played one after another, and as plugins against their own rendering."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from labd.dsp.metrics import esr
from labd.errors import LabError
from labd.models.blocks.fir import Fir
from labd.models.chains.chain import Chain, ChainStage
from labd.models.model import Model
from tests.export.test_plugins import DRY, KNOBS, MODELS, RATE
from tests.models.test_neural import random_network
from tests.support.block_models import narrow_model
from tests.support.plugins import LiveLv2, build

RESPONSE = signal.sosfilt(signal.butter(6, 4000, fs=44100, output="sos"), np.random.default_rng(0).normal(size=4000))
CABINET = Model("linear", 44100, Fir.fixed(RESPONSE * np.exp(-np.arange(4000) / 400) / 10))
STAGES = [
    ChainStage("pedal", replace(KNOBS, sample_rate=44100)),
    ChainStage("flanger", replace(MODELS["flanger"], sample_rate=32000)),
    ChainStage("amp", Model("neural-lite", RATE, random_network(3)), has_trim=True),
    ChainStage("amp", Model("neural", RATE, random_network(8))),
    ChainStage("my eq", narrow_model()),
    ChainStage("cab", CABINET),
]
CHAIN = Chain.of(STAGES)
SETTING = {"pedal.drive": 2.5, "pedal.mode": "high", "amp.trim_db": -6.0, "amp-2.bypass": "on", "my_eq.drive": 8.0}


def test_it_plays_as_its_stages_do_one_after_another():
    pedal, flanger, amp, _, eq, cabinet = (stage.model for stage in STAGES)
    # Resamplers differ in the top tenth of the band.
    dry = signal.sosfilt(signal.butter(8, 5000, fs=RATE, output="sos"), DRY / 10)
    played = flanger.render(pedal.at({"drive": 2.5, "mode": "high"}).render(dry, RATE), RATE)
    played = cabinet.render(eq.at({"drive": 8.0}).render(amp.render(10**-0.3 * played)), RATE)
    stored = Model.from_tree(CHAIN.tree())
    assert esr(played, stored.at(SETTING).render(dry)) < 1e-4
    assert stored.at(SETTING).latency_samples == CHAIN.latency_samples


def test_pieces_of_any_size_give_the_same_output():
    stream = CHAIN.stream()
    pieces = np.concatenate([stream(piece) for piece in np.split(DRY[:5000], [1, 2, 3, 50, 51, 700])])
    assert esr(CHAIN.stream()(DRY[:5000]), pieces) < 1e-10


def test_an_impulse_response_adds_no_latency_and_keeps_its_gain_at_another_rate():
    chain = Chain.of([ChainStage("amp", MODELS["shaper"]), ChainStage("cab", CABINET)])
    assert chain.latency_samples == MODELS["shaper"].latency_samples
    assert esr(CABINET.render(MODELS["shaper"].render(DRY), RATE), chain.render(DRY)) < 1e-5


def test_a_captures_knobs_find_their_stage():
    wanted = CHAIN.at({"pedal.drive": 1.0, "pedal.mode": "low"}).render(DRY[:3000])
    assert np.array_equal(
        CHAIN.at_setting({"pedal_drive": 1.0, "pedal_mode": "low", "x": 1}).render(DRY[:3000]), wanted
    )
    with pytest.raises(LabError, match="Several stages have a knob 'drive'"):
        CHAIN.at_setting({"drive": 1.0})


def test_the_plugin_has_every_stages_knobs_and_bypass(tmp_path):
    bundle = build(CHAIN, tmp_path / "a/b.lv2")
    plugin = LiveLv2(bundle, RATE)
    for block in (1, 37, 4096):
        assert esr(CHAIN.render(DRY[:9000])[:-500], plugin.render(DRY[:9000], block)[:-500]) < 1e-9
    turned = {"pedal_drive": 2.5, "pedal_mode": 2, "amp_trim_db": -6, "amp_2_bypass": 1, "my_eq_drive": 8}
    assert esr(CHAIN.at(SETTING).with_lfo(rate_hz=7).render(DRY), plugin.render(DRY, flanger_rate=7, **turned)) < 1e-9
    bypassed = {name: 1 for name in plugin.ports if name.endswith("_bypass")}
    assert len(bypassed) == len(STAGES)
    assert esr(DRY, plugin.render(DRY, **bypassed)) < 1e-12
