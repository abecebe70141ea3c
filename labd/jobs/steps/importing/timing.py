"""Brings the wet file to the dry file's clock, and finds its delay."""

from dataclasses import dataclass

import numpy as np
import soxr

from labd.dsp.alignment import Arrival, find_arrival
from labd.dsp.arrays import Signal
from labd.errors import LabError, Message
from labd.jobs.steps.importing.clocks import clock_error
from labd.protocol.requests import Import
from labd.recording_faults.imported.aligned_pair import AlignedPair
from labd.recording_faults.imported.delay_jumps import Alignment
from labd.recording_faults.imported.mismatches import wrong_speed

_PLAIN_PROMINENCE = 100


@dataclass(frozen=True)
class Timing:
    """The rate in Hz at which the wet file really runs by the dry file's clock, and when its response arrives."""

    true_rate: float
    arrival: Arrival


def at_rate(wet: Signal, true_rate: float, rate: int) -> Signal:
    return wet if true_rate == rate else np.asarray(soxr.resample(wet, true_rate, rate, "VHQ"))


def find_timing(
    request: Import, dry: Signal, rate: int, wet: Signal, wet_rate: int, threads: int, warnings: list[str]
) -> Timing:
    true_rate = float(wet_rate)
    comparable = at_rate(wet, true_rate, rate)
    error = clock_error(dry, comparable, rate, threads)
    arrival = _arrival(dry, comparable, rate)
    if not (error or arrival.is_clear) and (speed := wrong_speed(dry, comparable, rate)):
        true_rate *= speed
        warnings.append(
            f"{request.output_name} plays {abs(1 - 1 / speed):.1%} too {'slow' if speed > 1 else 'fast'}, from a wrong "
            f"sample rate. It says {wet_rate} Hz, and was read as {true_rate:.0f} Hz. If instead the device heard "
            f"{request.input_name} at the wrong speed, record it again: a model's filters would be off by as much."
        )
        del comparable
        comparable = at_rate(wet, true_rate, rate)
        error = clock_error(dry, comparable, rate, threads)
    del comparable
    if error:
        true_rate *= 1 + error
        warnings.append(f"The two files' clocks are {abs(error) * 1e6:.1f} ppm apart, and the drift was corrected.")
    if true_rate != wet_rate:
        arrival = _arrival(dry, at_rate(wet, true_rate, rate), rate)
    if not arrival.is_clear:
        raise LabError(
            Message(
                f"{request.input_name} and {request.output_name} seem unrelated: no alignment makes them alike. "
                "Check that they are the same performance, or give the delay.",
                "give-delay",
            )
        )
    return Timing(true_rate, arrival)


def _arrival(dry: Signal, wet: Signal, rate: int) -> Arrival:
    """Find the arrival by the whole pair or, if that is far clearer, by one half of it.

    The two sides of a flip of polarity cancel each other, and what is left of them peaks in the wrong place.
    """
    whole = find_arrival(dry, wet, rate)
    if whole.prominence > _PLAIN_PROMINENCE:
        return whole
    middle = len(dry) // 2
    halves = (find_arrival(dry[:middle], wet, rate), find_arrival(dry[middle:], wet, rate).shifted(-middle))
    # An infinite prominence stands for a single note, which was placed by its attack alone.
    clearer = [half for half in halves if max(2 * whole.prominence, _PLAIN_PROMINENCE / 2) < half.prominence < np.inf]
    return max(clearer, key=lambda half: half.prominence, default=whole)


def causal_alignment(pair: AlignedPair, arrival: Arrival) -> Alignment:
    """Return the pair's alignment, moved so that the response starts with its input. `arrival` is the whole pair's."""
    found = pair.alignment
    if found.jumps:
        start, stop, delay = max(found.sections(len(pair.dry)), key=lambda section: section[1] - section[0])
        margin = pair.rate // 10
        heard_from = max(0, start + delay - margin)
        arrival = find_arrival(pair.dry[start:stop], pair.wet[heard_from : stop + delay + margin], pair.rate)
        # As it would arrive ahead of the first jump.
        arrival = arrival.shifted(heard_from - start - delay + found.delay)
    return found.shifted(arrival.delay(pair.rate, known_latency=0) - found.delay)
