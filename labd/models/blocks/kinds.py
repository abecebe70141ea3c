"""Rebuilds blocks from their stored form."""

from typing import Any

from labd.errors import LabError
from labd.models.blocks.antialiased import AntialiasedSaturator
from labd.models.blocks.block import Block, Composite, Series
from labd.models.blocks.delay import Delay
from labd.models.blocks.drive import Drive
from labd.models.blocks.dynamics import Follower, GainControl, Knees, Power
from labd.models.blocks.fir import Fir
from labd.models.blocks.modulation.lfo import Clock, Curve, PhaseOffset, Sweep
from labd.models.blocks.modulation.swept_allpass import SweptAllpasses
from labd.models.blocks.modulation.swept_delay import SweptComb, SweptDelay
from labd.models.blocks.modulation.voices import Modulation, SweptGain, Voice
from labd.models.blocks.oversampled import Oversampled
from labd.models.blocks.polynomial import PolynomialShaper
from labd.models.blocks.saturator import Saturator, Stage
from labd.models.blocks.sections import Equaliser, Filters
from labd.models.blocks.shaper import TanhShaper
from labd.models.blocks.static import Limiter, Offset, SoftClip
from labd.models.families.neural.network import WaveNet

_CLASSES: tuple[type[Block], ...] = (
    Series,
    Oversampled,
    Fir,
    Delay,
    Equaliser,
    TanhShaper,
    PolynomialShaper,
    Filters,
    Saturator,
    AntialiasedSaturator,
    Stage,
    Drive,
    Offset,
    Limiter,
    Power,
    Knees,
    Follower,
    GainControl,
    WaveNet,
    SoftClip,
    Modulation,
    Clock,
    Curve,
    PhaseOffset,
    Sweep,
    Voice,
    SweptGain,
    SweptAllpasses,
    SweptDelay,
    SweptComb,
)
KINDS = {block_class.kind: block_class for block_class in _CLASSES}


def block_from_tree(tree: dict[str, Any]) -> Block:
    """The inverse of `Block.tree`."""
    if (block_class := KINDS.get(tree["kind"])) is None:
        raise LabError(f"The model has a '{tree['kind']}' block, which comes from a newer labd. Upgrade labd.")
    fields = {key: value for key, value in tree.items() if key not in ("kind", "names", "order", "parts")}
    if issubclass(block_class, Composite):
        names = filter(None, tree["order"].split(","))
        return block_class.of({name: block_from_tree(tree["parts"][name]) for name in names}, **fields)
    return block_class(**fields)
