"""Four distortion circuits, integrated from their component values at four times the sample rate.

Their capacitors charge through the nonlinear parts, so none of them is a model that labd fits.
"""

import math
from collections.abc import Callable

import numpy as np
import soxr

from labd.dsp.arrays import Signal
from labd.dsp.compiled import kernel
from labd.dsp.signals import advance
from labd.rig.virtual.filters import analogue_filter
from labd.rig.virtual.tone_stack import audio_taper, tone_stack

_OVERSAMPLING = 4
# A 1N4148: saturation current in amperes, and emission coefficient times thermal voltage.
_DIODE_AMPS = 2.52e-9
_DIODE_VOLTS = 1.752 * 0.02585


def _oversampled(volts: Signal, rate: int, circuit: Callable[[Signal, int], Signal]) -> Signal:
    fast = _OVERSAMPLING * rate
    result = soxr.resample(circuit(soxr.resample(volts, rate, fast), fast), fast, rate)
    return advance(result, 0, len(volts))


def _rc(volts: Signal, rate: int, ohms: float, farads: float, kind: str) -> Signal:
    numerator = (0, ohms * farads, 0) if kind == "highpass" else (1, 0, 0)
    return analogue_filter(volts, rate, numerator, (1, ohms * farads, 0))


@kernel
def _diode_node(amps: Signal, rate: int, ohms: float, farads: float) -> Signal:
    """Return the voltage across a resistor, a capacitor and two opposed diodes, all in parallel and fed with `amps`."""
    volts = np.empty(len(amps))
    now = before = 0.0
    conductance = 1 / ohms + 1.5 * farads * rate
    for n in range(len(amps)):
        # Second-order backward differences: the trapezoidal rule would ring when the diodes conduct.
        source = amps[n] + farads * rate * (2 * now - 0.5 * before)
        before = now
        for _ in range(40):
            growth = math.exp(now / _DIODE_VOLTS)
            excess = conductance * now + _DIODE_AMPS * (growth - 1 / growth) - source
            step = excess / (conductance + _DIODE_AMPS / _DIODE_VOLTS * (growth + 1 / growth))
            now -= min(0.1, max(-0.1, step))
            if abs(step) < 1e-5:
                break
        volts[n] = now
    return volts


def diode_clipper(volts: Signal, rate: int) -> Signal:
    """Simulate a gain of ten into 2.2 kΩ, then 10 nF and two diodes to ground."""
    return _oversampled(volts, rate, lambda x, fast: _diode_node(10 * x / 2.2e3, fast, 2.2e3, 10e-9))


def overdrive(volts: Signal, rate: int, drive: float, tone: float, level: float) -> Signal:
    """Simulate a non-inverting op-amp with diodes in its feedback path, and a passive tone control."""

    def circuit(x: Signal, fast: int) -> Signal:
        x = _rc(x, fast, 510e3, 20e-9, "highpass")
        leg_amps = _rc(x, fast, 4.7e3, 47e-9, "highpass") / 4.7e3
        clipped = x + _diode_node(leg_amps, fast, 51e3 + 500e3 * drive, 51e-12)
        return _rc(clipped, fast, 1e3 + 9e3 * (1 - tone) ** 2, 22e-9, "lowpass")

    return level * _oversampled(volts, rate, circuit)


@kernel
def _plate_amps(grid_volts: float, plate_volts: float) -> tuple[float, float]:
    """Return a 12AX7's plate current as a softened three-halves law, and its slope against plate voltage."""
    control = 3.0 * (grid_volts + plate_volts / 100 + 0.2)
    growth = math.exp(min(control, 50.0))
    soft = math.log1p(growth) / 3.0
    root = math.sqrt(soft)
    return 1.6e-3 * soft * root, 2.4e-3 * root * growth / (1 + growth) / 100


@kernel
def _triode_stage(volts: Signal, rate: int, cathode_farads: float) -> Signal:
    """Simulate a common-cathode stage. Grid current charges its coupling capacitor, which shifts the bias."""
    supply = 250.0
    plate_ohms = 100e3
    cathode_ohms = 1.5e3
    leak_ohms = 1e6
    stopper_ohms = 68e3
    coupling = 0.0
    cathode = 1.3
    plate = 160.0
    settling = rate // 4
    result = np.empty(len(volts))
    resting = plate
    for n in range(-settling, len(volts)):
        drive = (volts[n] if n >= 0 else 0.0) - coupling
        above = drive - cathode
        grid_amps = (above + math.sqrt(above * above + 0.01)) / 2 / (stopper_ohms + 6e3)
        coupling += (drive / leak_ohms + grid_amps) / (22e-9 * rate)
        amps = 0.0
        for _ in range(20):
            amps, slope = _plate_amps(above - grid_amps * stopper_ohms, plate - cathode)
            step = (plate + plate_ohms * amps - supply) / (1 + plate_ohms * slope)
            plate -= step
            amps -= slope * step
            if abs(step) < 0.05:
                break
        cathode += (amps + grid_amps - cathode / cathode_ohms) / (cathode_farads * rate)
        if n < 0:
            resting = plate
        else:
            result[n] = plate - resting
    return result


def tube_amp(volts: Signal, rate: int, gain: float, treble: float) -> Signal:
    """Two triode stages with a gain pot between them, and a padded output."""

    def circuit(x: Signal, fast: int) -> Signal:
        first = _triode_stage(x, fast, 1e-6) * (0.03 + 0.6 * gain**2)
        second = _triode_stage(_rc(first, fast, 100e3, 150e-12, "lowpass"), fast, 22e-6)
        output = _rc(second, fast, 250e3, 22e-9, "highpass")
        return _rc(output, fast, 40e3, 2.2e-9 - 1.9e-9 * treble, "lowpass")

    return _oversampled(volts, rate, circuit) / 250


def stack_amp(volts: Signal, rate: int, gain: float, bass: float, middle: float, treble: float) -> Signal:
    """Two triode stages with a gain pot between them, a tone stack, and a power stage that the stack can overdrive."""

    def circuit(x: Signal, fast: int) -> Signal:
        first = _rc(_triode_stage(x, fast, 0.68e-6), fast, 1e6, 2.2e-9, "highpass")
        driven = _rc(first * (0.02 + 0.9 * audio_taper(gain)), fast, 100e3, 150e-12, "lowpass")
        stacked = tone_stack(_triode_stage(driven, fast, 22e-6), fast, bass, middle, treble)
        return _rc(np.tanh(stacked / 40), fast, 10e3, 1.5e-9, "lowpass")

    return 0.5 * _oversampled(volts, rate, circuit)
