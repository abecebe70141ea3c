"""Times what a unit's test must compare beyond its responses: an LFO, a tail, and a compressor's gain.

Each figure comes from a stimulus that the golden unit's recording and the test's have alike, and is read from both in
the same way. So it need only repeat, which takes far less audio than the classifier's own figures do.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.distance import pdist, squareform

from labd.analysis.datasheet.comparison import HEARD_DB, SETTING_SHARES, Difference
from labd.analysis.datasheet.signals import TIMED_TAIL_S
from labd.analysis.levels import dynamics, level_curve
from labd.analysis.modulation import CLICK_WINDOW_S
from labd.analysis.response import band_pass
from labd.dsp.arrays import Indices, Matrix, Signal, Vector
from labd.dsp.correlation import correlate
from labd.dsp.deconvolution import deconvolve
from labd.dsp.recording import Recording
from labd.dsp.signals import TINY, advance, fade, peak, rms, to_db

# The clicks span 4.7 s, and a period shows only once a part of it has come round again.
# The slowest rate here leaves them in their own order, which a true period must improve on.
_LFO_RATES_HZ = np.arange(0.01, 16, 0.002)
_SLOWEST_TIMED_HZ = 0.4
_PERIODIC_SHARE = 0.75
_DIP_WIDTH = 51
_NEARLY_AS_GOOD = 1.4
# Shares of a cycle that no click meets, and the share by which the depth may then be off.
_DEPTH_UNCERTAINTY = (0.1, 0.2, 0.45, 0.6), (0.025, 0.06, 0.4, 1.0)
_UNTIMED_DEPTH_UNCERTAINTY = 0.9
_DIRECT_S = 0.02
# Early reflections say nothing of a reverb's decay, so it is timed from the latest of these that leaves enough of it.
_DECAY_STARTS_S = (0.3, 0.15, 0.08)
_MOST_DECAY_UNCERTAINTY = 0.03
_LEAST_TAIL_SHARE = 2e-3
_LEAST_LATE_SHARE = 1e-5
_LONGEST_RINGING_MS = 10
_ECHO_OVER_REST = 8
_ECHO_OVER_OTHERS = 1.1


@dataclass(frozen=True)
class Timing:
    """A figure in `unit`, and by how much of that unit it may be off. One in dB is a gain."""

    label: str
    value: float
    unit: str
    uncertainty: float


class _Clicks:
    """How a device's response moves from click to click.

    An LFO's rate is one at which clicks that are neighbours in phase have similar responses (Lafler and Kinman, 1965).
    """

    def __init__(self, recording: Recording) -> None:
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

        self._times_s = moments / rate
        self._responses = spectra(clicks.wet, moments - early)
        self._noise = float(np.mean(np.sum(spectra(recording.silence, np.arange(4) * late) ** 2, axis=1)))
        orders = np.argsort(np.outer(_LFO_RATES_HZ, self._times_s) % 1, axis=1)

        def neighbour_distances(features: Matrix) -> Vector:
            lengths = squareform(pdist(features))[orders, np.roll(orders, 1, axis=1)].mean(axis=1)
            return np.asarray(lengths / (np.median(lengths) + TINY))

        # A deep chorus makes all spectra equally unlike, while the energy's arrival still follows its delay.
        arrivals = np.cumsum(fft.irfft(self._responses.view(complex)) ** 2, axis=1)
        lengths = min(map(neighbour_distances, (self._responses, arrivals)), key=np.min)
        # Noise alone shows some period by chance.
        moves = self._responses.var(axis=0).sum() > 3 * self._noise + 1e-5 * self._responses.var() * len(hz)
        is_periodic = moves and lengths.min() < min(_PERIODIC_SHARE, 0.9 * lengths[0])
        nearby = ndimage.minimum_filter1d(lengths, _DIP_WIDTH)
        # What repeats in one period repeats in two as well.
        is_least = (lengths == nearby) & (lengths <= np.interp(2 * _LFO_RATES_HZ, _LFO_RATES_HZ, nearby, right=np.inf))
        bar = min(_NEARLY_AS_GOOD * lengths.min(), (2 * lengths.min() + 1) / 3)
        self.rates_hz = _LFO_RATES_HZ[is_periodic & is_least & (lengths < bar)]
        """The rates that explain the responses about equally well. There are none if no period shows."""

    def _phase_gaps(self, rate_hz: float) -> tuple[Indices, Vector]:
        phases = rate_hz * self._times_s % 1
        order = np.argsort(phases)
        return order, np.diff(phases[order], append=phases.min() + 1)

    def unseen_share(self, rate_hz: float) -> float:
        """Return the widest part of a cycle that the clicks may miss of an LFO whose rate was read as that."""
        return float(max(self._phase_gaps(one)[1].max() for one in rate_hz + np.linspace(-0.02, 0.02, 9)))

    def sizes(self, rate_hz: float | None, uncertain_share: float) -> dict[str, Timing]:
        """Measure the response's spread over its size. Given the LFO's rate, all phases count alike."""
        shares = np.full(len(self._times_s), 1 / len(self._times_s))
        if rate_hz:
            order, gaps = self._phase_gaps(rate_hz)
            shares[order] = (gaps + np.roll(gaps, 1)) / 2
        power = float(shares @ np.sum(self._responses**2, axis=1)) + TINY
        variance = power - float(np.sum((shares @ self._responses) ** 2))
        depth = 100 * np.sqrt(max(0.0, variance - self._noise) / power)
        noise_share = self._noise / power
        found = {"lfo_depth": Timing("modulation's depth", depth, "%", uncertain_share * depth + 100 * noise_share)}
        if rate_hz and uncertain_share < _DEPTH_UNCERTAINTY[1][-1]:
            slack_db = to_db(1 + 0.01 + uncertain_share * depth / 100 + noise_share)
            found["mean_gain"] = Timing("gain over a whole cycle", to_db(power**0.5), "dB", slack_db)
        return found


def _lfos(unit: Recording, golden: Recording) -> tuple[dict[str, Timing], dict[str, Timing]]:
    """Measure both LFOs. Where the clicks leave a choice of rates, the unit gets the benefit of the doubt."""
    ours, theirs = _Clicks(unit), _Clicks(golden)
    pairs = itertools.product(ours.rates_hz.tolist(), theirs.rates_hz.tolist())
    our_hz, their_hz = min(pairs, key=lambda pair: abs(np.log(pair[0] / pair[1])), default=(None, None))
    is_steady = len(theirs.rates_hz) > 0 and theirs.rates_hz.min() > _SLOWEST_TIMED_HZ
    # The clicks miss much of an LFO that is in step with them, and of a slow one they show only whether it moves.
    share = _UNTIMED_DEPTH_UNCERTAINTY
    if is_steady:
        # A unit that shows no period may be in step with the clicks, though its rate is close to the golden one's.
        rates_hz = [our_hz] if our_hz else np.outer(theirs.rates_hz, np.linspace(0.94, 1.06, 13)).ravel()
        unseen = max(map(theirs.unseen_share, [*rates_hz, *theirs.rates_hz]))
        share = float(np.interp(unseen, *_DEPTH_UNCERTAINTY))
    found: tuple[dict[str, Timing], dict[str, Timing]] = {}, {}
    for figures, clicks, rate_hz in zip(found, (ours, theirs), (our_hz, their_hz), strict=True):
        figures |= clicks.sizes(rate_hz if is_steady else None, share)
        if is_steady and rate_hz:
            figures["lfo_rate"] = Timing("LFO's rate", rate_hz, "Hz", 0.02)
    return found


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


def _dynamics(recording: Recording) -> dict[str, Timing]:
    times = dynamics(recording, level_curve(recording))
    assert times
    # The times are read in steps of 1 ms. An optical cell's also depend on what was played before.
    named = {"attack": times.attack_ms, "release": times.release_ms}
    return {key: Timing(key, time_ms, "ms", 0.75 + 0.05 * time_ms) for key, time_ms in named.items() if time_ms}


def timing_differences(unit: Recording, golden: Recording) -> list[Difference]:
    """Return how a test's effect differs from the golden one, as far as both recordings show it."""
    if unit.has("clicks") and golden.has("clicks"):
        ours, theirs = _lfos(unit, golden)
    elif unit.has("dynamics") and golden.has("dynamics"):
        ours, theirs = _dynamics(unit), _dynamics(golden)
    elif has_tail(golden):
        start_s = _decay_start_s(golden)
        ours, theirs = _tail(unit, start_s), _tail(golden, start_s)
    else:
        return []
    return [_difference(key, ours[key], other) for key, other in theirs.items() if key in ours]


def _difference(key: str, one: Timing, other: Timing) -> Difference:
    change, slack = one.value - other.value, one.uncertainty + other.uncertainty
    if one.unit == "dB":
        text = f"Its {one.label} is {abs(change):.2f} dB {'higher' if change > 0 else 'lower'}"
        return Difference(key, text, change, slack, abs(change) > HEARD_DB, "gain_db")
    text = f"Its {one.label} is {one.value:.3g} {one.unit} against {other.value:.3g} {other.unit}"
    percent = 100 / (other.value + TINY)
    is_heard = abs(change) > SETTING_SHARES[1] * other.value
    return Difference(key, text, percent * change, percent * slack, is_heard, "timing_percent")
