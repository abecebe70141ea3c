"""The table of model families. It imports nothing, so the daemon can check a name against it."""

from typing import NamedTuple


class Family(NamedTuple):
    """`module` has the `function` that takes a recording and a budget, and `budget_s` is the family's default time."""

    module: str
    budget_s: float
    hears_loopback: bool = False
    """Whether its input, when it is fitted and scored, is the direct channel of a capture that has one."""
    oversamples: bool = False
    function: str = "fit"
    sample_rate: int | None = None
    """Of its models, if that is not the recording's."""


FAMILIES = {
    "linear": Family("labd.models.families.linear", 30),
    "wiener": Family("labd.models.families.wiener", 25),
    "wiener-hammerstein": Family("labd.models.families.wiener_hammerstein", 25, oversamples=True),
    "amplifier": Family("labd.models.families.amplifier", 52, hears_loopback=True),
    "compressor": Family("labd.models.families.compressor", 40),
    "cascade": Family("labd.models.families.cascade.family", 55),
    "swept-gain": Family("labd.models.families.modulation.family", 50, function="fit_gain"),
    "swept-allpass": Family("labd.models.families.modulation.family", 50, function="fit_allpasses"),
    "swept-delay": Family("labd.models.families.modulation.family", 50, function="fit_delay"),
    "neural-lite": Family("labd.models.families.neural.family", 85, function="fit_lite", sample_rate=48000),
    "neural": Family("labd.models.families.neural.family", 175, sample_rate=48000),
}
MODULATION_FAMILIES = {
    "tremolo": "swept-gain",
    "phaser": "swept-allpass",
    **dict.fromkeys(("vibrato", "chorus", "flanger"), "swept-delay"),
}
"""By the effect that each is for."""
CHOICES = ("auto", "best", *FAMILIES)
"""What a fit may be asked for."""


def default_budget_s(choice: str) -> float:
    """The most that a fit takes unless it is told otherwise."""
    names = {"auto": ["cascade"], "best": ["cascade", "neural"]}.get(choice, [choice])
    return sum(FAMILIES[name].budget_s for name in names)


def distillation_budget_s(family: str | None = None) -> float:
    """The same for an export as .nam. A `neural` model lacks only the smaller network."""
    return 70 if family == "neural" else 250


def joining_budget_s(settings: int) -> float:
    """The same for one model of so many knob settings."""
    return min(540, 40 + 20 * settings)
