"""What systems do to an input is refused, by its own name."""

import pytest

from labctl import Calibration, Measure
from tests.support.card import VOLTS


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"zeros_from_s": 0, "zeros_until_s": 1e9}, "nothing but zeros"),
        ({"gate_db": -35}, "A gate acts on the input"),
        ({"gain_control": 1}, "A gain control acts on the input"),
    ],
)
def test_with_a_loopback(card_lab, settings, cause):
    card_lab.set(**settings)
    assert cause in card_lab.finish(Measure(device="pedal")).error
    result = card_lab.finish(Calibration()).result
    assert result["verdict"] == "fail" and cause in result["warnings"][0]


def test_a_withheld_input_with_no_loopback(card_lab):
    card_lab.interface(VOLTS)
    card_lab.set(zeros_from_s=0, zeros_until_s=1e9)
    assert "the system is withholding it" in card_lab.finish(Measure(device="pedal")).error
