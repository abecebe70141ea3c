"""Synthesises the guitar and bass that a session plays, with the levels, sustain and tone of real recordings.

A model is only as good as what its fit heard, and a score only as true. Real playing is darker than an ideal plucked
string, holds its level for longer, and has strong fundamentals down to the bass's low D.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.signals import fade, from_db, peak, rms
from labd.dsp.stimuli.first_guitar import ringing

_PHRASE_S = 0.8
_RING_ON_S = 0.03
_CHORDS = ((0, 7, 12, 16, 19, 24), (0, 7, 12, 15, 19), (0, 10, 15, 19), (0, 7, 10, 16), (12, 16, 19), (0, 11, 16, 21))
# A phrase's RMS under the peak. The count shares no factor with that of the styles, so each style meets each level.
_LEVELS_DB = (-17, -23, -14, -30, -19, -16, -38, -21, -26)
_HISS_DB = -86


@dataclass(frozen=True)
class _Note:
    """One plucked note. Above `softness_hz`, the pick or the finger rounds off the partials."""

    start_s: float
    length_s: float
    midi: int
    decay_s: float
    softness_hz: float


Style = Callable[[np.random.Generator], Iterator[_Note]]


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _line(
    rng: np.random.Generator, midi: tuple[int, int], lengths_s: tuple[float, ...], softness_hz: tuple[float, float]
) -> Iterator[_Note]:
    time_s = 0.0
    while time_s < _PHRASE_S - 0.05:
        length_s = min(float(rng.choice(lengths_s)), _PHRASE_S - time_s)
        decay_s = _log_uniform(rng, 0.5, 4)
        yield _Note(time_s, length_s, int(rng.integers(*midi)), decay_s, _log_uniform(rng, *softness_hz))
        time_s += length_s


def _lead(rng: np.random.Generator) -> Iterator[_Note]:
    return _line(rng, (52, 88), (0.1, 0.2, 0.3), (700, 6000))


def _low_riff(rng: np.random.Generator) -> Iterator[_Note]:
    return _line(rng, (36, 58), (0.13, 0.27), (300, 5000))


def _bass(rng: np.random.Generator) -> Iterator[_Note]:
    return _line(rng, (27, 50), (0.16, 0.2, 0.27), (80, 1500))


def _power_chords(rng: np.random.Generator) -> Iterator[_Note]:
    for root in _line(rng, (36, 52), (0.15, 0.15, 0.35), (400, 6000)):
        is_palm_muted = root.length_s < 0.2 and rng.random() < 0.7
        for string, interval in enumerate((0, 7, 12)):
            decay_s = 0.12 if is_palm_muted else root.decay_s
            yield _Note(root.start_s + 0.004 * string, root.length_s, root.midi + interval, decay_s, root.softness_hz)


def _strums(rng: np.random.Generator) -> Iterator[_Note]:
    for root in _line(rng, (40, 56), (0.27, 0.4), (200, 4000)):
        for string, interval in enumerate(_CHORDS[rng.integers(len(_CHORDS))]):
            start_s = root.start_s + 0.008 * string
            yield _Note(start_s, root.length_s, root.midi + interval, _log_uniform(rng, 0.3, 2), root.softness_hz)


def _dying_note(rng: np.random.Generator) -> Iterator[_Note]:
    yield _Note(0, _PHRASE_S, int(rng.integers(40, 70)), 0.15, _log_uniform(rng, 500, 6000))


_STYLES: tuple[Style, ...] = (
    _power_chords, _bass, _lead, _strums, _bass, _low_riff, _strums, _power_chords, _lead, _dying_note,
)  # fmt: skip


def _pluck(note: _Note, rate: int, rng: np.random.Generator) -> Signal:
    """Synthesise a stiff string's decaying partials as a magnetic pickup senses them, with the pick's noise."""
    fundamental_hz = 440 * 2 ** ((note.midi - 69 + rng.normal(0, 0.04)) / 12)
    orders = np.arange(1, 120)
    partials_hz = fundamental_hz * orders * np.sqrt(1 + rng.uniform(1e-5, 1.5e-4) * orders**2)
    pick, pickup = rng.uniform(0.08, 0.3), rng.uniform(0.06, 0.4)
    amplitudes = np.sin(np.pi * orders * pick) * np.sin(np.pi * orders * pickup) / orders
    amplitudes = amplitudes / np.hypot(1, partials_hz / note.softness_hz)
    amplitudes = amplitudes * np.exp(1j * rng.normal(0, rng.uniform(0.05, 0.5) * np.sqrt(orders)))
    decays = (1 + partials_hz / 700 + (partials_hz / 2000) ** 2) / note.decay_s
    in_band = partials_hz < 0.4 * rate
    tone = ringing(amplitudes[in_band], partials_hz[in_band], decays[in_band], note.length_s + _RING_ON_S, rate)
    times = np.arange(len(tone)) / rate
    # A hard pluck starts louder than it goes on.
    tone *= 1 + rng.uniform(0, 1) * np.exp(-times / rng.uniform(0.01, 0.06))
    scrape = _log_uniform(rng, 0.005, 0.08) * np.exp(-times / 0.006)
    push = rng.normal(0, 0.15) * np.sin(2 * np.pi * rng.uniform(8, 50) * times) * np.exp(-times / 0.03)
    attack_s = _log_uniform(rng, 0.0005, 0.006)
    noise = np.random.default_rng(rng.integers(1 << 32)).normal(size=len(tone))
    return fade(tone + scrape * noise + push, round(attack_s * rate), round(2 * _RING_ON_S * rate))


def _phrase(style: Style, rate: int, rng: np.random.Generator) -> Signal:
    strings = np.zeros(round(1.25 * _PHRASE_S * rate))
    for note in style(rng):
        tone = rng.uniform(0.6, 1) * _pluck(note, rate, rng)
        start = round(note.start_s * rate)
        strings[start : start + len(tone)] += tone
    s_hz = 1j * np.fft.rfftfreq(len(strings), 1 / rate)
    resonance = s_hz / _log_uniform(rng, 1500, 5500)
    pickup = s_hz / (s_hz + _log_uniform(rng, 10, 60)) / (1 + resonance / rng.uniform(0.6, 2.5) + resonance**2)
    return np.asarray(rng.choice([-1, 1]) * np.fft.irfft(np.fft.rfft(strings) * pickup, len(strings)))


def play(duration_s: float, rate: int, seed: int, as_crescendo: bool = False) -> Signal:
    """Synthesise chords, riffs, bass lines and dying notes from soft to hard, with a peak of 1.

    The same `seed` gives the same samples, and at any rate the same notes. With `as_crescendo` the phrases come in
    order of level. A circuit's bias can take seconds to settle to soft playing, and mixed levels never show that.

    Returns
    -------
    Signal
        `round(duration_s·rate)` samples.
    """
    return _play(duration_s, rate, seed, as_crescendo).copy()


@functools.lru_cache(maxsize=2)
def _play(duration_s: float, rate: int, seed: int, as_crescendo: bool) -> Signal:
    rng = np.random.default_rng(seed)
    count = int(np.ceil(duration_s / _PHRASE_S))
    step = round(_PHRASE_S * rate)
    playing = from_db(_HISS_DB) * np.random.default_rng([seed, 0]).normal(size=(count + 1) * step)
    phrases = []
    for index in range(count):
        style = _STYLES[index % len(_STYLES)]
        phrase = _phrase(style, rate, rng)
        level_db: float = _LEVELS_DB[index % len(_LEVELS_DB)]
        # A bass is played at a steadier level.
        level_db = (level_db - 15) / 2 if style is _bass else level_db
        gain = min(from_db(level_db) / rms(phrase[:step]), 1 / peak(phrase))
        phrases.append(gain * phrase)
    for index, phrase in enumerate(sorted(phrases, key=rms) if as_crescendo else phrases):
        playing[index * step : index * step + len(phrase)] += phrase
    playing = fade(playing[: round(duration_s * rate)], rate // 1000, rate // 50)
    return np.asarray(playing / peak(playing))
