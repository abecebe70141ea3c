"""The table of model families. It imports nothing numerical, so that the daemon can check a name against it.

To add a family, write a module in this package with a function `fit(recording, budget)` that returns a `Block`, and
add one entry to `FAMILIES`. The module may define blocks of its own. A model with such a block can be exported as a
plugin or to Faust once the block's arithmetic is registered in `labd.export.graph.blocks`.
"""

from typing import NamedTuple


class Family(NamedTuple):
    """One entry of the table: where a family's code is, how long it may take, and when `auto` tries it."""

    module: str
    """The name of its module, relative to this package."""
    budget_s: float
    summary: str
    """One line on its structure, for help texts and the manual."""
    function: str = "fit"
    categories: tuple[str, ...] = ()
    """The categories of device for which `auto` tries it first. "other" stands for any that no family names."""
    effects: tuple[str, ...] = ()
    """The time-variant effects for which `auto` tries it first. An effect takes precedence over the category."""
    fallback_for: tuple[str, ...] = ()
    """The categories and effects for which `auto` tries it later, if the error is still too high and time is left."""
    time_share: float = 1.0
    """The share of the remaining time that it gets when another family is to follow it."""
    good_enough_esr: float = 0.0
    """`auto` tries no further family if this one's validation ESR is lower than this."""
    uses_loopback: bool = False
    """Whether its input, when it is fitted and scored, is the direct channel of a capture that has one."""
    oversamples: bool = False
    """Whether it takes its oversampling factor from `Budget.oversampling`."""
    warm_starts: bool = False
    """Whether its function takes `neighbours`, which are models of the same device at other settings."""
    memory_s: float = 0.0
    """For how long its models must play ahead of an excerpt, if that is more than a second."""
    is_network: bool = False
    """Whether its fit is a long one, whose function takes `earlier`, `target_esr` and `checkpoint`."""
    sample_rate: int | None = None
    """The rate of its models in Hz, if that is not the recording's."""


TARGET_ESR = 0.005
"""`auto` goes on to stronger families until the validation ESR is under this."""
NETWORK_AUDIO_S = 45
"""With this much playing, a network does better on its own than a cascade does, or with one as its teacher."""
_LINEAR = ("filter", "reverb-or-delay", "other")
# A device that could not be classified is seldom of a simple kind, so most of the time is kept for the fallbacks.
_SHARE_FOR_A_GUESS = 0.2
_DELAYS = ("vibrato", "chorus", "flanger")

# The simplest family comes first. A short flanger, a phaser and a harmonic tremolo can be mistaken for each other,
# so each has a fallback.
FAMILIES = {
    "linear": Family("linear", 30, "one least-squares FIR", categories=_LINEAR, good_enough_esr=1e-5),
    "wiener": Family("wiener", 25, "a FIR and a waveshaper", fallback_for=("distortion", "other")),
    "wiener-hammerstein": Family("wiener_hammerstein", 25, "a waveshaper between two equalisers", oversamples=True),
    "amplifier": Family("amplifier", 52, "a pre-amp and a power stage between three FIRs", uses_loopback=True),
    "compressor": Family(
        "compressor", 40, "filters and a gain that a level detector controls",
        categories=("compression", "other"), time_share=0.6, good_enough_esr=TARGET_ESR, memory_s=4,
    ),
    "cascade": Family(
        "cascade.family", 55, "up to four saturating stages with filters and memory, then a FIR",
        categories=("distortion",), fallback_for=("compression", "other"), warm_starts=True,
    ),
    "swept-gain": Family(
        "modulation.family", 50, "a gain that an LFO moves, in one band or two", "fit_gain",
        effects=("tremolo",), time_share=0.75, good_enough_esr=TARGET_ESR,
    ),
    "swept-allpass": Family(
        "modulation.family", 50, "all-pass filters that an LFO moves, with feedback", "fit_allpasses",
        effects=("phaser",), fallback_for=("tremolo", *_DELAYS), time_share=0.75, good_enough_esr=TARGET_ESR,
    ),
    "swept-delay": Family(
        "modulation.family", 50, "up to four delays that an LFO moves, with feedback", "fit_delay",
        effects=_DELAYS, fallback_for=("phaser",), time_share=0.75, good_enough_esr=TARGET_ESR,
    ),
    "neural-lite": Family(
        "neural.family", 200, "the A2-Lite WaveNet of .nam files", "fit_lite", is_network=True, sample_rate=48000,
    ),
    "neural": Family("neural.family", 420, "the A2-Full WaveNet of .nam files", is_network=True, sample_rate=48000),
    "neural-wide": Family(
        "neural.family", 360, "that WaveNet with half as many channels again, for high gain", "fit_wide",
        is_network=True, sample_rate=48000,
    ),
}  # fmt: skip
FAMILY_FOR_EFFECT = {effect: name for name, family in FAMILIES.items() for effect in family.effects}
"""The family that is tried first for each time-variant effect."""
CHOICES = ("auto", "best", *FAMILIES)
"""What a fit may be asked for."""
NETWORKS = tuple(name for name, family in FAMILIES.items() if family.is_network)
A2_NETWORKS = ("neural-lite", "neural")
"""The networks that a .nam file holds as they are."""
CHAIN = "chain"
"""The family of a chain of models, which no fit makes."""
DISTILLATION_S = 200
"""The seconds of work for training the two networks of a .nam file."""


def families_to_try(category: str | None, effect: str | None) -> dict[str, float]:
    """Return the families that `auto` tries for a device, in order, each with its share of the time then left.

    The first choices run from the simplest up, and the fallbacks from the most general down.
    """
    for kind in (effect, category, "other"):
        if names := [name for name, family in FAMILIES.items() if kind in family.effects + family.categories]:
            break
    shares = {name: _SHARE_FOR_A_GUESS if kind == "other" else FAMILIES[name].time_share for name in names}
    shares |= {name: one.time_share for name, one in reversed(FAMILIES.items()) if kind in one.fallback_for}
    return shares | {list(shares)[-1]: 1.0}


def default_budget_s(choice: str) -> float:
    """Return the seconds of work that one of `CHOICES` may take. For `auto` and `best`, a network comes on top."""
    return FAMILIES[choice].budget_s if choice in FAMILIES else 60


def joint_fit_budget_s(settings: int) -> float:
    """Return the default seconds for a joint fit across that many knob settings."""
    return min(540, 40 + 20 * settings)
