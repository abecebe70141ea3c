"""Checks of the knob positions that a model takes. The daemon uses them too, so nothing numerical is imported."""

from collections.abc import Collection, Mapping

from labd.errors import LabError, Message, suggest

Position = float | str
Setting = Mapping[str, Position]


def no_knobs(has_lfo: bool) -> LabError:
    """Return the error for a knob position that is given to a model without knobs."""
    if has_lfo:
        text = "A model with an LFO has no knobs. Its plugin has `rate` and `depth` as controls, "
        return LabError(Message(text + "and a rendering can set the LFO's rate.", "lfo-rate-is-no-knob"))
    text = "This model is of one setting. To get one with knobs, fit across captures at several settings."
    return LabError(Message(text, "fit-across-knobs"))


def require_known(setting: Setting, names: Collection[str]) -> None:
    """Refuse a setting with a knob that is not among the names."""
    for name in setting.keys() - set(names):
        raise LabError(f"The model has no knob '{name}'. {suggest(name, names)}")


def require_within(name: str, position: Position, low: float, high: float) -> float:
    """Return a pot's position, or refuse it unless it is a number from `low` to `high`."""
    if isinstance(position, str):
        raise LabError(f"{name} is a pot, and '{position}' is no number. Give it from {low:g} to {high:g}.")
    if not low <= position <= high:
        raise LabError(f"{name}={position:g} is outside what was measured. Give it from {low:g} to {high:g}.")
    return position


def require_position(name: str, position: Position, positions: Collection[str]) -> str:
    """Return the name of a switch's position, which may look like a number, or refuse it if it was not measured."""
    text = position if isinstance(position, str) else f"{position:g}"
    if text not in positions:
        raise LabError(f"Switch '{name}' was not measured at '{text}'. {suggest(text, positions)}")
    return text
