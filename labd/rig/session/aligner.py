"""Finds each take's delay, so that all the takes of a session agree."""

from labd.dsp.alignment import Arrival, energy_onset, find_arrival
from labd.dsp.arrays import Signal
from labd.dsp.correlation import best_match
from labd.dsp.signals import advance
from labd.rig.session.attempt import Attempt

_LONGEST_LATENCY_S = 1.0
_LONGEST_DEVICE_LATENCY_S = 0.2
_JITTER_SAMPLES = 4
_SURE_PROMINENCE = 40
_ONSET_AGREEMENT_S = 0.005


def search_window(attempt: Attempt, channel: Signal) -> Signal:
    return channel[: len(attempt.opening) + round(_LONGEST_LATENCY_S * attempt.rate)].astype(float)


def _is_believable(arrival: Arrival, attempt: Attempt, window: Signal) -> bool:
    """Return whether to trust the peak. A vibrato smears the true one, so a weak peak must lie at the onset."""
    if not arrival.is_clear:
        return False
    reach = _ONSET_AGREEMENT_S * attempt.rate
    if arrival.prominence > _SURE_PROMINENCE and abs(arrival.peak - arrival.correlation_peak) < reach:
        return True
    onset = energy_onset(window, attempt.rate) - attempt.marker.start
    is_lost_in_hiss = onset < -attempt.marker.start // 2
    return is_lost_in_hiss or abs(arrival.onset - onset) < reach


class Aligner:
    def __init__(self, has_converters: bool, is_one_stream: bool) -> None:
        self.is_rough = False
        """Whether the last delay was only a guess."""
        self._has_converters = has_converters
        self._is_one_stream = is_one_stream
        self._first_response: Signal | None = None
        self._device_latency = 0
        self._last_delay = 0
        self.overrun_samples = 0
        """How much longer than usual the recording must go on."""

    def delay(self, attempt: Attempt) -> int:
        """Return the take's delay in samples. The attempt's latency must be set already."""
        rate = attempt.rate
        latency = attempt.latency
        marker_start = attempt.marker.start
        window = search_window(attempt, attempt.recorded)
        self.is_rough = False
        if self._first_response is not None:
            # The same marker gets the same response, however nonlinear the device, so all takes agree exactly.
            position, correlation = best_match(window, self._first_response)
            if self._is_one_stream and latency is None:
                # Within one stream only a dropout moves the delay, so an echo must not pass for the response.
                first = max(0, marker_start + self._last_delay - _JITTER_SAMPLES)
                near, nearly = best_match(
                    window[first : first + len(self._first_response) + 2 * _JITTER_SAMPLES], self._first_response
                )
                if nearly > 0.5 * correlation:
                    return first + near - marker_start if nearly > 0.95 else self._last_delay
            is_echo = latency is not None and position - marker_start - latency - self._device_latency > rate // 50
            if correlation > 0.95 and not (is_echo and self._is_one_stream):
                return position - marker_start
            if latency is not None:
                return latency + self._device_latency
        arrival = self._first_arrival(attempt, window)
        if _is_believable(arrival, attempt, window):
            delay = arrival.delay(rate, latency)
        elif self._first_response is not None and self._is_one_stream:
            delay = self._last_delay
        else:
            delay = energy_onset(window, rate) - marker_start if latency is None else latency
            self.is_rough = True
        if latency is not None and not 0 <= delay - latency <= _LONGEST_DEVICE_LATENCY_S * rate:
            # So late a response is an echo, not latency. Software may also respond early, by trimming its output.
            delay = latency if delay > latency or self._has_converters else delay
        return delay

    def _first_arrival(self, attempt: Attempt, window: Signal) -> Arrival:
        """Find the earliest response. With no latency to go by, a loud echo could pass for the direct sound."""
        arrival = find_arrival(attempt.opening, window, attempt.rate)
        onset = energy_onset(window, attempt.rate)
        length = attempt.marker.stop - attempt.marker.start
        start = attempt.marker.start
        if attempt.latency is None and start <= onset < start + arrival.peak - length:
            earlier = find_arrival(attempt.opening, window[: onset + length], attempt.rate)
            if earlier.is_clear and abs(start + earlier.peak - onset) < attempt.rate // 50:
                return earlier
        return arrival

    def learn(self, attempt: Attempt) -> None:
        """Remember the delay of an attempt whose opening marker got a good response."""
        self._last_delay = attempt.delay
        if not attempt.has_closing_response:
            self.overrun_samples = attempt.delay
        if self._first_response is None:
            start = attempt.marker.start + attempt.delay
            length = len(attempt.opening) - attempt.marker.start
            self._first_response = advance(search_window(attempt, attempt.recorded), start, length)
            self._device_latency = attempt.delay - (attempt.latency or 0)
