"""The search for where a free-running LFO stood in a passage: a starting phase, and a rate near the model's."""

import itertools

import numpy as np

from labd.dsp.arrays import Mask, Matrix, Signal, Vector
from labd.dsp.recording import Passage
from labd.dsp.signals import advance, blocks
from labd.models.blocks.modulation.lfo import Clock
from labd.models.blocks.modulation.voices import modulation_in
from labd.models.fitting.solver import Linearised, descend
from labd.models.model import Model

RATE_TOLERANCE = 0.01
_PHASES_PER_SWING = 96
_STATES = 40
_SEARCHED_S = 6
_FRAME_S = 0.01
_JUMP_S = 0.04
_SETTLING_S = 0.5
_MOST_STEPS = 12
_SMALL_GAIN = 1e-4
_STEP_TURNS = 1e-6


def with_matched_lfo(model: Model, passage: Passage, scored: Mask, rate: int) -> Model:
    """Return the model with the LFO's starting phase and rate that best match the passage's `scored` samples.

    A model with no LFO comes back as it is. The passage is at `rate` Hz.
    """
    if model.lfo is None:
        return model
    searched = _first_stretch(model, passage, scored, rate)
    clock = searched.refine(searched.search())
    stop = len(scored) - int(np.argmax(scored[::-1]))
    clock = _Stretch(model, passage, scored, rate, int(np.argmax(scored)), stop).refine(clock)
    return model.with_lfo(clock.phase_turns % 1, clock.rate_hz)


def esr_at_any_phase(model: Model, passage: Passage, scored: Mask, rate: int) -> float:
    """Return the ESR if the LFO could jump to its best phase 25 times a second. This explains a poor score."""
    return float(_first_stretch(model, passage, scored, rate).errors_by_state(_JUMP_S).min(axis=0).sum())


def _first_stretch(model: Model, passage: Passage, scored: Mask, rate: int) -> "_Stretch":
    # An LFO shows only while something sounds.
    start = int(np.argmax(scored & (np.abs(passage.dry) >= 0.05 * np.abs(passage.dry[scored]).max())))
    return _Stretch(model, passage, scored, rate, start, min(len(scored), start + _SEARCHED_S * rate))


class _States:
    """A few phases that represent all states of the LFO. `by_phase` maps a fine grid of phases to the nearest."""

    def __init__(self, model: Model) -> None:
        modulation = modulation_in(model.chain)
        assert modulation
        curve = modulation.curve
        swings = max(1, round(np.abs(np.diff(curve.cycle())).sum() / 4))
        turns = np.arange(_PHASES_PER_SWING * swings) / (_PHASES_PER_SWING * swings)
        offsets = {voice.named().get("offset.turns", 0.0) for voice in modulation.voices.values()}
        states = np.column_stack([curve.at(turns + offset) for offset in offsets])
        chosen = [0]
        distances = [np.abs(states - states[0]).sum(axis=1)]
        while len(chosen) < _STATES:
            chosen.append(int(np.argmax(np.min(distances, axis=0))))
            distances.append(np.abs(states - states[chosen[-1]]).sum(axis=1))
        self.phases_turns = turns[chosen]
        self.by_phase = np.argmin(distances, axis=0)


class _Stretch:
    """A least-squares problem in two values: the phase at its middle, and the turns that a higher rate adds over it."""

    def __init__(self, model: Model, passage: Passage, scored: Mask, rate: int, start: int, stop: int) -> None:
        assert model.lfo
        self._model = model
        self._own_hz = model.lfo.rate_hz
        self._rate = rate
        self._states = _States(model)
        self._settling = round(_SETTLING_S * rate)
        self._dry = advance(passage.dry, start - self._settling, stop - start + self._settling + rate // 20)
        self._wet = passage.wet[start:stop]
        self._scored = scored[start:stop]
        self._energy = float(self._wet**2 @ self._scored) + 1e-30
        self._first_s = (start - self._settling) / rate
        self._middle_s = (start + stop) / 2 / rate
        self._duration_s = (stop - start) / rate
        self._most_turns = RATE_TOLERANCE * self._own_hz * self._duration_s

    def _clock(self, values: Vector) -> Clock:
        rate_hz = self._own_hz + values[1] / self._duration_s
        return Clock.steady(values[0] - rate_hz * self._middle_s, rate_hz)

    def _error(self, values: Vector) -> Signal:
        clock = self._clock(values)
        return self._error_of(self._model.with_lfo(clock.phase_turns + clock.rate_hz * self._first_s, clock.rate_hz))

    def _error_of(self, model: Model) -> Signal:
        output = model.render(self._dry, self._rate)[self._settling : self._settling + len(self._wet)]
        return np.asarray((self._wet - output) * self._scored / np.sqrt(self._energy))

    def cost(self, values: Vector) -> float:
        return float(np.sum(self._error(values) ** 2))

    def linearise(self, values: Vector) -> Linearised:
        error = self._error(values)
        slopes = np.array([error - self._error(values + step) for step in _STEP_TURNS * np.eye(2)]) / _STEP_TURNS
        return Linearised(float(error @ error), slopes @ slopes.T, slopes @ error)

    def errors_by_state(self, frame_s: float) -> Matrix:
        """Return each frame's part of the ESR with the LFO held still in each state, as (states, frames)."""
        size = min(round(frame_s * self._rate), len(self._wet))
        residuals = (self._error_of(self._model.with_lfo(phase, 0)) for phase in self._states.phases_turns)
        return np.array([blocks(error**2, size).sum(axis=1) for error in residuals])

    def search(self) -> Clock:
        """Search a grid of phases and rates, approximating each frame's error by that with the LFO held still."""
        errors = self.errors_by_state(_FRAME_S)
        state_at = self._states.by_phase
        count = len(state_at)
        frames = np.arange(errors.shape[1])
        shares = (frames + 0.5) / len(frames) - 0.5
        drifts = np.linspace(-self._most_turns, self._most_turns, 2 * round(count * self._most_turns) + 3)
        totals = []
        for drift in drifts:
            steps = np.rint(count * (self._own_hz * self._duration_s + drift) * shares).astype(int)
            totals.append(errors[state_at[(np.arange(count)[:, None] + steps) % count], frames].sum(axis=1))
        drift, phase = np.unravel_index(np.argmin(totals), (len(drifts), count))
        return self._clock(np.array([phase / count, drifts[drift]]))

    def refine(self, clock: Clock) -> Clock:
        drift = (clock.rate_hz - self._own_hz) * self._duration_s
        values = np.array([clock.phase_turns + clock.rate_hz * self._middle_s, drift])
        most = np.array([np.inf, self._most_turns])
        last = np.inf
        for better, cost in itertools.islice(descend(self, values, (-most, most), np.ones(2, bool)), _MOST_STEPS):
            values = better
            if cost > (1 - _SMALL_GAIN) * last:
                break
            last = cost
        return self._clock(values)
