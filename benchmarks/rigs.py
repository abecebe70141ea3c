"""Two rigs at once, each a JACK server with a plugin for a pedal, in real time."""

import signal

from benchmarks.figures import figure, seconds
from labctl import Measure
from tests.support.jack import AMP, Jack
from tests.support.lab import Lab, eventually

SETTINGS = 2


def run(folder):
    with Jack(AMP) as left, Jack(AMP) as right, Lab(folder, left.environment) as lab:
        keys = 'backend = "sounddevice"\nname = "pedal"\nsample_rate = 48000\noutput_volts = 1\n'
        rigs = {"left": left, "right": right}
        tables = (f'[rigs.{name}]\n{keys}jack_server = "{jack.name}"\n' for name, jack in rigs.items())
        (lab.inventory / "lab.toml").write_text("".join(tables))
        for name in rigs:
            lab.add_device(name, f'rig = "{name}"\npatch = {{ output = 1, input = 1 }}\ndigital = true')
        lab.start()

        def queue(*names, count=SETTINGS):
            return [lab.client.submit(Measure(device=name)) for name in names for _ in range(count)]

        def finish(jobs):
            assert all(lab.client.wait(job).state == "done" for job in jobs)

        one_s = seconds(lambda: finish(queue("left")))
        both_s = seconds(lambda: finish(queue(*rigs)))
        figure(f"One rig, {SETTINGS} sessions", one_s, "s")
        figure("Two rigs, as many each", both_s, "s")
        figure("Times one rig's time", both_s / one_s, at_most=1.15)

        lost, spared = queue(*rigs, count=1)
        eventually(lambda: lab.client.job(lost).progress > 0.2, 120)
        left.server.send_signal(signal.SIGKILL)
        left.stop()
        spared = lab.client.wait(spared)
        figure(
            "With one server killed, the other rig's retakes",
            lab.client.show(spared.result["capture"]).summary["retakes"],
            at_most=0,
        )
        assert lab.client.job(lost).state == "waiting"
        left.start()
        finish([lost, spared])
        captures = lab.json("list", "--kind", "capture")
        figure("Sessions lost or doubled, once it is back", abs(len(captures) - 3 * SETTINGS - 2), at_most=0)
