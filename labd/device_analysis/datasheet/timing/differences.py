"""Compares the figures of a unit's effect with those of the golden one."""

from labd.device_analysis.datasheet.comparison import HEARD_DB, SETTING_SHARES, Difference, change_text
from labd.device_analysis.datasheet.timing.figure import Timing
from labd.device_analysis.datasheet.timing.lfo import lfo_timings
from labd.device_analysis.datasheet.timing.tail import has_tail, tail_timings
from labd.device_analysis.levels import dynamics, level_curve
from labd.dsp.recording import Recording
from labd.dsp.signals import TINY


def _dynamics(recording: Recording) -> dict[str, Timing]:
    times = dynamics(recording, level_curve(recording))
    assert times
    # The times are read in steps of 1 ms. An optical cell's also depend on what was played before.
    named = {"attack": times.attack_ms, "release": times.release_ms}
    return {key: Timing(key, time_ms, "ms", 0.75 + 0.05 * time_ms) for key, time_ms in named.items() if time_ms}


def timing_differences(unit: Recording, golden: Recording) -> list[Difference]:
    """Return how a test's effect differs from the golden one, as far as both recordings show it."""
    if unit.has("clicks") and golden.has("clicks"):
        ours, theirs = lfo_timings(unit, golden)
    elif unit.has("dynamics") and golden.has("dynamics"):
        ours, theirs = _dynamics(unit), _dynamics(golden)
    elif has_tail(golden):
        ours, theirs = tail_timings(unit, golden)
    else:
        return []
    return [_difference(key, ours[key], other) for key, other in theirs.items() if key in ours]


def _difference(key: str, one: Timing, other: Timing) -> Difference:
    change, slack = one.value - other.value, one.uncertainty + other.uncertainty
    if one.unit == "dB":
        text = f"Its {one.label} is {change_text(change)}"
        return Difference(key, text, change, slack, abs(change) > HEARD_DB, "gain_db")
    text = f"Its {one.label} is {one.value:.3g} {one.unit} against {other.value:.3g} {other.unit}"
    percent = 100 / (other.value + TINY)
    is_heard = abs(change) > SETTING_SHARES[1] * other.value
    return Difference(key, text, percent * change, percent * slack, is_heard, "timing_percent")
