"""Plays exported plugins in lv2apply and pedalboard."""

import statistics

import numpy as np
import pedalboard
import soxr

from benchmarks.common import RATE
from benchmarks.figures import seconds
from labd.dsp.metrics import esr
from tests.support.plugins import lv2apply

HOST_RATES = (44100, 48000, 88200, 96000, 176400, 192000)
BLOCK = 64


def worst_esr(model, vst3, lv2, guitar, rate):
    """Against labd's own rendering."""
    dry = soxr.resample(guitar, RATE, rate).astype(np.float32)
    wanted = model.render(dry, rate)
    plugin = pedalboard.load_plugin(str(vst3))
    in_pedalboard = plugin(dry, rate, buffer_size=BLOCK)
    late = plugin.reported_latency_samples
    in_lv2apply = lv2apply(lv2, np.pad(dry, (0, late)), rate)[late:]
    return max(esr(wanted, in_pedalboard), esr(wanted, in_lv2apply))


def percent_of_a_core(vst3, samples, rate):
    plugin = pedalboard.load_plugin(str(vst3))
    samples = samples.astype(np.float32)
    times_s = [seconds(lambda: plugin(samples, rate, buffer_size=BLOCK, reset=False)) for _ in range(5)]
    return 100 * statistics.median(times_s) * rate / samples.shape[-1]
