"""The drift check on devices whose LFO it meets in any phase."""

import itertools

import numpy as np
import pytest

from labd.classify.features import time_variance
from labd.device_analysis.checks import drift_figures, drift_take
from labd.dsp.recording import Passage
from labd.inventory.schema import Tolerances
from labd.jobs.steps.rig.time_variance import compare_with_baseline
from tests.support.lab import QUICK_RATE
from tests.support.rig import built_in


def figures(name, start_s, gain=1.0):
    programme = drift_take(QUICK_RATE, 0.9, 1.0)
    dry = programme.samples
    wet = gain * built_in(name)(dry, [start_s], QUICK_RATE) + np.random.default_rng(0).normal(0, 1e-5, len(dry))
    take = Passage(dry, wet, None, programme.segments)
    sweeps = [take.part(f"repeat-{number}").wet for number in (1, 2, 3)]
    return drift_figures(take, QUICK_RATE) | {"time_variance": time_variance(sweeps)}


@pytest.mark.parametrize("name", ["chorus", "flanger", "phaser", "tremolo", "vibrato"])
def test_an_lfo_is_no_drift_but_hides_no_large_one(name):
    checks = [figures(name, start_s) for start_s in np.random.default_rng(1).uniform(0, 50, 16)]
    assert {compare_with_baseline(now, then, Tolerances())[0] for now, then in itertools.permutations(checks, 2)} == {
        "pass"
    }
    assert {compare_with_baseline(figures(name, 7, gain=0.3), then, Tolerances())[0] for then in checks[:4]} == {"fail"}
