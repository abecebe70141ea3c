"""Never store a bad session as good, and never refuse a good one, on the simulated card."""

import re

import pytest

from labctl import Calibration, Measure, TimeVariance
from tests.support.card import LOOPBACK, PEDAL, VOLTS, ForkedCardLab
from tests.support.lab import QUICK_RATE


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, card_library):
    with ForkedCardLab(tmp_path_factory.mktemp("lab"), card_library, QUICK_RATE) as lab:
        yield lab.start()


@pytest.fixture
def lab(daemon):
    daemon.interface(VOLTS)
    daemon.add_device("pedal", PEDAL)
    return daemon


def failure(lab, **settings):
    lab.set(**settings)
    job = lab.finish(Measure(device="pedal"))
    assert (job.state, job.result.get("capture")) == ("failed", None), job.result
    return job.error


def good_session(lab, **settings):
    lab.set(**settings)
    job = lab.finish(Measure(device="pedal"))
    assert job.state == "done", job.error
    summary = lab.client.show(job.result["capture"]).summary
    return summary | {"warnings": [text for text in summary["warnings"] if "no calibration" not in text]}


def session_seconds(text):
    return [float(number) for number in re.findall(r"([\d.]+) s (?=into the session|and \d)", text)]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"pedal": 0, "crosstalk_db": -62}, "no signal from pedal, only crosstalk"),
        ({"pedal": 0, "crosstalk_db": -200, "hum": 1e-3}, "silent or only noise"),
        ({"loopback": 0, "crosstalk_db": -70}, "no signal on the loopback, only crosstalk"),
        ({"loopback_until_s": 3}, "no signal on the loopback"),
        ({"pedal_gain": 10, "rail": 0.966}, "preamp clipped"),
        ({"pedal_gain": 2.5, "rail": 0.8}, "preamp clipped"),
        ({"digital": 1}, "digital copy of the output"),
    ],
)
def test_bad_wiring_fails_with_its_cause(lab, settings, cause):
    lab.interface(LOOPBACK + VOLTS)
    assert cause in failure(lab, **settings)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"fault_from_s": 4, "fault_gain": 0}, "stopped responding"),
        ({"fault_from_s": 7, "fault_bypass": 1}, "bypassed"),
        ({"fault_from_s": 33, "fault_gain": 0.8}, r"changed its level by -1\.9 dB"),
    ],
)
def test_a_pedal_that_changes_for_good_fails_with_the_cause_and_the_time(lab, settings, cause):
    error = failure(lab, **settings)
    assert re.search(cause, error)
    times_s = session_seconds(error)
    assert min(times_s) - 1.5 <= lab.fault_began_s() <= max(times_s) + 1.5, error


@pytest.mark.parametrize(
    ("settings", "event"),
    [
        ({"fault_from_s": 30, "fault_until_s": 30.4, "fault_gain": 0}, "stopped responding"),
        ({"fault_from_s": 34, "fault_until_s": 38, "fault_gain": 0.3}, "changed its level"),
        ({"fault_from_s": 10, "fault_until_s": 12, "fault_gain": 0.6}, "changed its level"),
        ({"zeros_from_s": 35, "zeros_until_s": 35.01}, "dropout"),
    ],
)
def test_a_passing_fault_in_mid_take_is_retaken(lab, settings, event):
    summary = good_session(lab, **settings)
    assert summary["retakes"] == 1
    assert event in summary["warnings"][0]
    assert session_seconds(summary["warnings"][0])[0] == pytest.approx(lab.fault_began_s(), abs=1.5)


def test_harmless_quirks_cost_nothing(lab):
    lab.interface(LOOPBACK + VOLTS)
    summary = good_session(lab, pop=0.05, tick_s=1.5, hum=3e-4, loopback_cubic=0.015)
    assert (summary["retakes"], summary["warnings"]) == (0, [])
    assert summary["tail_s"] < 0.2


@pytest.mark.parametrize("mute_s", [0.2, 0.7])
def test_a_mute_as_the_stream_starts_is_waited_out(lab, mute_s):
    lab.interface(LOOPBACK + VOLTS)
    lab.set(mute_s=mute_s)
    job = lab.finish(TimeVariance(device="pedal"))
    assert job.state == "done", job.error
    assert not any("again" in warning for warning in job.result["warnings"])


def test_ninety_decibels_of_gain_with_hum_are_no_fault(lab):
    assert not any("again" in warning for warning in good_session(lab, high_gain=1, hum=1e-5)["warnings"])


@pytest.mark.parametrize(("settings", "key"), [({"pedal_gain": 0.0005}, "quiet"), ({"digital": 1}, "digital")])
def test_a_setting_vouches_for_an_odd_device(lab, settings, key):
    assert f"{key} = true" in failure(lab, **settings)
    lab.add_device("pedal", f"{PEDAL}{key} = true")
    assert lab.finish(TimeVariance(device="pedal", reset=True)).state == "done"


def test_a_loop_with_no_noise_at_all_costs_no_retake(lab):
    lab.add_device("pedal", f"{PEDAL}digital = true")
    lab.set(digital=1)
    job = lab.finish(Measure(device="pedal"))
    assert lab.client.show(job.result["capture"]).summary["retakes"] == 0


def test_calibration_passes_what_a_session_can_use_and_no_more(card_lab):
    card_lab.set(loopback_cubic=0.015)
    assert card_lab.finish(Calibration()).result["verdict"] == "pass"
    card_lab.set(loopback_gain=1.26)
    result = card_lab.finish(Calibration(reset=True)).result
    assert result["verdict"] == "fail"
    assert "A session would clip" in result["warnings"][0]
