"""Reads a delay's or a reverb's time, decay and level from what follows the marker."""

import numpy as np

from labd.device_analysis.datasheet.signals import TIMED_TAIL_S
from labd.device_analysis.datasheet.timing.figure import Timing
from labd.device_analysis.response import band_pass
from labd.dsp.arrays import Signal
from labd.dsp.correlation import correlate
from labd.dsp.deconvolution import deconvolve
from labd.dsp.recording import Recording
from labd.dsp.signals import TINY, rms

_DIRECT_S = 0.02
# Early reflections say nothing of a reverb's decay, so it is timed from the latest of these that leaves enough of it.
_DECAY_STARTS_S = (0.3, 0.15, 0.08)
_MOST_DECAY_UNCERTAINTY = 0.03
_LEAST_TAIL_SHARE = 2e-3
_LEAST_LATE_SHARE = 1e-5
_LONGEST_RINGING_MS = 10
_ECHO_OVER_REST = 8
_ECHO_OVER_OTHERS = 1.1


def _after_marker(recording: Recording) -> Signal:
    marker = recording.part("marker", with_tail=True)
    rate = recording.sample_rate
    return band_pass(marker.wet[: recording.segment("marker").length + round(TIMED_TAIL_S * rate)], rate, 300, 6000)


def _centre_time(recording: Recording, start_s: float, least_share: float) -> Timing | None:
    """Measure the centre time (ISO 3382-1) of what sounds from `start_s` after the marker, if anything does.

    From any start within an exponential decay, it is in proportion to the decay time.
    """
    rate = recording.sample_rate
    wet = _after_marker(recording)
    noise = rms(band_pass(recording.silence, rate, 300, 6000)) ** 2
    power = wet[recording.segment("marker").length + round(start_s * rate) :] ** 2 - noise
    if power.sum() < least_share * (wet @ wet):
        return None
    times_ms = 1000 * np.arange(len(power)) / rate
    centre_ms = float(times_ms @ power / power.sum())
    # The noise's level is known to a tenth, from so short a silence.
    return Timing("tail's length", centre_ms, "ms", 0.02 * centre_ms + 0.1 * noise * times_ms.sum() / power.sum())


def _echo(recording: Recording) -> Timing | None:
    """Measure the delay of an echo of the marker, if one stands out."""
    rate = recording.sample_rate
    marker = recording.part("marker").dry
    direct = round(_DIRECT_S * rate)
    echoes = np.abs(correlate(_after_marker(recording), marker))[direct:]
    lag = int(np.argmax(echoes))
    distances = np.abs(np.arange(len(echoes)) - lag)
    rest = rms(echoes[distances < len(marker)])
    stands_out = echoes[lag] > max(_ECHO_OVER_REST * rest, _ECHO_OVER_OTHERS * echoes[distances > direct // 2].max())
    return Timing("delay", 1000 * (direct + lag) / rate, "ms", 1.0) if stands_out else None


def _wet_level(recording: Recording, echo: Timing | None) -> Timing:
    """Measure the level of the strongest echo, or else of the whole tail, against the direct sound's."""
    rate = recording.sample_rate
    marker = recording.part("marker").dry
    half = round(_DIRECT_S * rate) // 2
    powers, noises = (
        deconvolve(marker, np.pad(signal, (half, 0)), floor_db=-30) ** 2
        for signal in (_after_marker(recording), band_pass(recording.silence, rate, 300, 6000))
    )
    start = round(echo.value * rate / 1000) if echo else 2 * half
    wet = powers[start : start + 2 * half if echo else round(TIMED_TAIL_S * rate)]
    share = (wet.sum() + TINY) / (powers[: 2 * half].sum() + TINY)
    slack_db = 0.1 + 10 * np.log10(1 + 2 * np.mean(noises[: len(marker)]) * len(wet) / (wet.sum() + TINY))
    return Timing("echo's level" if echo else "tail's level", 10 * np.log10(share), "dB", slack_db)


def _decay_start_s(golden: Recording) -> float:
    # Timed from later on, a small change in an echo's delay would look like a large one.
    for start_s in () if _echo(golden) else _DECAY_STARTS_S:
        late = _centre_time(golden, start_s, _LEAST_LATE_SHARE)
        if late and late.uncertainty < _MOST_DECAY_UNCERTAINTY * late.value:
            return start_s
    return _DIRECT_S


def _tail(recording: Recording, start_s: float) -> dict[str, Timing]:
    # A unit that has lost its tail must still be compared.
    decay = _centre_time(recording, start_s, _LEAST_LATE_SHARE / 100) or Timing("tail's length", 0, "ms", 0)
    echo = _echo(recording)
    level = _wet_level(recording, echo)
    return {"tail": decay} | ({"delay": echo, "echo_level": level} if echo else {"tail_level": level})


def has_tail(recording: Recording) -> bool:
    """Return whether sound goes on after the marker for longer than a cabinet or a filter would ring."""
    tail = _centre_time(recording, _DIRECT_S, _LEAST_TAIL_SHARE)
    return tail is not None and tail.value > _LONGEST_RINGING_MS


def tail_timings(unit: Recording, golden: Recording) -> tuple[dict[str, Timing], dict[str, Timing]]:
    """Measure both tails, from the moment that suits the golden one."""
    start_s = _decay_start_s(golden)
    return _tail(unit, start_s), _tail(golden, start_s)
