"""The rig's self-test: levels, the loopback, crosstalk and dropouts under load, with a file for a bug report."""

import platform
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec
import numpy as np

from labd.device_analysis.checks import fit_tone
from labd.dsp.signals import fade, peak, to_db
from labd.dsp.stimuli import waveforms
from labd.dsp.stimuli.programme import Programme
from labd.errors import LabError, Message
from labd.inventory.schema import Patch
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.rig.calibration import measure_cable, session_top
from labd.jobs.steps.rig.preparation import rig_for_cable
from labd.platform.cpu import usable_cores
from labd.protocol.levels import level_advice
from labd.protocol.replies import Result
from labd.protocol.requests import RigCheck
from labd.recording_faults.session.input_faults import CROSSTALK_DB
from labd.rig.backends.sound_cards import list_cards, load_portaudio
from labd.rig.session.player import Player
from labd.rig.session.recorder import Recorder
from labd.rig.session.rig import Rig
from labd.store.machine import this_machine

Grade = Literal["pass", "warn", "fail"]
_LEAK_HZ = (1000.0, 6000.0)
_WORST_GOOD_CROSSTALK_DB = -60.0
_LOAD_TAKE_S = 5.0
# As a fit does: one thread at low priority, going through more memory than the caches hold.
_LOAD = "from labd.platform.priorities import *; lower_priority(); block = bytearray(1 << 24)\nwhile True: bytes(block)"


@dataclass
class Findings:
    tests: list[dict[str, str]] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)
    interface: dict[str, Any] = field(default_factory=dict)

    def add(self, test: str, grade: Grade, text: str) -> None:
        self.tests.append({"test": test, "verdict": grade, "text": text})

    @property
    def verdict(self) -> str:
        grades = {test["verdict"] for test in self.tests}
        return next(grade for grade in ("fail", "warn", "pass") if grade in grades)


def run(context: Context) -> Outcome:
    request = context.request(RigCheck)
    interface = context.task.lab.interface
    patch = Patch(request.output, request.input) if request.output and request.input else interface.loopback
    if patch is None:
        raise LabError(
            Message("The loopback has left lab.toml. Run the check again, and name the cable's ends.", "name-cable")
        )
    findings = Findings()
    try:
        top = session_top(context, patch, context.task.volts)
        rig = rig_for_cable(context, patch, top, None, all_inputs=True)
        findings.interface = rig.backend.description
        _test(context, rig, request, findings)
    except LabError as error:
        findings.add("interface", "fail", str(error))
    if warning := context.task.volts.warning(interface):
        findings.add("volts", "warn", warning)
    else:
        findings.add("volts", "pass", f"Full scale is {context.task.volts.known(interface, patch.output):.3g} V.")
    context.write_output(_report(context, patch, findings).encode())
    result = Result(
        verdict=findings.verdict,
        figures=findings.figures | {"tests": findings.tests},
        warnings=[test["text"] for test in findings.tests if test["verdict"] != "pass"],
    )
    return Outcome(result, retire=interface.is_physical)


def _test(context: Context, rig: Rig, request: RigCheck, findings: Findings) -> None:
    recorder = Recorder(context, rig, context.task.lab, metered=True)
    player = recorder.player
    player.expected_s = request.meter_s + request.load_s + 12
    is_connected = _test_levels(player, request.meter_s, findings)
    if is_connected and _test_loopback(context, recorder, findings):
        _test_crosstalk(context, player, findings)
        _test_under_load(recorder, request.load_s, findings)
    player.close()


def _tone(player: Player, activity: str, duration_s: float, hz: float) -> tuple[dict[int, float], float]:
    """Play a tone.

    Return the gain in dB to each input over its last half second, and the peak in dBFS at the cable's.
    """
    rig = player.rig
    assert rig.setup.device.patch
    tone = fade(rig.top_volts * waveforms.sine(duration_s + 0.5, rig.rate, hz), rig.rate // 50, rig.rate // 50)
    returned = player.play(activity, tone.astype(np.float32))
    player.done_s += duration_s
    end = slice(len(tone) - rig.rate * 11 // 20, len(tone) - rig.rate // 20)
    channels = {} if returned.inputs is None else dict(enumerate(returned.inputs.T, start=1))
    channels[rig.setup.device.patch.input] = returned.recorded
    gains_db = {
        number: to_db(fit_tone(channel[end].astype(float), rig.rate, hz)[0] / rig.top_volts)
        for number, channel in channels.items()
    }
    return gains_db, to_db(peak(returned.recorded[end]))


def _test_levels(player: Player, duration_s: float, findings: Findings) -> bool:
    patch = player.rig.setup.device.patch
    assert patch
    gains_db, peak_dbfs = _tone(player, f"levels: set the gain of input {patch.input}", duration_s, waveforms.TONE_HZ)
    description = player.rig.backend.description
    name = f"'{description['name']}' ({description['host_api']})" if player.rig.backend.is_live else "The simulation"
    findings.add("interface", "pass", f"{name} runs at {player.rig.rate} Hz.")
    findings.figures["peak_dbfs"] = peak_dbfs
    if gains_db[patch.input] < CROSSTALK_DB:
        loudest = max(gains_db, key=gains_db.__getitem__)
        found = f" The tone arrives at input {loudest}." if gains_db[loudest] > CROSSTALK_DB else ""
        findings.add("levels", "fail", f"No tone reaches input {patch.input}.{found} Connect a cable from {patch}.")
        return False
    advice = level_advice(peak_dbfs)
    findings.add(
        "levels", "warn" if advice else "pass", f"The tone peaks at {peak_dbfs:.1f} dBFS. {advice or ''}".strip()
    )
    return True


def _test_loopback(context: Context, recorder: Recorder, findings: Findings) -> bool:
    """Return whether the cable carries a signal that the other tests can use."""
    try:
        figures, _, problems = measure_cable(recorder, context.task.lab.calibration)
    except LabError as error:
        figures = {}
        problems = [str(error)]
    findings.figures.update(figures)
    if problems:
        findings.add("loopback", "fail", " ".join(problems))
    else:
        latency_ms = 1000 * figures["latency_samples"] / recorder.player.rig.rate
        text = (
            f"Gain {figures['gain_db']:+.1f} dB, polarity {figures['polarity']}, latency {latency_ms:.1f} ms, "
            f"noise {figures['noise_dbfs']:.0f} dBFS, THD+N {figures['thd_n_db']:.0f} dB."
        )
        findings.add("loopback", "warn" if recorder.warnings else "pass", " ".join([text, *recorder.warnings]))
    return bool(figures)


def _test_crosstalk(context: Context, player: Player, findings: Findings) -> None:
    patch = player.rig.setup.device.patch
    assert patch
    # A device on the same output gets the tone by its own cable.
    fed = {d.patch.input for d in context.task.wired if d.patch and d.patch.output == patch.output} | {patch.input}
    leaks_db: dict[int, float] = {}
    for hz in _LEAK_HZ:
        gains_db, _ = _tone(player, "crosstalk", 0.5, hz)
        for number in gains_db.keys() - fed:
            leaks_db[number] = max(leaks_db.get(number, -200.0), gains_db[number] - gains_db[patch.input])
    if not leaks_db:
        findings.add("crosstalk", "pass", "There is no other input to leak into.")
        return
    worst = max(leaks_db, key=leaks_db.__getitem__)
    findings.figures["crosstalk_db"] = leaks_db[worst]
    text = f"At most {leaks_db[worst]:.0f} dB, into input {worst}."
    if leaks_db[worst] <= _WORST_GOOD_CROSSTALK_DB:
        findings.add("crosstalk", "pass", text)
    else:
        advice = "Switch off direct monitoring and any internal loop, and turn down gains that nothing needs."
        findings.add("crosstalk", "warn", f"{text} {advice}")


@contextmanager
def _busy_cores() -> Iterator[None]:
    with ExitStack() as cleanup:
        for _ in range(usable_cores()):
            process = cleanup.enter_context(subprocess.Popen([sys.executable, "-P", "-c", _LOAD]))
            cleanup.callback(process.kill)
        yield


def _test_under_load(recorder: Recorder, duration_s: float, findings: Findings) -> None:
    rig = recorder.player.rig
    retakes_before = recorder.retakes
    count = max(1, round(duration_s / _LOAD_TAKE_S))
    programme = Programme(rig.rate, rig.top_volts).open(0.1, 0.1)
    programme.add("noise", waveforms.white_noise(_LOAD_TAKE_S - 0.5, rig.rate, seed=5), 0.25 * rig.top_volts, 0.15)
    try:
        with _busy_cores():
            for number in range(1, count + 1):
                recorder.record(f"load-{number}", programme)
    except LabError as error:
        findings.add("dropouts", "fail", str(error))
        return
    findings.figures["dropouts"] = spoiled = recorder.retakes - retakes_before
    text = f"{spoiled or 'None'} in {count * _LOAD_TAKE_S:g} s with every core busy."
    if spoiled:
        text += f" {rig.backend.buffer_advice}."
    if rig.backend.is_live and not rig.backend.description.get("real_time_priority"):
        text += " The audio thread has no real-time priority; an rtprio limit for your user would allow it."
    findings.add("dropouts", "warn" if spoiled else "pass", text)


def _report(context: Context, patch: Patch, findings: Findings) -> str:
    """Return the text for a bug report. Of lab.toml it holds only the interface, since notices' URLs are secrets."""
    interface = context.task.lab.interface
    try:
        cards = (
            list(map(str, list_cards(load_portaudio(interface.host_api, interface.jack_server))))
            if interface.is_physical
            else []
        )
    except LabError as error:
        cards = [str(error)]
    details = {
        "cable": str(patch),
        "figures": findings.figures,
        "interface": findings.interface or interface,
        "interfaces present": cards,
        "system": f"{platform.platform()}, {usable_cores()} cores",
        "versions": this_machine().versions,
    }
    lines = [f"{test['verdict']:<5} {test['test']:<10} {test['text']}" for test in findings.tests]
    heading = f"labd rig check, {context.job.submitted_at:%Y-%m-%d %H:%M} UTC: {findings.verdict}"
    return "\n".join([heading, "", *lines, "", msgspec.json.format(msgspec.json.encode(details)).decode(), ""])
