"""A score in words. The bands are those that neural-amp-modeler's users know."""

from collections.abc import Mapping
from typing import Any

BANDS = (
    (0.01, "great", "very close to the device"),
    (0.035, "good", "close; a careful listener may tell them apart"),
    (0.1, "fair", "like the device in character, with audible differences"),
    (0.3, "poor", "clearly not the device"),
    (float("inf"), "bad", "nothing like the device: something is wrong with the capture or the choice of model"),
)


def band(esr: float) -> tuple[str, str]:
    return next((word, meaning) for limit, word, meaning in BANDS if esr < limit)


def verdict(scores: Mapping[str, Any]) -> tuple[str, str]:
    """Return the word and its meaning for a result or an evaluation, going by the worse end of the range."""
    return band(scores.get("esr_range", [scores["esr"]])[-1])


def with_range(scores: Mapping[str, Any]) -> str:
    """Return text such as "0.004 (0.003 to 0.008)". Scores by labd 0.1 have no range."""
    ends = " to ".join(f"{end:.2g}" for end in scores.get("esr_range", []))
    return f"{scores['esr']:.2g}" + f" ({ends})" * bool(ends)
