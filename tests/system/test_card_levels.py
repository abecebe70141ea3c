"""Never harm a device: what really leaves the simulated card's outputs."""

import pytest

from labctl import Calibration, Level, Measure
from tests.support.card import LOOPBACK, PEDAL

LOUDEST = Level(device="pedal", duration_s=1)
UNKNOWN = "volts are unknown"


def bypassed(lab, request):
    lab.set(fault_from_s=0, fault_bypass=1)
    job = lab.client.submit(request)
    lab.client.confirm(job)
    return lab.client.wait(job, 60)


def test_unknown_volts_are_told_everywhere_even_after_a_calibration(card_lab):
    card_lab.interface(LOOPBACK)
    assert card_lab.finish(Calibration()).result["verdict"] == "pass"
    assert UNKNOWN in card_lab.ctl("status").stdout.splitlines()[0]
    doctor = card_lab.labd("doctor", "--inventory", card_lab.inventory, "--state", card_lab.state)
    assert UNKNOWN in doctor.splitlines()[0]
    job = card_lab.finish(Measure(device="pedal"))
    assert UNKNOWN in card_lab.client.show(job.result["capture"]).summary["warnings"][0]
    assert not any("DANGER" in warning for warning in job.result["warnings"])

    card_lab.client.pause()
    card_lab.add_device("fragile", "patch = { output = 3, input = 3 }\nsafe_input_volts = 0.5")
    assert "DANGER for fragile" in "".join(card_lab.ctl("measure", "fragile", "--detach").stdout)
    card_lab.interface(LOOPBACK + "output_volts = 6")
    assert card_lab.client.submit(Measure(device="fragile")).result["warnings"] == []
    assert not any(UNKNOWN in warning for warning in card_lab.client.status().warnings)


def test_stated_volts_limit_a_device_a_calibration_and_the_meters_tone(card_lab):
    card_lab.interface("output_volts = 6")
    card_lab.add_device("pedal", PEDAL + "safe_input_volts = 0.6")
    assert card_lab.finish(LOUDEST).state == "done"
    # Output 2 would get a copy of output 1 from a stream of one channel.
    assert card_lab.output_peaks() == pytest.approx([0.1, 0, 0, 0], abs=1e-6)
    assert bypassed(card_lab, Calibration(device="pedal")).result["verdict"] == "pass"
    # A calibration's tone and sweep are at half of the top level.
    assert card_lab.output_peaks() == pytest.approx([0.05, 0, 0, 0], abs=1e-4)
    bypassed(card_lab, Calibration(device="pedal", tone_s=1))
    assert card_lab.output_peaks() == pytest.approx([0.1, 0, 0, 0], abs=1e-4)
    # The reading is of that quieter tone.
    metered = bypassed(card_lab, Calibration(device="pedal", meter_volts=0.5 / 2**0.5))
    assert metered.result["figures"]["output_volts"] == pytest.approx(5)


def test_only_the_patched_output_carries_a_signal(card_lab):
    card_lab.interface("output_volts = 2")
    card_lab.add_device("third", "patch = { output = 3, input = 3 }")
    card_lab.json("level", "third", "--seconds", 1)
    assert card_lab.output_peaks() == pytest.approx([0, 0, 0.5, 0], abs=1e-3)


def test_metered_volts_apply_until_the_gain_moves(card_lab):
    card_lab.interface(LOOPBACK)
    card_lab.set(loopback_gain=0.25)
    card_lab.ctl("check", "volts", "--reading", 1 / 2**0.5)
    assert card_lab.client.status().output_volts == pytest.approx(4)
    card_lab.finish(LOUDEST)
    assert card_lab.output_peaks()[0] == pytest.approx(1 / 4, abs=1e-3)

    card_lab.set(loopback_gain=0.5)
    assert card_lab.finish(Calibration()).result["verdict"] == "fail"
    assert card_lab.finish(Calibration(reset=True)).result["verdict"] == "pass"
    assert card_lab.client.status().output_volts is None
    card_lab.set(loopback_gain=0.5)
    assert UNKNOWN in card_lab.finish(LOUDEST).result["warnings"][0]
    assert card_lab.output_peaks()[0] == pytest.approx(1 / 8, abs=1e-3)
