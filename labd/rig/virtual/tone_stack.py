"""The passive bass, middle and treble network of most tube amplifiers, solved from its component values."""

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.signals import filter_long

_RESPONSE_S = 0.25
_SOURCE_OHMS = 1.3e3
_LOAD_OHMS = 1e6
# A wiper never quite reaches its end.
_END_OHMS = 300.0
_INPUT, _TREBLE_TOP, _OUTPUT, _BASS_TOP, _MIDDLE_TOP, _MIDDLE_WIPER, _SLOPE, _GROUND = range(8)


def audio_taper(position: float) -> float:
    """Return the share of a logarithmic pot's track below its wiper: a sixth at half-way."""
    return float((25**position - 1) / 24)


def tone_stack(volts: Signal, rate: int, bass: float, middle: float, treble: float) -> Signal:
    """Filter the signal through the tone stack. The controls run from 0 to 1."""
    size = round(_RESPONSE_S * rate)
    s = 2j * np.pi * np.fft.rfftfreq(size, 1 / rate)
    resistors = {
        (_INPUT, _GROUND): _SOURCE_OHMS,
        (_INPUT, _SLOPE): 33e3,
        (_TREBLE_TOP, _OUTPUT): 220e3 * (1 - treble) + _END_OHMS,
        (_OUTPUT, _BASS_TOP): 220e3 * treble + _END_OHMS,
        (_BASS_TOP, _MIDDLE_TOP): 1e6 * audio_taper(bass) + _END_OHMS,
        (_MIDDLE_TOP, _MIDDLE_WIPER): 22e3 * (1 - middle) + _END_OHMS,
        (_MIDDLE_WIPER, _GROUND): 22e3 * middle + _END_OHMS,
        (_OUTPUT, _GROUND): _LOAD_OHMS,
    }
    capacitors = {(_INPUT, _TREBLE_TOP): 470e-12, (_SLOPE, _BASS_TOP): 22e-9, (_SLOPE, _MIDDLE_WIPER): 22e-9}
    admittances = {nodes: 1 / ohms + 0 * s for nodes, ohms in resistors.items()}
    admittances |= {nodes: farads * s + 1e-12 for nodes, farads in capacitors.items()}
    matrix = np.zeros((len(s), _GROUND + 1, _GROUND + 1), complex)
    for (one, other), siemens in admittances.items():
        matrix[:, [one, other], [one, other]] += siemens[:, None]
        matrix[:, [one, other], [other, one]] -= siemens[:, None]
    response = np.linalg.inv(matrix[:, :_GROUND, :_GROUND])[:, _OUTPUT, _INPUT] / _SOURCE_OHMS
    return filter_long(volts, np.fft.irfft(response, size)[: size // 2])[: len(volts)]
