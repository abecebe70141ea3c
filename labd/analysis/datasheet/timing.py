"""Times what a unit's test must compare beyond its responses: an LFO, a tail, and a compressor's gain.

Each figure comes from a stimulus that the golden unit's recording and the test's have alike, and is read from both in
the same way. So it need only repeat, which takes far less audio than the classifier's own figures do.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.spatial.distance import pdist, squareform

from labd.analysis.datasheet.comparison import Difference
from labd.analysis.datasheet.signals import TIMED_TAIL_S
from labd.analysis.levels import dynamics, level_curve
from labd.analysis.modulation import CLICK_WINDOW_S
from labd.analysis.response import band_pass
from labd.dsp.arrays import Indices, Matrix, Signal
from labd.dsp.correlation import correlate
from labd.dsp.recording import Recording
from labd.dsp.signals import TINY, advance, fade, peak, rms

# The clicks span 4.7 s, and a period shows only once a part of it has come round again.
_LFO_RATES_HZ = np.arange(0.25, 16, 0.002)
_PERIODIC_SHARE = 0.75
_DIRECT_S = 0.02
# A reverb is still growing dense until then, however quickly it will decay.
_BUILD_UP_S = 0.08
_LEAST_TAIL_SHARE = 2e-3
_LONGEST_RINGING_MS = 10
_ECHO_OVER_REST = 8
_ECHO_OVER_OTHERS = 1.1


@dataclass(frozen=True)
class Timing:
    """A figure in `unit`, and by how much of that unit it may be off."""

    label: str
    value: float
    unit: str
    uncertainty: float


def _lfo(recording: Recording) -> dict[str, Timing]:
    """Measure how far the response moves from click to click, and at what rate.

    The rate is that at which clicks that are neighbours in phase have the most similar responses (Lafler and Kinman,
    1965).
    """
    rate = recording.sample_rate
    clicks = recording.part("clicks")
    early, late = (round(time_s * rate) for time_s in CLICK_WINDOW_S)
    moments = np.flatnonzero(clicks.dry > peak(clicks.dry) / 2)
    hz = fft.rfftfreq(early + late, 1 / rate)
    # Low frequencies follow a long delay's movement, where high ones only scatter.
    weights = ((hz > 150) & (hz < 4000)) / np.sqrt(hz + 1)

    def spectra(signal: Signal, starts: Indices) -> Matrix:
        pieces = [fade(advance(signal, int(start), early + late), early // 2, late // 4) for start in starts]
        return np.asarray(weights * fft.rfft(pieces)).view(float)

    responses = spectra(clicks.wet, moments - early)
    noise = float(np.mean(np.sum(spectra(recording.silence, np.arange(4) * late) ** 2, axis=1)))
    power = float(np.mean(np.sum(responses**2, axis=1))) + TINY
    depth = np.sqrt(max(0.0, float(responses.var(axis=0).sum()) - noise) / power)
    distances = squareform(pdist(responses))
    orders = np.argsort(np.outer(_LFO_RATES_HZ, moments / rate) % 1, axis=1)
    lengths = distances[orders, np.roll(orders, 1, axis=1)].mean(axis=1)
    best = int(np.argmin(lengths))
    rate_hz = float(_LFO_RATES_HZ[best])
    is_periodic = lengths[best] < min(_PERIODIC_SHARE * np.median(lengths), 0.95 * lengths[0])
    # The clicks meet a slow LFO in a part of a cycle too many, and of a very slow one they may see any part.
    sampling = 0.06 + 0.04 / rate_hz if is_periodic else 0.9
    found = {"lfo_depth": Timing("modulation's depth", 100 * depth, "%", 100 * (sampling * depth + noise / power))}
    return found | ({"lfo_rate": Timing("LFO's rate", rate_hz, "Hz", 0.02)} if is_periodic else {})


def _after_marker(recording: Recording) -> Signal:
    marker = recording.part("marker", with_tail=True)
    rate = recording.sample_rate
    return band_pass(marker.wet[: recording.segment("marker").length + round(TIMED_TAIL_S * rate)], rate, 300, 6000)


def _centre_time(recording: Recording, start_s: float) -> Timing | None:
    """Measure the centre time (ISO 3382-1) of what sounds from `start_s` after the marker, if anything does.

    From any start within an exponential decay, it is in proportion to the decay time.
    """
    rate = recording.sample_rate
    wet = _after_marker(recording)
    noise = rms(band_pass(recording.silence, rate, 300, 6000)) ** 2
    power = wet[recording.segment("marker").length + round(start_s * rate) :] ** 2 - noise
    if power.sum() < _LEAST_TAIL_SHARE * (wet @ wet):
        return None
    times_ms = 1000 * np.arange(len(power)) / rate
    centre_ms = float(times_ms @ power / power.sum())
    # The noise's level is known to a tenth, from so short a silence.
    return Timing("tail's length", centre_ms, "ms", 0.02 * centre_ms + 0.1 * noise * times_ms.sum() / power.sum())


def _tail(recording: Recording) -> dict[str, Timing]:
    """Measure the decay of what follows the marker, and the delay of an echo that stands out."""
    rate = recording.sample_rate
    marker = recording.part("marker")
    length = len(marker.dry)
    wet = _after_marker(recording)
    direct = round(_DIRECT_S * rate)
    decay = _centre_time(recording, _BUILD_UP_S)
    found = {"tail": decay} if decay else {}
    echoes = np.abs(correlate(wet, marker.dry))[direct:]
    lag = int(np.argmax(echoes))
    distances = np.abs(np.arange(len(echoes)) - lag)
    if echoes[lag] > max(
        _ECHO_OVER_REST * rms(echoes[distances < length]), _ECHO_OVER_OTHERS * echoes[distances > direct // 2].max()
    ):
        found["delay"] = Timing("delay", 1000 * (direct + lag) / rate, "ms", 1.0)
    return found


def has_tail(recording: Recording) -> bool:
    """Return whether sound goes on after the marker for longer than a cabinet or a filter would ring."""
    tail = _centre_time(recording, _DIRECT_S)
    return tail is not None and tail.value > _LONGEST_RINGING_MS


def _dynamics(recording: Recording) -> dict[str, Timing]:
    times = dynamics(recording, level_curve(recording))
    assert times
    # The times are read in steps of 1 ms. An optical cell's also depend on what was played before.
    named = {"attack": times.attack_ms, "release": times.release_ms}
    return {key: Timing(key, time_ms, "ms", 0.75 + 0.05 * time_ms) for key, time_ms in named.items() if time_ms}


def timing_differences(unit: Recording, golden: Recording) -> list[Difference]:
    """Return how the unit's times differ from the golden one's, in percent, as far as both recordings show them."""
    measure = _lfo if unit.has("clicks") else _dynamics if unit.has("dynamics") else _tail
    if measure is _tail and not has_tail(golden):
        return []
    ours, theirs = measure(unit), measure(golden)
    found = []
    for key in (key for key in theirs if key in ours):
        one, other = ours[key], theirs[key]
        text = f"Its {one.label} is {one.value:.3g} {one.unit} against {other.value:.3g} {other.unit}"
        change, slack = (
            100 * size / (other.value + TINY) for size in (one.value - other.value, one.uncertainty + other.uncertainty)
        )
        found.append(Difference(key, text, change, slack, True, "timing_percent"))
    return found
