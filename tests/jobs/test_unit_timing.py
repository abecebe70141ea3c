"""What a unit's test makes of an LFO, whatever its rate and its phase."""

import numpy as np
import pytest

from labd.device_analysis.datasheet.signals import moving_take
from labd.device_analysis.datasheet.timing.differences import timing_differences
from labd.dsp.recording import Passage, Recording
from labd.inventory.schema import Tolerances
from labd.jobs.steps.rig.unit_test import findings_among

RATE = 16000
TAKE = moving_take(RATE, 1.0)


def modulated(effect, rate_hz, random, depth=1.0, gain=1.0):
    dry = np.asarray(TAKE.samples, float)
    samples = np.arange(len(dry))
    lfo = depth * np.sin(2 * np.pi * (rate_hz * samples / RATE + random.random()))
    if effect == "tremolo":
        wet = gain * dry * (0.6 + 0.4 * lfo)
    else:
        delay_s = 0.004 + 0.001 * lfo if effect == "chorus" else 0.012 + 0.003 * lfo
        wet = dry + 0.7 * np.interp(samples - RATE * delay_s, samples, dry)
    return Recording(RATE, {"test": Passage(dry, wet + random.normal(0, 1e-4, len(dry)), segments=TAKE.segments)})


def findings(unit, golden):
    return " ".join(findings_among(timing_differences(unit, golden), Tolerances()))


# The clicks come 9.66 times a second, so they are in step with that rate and with its fractions.
@pytest.mark.parametrize("rate_hz", [0.1, 0.8, 3.2, 4.83, 9.66])
@pytest.mark.parametrize("effect", ["tremolo", "chorus", "deep chorus"])
def test_a_unit_within_its_tolerance_passes(effect, rate_hz):
    random = np.random.default_rng(0)
    for _ in range(4):
        unit = modulated(effect, rate_hz * random.uniform(0.97, 1.03), random)
        assert not findings(unit, modulated(effect, rate_hz, random))


@pytest.mark.parametrize("rate_hz", [0.8, 3.2, 4.83])
@pytest.mark.parametrize("effect", ["tremolo", "chorus", "deep chorus"])
def test_a_fast_or_a_dead_lfo_fails(effect, rate_hz):
    random = np.random.default_rng(0)
    golden = modulated(effect, rate_hz, random)
    assert "LFO's rate" in findings(modulated(effect, 1.2 * rate_hz, random), golden)
    assert "depth" in findings(modulated(effect, rate_hz, random, depth=0), golden)


@pytest.mark.parametrize("rate_hz", [1.0, 4.0, 5.0, 6.0])
def test_a_tremolo_with_the_wrong_depth_or_gain_fails(rate_hz):
    random = np.random.default_rng(0)
    golden = modulated("tremolo", rate_hz, random)
    assert "depth" in findings(modulated("tremolo", rate_hz, random, depth=0.7), golden)
    assert "gain over a whole cycle" in findings(modulated("tremolo", rate_hz, random, gain=1.19), golden)
