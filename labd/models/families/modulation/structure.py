"""Changes to a chain with an LFO: its clock, the scale of its curve, and the blocks that a fit may add."""

import dataclasses
from collections.abc import Callable

import numpy as np

from labd.models.blocks.block import Block, Composite, Series
from labd.models.blocks.modulation.lfo import Clock, Curve, ModulatedValue
from labd.models.blocks.modulation.voices import Modulation, Voice, modulation_in, with_clock
from labd.models.blocks.sections import Filters
from labd.models.blocks.static import SoftClip

_MOST_KNOTS = 128
_LEAST_WANDER_STEP_S = 1.5
_STRONG_SATURATION = 0.8
_KNEE_STEP = 0.3


def _modulation(chain: Block) -> Modulation:
    modulation = modulation_in(chain)
    assert modulation
    return modulation


def vibrato_swing_ms(chain: Block) -> float | None:
    """Return the peak-to-peak swing of the delay, or None unless the chain has a swept delay and no dry sound."""
    modulation = modulation_in(chain)
    if modulation is None or "dry" in modulation.voices:
        return None
    depth_ms = modulation.named().get("voice1.delay.delay_ms.depth")
    return None if depth_ms is None else 2 * abs(depth_ms)


def _with_parts(chain: Block, **changes: Block) -> Series:
    assert isinstance(chain, Series)
    return chain.with_parts(modulation=_modulation(chain).with_parts(**changes))


def started_at(chain: Block, start_s: float) -> Series:
    """Return the chain with its clocks set for an excerpt whose first sample is at `start_s` seconds."""
    return _each_clock(chain, lambda clock: dataclasses.replace(clock, start_s=start_s))


def starting_earlier(chain: Series, samples: int, rate: int) -> Series:
    """Return the chain with its steady clock set for audio that begins that many samples earlier, at `rate` Hz."""
    clock = _modulation(chain).clock
    return with_clock(chain, Clock.steady(clock.phase_turns - clock.rate_hz * samples / rate, clock.rate_hz))


def steadied(chain: Series) -> Series:
    """Return the chain with each clock replaced by the nearest steady one."""
    return _each_clock(chain, Clock.steadied)


def _each_clock(chain: Block, change: Callable[[Clock], Clock]) -> Series:
    parts = _modulation(chain).parts
    return _with_parts(chain, **{name: change(part) for name, part in parts.items() if isinstance(part, Clock)})


def _each_modulated_value(block: Block, change: Callable[[float, float], ModulatedValue]) -> Block:
    if isinstance(block, Composite):
        return block.with_parts(**{name: _each_modulated_value(part, change) for name, part in block.parts.items()})
    return change(*block.values) if isinstance(block, ModulatedValue) else block


def normalised(chain: Series) -> Series:
    """Return a chain that sounds the same, with a curve that runs from -1 to 1."""
    curve = _modulation(chain).curve
    cycle = curve.cycle()
    middle = (cycle.max() + cycle.min()) / 2
    half = max(float(np.ptp(cycle)) / 2, 1e-6)
    scaled = _each_modulated_value(
        chain, lambda centre, depth: ModulatedValue.of(centre + depth * middle, depth * half)
    )
    curves = {"curve": Curve((curve.values - middle) / half)}
    if second := _modulation(chain).parts.get("second_curve"):
        curves["second_curve"] = Curve(second.values / half)
    return _with_parts(scaled, **curves)


def with_phase_zero_at_minimum(chain: Series) -> Series:
    """Return a chain that sounds the same, with phase 0 at the curve's lowest knot."""
    curve = _modulation(chain).curve
    clock = _modulation(chain).clock
    lowest = int(np.argmin(curve.cycle(len(curve.values))))
    turned = Clock.steady((clock.phase_turns - lowest / len(curve.values)) % 1, clock.rate_hz)
    return _with_parts(chain, clock=turned, curve=Curve(np.roll(curve.values, -lowest)))


def with_finer_curve(chain: Series) -> Series | None:
    """Double the curve's knots. Return None if it has the most already."""
    curve = _modulation(chain).curve
    return _with_parts(chain, curve=curve.subdivided()) if len(curve.values) < _MOST_KNOTS else None


def with_wander(chain: Series, duration_s: float) -> Series:
    """Let the LFO's phase wander. The wander is slower than the LFO, so that it cannot stand in for the curve."""
    clock = _modulation(chain).clock
    return with_clock(chain, clock.wandering(duration_s, max(_LEAST_WANDER_STEP_S, 1 / clock.rate_hz)))


def with_more_filters(chain: Series) -> Series:
    """Add flat filters for the bass and the treble of each wet voice, and for the bass of the sum."""
    more = Filters.flat(60, 7000).values
    voices = {
        name: voice.with_parts(filters=Filters(np.append(voice.parts["filters"].values, more)))
        for name, voice in _modulation(chain).voices.items()
        if "filters" in voice.parts
    }
    return _with_parts(chain, **voices).with_parts(tone=Filters.flat(25, 200))


def with_saturation(chain: Series, peak_volts: float) -> Series:
    """Add a soft clipper, at first neutral, to the input of each voice."""
    clip = SoftClip(np.zeros(2), peak_volts)
    voices = {name: Voice.of({"saturation": clip, **voice.parts}) for name, voice in _modulation(chain).voices.items()}
    return _with_parts(chain, **voices)


def with_overdrive(chain: Series) -> Series | None:
    """Add flat filters ahead of each soft clipper and lower its knee. Return None unless one is near its limit."""
    voices = _modulation(chain).voices
    clips = {name: clip for name, one in voices.items() if isinstance(clip := one.parts.get("saturation"), SoftClip)}
    if not any(clip.named()["odd"] > _STRONG_SATURATION for clip in clips.values()):
        return None

    def driven(voice: Voice, clip: SoftClip) -> Voice:
        # Small signals are bent as before.
        lowered = SoftClip(clip.values * [_KNEE_STEP**2, _KNEE_STEP], clip.volts * _KNEE_STEP)
        return Voice.of({"emphasis": Filters.flat(150, 1500), **voice.parts, "saturation": lowered})

    return _with_parts(chain, **{name: driven(voices[name], clip) for name, clip in clips.items()})
