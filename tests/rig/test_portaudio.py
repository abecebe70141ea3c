"""Channel mapping and dropouts, against a simulated sounddevice. tests/system/test_jack.py uses the real one."""

import os
import sys
import threading
import traceback
from types import SimpleNamespace

import numpy as np
import pytest

from labd.errors import LabError, Unavailable
from labd.inventory.schema import Device, Interface, Patch
from labd.rig.backends.base import Setup
from labd.rig.backends.portaudio import open_backend
from labd.rig.backends.sound_cards import SoundCard, choose_cards

SAMPLES = np.random.default_rng(0).uniform(-0.5, 0.5, 20000).astype(np.float32)


def simulated_sounddevice(played, dropout_at=None, dies_at=None, host_api="ALSA"):
    """Output 3 reaches input 1 at half level, and output 2 reaches input 4, one block late."""

    opened = []

    class Stream:
        latency, active = (0.01, 0.01), False

        def __init__(self, channels, callback, finished_callback, extra_settings, **_):
            opened.append((channels, extra_settings))
            self.channels, self.callback, self.finished = channels, callback, finished_callback

        def close(self):
            pass

        def start(self):
            self.active = True
            outgoing = np.zeros((256, self.channels[1]), np.float32)
            for block in range(dies_at or 300):
                incoming = np.zeros((256, self.channels[0]), np.float32)
                incoming[:, 0], incoming[:, 3] = outgoing[:, 2] / 2, outgoing[:, 1]
                outgoing = np.full_like(outgoing, np.nan)
                played.append(outgoing)
                self.callback(incoming, outgoing, 256, None, block == dropout_at)
            self.finished()

    card = {"index": 0, "name": "Box", "hostapi": 0, "max_input_channels": 4, "max_output_channels": 4}
    return SimpleNamespace(
        Stream=Stream,
        PortAudioError=RuntimeError,
        query_devices=lambda: [card | {"default_samplerate": 48000.0}],
        query_hostapis=lambda index: {"name": host_api},
        WasapiSettings=dict,
        CoreAudioSettings=dict,
        opened=opened,
        get_portaudio_version=lambda: (19, "simulated"),
    )


def play(monkeypatch, tmp_path, played, **faults):
    monkeypatch.setitem(sys.modules, "sounddevice", simulated_sounddevice(played, **faults))

    def schedule(thread_id, *_):
        """The callback runs in the test's own thread, and must not be the caller."""
        assert "__call__" not in [frame.name for frame in traceback.extract_stack()[-4:]]
        assert thread_id == threading.get_native_id()

    monkeypatch.setattr("os.sched_setscheduler", schedule)
    interface = Interface(backend="sounddevice", name="box", loopback=Patch(output=2, input=4))
    setup = Setup(interface, Device(patch=Patch(output=3, input=1)), {}, tmp_path, tmp_path, 0)
    return open_backend(setup).play(SAMPLES, lambda share: None)


def test_channels_are_mapped_and_the_others_silent(monkeypatch, tmp_path):
    played = []
    returned = play(monkeypatch, tmp_path, played)
    assert np.array_equal(returned.recorded[256:20256], SAMPLES / 2)
    assert np.array_equal(returned.direct[256:20256], SAMPLES)
    assert not np.concatenate(played)[:, [0, 3]].any()
    assert returned.dropouts == 0


@pytest.mark.parametrize(
    ("host_api", "settings"),
    [
        ("Windows WASAPI", {"exclusive": True}),
        ("Core Audio", {"change_device_parameters": True, "fail_if_conversion_required": True}),
        ("ALSA", None),
    ],
)
def test_the_system_may_not_convert_or_mix(monkeypatch, tmp_path, host_api, settings):
    play(monkeypatch, tmp_path, [], host_api=host_api)
    assert sys.modules["sounddevice"].opened == [((4, 4), settings)]


def test_of_the_ways_to_a_card_on_windows_the_most_direct_is_taken():
    cards = [
        SoundCard(0, f"{side} (Scarlett 2i2 USB)", host_api, 2 * (side == "Line"), 2 * (side != "Line"), 48000)
        for host_api in ("MME", "Windows DirectSound", "Windows WDM-KS", "Windows WASAPI")
        for side in ("Line", "Speakers")
    ]

    def chosen(cards, **keys):
        pair = choose_cards(cards, Interface(backend="sounddevice", name="scarlett", **keys), [Patch(1, 1)])
        return [(card.name.split()[0], card.host_api) for card in pair]

    assert chosen(cards) == [("Speakers", "Windows WASAPI"), ("Line", "Windows WASAPI")]
    assert chosen([*cards, SoundCard(0, "Scarlett ASIO", "ASIO", 2, 2, 48000)]) == [("Scarlett", "ASIO")] * 2
    assert chosen(cards, host_api="mme")[0][1] == "MME"
    with pytest.raises(Unavailable):
        chosen(cards[:4])


def test_a_dropout_is_counted(monkeypatch, tmp_path):
    assert play(monkeypatch, tmp_path, [], dropout_at=40).dropouts == 1


def test_an_underflow_as_the_stream_starts_is_not(monkeypatch, tmp_path):
    assert play(monkeypatch, tmp_path, [], dropout_at=2).dropouts == 0


def test_a_stream_that_ends_early_is_no_take(monkeypatch, tmp_path):
    with pytest.raises(Unavailable, match="stopped in mid-take"):
        play(monkeypatch, tmp_path, [], dies_at=60)


@pytest.mark.parametrize(
    ("name", "channel", "message"),
    [("Fireface", 1, "No audio interface.*Speaker"), ("USB", 1, "matches .*host_api"), ("USB A", 3, "lacks output 3")],
)
def test_there_is_no_falling_back(name, channel, message):
    cards = [SoundCard(index, label, "ALSA", 2, 2, 48000) for index, label in enumerate(["Speaker", "USB A", "USB B"])]
    with pytest.raises(LabError, match=message):
        choose_cards(cards, Interface(backend="sounddevice", name=name), [Patch(channel, 1)])


def test_the_holder_of_a_card_that_is_not_listed_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr("labd.platform.alsa.ALSA_FOLDER", tmp_path)
    (tmp_path / "cards").write_text(" 2 [USB            ]: USB-Audio - Scarlett 2i2 USB\n      Focusrite at usb-1\n")
    (tmp_path / "card2/pcm0p/sub0").mkdir(parents=True)
    (tmp_path / "card2/pcm0p/sub0/status").write_text(f"state: RUNNING\nowner_pid   : {os.getpid()}\n")
    with pytest.raises(Unavailable, match=rf"connected but busy.*process {os.getpid()}"):
        choose_cards([], Interface(backend="sounddevice", name="Scarlett 2i2 USB: Audio (hw:1,0)"), [])
