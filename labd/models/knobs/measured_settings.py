"""The captures behind a model with knobs: which of them a fit uses, in what order, and how much of each."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import TINY, advance, peak
from labd.errors import LabError, Message
from labd.models.fitting.data_split import DataSplit, Excerpt
from labd.models.fitting.projection import Window
from labd.models.fitting.waveform import WaveformTerm
from labd.models.knobs.positions import Setting
from labd.models.knobs.surface import Pot
from labd.models.knobs.surface_prior import controls_for, distances

Loader = Callable[[], Recording]
MOST_SETTINGS = 96
_AUDIO_IN_ALL_S = 48
_LEAST_AUDIO_S = 0.8
_MOST_INPUT_S = 20
_SNIPPET_S = 0.2
_GOLDEN_RATIO = 0.618034
_LEFT_OUT_SHARE = 0.15
_MOST_LEFT_OUT = 6
_ROW_SHARE = 0.1
# A setting that is nearly silent is mostly noise, and counts as if it had this share of the loudest one's power.
_LEAST_POWER_SHARE = 1e-3


class MeasuredSettings:
    """The captures of a joint fit, by index. Only a few seconds of each stay in memory once it has been added.

    `names` are the knobs that the model is to take. `settings` and `loaders` give each capture's knob positions, and a
    function that loads it.
    """

    def __init__(self, names: list[str], settings: Sequence[Setting], loaders: Sequence[Loader]) -> None:
        self.settings = [{name: setting[name] for name in names} for setting in settings]
        for name in names:
            positions = {setting[name] for setting in self.settings}
            if len(positions) < 2:
                text = f"There is a capture at only one position of '{name}'. Measure it at several positions."
                raise LabError(Message(text, "sweep-knob", knob=name))
            if len({isinstance(position, str) for position in positions}) > 1:
                raise LabError(f"The captures give '{name}' both as numbers and as words. Delete those of one kind.")
        self.controls = controls_for(names, self.settings)
        self.rate = 0
        self.peaks_volts = np.zeros(2)
        """The peaks of the input and of the output, over all captures that have been added."""
        self.are_exactly_aligned = True
        """Whether all loaded captures had only the interface's known latency taken out."""
        self._loaders = loaders
        self._distances = distances(self.controls, self.settings, self.settings)
        self._input_s: dict[int, float] = {}
        self._audio_s: dict[int, float] = {}
        self._fingerprints: dict[int, float] = {}
        self._pieces: dict[int, list[Excerpt]] = {}

    @property
    def added(self) -> list[Setting]:
        """Return the settings that have been added, in that order."""
        return [self.settings[index] for index in self._pieces]

    def divide(self, may_be_left_out: Sequence[int], seed: int) -> tuple[list[int], list[int]]:
        """Return the indices to fit, from the starting setting outwards, and those to leave out at first."""
        left_out = self._choose_left_out(may_be_left_out, seed)
        chosen = self._most_spread([index for index in range(len(self.settings)) if index not in left_out])
        self._share_out_audio(chosen + left_out)
        # Start from the most central setting, unless another has far more audio.
        longest_s = max(self._input_s[index] for index in chosen)
        first = next(index for index in self._outwards(chosen, chosen[0]) if self._input_s[index] > longest_s / 2)
        return self._outwards(chosen, first), left_out

    def _outwards(self, indices: list[int], start: int) -> list[int]:
        return sorted(indices, key=self._distances[start].__getitem__)

    def _choose_left_out(self, among: Sequence[int], seed: int) -> list[int]:
        """Choose settings at random, such that the rest still cover each pot's ends and every switch position."""

        def reach(indices: list[int]) -> list[object]:
            controls = controls_for(list(self.controls), [self.settings[index] for index in indices]).values()
            return [(one.low, one.high) if isinstance(one, Pot) else set(one.positions) for one in controls]

        kept = list(range(len(self.settings)))
        whole = reach(kept)
        wanted = min(_MOST_LEFT_OUT, max(1, round(_LEFT_OUT_SHARE * len(kept))))
        left_out: list[int] = []
        for index in np.random.default_rng(seed).permutation(among).tolist():
            if len(left_out) < wanted and reach(others := [other for other in kept if other != index]) == whole:
                left_out.append(index)
                kept = others
        return sorted(left_out)

    def _most_spread(self, indices: list[int]) -> list[int]:
        """Order the settings by farthest-point sampling, from the most central one."""
        apart = self._distances[np.ix_(indices, indices)]
        order = [int(np.argmin((apart**2).sum(axis=1)))]
        while len(order) < min(MOST_SETTINGS, len(indices)):
            order.append(int(np.argmax(apart[order].min(axis=0))))
        return [indices[place] for place in order]

    def _share_out_audio(self, indices: list[int]) -> None:
        """Give a setting more of the fit's audio the longer its input is, and the fewer others share that input."""
        for index in indices:
            dry = self.load(index).playing.dry
            self._input_s[index] = min(_MOST_INPUT_S, len(dry) / self.rate)
            self._fingerprints[index] = round(float(np.abs(dry).sum()), 2)
        claims = {index: self._input_s[index] / len(own) ** 0.5 for own in self.by_input(indices) for index in own}
        for index, claim in claims.items():
            self._audio_s[index] = max(_LEAST_AUDIO_S, _AUDIO_IN_ALL_S * claim / sum(claims.values()))

    def by_input(self, indices: list[int]) -> list[list[int]]:
        """Group the settings that were played the same input."""
        groups: dict[float, list[int]] = {}
        for index in indices:
            groups.setdefault(self._fingerprints[index], []).append(index)
        return list(groups.values())

    def load(self, index: int) -> Recording:
        """Load a capture, and refuse it if its sample rate differs from that of the others."""
        recording = self._loaders[index]()
        self.rate = self.rate or recording.sample_rate
        if recording.sample_rate != self.rate:
            label = " ".join(f"{name}={position}" for name, position in self.settings[index].items())
            raise LabError(f"The capture at {label} has another sample rate. Measure all settings at one rate.")
        self.are_exactly_aligned &= recording.latency_samples == 0
        return recording

    def add(self, indices: Sequence[int]) -> None:
        """Load these captures, and keep each one's share of the audio for the fit."""
        for index in indices:
            playing = self.load(index).playing
            self.peaks_volts = np.maximum(self.peaks_volts, [peak(playing.dry), peak(playing.wet)])
            # The settings of a knob sweep all have the same input, so each takes other pieces of it.
            offset = _GOLDEN_RATIO * len(self._pieces) % 1
            pieces = DataSplit(playing, self.rate).snippets(self._audio_s[index], _SNIPPET_S, offset)
            self._pieces[index] = [piece.detached() for piece in pieces]

    def excerpts(self, audio_share: float) -> list[list[Excerpt]]:
        """Return for each added setting evenly spread excerpts that make up that share of its audio."""
        counts = [max(min(2, len(own)), round(audio_share * len(own))) for own in self._pieces.values()]
        return [
            [pieces[number * len(pieces) // count] for number in range(count)]
            for pieces, count in zip(self._pieces.values(), counts, strict=True)
        ]

    def terms(self, window: Window, audio_share: float) -> list[WaveformTerm]:
        """Return a term for each added setting. They add up to the mean of the ESRs, weighted by length."""
        audio = self.excerpts(audio_share)
        lengths = np.array([sum(len(excerpt.target) for excerpt in excerpts) for excerpts in audio])
        terms = [WaveformTerm(excerpts, self.rate, window, _ROW_SHARE) for excerpts in audio]
        powers = np.array([term.energy for term in terms]) / lengths
        for term, power in zip(terms, np.maximum(powers, _LEAST_POWER_SHARE * powers.max()), strict=True):
            term.scale(1 / (lengths.sum() * power + TINY))
        return terms

    def advance_outputs(self, lags_samples: Sequence[int]) -> None:
        """Move each added setting's output earlier by its own lag."""

        def moved(piece: Excerpt, samples: int) -> Excerpt:
            return replace(
                piece, passage=Passage(piece.passage.dry, advance(piece.passage.wet, samples, len(piece.passage)))
            )

        for (index, pieces), samples in zip(self._pieces.items(), lags_samples, strict=True):
            self._pieces[index] = [moved(piece, samples) for piece in pieces] if samples else pieces
