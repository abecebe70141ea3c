"""A private JACK server with an LV2 plugin as the audio interface: real PortAudio with no sound card."""

import os
import signal
import subprocess
import uuid

from tests.support.lab import eventually

TS9 = "http://guitarix.sourceforge.net/plugins/gxts9#ts9sim"
AMP = "http://plugin.org.uk/swh-plugins/amp"
LAB_TOML = '[interface]\nbackend = "sounddevice"\nname = "pedal"\nsample_rate = 48000\noutput_volts = 1\n'


class Jack:
    def __init__(self, plugin, period_samples=8192, is_real_time=False):
        # JACK's longest period, 170 ms, rides out the stalls of a shared virtual machine.
        self.period = str(period_samples)
        self.scheduling = "-R" if is_real_time else "-r"
        self.plugin = plugin
        self.name = f"labd-{uuid.uuid4().hex[:8]}"
        self.environment = {
            "JACK_DEFAULT_SERVER": self.name,
            "JACK_NO_AUDIO_RESERVATION": "1",
            "JACK_NO_START_SERVER": "1",
        }
        self.server = self.host = None

    def _spawn(self, *command):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "stdin": subprocess.DEVNULL}
        return subprocess.Popen(command, env=os.environ | self.environment, **quiet)

    def ports(self):
        return subprocess.run(["jack_lsp"], env=os.environ | self.environment, capture_output=True, text=True).stdout

    def start(self):
        card = ("-d", "dummy", "-r", "48000", "-p", self.period)
        self.server = self._spawn("jackd", "-n", self.name, self.scheduling, "-S", *card)
        eventually(self.ports)
        self.host = self._spawn("jalv", "-i", "-n", "pedal", self.plugin)
        eventually(lambda: "pedal:" in self.ports())
        return self

    def stop(self):
        # jackd must end in good order where it can: the machine has only eight slots for servers.
        for process in filter(None, (self.host, self.server)):
            process.send_signal(signal.SIGCONT)
            process.terminate()
            try:
                process.wait(3)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
