"""The built-in simulations and their knobs, known here so that checking a file loads no numerical code."""

from labd.inventory.schema import Knob


def _pot(default: float, low: float = 0.0, high: float = 1.0) -> Knob:
    return Knob(min=low, max=high, default=default)


VIRTUAL_KNOBS: dict[str, dict[str, Knob]] = {
    "cable": {"gain_db": _pot(0, -120, 40)},
    "diode-clipper": {},
    "overdrive": {"drive": _pot(0.5), "tone": _pot(0.5), "level": _pot(0.5)},
    "tube-amp": {"gain": _pot(0.5), "treble": _pot(0.5)},
    "stack-amp": {"gain": _pot(0.5), "bass": _pot(0.5), "middle": _pot(0.5), "treble": _pot(0.5)},
    "eq": {"bass_db": _pot(4, -12, 12), "mid_db": _pot(-6, -12, 12), "treble_db": _pot(3, -12, 12)},
    "compressor": {
        "threshold_db": _pot(-26, -60, 0),
        "ratio": _pot(4, 1, 20),
        "attack_ms": _pot(5, 0.1, 100),
        "release_ms": _pot(150, 10, 1000),
    },
    "delay": {"time_ms": _pot(320, 40, 1000), "feedback": _pot(0.35, 0, 0.8), "mix": _pot(0.5)},
    "reverb": {"rt60_s": _pot(1.4, 0.2, 5), "mix": _pot(0.4)},
    "tremolo": {"rate_hz": _pot(5, 0.1, 15), "depth": _pot(0.6)},
    "vibrato": {"rate_hz": _pot(5, 0.1, 15), "depth": _pot(0.5)},
    "phaser": {"rate_hz": _pot(0.8, 0.1, 10), "depth": _pot(0.8)},
    "chorus": {"rate_hz": _pot(0.9, 0.1, 10), "depth": _pot(0.5)},
    "flanger": {"rate_hz": _pot(0.4, 0.1, 10), "depth": _pot(0.7), "feedback": _pot(0.5, 0, 0.8)},
}
