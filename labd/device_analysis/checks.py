"""The signals and figures of the two recurring checks: the interface's calibration, and a device's drift."""

from typing import Any

import numpy as np
from scipy import fft

from labd.dsp.arrays import Signal, Vector
from labd.dsp.deconvolution import deconvolve
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, peak, rms, to_db
from labd.dsp.stimuli import waveforms
from labd.dsp.stimuli.programme import Programme, add_ladder, add_loudest, add_repeated_sweeps
from labd.dsp.tones import analyse_tone

Figures = dict[str, Any]
CALIBRATION_HZ = (20, 40, 80, 160, 315, 630, 1000, 2000, 4000, 8000, 12500, 16000, 20000)
DRIFT_HZ = (100, 160, 250, 400, 630, 1000, 1600, 2500, 4000, 6300, 10000)


def calibration_take(rate: int, top: float, with_loudest: bool) -> Programme:
    """Return a take with a 1 kHz tone and a sweep at half of `top`, which is a share of full scale.

    With `with_loudest`, a session's loudest stimuli follow.
    """
    take = Programme(rate, top).open(0.6, 0.2)
    take.add("sine", waveforms.sine(1.0, rate), 0.5 * top, 0.2)
    take.add("sweep", waveforms.sweep(2.0, rate), 0.5 * top, 0.4)
    # Only quiet tones show a gate or a gain control in the input.
    add_ladder(take, 0.5 * top)
    if with_loudest:
        add_loudest(take)
    return take


def drift_take(rate: int, top_volts: float, tail_s: float) -> Programme:
    """Return a take with three equal sweeps, and 1 kHz tones 40 dB and 6 dB under `top_volts`.

    `tail_s` is the pause after each sweep.
    """
    take = Programme(rate, top_volts).open(0.6, tail_s)
    add_repeated_sweeps(take, tail_s)
    # Clipping hides a change of gain in front of it, which only a quiet tone shows.
    take.add("quiet-sine", waveforms.sine(1.0, rate), 0.01 * top_volts, 0)
    take.add("sine", waveforms.sine(1.0, rate), 0.5 * top_volts, 0.15)
    return take


def _band_gains_db(dry: Signal, wet: Signal, rate: int, centres_hz: tuple[int, ...]) -> Vector:
    """Return the gain in dB around each centre frequency, from the linear part of a sweep's response."""
    response = np.roll(deconvolve(dry, wet, floor_db=-50), rate // 50)[: rate // 3]
    power = np.abs(fft.rfft(response, 2 * rate)) ** 2
    hz = fft.rfftfreq(2 * rate, 1 / rate)
    bands = [np.abs(hz / centre - 1) < 0.06 for centre in centres_hz if centre < 0.43 * rate]
    return np.asarray(10 * np.log10([power[band].mean() + TINY for band in bands]))


def _settled(passage: Passage, name: str) -> Passage:
    part = passage.part(name)
    return part.cut(len(part) // 2, len(part) - len(part) // 50)


def fit_tone(signal: Signal, rate: int, frequency_hz: float = waveforms.TONE_HZ) -> tuple[float, float]:
    """Fit a sine by least squares, and return its peak amplitude and the THD+N in dB. DC does not count."""
    turns = 2 * np.pi * frequency_hz / rate * np.arange(len(signal))
    basis = np.column_stack([np.sin(turns), np.cos(turns), np.ones(len(turns))])
    weights = np.linalg.lstsq(basis, signal, rcond=None)[0]
    amplitude = float(np.hypot(*weights[:2]))
    return amplitude, to_db(rms(signal - basis @ weights) / (amplitude / np.sqrt(2) + TINY))


def calibration_figures(take: Passage, rate: int) -> Figures:
    """Measure gain, polarity, noise, THD+N and response in a recorded `calibration_take`.

    Gains are in dB at 1 kHz, the response is in dB against that, and levels are in dBFS.
    """
    sine = _settled(take, "sine")
    sweep = take.part("sweep", with_tail=True)
    amplitude, thd_n_db = fit_tone(sine.wet, rate)
    gains_db = _band_gains_db(sweep.dry, sweep.wet, rate, CALIBRATION_HZ)
    response = deconvolve(sweep.dry, sweep.wet, floor_db=-50)
    at_top = {}
    if "loud-sine" in take.segments:
        at_top["top_thd_n_db"] = fit_tone(_settled(take, "loud-sine").wet, rate)[1]
        at_top["headroom_db"] = -to_db(peak(take.wet))
    return {
        "gain_db": to_db(amplitude / analyse_tone(sine.dry, rate).fundamental),
        "marker_gain_db": to_db(float(take.part("marker").wet.std()) / rms(take.part("marker").dry)),
        "polarity": "normal" if response[np.argmax(np.abs(response))] > 0 else "inverted",
        "noise_dbfs": to_db(float(take.noise.std())),
        "thd_n_db": thd_n_db,
        "top_level_dbfs": to_db(2 * take.segments["sine"].level_volts),
        **at_top,
        "response_hz": list(CALIBRATION_HZ[: len(gains_db)]),
        "response_db": (gains_db - gains_db[CALIBRATION_HZ.index(1000)]).round(3).tolist(),
    }


def drift_figures(take: Passage, rate: int) -> Figures:
    """Measure gains and THD in dB, the response by band, and noise in dBV, in a recorded `drift_take` in volts.

    Each `..._spread_db` is how far that figure would move by noise or modulation alone.
    """
    sweeps = [take.part(f"repeat-{number}", with_tail=True) for number in (1, 2, 3)]
    gains_db = np.array([_band_gains_db(sweep.dry, sweep.wet, rate, DRIFT_HZ) for sweep in sweeps])
    overall_db = 10 * np.log10(np.mean(10 ** (gains_db / 10), axis=1))
    quiet_part = _settled(take, "quiet-sine")
    loud_part = _settled(take, "sine")
    quiet = analyse_tone(quiet_part.wet, rate)
    loud = analyse_tone(loud_part.wet, rate)
    at_1_khz = float(np.ptp(gains_db[:, DRIFT_HZ.index(1000)]))
    loopback = None if loud_part.direct is None else analyse_tone(loud_part.direct, rate).fundamental
    return {
        "gain_db": float(overall_db.mean()),
        "gain_spread_db": float(np.ptp(overall_db)),
        "quiet_gain_db": to_db(quiet.fundamental / peak(quiet_part.dry)),
        "quiet_gain_spread_db": 3 * at_1_khz + to_db(1 + 2 * quiet.noise / (quiet.fundamental + TINY)),
        "response_hz": list(DRIFT_HZ[: gains_db.shape[1]]),
        "response_db": (gains_db.mean(axis=0) - overall_db.mean()).round(3).tolist(),
        "response_spread_db": np.ptp(gains_db, axis=0).round(3).tolist(),
        # Under -60 dB, or under the noise, a change of THD means nothing.
        "thd_db": max(-60.0, loud.thd_db, to_db(10 * loud.noise / (loud.fundamental + TINY))),
        "thd_spread_db": 3 * at_1_khz,
        "noise_dbv": max(-120.0, to_db(float(take.noise.std()))),
        "loopback_gain_db": None if loopback is None else to_db(loopback / peak(loud_part.dry)),
    }
