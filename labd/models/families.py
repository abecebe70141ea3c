"""The table of model families. It imports nothing, so the daemon can check a name against it."""

from typing import NamedTuple


class Family(NamedTuple):
    """`module` has `fit(recording, budget)`, and `budget_s` is the family's default time."""

    module: str
    budget_s: float
    hears_loopback: bool = False
    """Whether its input, when it is fitted and scored, is the direct channel of a capture that has one."""
    oversamples: bool = False


FAMILIES = {
    "linear": Family("labd.models.linear", 30),
    "wiener": Family("labd.models.wiener", 25),
    "wiener-hammerstein": Family("labd.models.wiener_hammerstein", 25, oversamples=True),
    "amplifier": Family("labd.models.amplifier", 52, hears_loopback=True),
    "compressor": Family("labd.models.compressor", 40),
    "cascade": Family("labd.models.cascade.search", 55),
}
