"""Everything that a datasheet says of one device at one setting."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from labd.device_analysis.datasheet import tones
from labd.device_analysis.datasheet.effects import LfoShape
from labd.device_analysis.datasheet.noise import Noise, measure_noise
from labd.device_analysis.datasheet.response import HZ, Response, mean_response, measure_response
from labd.device_analysis.harmonics import harmonics_by_sweep
from labd.device_analysis.response import impulse_response, is_inverted
from labd.dsp.arrays import Matrix, Vector
from labd.dsp.recording import Recording

# An analogue filter's own delay is shorter, and belongs to its phase.
_LEAST_LATENCY_S = 0.0003
_LOWEST_PLAYING_HZ = 78
_MOVING_DB = 0.5
_LONGEST_MOVING_GAP_S = 0.6


@dataclass(frozen=True)
class Characteristics:
    """What a recording lacks the signals for is None, or empty."""

    sample_rate: int
    small_signal: Response
    playing: Response
    by_level: list[tones.Tone]
    by_frequency: list[tones.Tone]
    swept_harmonics: tuple[list[float], Matrix] | None
    """As `harmonics_by_sweep` gives them. They stand in for `by_frequency`."""
    intermodulation: tones.Intermodulation | None
    noise: Noise
    is_inverted: bool
    latency_s: float | None
    is_moving: bool
    """Whether it modulates. Both responses are then its mean one."""
    floor: "Floor | None" = None
    effect: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    """Those that the classifier has read off the effect."""
    lfo: LfoShape | None = None
    decay_s: Vector | None = None

    @property
    def top(self) -> tones.Tone:
        """Return the 1 kHz tone at the device's safe level."""
        return self.by_level[-1]


@dataclass(frozen=True)
class Floor:
    """The same measurements of the interface alone, through a plain cable."""

    response: Response
    by_level: list[tones.Tone]
    by_frequency: list[tones.Tone]
    intermodulation: tones.Intermodulation | None
    noise: Noise


def loopback_of(recording: Recording) -> Recording | None:
    """Return what came back through the loopback, as a recording of its own."""
    if any(passage.direct is None for passage in recording.passages.values()):
        return None
    passages = {name: replace(one, wet=np.asarray(one.direct), direct=None) for name, one in recording.passages.items()}
    return Recording(recording.sample_rate, passages)


def measure_floor(cable: Recording) -> Floor:
    """Measure a recording of a cable: a session's loopback, or a calibration's take."""
    rate = cable.sample_rate
    silence = cable.silence
    sweep = cable.part("sweep-high" if cable.has("sweep-high") else "sweep", with_tail=True)
    return Floor(
        response=measure_response([sweep], silence, rate, HZ[0]),
        by_level=tones.tones_by_level(cable) if cable.has("ladder") else [],
        by_frequency=tones.tones_by_frequency(cable),
        intermodulation=tones.intermodulation(cable),
        noise=measure_noise(silence, rate),
    )


def _repeated(recording: Recording) -> Response:
    sweeps = [recording.part(f"repeat-{number}", with_tail=True) for number in (1, 2, 3)]
    return measure_response(sweeps, recording.silence, recording.sample_rate, _LOWEST_PLAYING_HZ)


def moves(recording: Recording) -> bool:
    """Return whether equal sweeps come out unlike, by more than noise or the echo of the one before explains."""
    if not recording.has("repeat-1"):
        return True
    found = _repeated(recording)
    is_clear = found.gain_db > found.floor_db + 30
    rings = recording.segment("repeat-1").tail > _LONGEST_MOVING_GAP_S * recording.sample_rate
    return bool(not rings and is_clear.any() and np.median(found.spread_db[is_clear]) > _MOVING_DB)


def characterise(recording: Recording, floor: Floor | None, only_ladder: bool = False) -> Characteristics:
    """Measure a session, a datasheet's recording or a test's, and take the interface's response out.

    With `only_ladder`, the levels are measured just as a test does it.
    """
    rate = recording.sample_rate
    silence = recording.silence
    latency_s = None if recording.latency_samples is None else recording.latency_samples / rate

    def corrected(found: Response) -> Response:
        found = found.through(floor.response) if floor else found
        # Aligning took the delay out, and a short one is the filters' own.
        return found.delayed(latency_s) if latency_s and abs(latency_s) < _LEAST_LATENCY_S else found

    sweep = recording.part("sweep-low" if recording.has("sweep-low") else "sweep", with_tail=True)
    if is_moving := recording.has("clicks") and moves(recording):
        small_signal = playing = corrected(mean_response(recording.part("clicks"), silence, rate))
    else:
        playing = corrected(_repeated(recording))
        small_signal = corrected(measure_response([sweep], silence, rate, HZ[0]))
        # It was played once, and moves as much as the repeated sweeps do.
        spread_db = np.where(np.isnan(playing.spread_db), np.nanmax(playing.spread_db), playing.spread_db)
        small_signal = replace(small_signal, spread_db=spread_db)
    by_frequency = tones.tones_by_frequency(recording)
    swept = None
    if recording.has("sweep-high") and not by_frequency:
        swept = harmonics_by_sweep(
            recording.part("sweep-high", True), recording.segment("sweep-high").length / rate, rate
        )
    return Characteristics(
        sample_rate=rate,
        small_signal=small_signal,
        playing=playing,
        by_level=tones.tones_by_level(recording, only_ladder),
        by_frequency=by_frequency,
        swept_harmonics=swept,
        intermodulation=tones.intermodulation(recording),
        noise=measure_noise(silence, rate),
        is_inverted=is_inverted(impulse_response(sweep, rate, rate // 10)),
        latency_s=latency_s if latency_s is None or abs(latency_s) >= _LEAST_LATENCY_S else 0.0,
        is_moving=is_moving,
        floor=floor,
    )
