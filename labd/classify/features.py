"""The four features of "Feature Design for the Classification of Audio Effect Units by Input/Output
Measurements" (Eichas, Fink and Zölzer, DAFx-15), each scaled from 0 to 1."""

import itertools
from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.recording import Recording
from labd.dsp.signals import TINY, blocks, from_db, peak, rms
from labd.dsp.stimuli.programme import LEVEL_STEPS
from labd.dsp.stimuli.waveforms import TONE_HZ
from labd.dsp.tones import analyse_tone


@dataclass(frozen=True)
class Features:
    """Harmonic distortion, time variance, compression and the response's length, each from 0 to 1."""

    thd: float
    time_variance: float
    compression: float
    length: float


def measure_features(recording: Recording) -> Features:
    """Measure the four features in the segments of a session's `features` take."""
    rate = recording.sample_rate
    sine = recording.part("sine").wet
    return Features(
        thd=scale_thd(analyse_tone(sine[len(sine) // 2 :], rate).thd_db),
        time_variance=time_variance([recording.part(f"repeat-{number}").wet for number in (1, 2, 3)]),
        compression=compression(recording.part("level-steps").wet, rate),
        length=response_length(recording.part("impulse", with_tail=True).wet, rate),
    )


def scale_thd(thd_db: float) -> float:
    """Scale a THD in dB to `(thd_db + 70) / 80`, held between 0 and 1 (Eq. 18)."""
    return float(np.clip((thd_db + 70) / 80, 0, 1))


def time_variance(responses: list[Signal]) -> float:
    """Return `1 - exp(-10·e)`, where e is the largest RMS difference of two responses over their peak (Eq. 20).

    `responses` are the aligned responses to one sweep, each (samples,).
    """
    scale = max(map(peak, responses)) + TINY
    error = max(rms(first - second) for first, second in itertools.combinations(responses, 2))
    return float(1 - np.exp(-10 * error / scale))


def compression(response: Signal, rate: int) -> float:
    """Return `|undershoot / overshoot - 1|`, at most 1 (Eq. 19).

    They are the areas by which the envelope passes its final level, after a step down and after a step up.
    `response` is the response to the `level-steps` segment, (samples,), at `rate` Hz.
    """
    period = int(np.ceil(rate / TONE_HZ))
    cycles = blocks(response, period)
    # Half the swing, not the maximum, so that a drifting DC offset is no overshoot.
    envelope = (cycles.max(axis=1) - cycles.min(axis=1)) / 2
    up, down, end = (round(time_s * rate / period) for time_s in np.cumsum([step[1] for step in LEVEL_STEPS]))
    attack = envelope[up + 1 : down - 2]
    release = envelope[down + 2 : end - 2]
    overshoot = _excess(attack)
    undershoot = _excess(-release)
    # The paper's ratio is 0/0 for a device with no dynamics. Areas this small are noise, and count as equal.
    negligible = 0.002 * float(np.median(attack)) * len(attack) + TINY
    ratio = (undershoot + negligible / 10) / (overshoot + negligible / 10)
    return min(1.0, abs(ratio - 1)) if max(overshoot, undershoot) > negligible else 0.0


def _excess(curve: Signal) -> float:
    """Return the area above the level at which the curve settles, less what its ripple would give anyway."""
    settled = curve[-len(curve) // 5 :]
    return float(np.maximum(curve - np.median(settled) - 3 * settled.std(), 0).sum())


def response_length(response: Signal, rate: int) -> float:
    """Return the seconds, up to 1, until an impulse response stays under its last tenth's peak plus 10 dB."""
    size = np.abs(response - np.median(response))
    # A simulation has no noise floor to stop at, so one is assumed at -80 dB.
    threshold = max(from_db(10) * size[-len(size) // 10 :].max(), from_db(-80) * size.max())
    (above,) = np.nonzero(size > threshold)
    return min(1.0, float(above[-1]) / rate) if len(above) else 0.0
