"""The division of the guitar input into excerpts for training and for validation."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from labd.dsp.arrays import Indices, Mask, Matrix, Signal
from labd.dsp.envelopes import runs
from labd.dsp.recording import Passage
from labd.dsp.signals import TINY, advance, peak

_VALIDATE_EVERY = 7
_MOST_VALIDATION_S = 6.0
_MARGIN_SAMPLES = 256
# If snippets cover more than this share, their lead-ins cost more than the rest of the audio would.
_MOST_SHARE_IN_SNIPPETS = 0.65


@dataclass(frozen=True)
class Excerpt:
    """A stretch of a passage. The model runs from `lead_in` samples before it, to settle."""

    passage: Passage
    start: int
    stop: int
    lead_in: int = 0
    weight: float = 1.0

    @classmethod
    def whole(cls, passage: Passage) -> "Excerpt":
        """Return the excerpt that covers a whole passage."""
        return cls(passage, 0, len(passage))

    @property
    def target(self) -> Signal:
        """Return the device's output over the excerpt, in volts."""
        return self.passage.wet[self.start : self.stop]

    def input(self, latency_samples: int) -> Signal:
        """Return the input for which a block's last `len(target)` output samples line up with the target."""
        first = self.start - self.lead_in
        return advance(self.passage.dry, first, self.stop - first + latency_samples)

    def settled_for(self, samples: int) -> "Excerpt":
        """Return the excerpt with a lead-in of at least that many samples, as far as the passage has them."""
        return replace(self, lead_in=max(self.lead_in, min(samples, self.start)))

    def detached(self) -> "Excerpt":
        """Return a copy that does not keep the whole passage in memory."""
        first = self.start - self.lead_in
        dry, wet = (
            advance(one, first, self.stop - first + _MARGIN_SAMPLES) for one in (self.passage.dry, self.passage.wet)
        )
        return Excerpt(Passage(dry, wet), self.lead_in, self.stop - first, self.lead_in, self.weight)


class DataSplit:
    """A passage at `rate` Hz, cut into pieces of `piece_s` seconds for training and validation.

    Every seventh piece that is not silent goes to `validation`, up to 6 s in all. Samples that are spoiled or withheld
    are in neither part. A model runs for `lead_in_s` seconds ahead of each excerpt, to settle.
    """

    def __init__(self, passage: Passage, rate: int, piece_s: float = 0.4, lead_in_s: float = 0.15) -> None:
        self.passage = passage
        self.rate = rate
        usable = passage.usable
        self._size = min(round(piece_s * rate), int(usable.sum()) // (2 * _VALIDATE_EVERY))
        self._lead_in = min(round(lead_in_s * rate), 4 * self._size)
        if passage.starts_in_mid_sound:
            usable[: min(self._size, rate // 20)] = False
        self._pieces = _cut_into_pieces(usable, self._size)
        dry = [passage.dry[start:stop] for start, stop in self._pieces]
        levels = np.array([piece.std() for piece in dry]) + TINY
        brightness = np.array([np.diff(piece).std() for piece in dry]) / levels + 1e-3
        floor = 1e-3 * levels.max()
        traits = np.column_stack([np.log(levels + 10 * floor), 2 * np.log(brightness)])
        sounding = np.flatnonzero(levels > floor).tolist()
        held = sounding[_VALIDATE_EVERY // 2 :: _VALIDATE_EVERY] or sounding[-1:]
        held = held[:: int(np.ceil(len(held) * self._size / (_MOST_VALIDATION_S * rate)))]
        self._sounding = set(sounding)
        self.validation = self._excerpts(held)
        rest = sorted(set(range(len(dry))) - set(held))
        self._by_variety = _most_varied_first(rest, traits, levels > floor)

    def training(self, seconds: float) -> list[Excerpt]:
        """Return about `seconds` of training audio, as varied in level and brightness as possible."""
        lengths = np.diff(self._pieces)[self._by_variety, 0]
        count = int(np.searchsorted(np.cumsum(lengths) - lengths / 2, seconds * self.rate))
        return self._excerpts(sorted(self._by_variety[: max(2, count)]))

    def snippets(self, seconds: float, each_s: float, offset: float = 0.5) -> list[Excerpt]:
        """Return about `seconds` of training audio, in evenly spread excerpts of `each_s` and one at the peak.

        Many short excerpts hold more notes than a few long ones, so a fit on them generalises better. Each has a
        lead-in of half its length. Another `offset`, from 0 to 1, gives other excerpts.
        """
        size = max(1, min(round(each_s * self.rate), self._size))
        pieces = sorted(self._sounding.intersection(self._by_variety)) or sorted(self._by_variety)
        starts = np.concatenate([np.arange(start, stop - size + 1, size) for start, stop in self._pieces[pieces]])
        count = max(2, round(seconds * self.rate / size))
        if count > _MOST_SHARE_IN_SNIPPETS * len(starts):
            return self.training(np.inf)
        loudest = max(starts, key=lambda start: peak(self.passage.dry[start : start + size]))
        spread = starts[((np.arange(count - 1) + offset) * len(starts) / (count - 1)).astype(int)]
        return [Excerpt(self.passage, int(start), int(start) + size, size // 2) for start in sorted({loudest, *spread})]

    def _excerpts(self, pieces: list[int]) -> list[Excerpt]:
        """Return the pieces as excerpts, merging neighbours so that they share one lead-in."""
        spans: list[list[int]] = []
        for start, stop in self._pieces[pieces].tolist():
            if spans and spans[-1][1] == start and stop - spans[-1][0] <= _VALIDATE_EVERY * self._size:
                spans[-1][1] = stop
            else:
                spans.append([start, stop])
        return [Excerpt(self.passage, start, stop, self._lead_in) for start, stop in spans]


def _cut_into_pieces(usable: Mask, size: int) -> Indices:
    """Return starts and stops, (pieces, 2). The last piece before a gap is resized, so that no audio is wasted."""
    pieces = []
    for first, last in runs(usable, max(2, size // 4)):
        starts = range(first, last - size + 1, size)
        if last == len(usable) and starts:
            pieces += [(start, start + size) for start in starts]
        else:
            pieces += itertools.pairwise([first, *range(first + size, last - size // 2, size), last])
    return np.array(pieces)


def _most_varied_first(pieces: list[int], traits: Matrix, sounding: Mask) -> list[int]:
    """Order the pieces by farthest-point sampling of their traits, from the loudest. Silent ones come last."""
    points = traits[pieces]
    distance = np.where(sounding[pieces], 1e6 + points[:, 0], -0.5)
    order = []
    for _ in range(min(len(pieces), 400)):
        order.append(int(np.argmax(distance)))
        distance = np.minimum(distance, np.linalg.norm(points - points[order[-1]], axis=1))
        distance[order[-1]] = -1
    return [pieces[index] for index in order]
