"""Finds how late a device's output is, to the sample, whatever its polarity and however hard it clips."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from labd.dsp.arrays import Signal
from labd.dsp.correlation import best_match, correlate_near, parabolic_peak
from labd.dsp.deconvolution import wiener_filter
from labd.dsp.signals import TINY, advance, blocks, fade, pieces

OWN_DELAY_S = 0.0005
"""A response that starts within this time is the device's own, and stays in the audio for the model to learn."""
_LONGEST_EXCERPT_S = 20
_SEARCH_TAPS = 1024
_EDGE_SAMPLES = 512
_CLEAR_PROMINENCE = 14
_ONSET_SHARE = 0.25
_ONSET_REACH_S = 0.002


@dataclass(frozen=True)
class Arrival:
    """The onset and the peak of an impulse response, in samples.

    `prominence` is the height of the cross-correlation's peak, in standard deviations of the correlation around it.
    """

    onset: int
    peak: int
    prominence: float
    correlation_peak: int
    """The peak by cross-correlation alone, which is the one whose prominence was measured."""

    @property
    def is_clear(self) -> bool:
        """Return whether the peak stands out too far to be chance."""
        return self.prominence > _CLEAR_PROMINENCE

    def shifted(self, samples: int) -> "Arrival":
        """Return the same arrival, that many samples later."""
        return Arrival(self.onset + samples, self.peak + samples, self.prominence, self.correlation_peak + samples)

    def delay(self, rate: int, known_latency: int | None = None) -> int:
        """Return the delay to remove from the recording, in samples.

        If the interface's latency is known, a device that adds under 0.5 ms to it keeps that delay as part of its
        response.
        """
        if (
            known_latency is not None
            and self.peak >= known_latency - 1
            and self.onset <= known_latency + OWN_DELAY_S * rate
        ):
            return known_latency
        return self.onset


def find_arrival(dry: Signal, wet: Signal, rate: int) -> Arrival:
    """Find the onset and the peak of the impulse response from `dry` to `wet`.

    A whitened cross-correlation gives the lag roughly, and a least-squares response around it gives it to the sample.
    A single note would correlate at every period, so it is aligned by its attack.

    Parameters
    ----------
    dry, wet
        The input and the output, (samples,). Their lengths and units may differ.
    rate
        The sample rate of both, in Hz.

    Returns
    -------
    Arrival
        In samples, such that `wet[n + onset]` first responds to `dry[n]`. Negative if the output is early.
    """
    start = _loudest_start(dry, _LONGEST_EXCERPT_S * rate)
    excerpt = dry[start : start + _LONGEST_EXCERPT_S * rate].astype(float)
    if is_one_note(excerpt, rate):
        reference, observed = (signal[: 2 * _LONGEST_EXCERPT_S * rate].astype(float) for signal in (dry, wet))
        if (delay := _lag_of_attack(reference, observed, rate)) is not None:
            return Arrival(delay, delay, np.inf, delay)
    lag, prominence = _search(excerpt - excerpt.mean(), wet, start, _LONGEST_EXCERPT_S * rate)
    coarse = round(lag)
    # Both are faded alike, so that the cut edges agree and do not bias the filter.
    edge = min(len(excerpt) // 8, 4 * _SEARCH_TAPS)
    response = advance(wet, coarse, len(excerpt)).astype(float)
    pair = fade(excerpt, edge, edge), fade(response - response.mean(), edge, edge)
    del response
    onset, peak = _onset_and_peak(*_sharpest_response(*pair), rate)
    offset = coarse - start - _SEARCH_TAPS // 2
    return Arrival(onset + offset, peak + offset, prominence, coarse - start)


def _search(excerpt: Signal, wet: Signal, expected: int, step: int) -> tuple[float, float]:
    """Run `whitened_lag` on a long recording piece by piece, which bounds the memory, starting near `expected`."""
    starts = range(0, max(1, len(wet) - step), step // 2)
    best = (0.0, 0.0)
    for start in sorted(starts, key=lambda start: abs(start + step // 4 - expected)):
        piece = wet[start : start + 3 * step // 2]
        # In a band that the recording lacks, a cut edge is a lone click, and would match any attack of the input.
        edge = min(len(piece) // 8, _EDGE_SAMPLES)
        lag, prominence = whitened_lag(excerpt, fade(piece - piece.mean(), edge, edge))
        if prominence > best[1]:
            best = (start + lag, prominence)
        if prominence > 2 * _CLEAR_PROMINENCE:
            break
    return best


def is_one_note(dry: Signal, rate: int) -> bool:
    """Return whether the signal, (samples,), is so periodic that a correlation could not tell its periods apart."""
    correlation = np.abs(correlate_near(dry, dry, 0, min(len(dry), rate // 25)))
    first_dip = int(np.argmax(correlation < 0.3 * correlation[0]))
    return first_dip > 0 and bool(correlation[first_dip:].max() > 0.8 * correlation[0])


def _without_dc(signal: Signal, size: int) -> Signal:
    """Subtract the mean of the quietest stretch. The overall mean would move with an asymmetric waveform."""
    stretches = blocks(signal, size)
    return signal - float(stretches[np.argmin(stretches.std(axis=1))].mean())


def _attack(signal: Signal, size: int) -> int | None:
    """Return the sample at which the level rises most over `size` samples, or None if it never rises by 20 dB."""
    step = size // 20
    power = np.square(blocks(signal, step)).mean(axis=1)
    sums = np.convolve(power + 1e-6 * power.max(), np.ones(20), "valid")
    rises = sums[20:] / (sums[:-20] + TINY)
    return step * (int(np.argmax(rises)) + 20) if rises.max(initial=0) > 100 else None


def _high_passed(signal: Signal, corner_hz: float, rate: int) -> Signal:
    # Imported here because it is slow to load, and only single notes need it.
    from scipy.signal import lfilter

    pole = np.exp(-2 * np.pi * corner_hz / rate)
    return np.asarray(lfilter([pole, -pole], [1, -pole], signal))


def _lag_of_attack(dry: Signal, wet: Signal, rate: int) -> int | None:
    """Return the lag that matches the note's attack and the silence before it, which only one period does."""
    size = rate // 50
    reach = rate // 200
    dry = _without_dc(dry, size)
    wet = _without_dc(wet, size)
    reference = _attack(dry, size)
    observed = _attack(wet, size)
    if reference is None or observed is None:
        return None
    pattern = advance(dry, reference - size, 2 * size)
    window = advance(wet, observed - size - reach, 2 * (size + reach))
    # The device may have cut the bass, which turns the phase, clipped the note, which hastens its rise,
    # and then cut the treble.
    filtered = [pattern, *(_high_passed(pattern, hz, rate) for hz in (50, 150, 400, 1000))]
    driven = [drive * each / np.abs(each).max() for each in filtered for drive in (0.5, 3, 10, 30, 100, 300)]
    clipped = [np.tanh(each) for each in driven]
    clipped += [each - _high_passed(each, 1500, rate) for each in clipped]
    position, correlation = max((best_match(window, each) for each in clipped), key=lambda match: match[1])
    return observed - reach + position - reference if correlation > 0.4 else None


def _loudest_start(signal: Signal, length: int) -> int:
    if len(signal) <= length:
        return 0
    step = length // 30
    activity = np.sqrt([row.std() for row in blocks(signal, step)])
    return step * int(np.argmax(np.convolve(activity, np.ones(30), "valid")))


def whitened_lag(dry: Signal, wet: Signal, earliest: int | None = None) -> tuple[float, float]:
    """Find the delay between two signals by a whitened cross-correlation, in which no partial outweighs the rest.

    It is the generalised cross-correlation with the phase transform, `IFFT(W·conj(D) / |W·conj(D)|)`, for the spectra
    D and W. Bins in which D is weak or W is empty are faded out.

    Parameters
    ----------
    dry, wet
        The input and the output, (samples,).
    earliest
        The least lag to consider, in samples. By default negative ones count too.

    Returns
    -------
    lag
        How late `wet` is, in samples, placed between them by a parabola.
    prominence
        The peak's height over the standard deviation of the correlation around it.
    """
    size = fft.next_fast_len(len(dry) + len(wet), real=True)
    strength = np.abs(fft.irfft(_whitened_cross_spectrum(dry, wet, size), size))
    index = (
        int(np.argmax(strength))
        if earliest is None
        else earliest + int(np.argmax(strength[earliest : len(wet) + earliest]))
    )
    between = float(parabolic_peak(*np.take(strength, [index - 1, index, index + 1], mode="wrap"))[0])
    # Chance is measured near the peak: where the signals barely overlap it is far lower.
    reach = min(20000, size // 2)
    nearby = strength[np.arange(index - reach, index + reach, 3) % size]
    chance = float(np.median(nearby)) / 0.6745
    return (index if index < len(wet) else index - size) + between, float(strength[index]) / (chance + TINY)


def _whitened_cross_spectrum(dry: Signal, wet: Signal, size: int) -> Signal:
    dry_spectrum = fft.rfft(dry.astype(np.float32), size)
    cross = fft.rfft(wet.astype(np.float32), size)
    # Bins in which the dry signal is only noise say nothing, and nor do those that a resampler left empty in the wet.
    dry_floor = 1e-3 * _mean_power(dry_spectrum)
    wet_floor = 1e-9 * _mean_power(cross)
    for reference, observed in zip(pieces(dry_spectrum), pieces(cross), strict=True):
        trust = _trust(reference, dry_floor) * _trust(observed, wet_floor)
        observed *= reference.conj()
        observed *= (trust / (np.abs(observed) + TINY)).astype(np.float32)
    return np.asarray(cross)


def _mean_power(spectrum: Signal) -> float:
    return float(sum(np.sum(np.abs(piece).astype(float) ** 2) for piece in pieces(spectrum))) / len(spectrum)


def _trust(bins: Signal, floor_power: float) -> Signal:
    """Return a weight for each bin, which is near 1 well above the floor and near 0 well under it."""
    power = np.abs(bins).astype(float) ** 2
    return np.asarray(power / (power + floor_power + TINY))


def _sharpest_response(dry: Signal, wet: Signal) -> tuple[Signal, Signal]:
    """Return the least-squares impulse response, and that of a plain wire at the same bandwidth."""
    first_lag = -_SEARCH_TAPS // 2
    response = wiener_filter(dry, wet, first_lag, _SEARCH_TAPS)
    # Of a least-squares solution, the energy that it explains is its product with the cross-correlation.
    explained = float(response @ correlate_near(wet, dry, first_lag, _SEARCH_TAPS))
    # Distortion and noise fill the bands where the input is weak, and would bury the peak there.
    floor = 1e-7 + 0.01 * max(0.0, 1 - explained / float(wet @ wet + TINY))
    response, blur = (wiener_filter(dry, output, first_lag, _SEARCH_TAPS, floor) for output in (wet, dry))
    return response, blur


def _onset_and_peak(response: Signal, blur: Signal, rate: int) -> tuple[int, int]:
    size = np.abs(response)
    # The ends of a least-squares filter soak up whatever lies beyond them.
    size[: _SEARCH_TAPS // 8] = size[-_SEARCH_TAPS // 8 :] = 0
    peak = int(np.argmax(size))
    first = max(0, peak - round(_ONSET_REACH_S * rate))
    clutter = float(size[:first].max(initial=0))
    threshold = min(size[peak], max(_ONSET_SHARE * size[peak], 1.5 * clutter))
    crossing = first + int(np.argmax(size[first : peak + 1] >= threshold))
    # Even a wire's response seems to start early, when seen through a signal with no treble.
    smear = _SEARCH_TAPS // 2 - int(np.argmax(np.abs(blur) >= 0.5 * _ONSET_SHARE * blur.max()))
    return min(peak, crossing + smear), peak


def energy_onset(signal: Signal, rate: int) -> int:
    """Return the first sample that stands well out of the noise.

    This is the last resort for aligning an output that does not resemble its input.
    """
    power = ndimage.uniform_filter1d(np.square(signal - np.median(signal)), rate // 1000)
    noise = float(np.median(power[: rate // 20]))
    return int(np.argmax(power > max(30 * noise, 1e-3 * power.max())))
