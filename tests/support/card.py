"""A simulated analogue sound card behind real ALSA and PortAudio. It runs about ten times faster than real time.

Output 1 feeds an overdrive into input 1, and output 2 is cabled to input 2. `set` takes:

| pedal, loopback | 0 unplugs it, which leaves crosstalk at crosstalk_db |
| pedal_gain, loopback_gain, loopback_cubic, loopback_input, high_gain | high_gain gives the pedal 90 dB |
| noise_db, hum, rail | rail is where the preamps clip |
| leak_db | from input 2 into input 4 |
| pop, mute_s, tick_s | in the seconds of each stream |
| fault_from_s, fault_until_s, fault_gain, fault_bypass | in the seconds of sound played since `set` |
| zeros_from_s, zeros_until_s, loopback_until_s | likewise |
| digital | each input is a copy of its output |
| gate_db, gain_control | what a system does to an input for speech |
| real_time | it follows the wall clock |
| drift_ppm | how slow the input's clock is |
| busy | another program holds the playback side, or with 2 both sides |

A name with "sink" in it has only outputs, and one with "source" only inputs.
"""

import subprocess
from pathlib import Path

from tests.support.lab import ForkedLab, Lab

SOURCE = Path(__file__).with_name("card.c")
LOOPBACK = "loopback = { output = 2, input = 2 }\n"
VOLTS = "output_volts = 1.1\nbuffer_samples = 2048\n"
PEDAL = "patch = { output = 1, input = 1 }\n"


def build_card(folder, with_lv2=False):
    library = Path(folder) / "card.so"
    lv2 = ["-DWITH_LV2", "-I/usr/include/lilv-0", "-llilv-0"] if with_lv2 else []
    flags = ["-O2", "-fno-math-errno", "-shared", "-fPIC", "-DPIC"]
    subprocess.run(["cc", *flags, "-o", library, SOURCE, *lv2, "-lasound", "-lm"], check=True)
    return library


class CardLab(Lab):
    """A daemon that sees this card and no other."""

    def __init__(self, folder, library, sample_rate=24000):
        self.card = Path(folder) / "card"
        self.card.mkdir()
        self._library = library
        self.plug_in("benchcard")
        environment = {
            "ALSA_CONFIG_PATH": str(self.card / "asound.conf"),
            "CARD_FOLDER": str(self.card),
            "JACK_DEFAULT_SERVER": "labd-none",
            "JACK_NO_START_SERVER": "1",
        }
        super().__init__(folder, environment, sample_rate)
        self.interface()
        self.add_device("pedal", PEDAL)

    def plug_in(self, *names):
        # PortAudio 19.6 aborts if every listed device opens, so one is listed that does not.
        lines = ["pcm.absent { type hw card 31 }", f'pcm_type.simulated {{ lib "{self._library}" }}']
        for name in names:
            lines.append(f'pcm."{name}" {{ type simulated }}')
            if ":" in name:
                # ALSA reads what follows a colon as arguments, so "Box (hw:1,0)" opens "Box (hw".
                arguments = "@args [A B] @args.A.type string @args.B.type string"
                lines.append(f'pcm."{name.partition(":")[0]}" {{ {arguments} type simulated }}')
        (self.card / "asound.conf").write_text("\n".join(lines))

    def interface(self, keys=LOOPBACK + VOLTS, name="benchcard", rate=None):
        heading = f'[interface]\nbackend = "sounddevice"\nname = "{name}"\nsample_rate = {rate or self.sample_rate}\n'
        (self.inventory / "lab.toml").write_text(heading + keys)
        if self.process:
            self.client.reload()

    def set(self, **settings):
        """Replaces every setting, and resets the meter."""
        (self.card / "settings").write_text("".join(f"{key} = {value}\n" for key, value in settings.items()))
        (self.card / "meter").unlink(missing_ok=True)

    def _meter(self):
        return [float(word) for word in (self.card / "meter").read_text().split()]

    def played_s(self):
        return self._meter()[0]

    def output_peaks(self):
        return self._meter()[1:5]

    def fault_began_s(self):
        """In the seconds of the last stream, pauses included."""
        return self._meter()[5]

    def use_plugin(self, uri, controls):
        """An LV2 plugin takes the overdrive's place, in a card that was built `with_lv2`."""
        (self.card / "plugin").write_text(" ".join([uri, *(f"{name} {value}" for name, value in controls.items())]))


class ForkedCardLab(CardLab, ForkedLab):
    pass
