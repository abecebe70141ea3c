"""Measures steady tones: harmonics, THD and THD+N, and intermodulation."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from labd.device_analysis.datasheet import signals
from labd.dsp.arrays import Signal, Vector
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import TINY, peak
from labd.dsp.stimuli.programme import LADDER_DB, STAIRCASE_DB
from labd.dsp.stimuli.waveforms import TONE_HZ

BAND_HZ = (20, 20000)
CLIPPING_THD = 0.01
# Its leakage is under -135 dB from 6 bins on.
_KAISER_BETA = 18
_LOBE_BINS = 6.5
_OVER_NOISE = 3
_BLOCK = 128
Lines = NDArray[np.complex128]


@lru_cache(maxsize=8)
def _window(length: int) -> Signal:
    return np.kaiser(length, _KAISER_BETA)


def _windowed(signal: Signal) -> Signal:
    window = _window(len(signal))
    # The drift is fitted under the window. Without it, a tone's own ends would pass for one.
    times = np.linspace(-1, 1, len(signal))
    drift = window @ signal / window.sum() + times * ((window * times) @ signal) / (window @ times**2)
    return np.asarray((signal - drift) * window * 2 / window.sum())


def _lines(signal: Signal, rate: int, hz: Vector) -> Lines:
    """Return the complex peak amplitudes at exactly these frequencies."""
    # Block by block, which needs far fewer exponentials than one for each frequency and sample.
    rows = np.pad(_windowed(signal), (0, -len(signal) % _BLOCK)).reshape(-1, _BLOCK)
    step = -2j * np.pi * hz / rate
    sums = rows @ np.exp(np.outer(np.arange(_BLOCK), step))
    return np.asarray((sums * np.exp(np.outer(_BLOCK * np.arange(len(rows)), step))).sum(axis=0))


def _settled(part: Passage, share: float = 0.6) -> Passage:
    """Return that share of a tone from its end, short of its fade."""
    return part.cut(round((0.97 - share) * len(part)), round(0.97 * len(part)))


@dataclass(frozen=True)
class Tone:
    """A device's response to a sine. All amplitudes are peaks in volts, unless they are called RMS."""

    hz: float
    input_volts: float
    lines: Lines
    """The fundamental and each harmonic up to 20 kHz, with the phases that they have for a cosine as input."""
    line_noise: float
    total_rms: float
    residual_rms: float
    """All but the fundamental, from 20 Hz to 20 kHz."""
    peak_volts: float

    @property
    def is_clear(self) -> bool:
        """Return whether the fundamental stands 20 dB out of the noise."""
        return bool(abs(self.lines[0]) > 10 * self.line_noise + 1e-9)

    @property
    def gain(self) -> float:
        """Return the fundamental's amplitude over the input's."""
        return float(abs(self.lines[0]) / self.input_volts)

    @cached_property
    def harmonics(self) -> Vector:
        """Return harmonics 2, 3 and so on over the fundamental. One that is lost in the noise is 0."""
        sizes = np.abs(self.lines[1:])
        clear = np.sqrt(np.maximum(0, sizes**2 - self.line_noise**2)) * (sizes > _OVER_NOISE * self.line_noise)
        return np.asarray(clear / (abs(self.lines[0]) + TINY))

    @property
    def thd_of_fundamental(self) -> float:
        """Return the harmonics' RMS over the fundamental's, as SPICE gives it."""
        return float(np.linalg.norm(self.harmonics))

    @property
    def thd(self) -> float:
        """Return the harmonics' RMS over that of the whole tone, as IEC 60268-3 has it."""
        return self.thd_of_fundamental / float(np.hypot(1, self.thd_of_fundamental))

    @property
    def thd_n(self) -> float:
        """Return the RMS of all but the fundamental over the whole, as AES17 has it."""
        return self.residual_rms / (self.total_rms + TINY)

    def waveform(self, turns: Vector) -> Vector:
        """Return the output at these phases of an input of `cos(2π·turns)`, without its noise."""
        orders = np.arange(1, len(self.lines) + 1)
        return np.asarray((np.exp(2j * np.pi * np.outer(turns, orders)) @ self.lines).real)


def measure_tone(part: Passage, rate: int, hz: float = TONE_HZ) -> Tone:
    """Measure a stretch in which a tone has settled."""
    top_hz = min(BAND_HZ[1], 0.46 * rate)
    orders = np.arange(1, int(top_hz / hz) + 1)
    (played,) = _lines(part.dry, rate, np.array([hz]))
    lines = _lines(part.wet, rate, hz * orders) * np.exp(-1j * np.angle(played) * orders)
    window = _window(len(part))
    bins_hz = fft.rfftfreq(len(part), 1 / rate)
    power = np.abs(fft.rfft(_windowed(part.wet))) ** 2
    lobe_hz = _LOBE_BINS * bins_hz[1]
    in_band = (bins_hz >= BAND_HZ[0]) & (bins_hz <= top_hz + lobe_hz)
    to_mean_square = window.sum() ** 2 / (2 * len(part) * (window @ window))
    is_between = in_band & (np.abs(bins_hz / hz - np.rint(bins_hz / hz)) > min(0.4, lobe_hz / hz))
    return Tone(
        hz=hz,
        input_volts=float(abs(played)),
        lines=lines,
        line_noise=float(np.sqrt(np.median(power[is_between & (bins_hz < 10 * hz)]) / np.log(2))),
        total_rms=float(np.sqrt(to_mean_square * power[in_band].sum())),
        residual_rms=float(np.sqrt(to_mean_square * power[in_band & (np.abs(bins_hz - hz) > lobe_hz)].sum())),
        peak_volts=peak(part.wet - part.wet.mean()),
    )


def tones_by_level(recording: Recording, only_ladder: bool = False) -> list[Tone]:
    """Measure the 1 kHz tone at each level, rising. The ladder is quick and coarse, and every recording has it."""

    def steps(name: str, count: int) -> list[Tone]:
        part = recording.part(name)
        size = len(part) // count
        return [measure_tone(_settled(part.cut(n * size, (n + 1) * size)), recording.sample_rate) for n in range(count)]

    tones = steps("ladder", len(LADDER_DB))
    if recording.has("staircase") and not only_ladder:
        tones = tones[: LADDER_DB.index(STAIRCASE_DB[0])] + steps("staircase", len(STAIRCASE_DB))
    if recording.has("top-sine") and not only_ladder:
        tones[-1] = measure_tone(_settled(recording.part("top-sine"), 0.3), recording.sample_rate)
    return tones


def tones_by_frequency(recording: Recording) -> list[Tone]:
    """Measure the tones at playing level. Only a datasheet's own recording has them."""
    rate = recording.sample_rate
    found = [hz for hz in signals.tones_hz(rate) if recording.has(f"tone-{hz}")]
    return [measure_tone(_settled(recording.part(f"tone-{hz}")), rate, hz) for hz in found]


def clipping_volts(tones: list[Tone]) -> float | None:
    """Return the input's peak from which THD stays over 1%, or None if it is under that at the highest level."""
    tones = [tone for tone in tones if tone.is_clear]
    if not tones or tones[-1].thd < CLIPPING_THD:
        return None
    clean = [number for number, tone in enumerate(tones) if tone.thd < CLIPPING_THD]
    if not clean:
        return tones[0].input_volts
    around = tones[clean[-1] : clean[-1] + 2]
    thds = np.log([max(tone.thd, CLIPPING_THD / 100) for tone in around])
    return float(np.exp(np.interp(np.log(CLIPPING_THD), thds, np.log([tone.input_volts for tone in around]))))


@dataclass(frozen=True)
class Intermodulation:
    """Ratios at each of `input_volts`, which is the peak of both tones together."""

    input_volts: Vector
    smpte: Vector
    ccif_second: Vector
    ccif_third: Vector

    @property
    def ccif(self) -> Vector:
        """Return the second and the third order together."""
        return np.asarray(np.hypot(self.ccif_second, self.ccif_third))


def intermodulation(recording: Recording) -> Intermodulation | None:
    """Measure the modulation and difference-frequency distortion of IEC 60268-3, if the recording has those tones.

    With U(f) the amplitude at f, and f₁ < f₂:

        SMPTE = √(d₂² + d₃²),    dₙ = (U(f₂ - (n-1)·f₁) + U(f₂ + (n-1)·f₁)) / U(f₂)
        CCIF:  d₂ = U(f₂ - f₁) / (U(f₁) + U(f₂)),    d₃ = (U(2f₁ - f₂) + U(2f₂ - f₁)) / (U(f₁) + U(f₂))
    """
    if not recording.has("smpte0"):
        return None
    rate = recording.sample_rate

    def sizes(name: str, hz: Vector) -> Vector:
        parts = (_settled(recording.part(f"{name}{level_db}")) for level_db in signals.INTERMODULATION_DB)
        return np.transpose([np.abs(_lines(part.wet, rate, hz)) + TINY for part in parts])

    low, high = signals.smpte_hz(rate)
    third_below, below, carrier, above, third_above = sizes("smpte", high + low * np.arange(-2.0, 3))
    low, high = signals.ccif_hz(rate)
    difference, under, first, second, over = sizes(
        "ccif", np.array([high - low, 2 * low - high, low, high, 2 * high - low])
    )
    # At a low rate the upper product lies beyond what a converter passes, and is taken to equal the lower.
    over = over if 2 * high - low < 0.46 * rate else under
    return Intermodulation(
        input_volts=np.array([recording.segment(f"ccif{one}").level_volts for one in signals.INTERMODULATION_DB]),
        smpte=np.hypot(below + above, third_below + third_above) / carrier,
        ccif_second=difference / (first + second),
        ccif_third=(under + over) / (first + second),
    )
