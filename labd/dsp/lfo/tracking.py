"""Tries each kind of modulation on a pair, at each likely rate."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from labd.dsp.arrays import Vector
from labd.dsp.lfo.allpasses import PLAIN_LADDERS, AllpassTrack, track_allpasses
from labd.dsp.lfo.delays import DelayTrack, DelayTracker
from labd.dsp.lfo.frames import Frames, Mix
from labd.dsp.lfo.gains import GainTrack, track_gain
from labd.dsp.lfo.rates import likely_rates
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY

Track = GainTrack | AllpassTrack | DelayTrack
T = TypeVar("T", GainTrack, AllpassTrack, DelayTrack)
_MOST_AUDIO_S = 24
_MOST_RATES = 4
_LEAST_CORRELATION = 0.04
_ALMOST_AS_MUCH = 0.85


def tracked_part(playing: Passage, rate: int) -> tuple[Passage, int]:
    """Return up to 24 s from where the input starts to sound, and the sample at which that part begins."""
    is_loud = playing.usable & (np.abs(playing.dry) > 0.05 * np.abs(playing.dry).max())
    start = max(0, int(np.argmax(is_loud)) - rate // 2)
    return playing.cut(start, start + _MOST_AUDIO_S * rate), start


class Tracking:
    """Tracks a pair's modulation as a gain, as all-passes and as a delay, each when it is first asked for.

    The LFO's phase is 0 at the passage's first sample.
    """

    def __init__(self, passage: Passage, rate: int) -> None:
        self.frames = Frames(passage, rate)
        rates_hz, self.correlation = likely_rates(self.frames)
        self.rates_hz = rates_hz[:_MOST_RATES]

    @property
    def repeats(self) -> bool:
        """Return whether the response repeats enough for any kind of modulation to be worth trying."""
        return self.correlation > _LEAST_CORRELATION

    @cached_property
    def gain(self) -> GainTrack:
        """Return the moving gain that explains the output best."""
        return self._at_best_rate(lambda rate_hz: track_gain(self.frames, rate_hz))

    @cached_property
    def allpasses(self) -> AllpassTrack:
        """Return the moving chain of equal all-pass stages that explains the output best."""
        return self._at_best_rate(lambda rate_hz: track_allpasses(self.frames, rate_hz, PLAIN_LADDERS, 1)[0])

    @cached_property
    def delay_tracker(self) -> DelayTracker:
        """Return the tracker that all the searches for a delay share."""
        return DelayTracker(self.frames)

    @cached_property
    def delay(self) -> DelayTrack:
        """Return the single moving delay that explains the output best."""
        return self.delay_tracker.sharpened(self._at_best_rate(self.delay_tracker.one_voice))

    @cached_property
    def two_lfo_delay(self) -> DelayTrack | None:
        """Return a single delay that two LFOs move, or None unless it explains about as much as one LFO does."""
        track = self.delay_tracker.with_two_lfos()
        is_good = track and self.explained_share(track) > _ALMOST_AS_MUCH * self.explained_share(self.delay)
        return track if is_good else None

    def explained_share(self, track: Track) -> float:
        """Return the share that the track explains of what a time-invariant filter leaves."""
        return 1 - track.mix.unexplained / (self.frames.still.unexplained + TINY)

    def gains(self, mix: Mix) -> Vector:
        """Return one real gain for each copy in the mix, in proportion to their filters. The largest is 1."""
        heard = np.sum(self.frames.weights * self.frames.power, axis=0)
        gains = np.linalg.eigh((mix.filters.T * heard @ mix.filters.conj()).real)[1][:, -1]
        return np.asarray(gains / gains[np.argmax(np.abs(gains))])

    def _at_best_rate(self, track_at: Callable[[float], T]) -> T:
        """Track at each likely rate, and return the fastest of those that do about as well as the best.

        What repeats after one period also repeats after two.
        """
        tracks = [track_at(rate_hz) for rate_hz in self.rates_hz]
        best = max(tracks, key=self.explained_share)
        multiples = [track for track in tracks if round(track.rate_hz / best.rate_hz) > 1]
        good = [one for one in multiples if self.explained_share(one) > _ALMOST_AS_MUCH * self.explained_share(best)]
        return max(good, key=lambda track: track.rate_hz, default=best)
