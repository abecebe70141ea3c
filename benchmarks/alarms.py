"""False alarms and missed faults of the checks on a take, with analogue noise and hum.

Needs what `effects` needs, and Debian's libasound2-dev and liblilv-dev.
"""

import numpy as np

from benchmarks.figures import figure
from benchmarks.plugins import CASES
from labctl import Measure
from labd.errors import LabError
from labd.inventory.virtual_devices import VIRTUAL_KNOBS
from tests.support.card import LOOPBACK, VOLTS, CardLab, build_card
from tests.support.effects import AWKWARD
from tests.support.lab import Lab
from tests.support.rig import built_in, live_session, stored_sound_s, with_fault

RATE = 24000
ROUNDS = 6
HARMLESS = ("no calibration", "distorts at every level", "too unlike the input")
LASTING = {"dies": {"gain": 0}, "is bypassed": {"bypass": True}, "loses 3 dB": {"gain": 0.708}}
PASSING = {"drops out for 0.5 s": (0.5, 0), "loses 10 dB for 3 s": (3, 0.316)}


def alarms_in(warnings):
    return [text for text in warnings if not any(words in text for words in HARMLESS)]


def simulated_alarms(device, seed):
    try:
        return alarms_in(live_session(device, RATE, seed).warnings)
    except LabError as error:
        return [str(error)]


def is_stored(device, seed, from_s, for_s=1000, **fault):
    """Whether the session ends well although it has kept some of the fault."""
    try:
        recorder = live_session(with_fault(device, from_s, from_s + for_s, **fault), RATE, seed)
    except LabError:
        return False
    return stored_sound_s(recorder, from_s, from_s + for_s) > 0


def plugin_alarms(folder):
    """Each plugin runs freely inside the simulated card, behind PortAudio and the real daemon."""
    alarms, retakes = {}, 0
    with CardLab(folder, build_card(folder, with_lv2=True)) as lab:
        lab.start()
        for name, (_, command, _) in CASES.items():
            if command[0] != "lv2apply":
                continue
            lab.interface(LOOPBACK * (len(alarms) % 2) + VOLTS, rate=48000)
            lab.use_plugin(command[-1], dict(zip(command[6:-1:3], command[7:-1:3], strict=True)))
            lab.set(noise_db=-90, hum=1e-4, crosstalk_db=-80, pop=0.01, pedal_gain=0.5)
            job = lab.finish(Measure(device="pedal"))
            alarms[name] = [job.error] if job.error else alarms_in(job.result["warnings"])
            retakes += 0 if job.error else lab.client.show(job.result["capture"]).summary["retakes"]
    figure("takes that were played again to be sure", retakes)
    return alarms


def virtual_alarms(folder):
    """Through the daemon and the virtual interface, which gives every take another latency and LFO phase."""
    alarms = {}
    with Lab(folder, sample_rate=RATE) as lab:
        names = [device.id for device in lab.start().client.devices()]
        for number in range(ROUNDS):
            loopback = "loopback = { output = 2, input = 2 }" * (number % 2)
            (lab.inventory / "lab.toml").write_text(
                f'[interface]\nbackend = "virtual"\nsample_rate = {RATE}\n{loopback}'
            )
            lab.client.reload()
            for name in names:
                job = lab.finish(Measure(device=name))
                alarms[name, number] = [job.error] if job.error else alarms_in(job.result["warnings"])
    return alarms


def count(title, alarms):
    for name, texts in alarms.items():
        if texts:
            print(f"{name}: {texts[0]}")
    figure(f"false alarms on {len(alarms)} {title}", sum(map(bool, alarms.values())), at_most=0)


def run(folder):
    devices = {name: built_in(name) for name in VIRTUAL_KNOBS if name != "cable"}
    count("sessions of the virtual effects, through the daemon", virtual_alarms(folder / "virtual"))
    count("virtual effects with hum", {name: simulated_alarms(device, 1) for name, device in devices.items()})
    count("awkward simulations", {name: simulated_alarms(device, 1) for name, device in AWKWARD.items()})
    count("plugin settings", plugin_alarms(folder))
    random = np.random.default_rng(0)
    faults = LASTING | {name: {"for_s": for_s, "gain": gain} for name, (for_s, gain) in PASSING.items()}
    for fault, keys in faults.items():
        missed = []
        for seed, (name, device) in enumerate(devices.items()):
            from_s = random.uniform(10, 60)
            if is_stored(device, seed, from_s, **keys):
                missed.append(f"{name} at {from_s:.0f} s")
        target = 0 if fault in LASTING else None
        figure(f"stored as good, of {len(devices)}: the device {fault}", len(missed), at_most=target)
        print("".join(f"  {text}\n" for text in missed), end="")
