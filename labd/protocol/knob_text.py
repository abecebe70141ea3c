"""Words knob settings, as every message and listing shows them."""

from collections.abc import Mapping, Sequence


def describe_knobs(knobs: Mapping[str, float | str]) -> str:
    return " ".join(f"{name}={format_value(value)}" for name, value in knobs.items())


def format_value(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


def describe_setting(device: str, knobs: Mapping[str, float | str]) -> str:
    return f"{device} {describe_knobs(knobs)}".strip()


def differing_knobs(settings: Sequence[Mapping[str, float | str]]) -> list[str]:
    """Return the knobs that all the settings have, and not all at one position."""
    return [name for name in settings[0] if len(found := {one.get(name) for one in settings}) > 1 and None not in found]
