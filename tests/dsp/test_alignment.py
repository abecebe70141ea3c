import numpy as np
import pytest
from scipy import ndimage

from labd.dsp.alignment import find_arrival
from labd.dsp.signals import advance
from labd.dsp.stimuli import programme
from labd.dsp.stimuli.first_guitar import perform

RATE = 48000
DEVICES = {
    "wire": lambda x: x,
    "inverting": lambda x: -0.3 * x,
    "hard clipping": lambda x: np.clip(300 * x, -0.5, 0.4),
    "gated": lambda x: np.tanh(5 * x) * (ndimage.uniform_filter1d(np.abs(x), 960, origin=479) > 0.03),
}


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("delay", [-3000, 0, 1234, 20001])
@pytest.mark.parametrize("material", ["marker", "guitar"])
def test_finds_the_delay_to_the_sample(device, delay, material):
    dry = perform(6, RATE, 5) if material == "guitar" else programme.Programme(RATE, 1).open(0.1, 0.1).samples
    wet = advance(DEVICES[device](dry), -delay, len(dry) + 24000)
    wet += np.random.default_rng(1).normal(0, 1e-4, len(wet))
    arrival = find_arrival(dry, wet, RATE)
    assert arrival.is_clear
    assert arrival.delay(RATE, known_latency=0) == delay


def test_unrelated_playing_is_not_aligned():
    assert not find_arrival(perform(6, RATE, 1), perform(6, RATE, 2), RATE).is_clear


def test_a_device_keeps_its_own_small_delay():
    dry = perform(3, RATE, 1)
    arrival = find_arrival(dry, advance(dry, -507, len(dry)), RATE)
    assert arrival.delay(RATE, known_latency=500) == 500
    assert arrival.delay(RATE) == 507
