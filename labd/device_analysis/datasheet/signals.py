"""What is played for a datasheet and for a unit's test. A segment that a session has too keeps its name and form."""

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.signals import fade, from_db
from labd.dsp.stimuli import waveforms
from labd.dsp.stimuli.programme import (
    LONGEST_TAIL_S,
    Programme,
    add_clicks,
    add_dynamics,
    add_ladder,
    add_repeated_sweeps,
)

PLAYING_SHARE = 0.25
"""The playing level, as a share of the device's safe level. The repeated sweeps have it too."""
TONES_HZ = (40, 80, 160, 320, 630, 1250, 2500, 4000, 6300)
INTERMODULATION_DB = (-36, -24, -12, 0)
SETTLED_GAP_S = 1.0
"""After this long, the bias that the loud marker has shifted in a circuit is back at rest."""
TIMED_TAIL_S = 1.4
"""How much of the marker's tail a test listens to, for a delay or a reverb."""


def probe(rate: int, top_volts: float, silence_s: float) -> Programme:
    """Return a session's probe, with a silence of that length in which to measure the noise."""
    take = Programme(rate, top_volts).open(silence_s, LONGEST_TAIL_S)
    add_ladder(take, top_volts)
    return take


def tones_hz(rate: int) -> list[int]:
    """Return those of `TONES_HZ` whose second harmonic the rate can hold."""
    return [hz for hz in TONES_HZ if hz < 0.22 * rate]


def smpte_hz(rate: int) -> tuple[int, int]:
    """Return the SMPTE pair, 60 Hz and 7 kHz, or a lower second tone if the rate needs it."""
    return 60, min(7000, int(0.35 * rate / 1000) * 1000)


def ccif_hz(rate: int) -> tuple[int, int]:
    """Return the CCIF pair, 19 and 20 kHz, or as high a pair as the rate can hold."""
    high_hz = min(20000, int(0.455 * rate / 1000 - 0.05) * 1000)
    return high_hz - 1000, high_hz


def _burst(signal: Signal, rate: int) -> Signal:
    return fade(signal, rate // 200, rate // 500)


def _opened_with_quiet_sweep(
    rate: int, top_volts: float, small_volts: float, pause_s: float, gap_s: float, sweep_s: float = 3.0
) -> Programme:
    take = Programme(rate, top_volts).open(0.6, pause_s)
    take.add("sweep-low", waveforms.sweep(sweep_s, rate), small_volts, max(0.3, gap_s))
    return take


def brief_take(
    rate: int, top_volts: float, small_volts: float, pause_s: float, gap_s: float, with_dynamics: bool = False
) -> Programme:
    """Return the responses at two levels and a ladder of tones, in about 12 s if `gap_s` is at most 0.6.

    `pause_s` follows the marker, and `gap_s` each sweep. Longer gaps, and the steps that time a compressor, take their
    time from the quiet sweep and the loopback's.
    """
    is_hurried = with_dynamics or SETTLED_GAP_S < pause_s <= TIMED_TAIL_S
    take = _opened_with_quiet_sweep(rate, top_volts, small_volts, pause_s, gap_s, 1.0 if is_hurried else 3.0)
    add_ladder(take, top_volts)
    take.add("recovery", np.zeros(rate // 2), 0, 0)
    add_repeated_sweeps(take, gap_s)
    if with_dynamics:
        add_dynamics(take, 0)
    # For the loopback, whose response is taken out.
    take.add("sweep", waveforms.sweep(0.5 if is_hurried else 1.0, rate), PLAYING_SHARE * top_volts, 0.15)
    return take


def dynamics_take(rate: int, top_volts: float) -> Programme:
    """Return the steps that time a compressor, after the same sweeps as in a test."""
    take = Programme(rate, top_volts).open(0.1, 0.3)
    add_repeated_sweeps(take, 0.15)
    add_dynamics(take, 0.15)
    return take


def moving_take(rate: int, top_volts: float) -> Programme:
    """Return a test's take for a modulation, whose mean response is taken from clicks."""
    take = Programme(rate, top_volts).open(0.6, 0.5)
    add_ladder(take, top_volts)
    add_clicks(take)
    take.add("sweep", waveforms.sweep(1.0, rate), PLAYING_SHARE * top_volts, 0.3)
    return take


def whole_take(rate: int, top_volts: float, small_volts: float, gap_s: float) -> Programme:
    """Return what a datasheet needs beyond a session's probe and features."""
    take = _opened_with_quiet_sweep(rate, top_volts, small_volts, max(SETTLED_GAP_S, gap_s), gap_s)
    for hz in tones_hz(rate):
        take.add(
            f"tone-{hz}", _burst(waveforms.sine(0.5 if hz < 100 else 0.3, rate, hz), rate), PLAYING_SHARE * top_volts, 0
        )
    for name, pair, shares in (("smpte", smpte_hz(rate), (0.8, 0.2)), ("ccif", ccif_hz(rate), (0.5, 0.5))):
        mixed = sum(share * waveforms.sine(0.35, rate, hz) for hz, share in zip(pair, shares, strict=True))
        for level_db in INTERMODULATION_DB:
            tail_s = gap_s * (level_db == 0)
            take.add(f"{name}{level_db}", _burst(np.asarray(mixed), rate), from_db(level_db) * top_volts, tail_s)
    take.add("top-sine", _burst(waveforms.sine(1.0, rate), rate), top_volts, gap_s)
    take.add("sweep-high", waveforms.sweep(2.0, rate), top_volts, gap_s)
    return take
