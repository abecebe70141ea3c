"""A capture's takes: raw samples as stored, and the aligned audio in volts that they stand for."""

from dataclasses import asdict, dataclass, field, replace

import numpy as np
import soxr

from labd.dsp.arrays import Mask
from labd.dsp.dc_offset import output_offset
from labd.dsp.recording import Passage, Recording, Segment
from labd.dsp.signals import advance, marked, realigned
from labd.dsp.stimuli.programme import TRAINER_TAKE
from labd.store.hdf5 import Tree


@dataclass
class Take:
    """Raw samples in units of full scale, with what is needed to align and scale them.

    `recorded[n + delay_samples]` is the response to `played[n]`.
    Samples from `score_from_sample` on are kept from fits.
    Only imports have the last five fields, which docs/reference/storage.md describes.
    """

    played: np.ndarray
    recorded: np.ndarray
    played_volts: float
    recorded_volts: float
    recorded_rate: float
    score_from_sample: int
    delay_samples: int = 0
    direct: np.ndarray | None = None
    direct_delay_samples: int | None = None
    started_at: str | None = None
    segments: dict[str, Segment] = field(default_factory=dict)
    fit_from_sample: int | None = None
    jumps: np.ndarray | None = None
    spoiled: np.ndarray | None = None
    held_back: np.ndarray | None = None
    held_back_tails: np.ndarray | None = None

    def tree(self) -> Tree:
        return vars(self) | {"segments": {name: asdict(segment) for name, segment in self.segments.items()}}

    def aligned(self, sample_rate: int) -> Passage:
        """Return the stretch that both the played and the recorded signal cover."""
        wet = self._in_volts(self.recorded, sample_rate)
        jumps = np.zeros((0, 2), int) if self.jumps is None else self.jumps
        stop = min(len(self.played), len(wet) - int(jumps[-1, 1] if len(jumps) else self.delay_samples))
        direct = None
        if self.direct is not None:
            direct = advance(self._in_volts(self.direct, sample_rate), self.direct_delay_samples or 0, stop)
        dry = self.played[:stop].astype(float) * self.played_volts
        spoiled = None if self.spoiled is None else marked(self.spoiled, stop)
        whole = Passage(dry, realigned(wet, self.delay_samples, jumps, 0, stop), direct, self.segments, spoiled)
        return whole.cut(self.first_sample, stop)

    def is_held_back(self, length: int, with_tails: bool = False) -> Mask:
        """Marks the samples that are for the score, among the first `length` of the aligned passage."""
        spans = [np.array([[self.score_from_sample, len(self.played)]]), self.held_back]
        spans += [self.held_back_tails] * with_tails
        return marked(np.concatenate([one for one in spans if one is not None]) - self.first_sample, length)

    def _in_volts(self, raw: np.ndarray, sample_rate: int) -> np.ndarray:
        volts: np.ndarray = raw.astype(float) * self.recorded_volts
        if self.recorded_rate == sample_rate:
            return volts
        return np.asarray(soxr.resample(volts, self.recorded_rate, sample_rate, "VHQ"))

    @property
    def first_sample(self) -> int:
        """Return the first sample of `played` that the recording covers.

        A session starts in silence, so it loses none.
        """
        return 0 if self.segments else max(0, -self.delay_samples)


@dataclass
class Capture:
    sample_rate: int
    takes: dict[str, Take]

    def tree(self) -> Tree:
        return {"sample_rate": self.sample_rate, "takes": {name: t.tree() for name, t in self.takes.items()}}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Capture":
        takes = {
            name: Take(**take | {"segments": {key: Segment(**s) for key, s in take["segments"].items()}})
            for name, take in tree["takes"].items()
        }
        return cls(tree["sample_rate"], takes)

    def device_delay_ms(self, take_name: str | None = None) -> float:
        """Return the delay that a take's alignment removed, less the loopback's. By default it is the scored take."""
        take = self.takes[take_name] if take_name else list(self.takes.values())[-1]
        return 1000 * (take.delay_samples - (take.direct_delay_samples or 0)) / self.sample_rate

    def for_fitting(self) -> Recording:
        """Everything but the audio that is held back for scoring, less the recording's DC."""
        passages = {}
        for name, take in self.takes.items():
            if name not in ("scoring", TRAINER_TAKE):
                start = max(0, (take.fit_from_sample or 0) - take.first_sample)
                passage = take.aligned(self.sample_rate)
                if take.held_back is not None:
                    passage = passage.without(take.is_held_back(len(passage), with_tails=True))
                passages[name] = passage.cut(start, take.score_from_sample - take.first_sample)
        offset = output_offset(next(iter(passages.values())), self.sample_rate)
        passages = {name: _less(passage, offset) for name, passage in passages.items()}
        first = next(iter(self.takes.values()))
        latency = None if first.direct_delay_samples is None else first.delay_samples - first.direct_delay_samples
        return Recording(self.sample_rate, passages, latency)

    def for_scoring(self) -> tuple[Passage, Mask]:
        """Return the last take less its DC, and which of its samples are held back."""
        take = list(self.takes.values())[-1]
        passage = take.aligned(self.sample_rate)
        if scoring := passage.segments.get("scoring"):
            passage = passage.cut(0, scoring.start + scoring.length + scoring.tail)
        # Only a session's first take opens after a silence in which every tail has died.
        opening = passage if len(self.takes) == 1 else next(iter(self.takes.values())).aligned(self.sample_rate)
        offset = output_offset(opening, self.sample_rate)
        return _less(passage, offset), take.is_held_back(len(passage))


def _less(passage: Passage, offset_volts: float) -> Passage:
    return replace(passage, wet=passage.wet - offset_volts) if offset_volts else passage
