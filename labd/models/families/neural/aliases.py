"""A penalty on the aliases of loud sines, as a part of a network's gradient.

A tone with a whole, odd number of cycles in a piece has its harmonics in known bins, and its aliases in all the others.
"""

import math

import numpy as np
from scipy import fft

from labd.dsp.arrays import Vector
from labd.models.families.neural.passes import WARM_UP_SAMPLES, Passes
from labd.models.families.neural.shape import SAMPLE_RATE
from labd.models.fitting.budget import Budget
from labd.models.fitting.work import network_s

_TONE_SAMPLES = 1024
_TONES_HZ = (1000, 2000)
_TONES = 2
_SOFTEST_SHARE = 0.1
_TARGET = 10 ** (-66 / 10)
LEAST_SHARE = 0.01
"""The share of the error that is given up to lower a tone's aliases by a factor of e."""
_LEAST_SHARE_AT = 10 ** (-58 / 10)
_LEAST_ENERGY = 1e-9
# A bias that is still settling is no alias.
_LOWEST_BIN = 2


def alias_gradient(
    weights: Vector,
    peak: float,
    passes: Passes,
    budget: Budget,
    random: np.random.Generator,
    most_share: float = LEAST_SHARE,
) -> Vector:
    """Return half the penalty's gradient for some new tones up to `peak`, as a share of the error in the waveform.

    It pulls on the logarithm of the aliases' power while that is above its target, and lets go under it. The pull rises
    with the aliases' amplitude up to `most_share`, so that the worst tones gain the most.
    """
    cycles = random.uniform(*_TONES_HZ, _TONES) * _TONE_SAMPLES / SAMPLE_RATE // 2 * 2 + 1
    sizes = peak * _SOFTEST_SHARE ** random.random(_TONES) ** 2

    def one(tone: tuple[float, float]) -> Vector:
        count, size = tone
        workspace = passes.workspace(_TONE_SAMPLES)
        dry = size * np.sin(2 * np.pi * count / _TONE_SAMPLES * np.arange(-WARM_UP_SAMPLES, _TONE_SAMPLES))
        state = workspace.state_after(weights, dry[:WARM_UP_SAMPLES])
        spectrum = fft.rfft(workspace.forward(weights, dry[WARM_UP_SAMPLES:], state))
        spectrum[:_LOWEST_BIN] = 0
        strongest = 2 * float(np.abs(spectrum).max()) ** 2 / _TONE_SAMPLES
        spectrum[:: int(count)] = 0
        aliases = fft.irfft(spectrum)
        energy = float(aliases @ aliases)
        excess = math.sqrt(energy / (_LEAST_SHARE_AT * strongest + _LEAST_ENERGY))
        share = min(most_share, LEAST_SHARE * max(1.0, excess))
        derivative = aliases * (share / (energy + _TARGET * strongest + _LEAST_ENERGY))
        return workspace.backward(workspace.transposed(weights), derivative)

    budget.charge(network_s(len(weights), _TONES * WARM_UP_SAMPLES, trained_samples=_TONES * _TONE_SAMPLES))
    return np.asarray(sum(budget.map(one, zip(cycles, sizes, strict=True))) / np.float32(_TONES))
