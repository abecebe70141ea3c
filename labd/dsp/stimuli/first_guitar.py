"""Synthesises the bright, quickly decaying guitar of the first stimulus file.

Users have recordings of that file, so these samples must never change. Sessions play `guitar.play`.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Signal, Vector
from labd.dsp.signals import fade, from_db, peak

_PHRASE_S = 1.25
_LEVELS_DB = (-3, -10, 0, -18, -6, -1, -26, -5, -13)
_CHORDS = ((0, 7, 12, 16, 19, 24), (0, 7, 12, 15, 19), (0, 10, 15, 19), (0, 7, 10, 16), (12, 16, 19))
_BLOCK = 256


@dataclass(frozen=True)
class _Note:
    start_s: float
    length_s: float
    midi: int
    decay_s: float


def _riff(rng: np.random.Generator, low: int, high: int, lengths_s: tuple[float, ...]) -> Iterator[_Note]:
    time_s = 0.0
    while time_s < _PHRASE_S - 0.1:
        length_s = float(rng.choice(lengths_s))
        yield _Note(time_s, length_s, int(rng.integers(low, high)), rng.uniform(0.4, 1.5))
        time_s += length_s


def _lead(rng: np.random.Generator) -> Iterator[_Note]:
    return _riff(rng, 50, 86, (0.12, 0.2, 0.4))


def _low_riff(rng: np.random.Generator) -> Iterator[_Note]:
    return _riff(rng, 38, 58, (0.15, 0.3))


def _bass(rng: np.random.Generator) -> Iterator[_Note]:
    return _riff(rng, 26, 48, (0.2, 0.4))


def _power_chords(rng: np.random.Generator) -> Iterator[_Note]:
    for root in _riff(rng, 38, 52, (0.15, 0.15, 0.45)):
        palm_muted = root.length_s < 0.2
        for string, interval in enumerate((0, 7, 12)):
            yield _Note(root.start_s + 0.004 * string, root.length_s, root.midi + interval, 0.07 if palm_muted else 1)


def _strums(rng: np.random.Generator) -> Iterator[_Note]:
    for root in _riff(rng, 40, 56, (0.4, 0.6)):
        for string, interval in enumerate(_CHORDS[rng.integers(len(_CHORDS))]):
            yield _Note(root.start_s + 0.011 * string, root.length_s, root.midi + interval, rng.uniform(0.25, 1.2))


def _dying_note(rng: np.random.Generator) -> Iterator[_Note]:
    yield _Note(0, _PHRASE_S, int(rng.integers(40, 70)), 0.2)


_STYLES: tuple[Callable[[np.random.Generator], Iterator[_Note]], ...] = (
    _power_chords, _lead, _strums, _bass, _low_riff, _strums, _dying_note,
)  # fmt: skip


def ringing(amplitudes: Vector, partials_hz: Vector, decays: Vector, length_s: float, rate: int) -> Signal:
    """Sum partials with complex amplitudes, each decaying by `decays` nepers a second, and scale to a peak of 1."""
    exponents = (2j * np.pi * partials_hz - decays) / rate
    # exp(s·(a + b)) = exp(s·a)·exp(s·b) turns the sum over partials into one matrix product.
    starts = np.arange(0, length_s * rate, _BLOCK)
    tone = ((amplitudes * np.exp(np.outer(starts, exponents))) @ np.exp(np.outer(exponents, np.arange(_BLOCK)))).real
    return np.asarray(tone.ravel() / peak(tone))


def _pluck(note: _Note, rate: int, rng: np.random.Generator) -> Signal:
    """Synthesise a stiff string's decaying partials as a magnetic pickup senses them, with the pick's noise."""
    fundamental_hz = 440 * 2 ** ((note.midi - 69 + rng.normal(0, 0.04)) / 12)
    orders = np.arange(1, 120)
    partials_hz = fundamental_hz * orders * np.sqrt(1 + rng.uniform(1e-5, 1.5e-4) * orders**2)
    orders = orders[partials_hz < 0.4 * rate]
    partials_hz = partials_hz[partials_hz < 0.4 * rate]
    pick, pickup = rng.uniform(0.08, 0.3, 2)
    amplitudes = np.sin(np.pi * orders * pick) * np.sin(np.pi * orders * pickup) / orders
    amplitudes = amplitudes * np.exp(1j * rng.normal(0, 0.25 * np.sqrt(orders)))
    decays = (1 + partials_hz / 900 + (partials_hz / 2500) ** 2) / note.decay_s
    tone = ringing(amplitudes, partials_hz, decays, note.length_s, rate)
    times = np.arange(len(tone)) / rate
    scrape = rng.normal(0, 0.08, len(tone)) * np.exp(-times / 0.006)
    thump = rng.normal(0, 0.15) * np.sin(2 * np.pi * rng.uniform(15, 60) * times) * np.exp(-times / 0.025)
    return fade(tone + scrape + thump, round(rng.uniform(0.0005, 0.003) * rate), rate // 50)


def _through_pickup(signal: Signal, rate: int, rng: np.random.Generator) -> Signal:
    s = 1j * np.fft.rfftfreq(len(signal), 1 / rate) / rng.uniform(1500, 5500)
    return np.fft.irfft(np.fft.rfft(signal) / (1 + s / rng.uniform(0.6, 2.5) + s**2), len(signal))


def perform(duration_s: float, rate: int, seed: int) -> Signal:
    """Synthesise chords, riffs, bass lines and dying notes from soft to hard, with a peak of 1.

    Each note is a stiff string, whose partial k lies at `k·f₀·√(1 + B·k²)`. The same `seed` gives the same samples.

    Returns
    -------
    Signal
        `round(duration_s·rate)` samples.
    """
    return _perform(duration_s, rate, seed).copy()


@functools.lru_cache(maxsize=2)
def _perform(duration_s: float, rate: int, seed: int) -> Signal:
    rng = np.random.default_rng(seed)
    phrase_samples = round(_PHRASE_S * rate)
    phrases = []
    for index in range(int(np.ceil(duration_s / _PHRASE_S))):
        strings = np.zeros(3 * phrase_samples)
        for note in _STYLES[index % len(_STYLES)](rng):
            tone = rng.uniform(0.5, 1) * _pluck(note, rate, rng)
            start = round(note.start_s * rate)
            strings[start : start + len(tone)] += tone
        phrase = _through_pickup(fade(strings[:phrase_samples], 0, rate // 30), rate, rng)
        phrases.append(phrase / peak(phrase) * from_db(_LEVELS_DB[index % len(_LEVELS_DB)]))
    performance = fade(np.concatenate(phrases)[: round(duration_s * rate)], 0, rate // 50)
    return np.asarray(performance / peak(performance))
