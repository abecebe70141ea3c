"""The real audio path: sounddevice, PortAudio and JACK, with a plugin for a pedal."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from labctl import Measure, TimeVariance
from tests.support import needs
from tests.support.forking import stop_forking
from tests.support.jack import AMP, LAB_TOML, TS9, Jack
from tests.support.lab import ForkedLab, eventually


@pytest.fixture(scope="module", autouse=True)
def fork_anew_afterwards():
    """These tests come first, so their process was loaded before most kernels had been compiled."""
    yield
    stop_forking()


@contextmanager
def jack_lab(folder, plugin):
    needs.programs("jackd", "jalv", "lv2ls")
    needs.portaudio()
    if plugin not in subprocess.run(["lv2ls"], capture_output=True, text=True).stdout:
        needs.missing(f"the LV2 plugin {plugin}")
    with Jack(plugin) as jack, ForkedLab(folder, jack.environment) as lab:
        (lab.inventory / "lab.toml").write_text(LAB_TOML)
        lab.add_device("pedal", "patch = { output = 1, input = 1 }\ndigital = true")
        yield jack, lab.start()


def test_a_tube_screamer_through_jack(tmp_path):
    with jack_lab(tmp_path, TS9) as (_, lab):
        result = lab.json("run", "pedal", "--iterations", 12)["result"]
        linear = lab.json("fit", "pedal", "--model", "linear", "--iterations", 8)["result"]
        assert result["category"] == "distortion"
        assert result["esr"] < 0.5 * linear["esr"]
        assert "JACK" in lab.json("show", result["capture"])["interface"]["host_api"]

        (lab.inventory / "lab.toml").write_text(LAB_TOML.replace("48000", "44100"))
        lab.client.reload()
        assert "will not run at 44100 Hz" in lab.finish(Measure(device="pedal")).error


def test_a_vanished_or_hung_interface_is_waited_for(tmp_path):
    def in_mid_take():
        return eventually(lambda: (now := lab.client.job(job)).state == "running" and 0.1 < now.progress < 0.5, 60)

    with jack_lab(tmp_path, AMP) as (jack, lab):
        for blow in (signal.SIGKILL, signal.SIGSTOP):
            job = lab.client.submit(TimeVariance(device="pedal"))
            in_mid_take()
            jack.server.send_signal(blow)
            assert "interface is unavailable" in lab.until(job, "waiting").reason
            jack.stop()
            jack.start()
            assert lab.client.wait(job, 90).result["verdict"] in ("baseline", "pass")

        job = lab.client.submit(TimeVariance(device="pedal"))
        in_mid_take()
        assert "PortAudio" in jack.ports()
        lab.client.cancel(job)
        eventually(lambda: "PortAudio" not in jack.ports(), 10)


def test_midi_on_a_real_port(tmp_path):
    listener = (
        "import mido\nport = mido.Backend('mido.backends.rtmidi', api='UNIX_JACK').open_input('amp', virtual=True)\n"
        "print(flush=True)\nfor _ in range(2): print(port.receive().hex(), flush=True)"
    )
    device = """virtual = "overdrive"
        midi = { port = "amp", channel = 3, api = "UNIX_JACK" }
        knobs.drive = { actuator = "midi", cc = 21 }
        knobs.tone = { actuator = "midi", default = 1 }"""
    with jack_lab(tmp_path, AMP) as (_, lab):
        lab.add_device("digital", device)
        with subprocess.Popen(
            [sys.executable, "-c", listener], env=lab.environment, stdout=subprocess.PIPE, text=True
        ) as amp:
            try:
                amp.stdout.readline()
                assert lab.finish(TimeVariance(device="digital", knobs={"drive": 0.25})).state == "done"
                assert [amp.stdout.readline().strip() for _ in range(2)] == ["C2 01", "B2 15 20"]
            finally:
                amp.kill()
        lab.add_device("digital", device.replace('"amp"', '"gone"'))
        assert "No MIDI ports match 'gone'" in lab.finish(TimeVariance(device="digital")).error
