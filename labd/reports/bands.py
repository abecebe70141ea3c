"""A score in words. The bands are those that neural-amp-modeler's users know."""

_BANDS = (
    (0.01, "great", "very close to the device"),
    (0.035, "good", "close; a careful listener may tell them apart"),
    (0.1, "fair", "in the right character, with audible differences"),
    (0.3, "poor", "clearly not the device"),
    (float("inf"), "bad", "nothing like the device: something is wrong with the capture or the choice of model"),
)


def band(esr: float) -> tuple[str, str]:
    return next((word, meaning) for limit, word, meaning in _BANDS if esr < limit)
