"""Whole sessions on simulated devices that gate, compress, modulate or ring, with noise and hum on both sides."""

from datetime import datetime

import numpy as np
import pytest
from scipy.signal import firwin, oaconvolve

from labd.errors import LabError
from tests.support.effects import AWKWARD
from tests.support.rig import built_in, live_session, stored_sound_s, virtual_session, with_fault

DEVICES = AWKWARD | {name: built_in(name) for name in ("compressor", "tremolo", "chorus", "phaser", "delay", "reverb")}


@pytest.mark.parametrize("name", DEVICES)
def test_a_devices_own_habits_raise_no_alarm(name):
    assert live_session(DEVICES[name], rate=16000).warnings == []


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("gate", {"gain": 0}),
        ("90 dB of gain", {"gain": 0.7}),
        ("compressor", {"bypass": True}),
        ("tremolo", {"bypass": True}),
        ("chorus", {"gain": 0.5}),
        ("delay", {"bypass": True}),
        ("reverb", {"gain": 0}),
    ],
)
def test_they_hide_no_fault(name, fault):
    with pytest.raises(LabError, match="The session stopped: pedal"):
        live_session(with_fault(DEVICES[name], 33, **fault), rate=16000)


@pytest.mark.parametrize(("name", "segment"), [("phaser", "steady-tones"), ("chorus", "sine")])
def test_a_passing_step_in_a_modulated_device_is_not_kept(name, segment):
    takes = live_session(DEVICES[name], rate=16000).takes.values()
    (take,) = (take for take in takes if segment in take.segments)
    from_s = datetime.fromisoformat(take.started_at).timestamp() + take.segments[segment].start / 16000 + 0.5
    recorder = live_session(with_fault(DEVICES[name], from_s, from_s + 2, gain=0.3), rate=16000)
    assert stored_sound_s(recorder, from_s, from_s + 2) == 0 < stored_sound_s(recorder, 0, 200)


@pytest.mark.parametrize("edge_hz", [15000, 20000])
def test_the_end_of_a_digital_devices_band_costs_no_retake(edge_hz):
    taps = firwin(255, edge_hz, fs=48000)
    assert live_session(lambda x, t, rate: oaconvolve(x, taps)[: len(x)], rate=48000).retakes == 0


def test_a_device_that_is_meant_to_change_can_say_so():
    swelling = with_fault(built_in("cable"), 20, gain=2)
    with pytest.raises(LabError, match="steady = false"):
        live_session(swelling, rate=16000)
    assert live_session(swelling, rate=16000, steady=False).retakes == 0


@pytest.mark.parametrize("seed", [1, 8])
def test_every_take_of_a_vibrato_is_aligned_within_its_sweep(seed):
    lfo_start_s = np.random.default_rng(seed).uniform(0, 20)
    vibrato = built_in("vibrato")
    recorder = live_session(lambda x, t, rate: vibrato(x, t + lfo_start_s, rate), seed=seed)
    # The interface is 20 ms late, and the vibrato 2 to 4 ms.
    assert [take.delay_samples for take in recorder.takes.values() if not 515 < take.delay_samples < 590] == []
    assert recorder.warnings == []


@pytest.mark.parametrize("seed", [2, 7])
def test_a_survey_finds_its_own_latency(seed):
    assert virtual_session("chorus", seed).warnings == []
