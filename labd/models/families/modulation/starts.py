"""The chains from which a fit starts, built from the LFO's tracks in a recording."""

import math
from dataclasses import dataclass

import numpy as np

from labd.dsp.arrays import Vector
from labd.dsp.lfo.allpasses import LADDERS, AllpassTrack, track_allpasses
from labd.dsp.lfo.cycles import Cycle
from labd.dsp.lfo.delays import DelayTrack
from labd.dsp.lfo.tracking import Tracking
from labd.dsp.signals import TINY
from labd.models.blocks.block import Block, Series
from labd.models.blocks.fir import Fir
from labd.models.blocks.modulation.lfo import Clock, Curve, ModulatedValue, PhaseOffset
from labd.models.blocks.modulation.swept_allpass import SweptAllpasses
from labd.models.blocks.modulation.swept_delay import SweptComb, SweptDelay
from labd.models.blocks.modulation.voices import Modulation, SweptGain, Voice
from labd.models.blocks.sections import Filters

_KNOTS = 32
_SECOND_KNOTS = 12
_CROSSOVERS_HZ = (300, 1000)
_LADDERS_TRIED = 6
_LEAST_DRY_GAIN = 0.03
_MOST_FEEDBACK = 0.85
_SPARE_DELAY_MS = 0.3


@dataclass(frozen=True)
class Starts:
    """Chains by their descriptions. All are `late_samples` later than the device, so that no delay is negative."""

    chains: dict[str, Series]
    late_samples: int = 0


def _chain(rate_hz: float, curve: Vector, voices: dict[str, Block], second: Cycle | None = None) -> Series:
    parts: dict[str, Block] = {"clock": Clock.steady(0, rate_hz), "curve": Curve.through(curve, _KNOTS)}
    if second:
        parts["second_clock"] = Clock.steady(0, second.rate_hz)
        parts["second_curve"] = Curve.through(second.curve, _SECOND_KNOTS)
    return Series.of({"modulation": Modulation.of(parts | voices)})


def _level(centre: float, depth: float = 0.0) -> SweptGain:
    return SweptGain.of({"gain": ModulatedValue.of(centre, depth)})


def _feedback(gain: float, *frequencies_hz: float) -> Filters:
    return Filters.flat(*frequencies_hz).with_named_values(high1=gain, band1=gain, low1=gain)


def _wet_filters() -> Filters:
    return Filters.flat(250, 2500)


def gain_starts(tracking: Tracking, rate: int) -> Starts:
    """Return starts with one gain for all frequencies, and with a path that moves bass and treble differently."""
    track = tracking.gain
    frames = tracking.frames
    still, moving = track.mix.filters.T
    input_power = np.sum(frames.weights * frames.power, axis=0)

    def depth(low_hz: float, high_hz: float) -> float:
        weights = input_power * (frames.hz >= low_hz) * (frames.hz < high_hz)
        return float((moving * still.conj()).real @ weights / (np.abs(still) ** 2 @ weights + TINY))

    plain = {"voice1": Voice.of({"level": _level(1, depth(0, np.inf))})}
    chains = {"one gain": _chain(track.rate_hz, track.curve, dict(plain))}
    for hz in _CROSSOVERS_HZ:
        low = depth(0, hz)
        high = depth(hz, np.inf)
        filters = Filters.flat(hz, 3 * hz).with_named_values(low1=low, band1=(low + high) / 2, high1=high)
        voices = {
            "dry": Voice.of({"level": _level(1)}),
            "voice1": Voice.of({"filters": filters, "level": _level(0, 1)}),
        }
        chains[f"two bands at {hz} Hz"] = _chain(track.rate_hz, track.curve, dict(voices))
    return Starts(chains)


def allpass_starts(tracking: Tracking, rate: int) -> Starts:
    """Return starts from the best ladder of equal all-pass stages, and from the best few ladders of any kind."""
    plain = tracking.allpasses
    tracks = [plain, *track_allpasses(tracking.frames, plain.rate_hz, LADDERS, _LADDERS_TRIED)]
    return Starts({_describe(track): _allpass_chain(track, tracking.gains(track.mix)) for track in tracks})


def _describe(track: AllpassTrack) -> str:
    ladder = track.ladder
    return f"{2 * ladder.sections} stages, spaced by {ladder.spacing:g} with a Q of {ladder.q:g}"


def _allpass_chain(track: AllpassTrack, gains: Vector) -> Series:
    ladder = track.ladder
    centre = float(track.log_hz.max() + track.log_hz.min()) / 2
    depth = max(float(np.ptp(track.log_hz)) / 2, 1e-3)
    parts: dict[str, Block] = {}
    for number, offset in enumerate(ladder.log_offsets, start=1):
        parts[f"log_hz{number}"] = ModulatedValue.of(centre + offset, depth)
        parts[f"log_q{number}"] = ModulatedValue.of(math.log(ladder.q))
    allpasses = SweptAllpasses.of(parts | {"feedback": _feedback(ladder.feedback, 500)})
    wet = Voice.of({"allpasses": allpasses, "filters": _wet_filters(), "level": _level(gains[1])})
    voices: dict[str, Block] = {"dry": Voice.of({"level": _level(gains[0])}), "voice1": wet}
    return _chain(track.rate_hz, (track.log_hz - centre) / depth, voices)


def delay_starts(tracking: Tracking, rate: int) -> Starts:
    """Return starts of one voice with and without feedback, and of several voices or two LFOs if those were found."""
    tracker = tracking.delay_tracker
    single = tracking.delay
    several = tracker.all_voices(single)
    mixed = tracking.two_lfo_delay
    taps = (*single.taps, *several.taps, *(mixed.taps if mixed else ()))
    shortest_ms = min(tap.centre_ms - abs(tap.depth_ms) for tap in taps)
    late_samples = max(0, 2 + math.ceil((_SPARE_DELAY_MS - shortest_ms) * rate / 1000))
    _, first, repeat = tracking.gains(tracker.with_repeat(single).mix)
    feedback = float(np.clip(repeat / (first + TINY), -_MOST_FEEDBACK, _MOST_FEEDBACK))

    def chain(track: DelayTrack, feedback: float | None = None) -> Series:
        dry_gain, *gains = tracking.gains(track.mix)
        voices: dict[str, Block] = {}
        if abs(dry_gain) > _LEAST_DRY_GAIN:
            wait = {"wait": Fir.fixed(np.eye(1, late_samples + 1, late_samples)[0])} if late_samples else {}
            voices["dry"] = Voice.of({**wait, "level": _level(dry_gain)})
        for number, (tap, gain) in enumerate(zip(track.taps, gains, strict=True), start=1):
            parts: dict[str, Block] = {"offset": PhaseOffset(np.array([tap.offset_turns]))} if len(gains) > 1 else {}
            if feedback is not None:
                loop = {
                    "delay_ms": ModulatedValue.of(tap.centre_ms, tap.depth_ms),
                    "feedback": _feedback(feedback, 200, 5000),
                }
                parts["loop"] = SweptComb.of(dict(loop))
            delay = ModulatedValue.of(tap.centre_ms + 1000 * late_samples / rate, tap.depth_ms)
            parts |= {"delay": SweptDelay.of({"delay_ms": delay}), "filters": _wet_filters(), "level": _level(gain)}
            voices[f"voice{number}"] = Voice.of(parts)
        return _chain(track.rate_hz, track.curve, voices, track.second)

    chains = {"one voice": chain(single), "one voice with feedback": chain(single, feedback)}
    if several is not single:
        chains[f"{len(several.taps)} voices"] = chain(several)
    if mixed:
        chains |= {"two LFOs": chain(mixed), "two LFOs with feedback": chain(mixed, 0.0)}
    return Starts(chains, late_samples)
