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


def test_nothing_is_played_into_a_device_until_the_volts_are_known(card_lab):
    card_lab.interface(LOOPBACK)
    assert card_lab.finish(Calibration()).result["verdict"] == "pass"
    assert UNKNOWN in card_lab.ctl("status").stdout.splitlines()[0]
    doctor = card_lab.labd("doctor", "--inventory", card_lab.inventory, "--state", card_lab.state)
    assert UNKNOWN in doctor.splitlines()[0]
    jobs = [card_lab.client.submit(request) for request in (LOUDEST, Measure(device="pedal"))]
    for job in jobs:
        assert "`labctl check volts --dbu N`" in card_lab.until(job, "waiting").reason
    assert card_lab.output_peaks()[0] == 0
    card_lab.client.cancel(jobs[1])

    assert "6.16 V" in card_lab.ctl("check", "volts", "--dbu", 15).stdout
    assert card_lab.client.wait(jobs[0], 60).state == "done"
    assert card_lab.output_peaks()[0] == pytest.approx(1 / 6.16, abs=1e-3)
    card_lab.stop()
    assert card_lab.start().client.status().output_volts == pytest.approx(6.16, abs=0.01)
    card_lab.interface(LOOPBACK + "output_dbu = 9")
    assert card_lab.client.status().output_volts == pytest.approx(3.09, abs=0.01)


def test_a_check_through_a_device_assumes_the_hottest_interface(card_lab):
    card_lab.interface("")
    bypassed(card_lab, Calibration(device="pedal", tone_s=1))
    assert 0 < card_lab.output_peaks()[0] < 1 / 34


def test_a_device_that_shares_the_output_is_protected_too(card_lab):
    card_lab.interface("output_volts = 2")
    card_lab.add_device("fragile", "patch = { output = 1, input = 3 }\nsafe_input_volts = 0.2")
    assert card_lab.finish(LOUDEST).state == "done"
    assert card_lab.output_peaks()[0] == pytest.approx(0.1, abs=1e-3)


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
    assert UNKNOWN in card_lab.until(card_lab.client.submit(LOUDEST), "waiting").reason
