"""Reads an LFO's rate, depth and mean gain from the responses to a row of clicks."""

import itertools

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.distance import pdist, squareform

from labd.device_analysis.datasheet.timing.figure import Timing
from labd.device_analysis.modulation import CLICK_WINDOW_S
from labd.dsp.arrays import Indices, Matrix, Signal, Vector
from labd.dsp.recording import Recording
from labd.dsp.signals import TINY, advance, fade, peak, to_db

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


def lfo_timings(unit: Recording, golden: Recording) -> tuple[dict[str, Timing], dict[str, Timing]]:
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
