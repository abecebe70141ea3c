import numpy as np
import pytest
from scipy import signal

from labd.dsp.signals import filter_long
from labd.dsp.stimuli import programme
from labd.recording_faults.session.glitches import loopback_glitch

RATE = 48000
TAKES = {"probe": programme.probe(RATE, 0.9), **programme.main_takes(RATE, 0.9, 0.01, 0, with_modulation=True)}


def converters(samples):
    """A steep low-pass and a coupling capacitor, as every real interface has."""
    low_pass = signal.ellip(10, 0.05, 90, 21500, fs=RATE, output="sos")
    return signal.lfilter(*signal.butter(2, 12, "highpass", fs=RATE), signal.sosfilt(low_pass, samples)) / 2


def glitch_at(take, heard):
    marker, noise = take.segments["marker"], np.random.default_rng(0).normal(0, 1e-4, len(heard))
    return loopback_glitch(take.samples, heard + noise, 0, slice(marker.start, marker.start + marker.length), RATE)


@pytest.mark.parametrize("name", TAKES)
def test_a_real_interface_is_no_glitch(name):
    assert glitch_at(TAKES[name], converters(TAKES[name].samples)) is None


def test_a_lost_buffer_and_a_silent_one_are():
    take = TAKES["playing"]
    heard, loud = converters(take.samples), RATE + int(np.argmax(take.samples[RATE:])) + np.arange(128)
    assert glitch_at(take, np.delete(heard, loud)) == pytest.approx(loud[0], abs=RATE / 20)
    heard[loud] = 0
    assert glitch_at(take, heard) == pytest.approx(loud[0], abs=RATE / 20)


@pytest.mark.parametrize("length", [5, 700, 7000, 7001, 30_000])
def test_overlap_add_is_the_convolution(length):
    signal, taps = np.split(np.random.default_rng(0).normal(size=length + 100), [length])
    assert filter_long(signal, taps) == pytest.approx(np.convolve(signal, taps), abs=1e-9)
