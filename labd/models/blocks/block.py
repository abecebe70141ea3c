"""What every block is, and blocks in series."""

import dataclasses
import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from labd.dsp.arrays import Signal, Tangents, Vector
from labd.errors import LabError
from labd.models.blocks.simd import blank, groups_for

Stream = Callable[[Signal, Tangents], Signal]
"""Takes the next piece of input and its tangents. Returns the output, and turns the tangents into the output's."""
Limits = dict[str, tuple[float, float]]
FREE = (-np.inf, np.inf)
KINDS: dict[str, type["Block"]] = {}
"""The classes of the blocks that have been imported, by their stored kinds."""


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """An immutable piece of a model. Its `values` are what a fit may change."""

    kind: ClassVar[str]
    values: Vector

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @abstractmethod
    def limits(self) -> Limits:
        """Each value's name and bounds, in order."""

    @abstractmethod
    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        """A processor at rest. Given `first_lane`, it adds its own values' derivatives from that lane on."""

    @property
    def latency_samples(self) -> int:
        return 0

    def with_values(self, values: Vector) -> Self:
        return dataclasses.replace(self, values=values)

    def named(self) -> dict[str, float]:
        """Each value by its name."""
        return dict(zip(self.limits(), map(float, self.values), strict=True))

    def with_named_values(self, **changes: float) -> Self:
        """A copy with these values changed."""
        assert changes.keys() <= self.limits().keys()
        return self.with_values(np.array(list((self.named() | changes).values())))

    def bounds(self) -> tuple[Vector, Vector]:
        """The lowest and the highest of each value, both (values,)."""
        low, high = np.array(list(self.limits().values()), float).reshape(-1, 2).T
        return low, high

    def process(self, signal: Signal, rate: int) -> Signal:
        """The output in volts for a whole input, (samples,), from rest. It is `latency_samples` late."""
        return self.stream(rate)(np.ascontiguousarray(signal, float), blank(0, len(signal)))

    def tree(self) -> dict[str, Any]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {"kind": self.kind, "names": ",".join(self.limits())} | fields


@dataclass(frozen=True, eq=False)
class Composite(Block):
    """A block made of named others. Its values are theirs, joined."""

    parts: dict[str, Block]

    @classmethod
    def of(cls, parts: dict[str, Block], **settings: Any) -> Self:
        return cls(np.concatenate([np.zeros(0), *(part.values for part in parts.values())]), parts, **settings)

    def limits(self) -> Limits:
        return {f"{name}.{key}": span for name, part in self.parts.items() for key, span in part.limits().items()}

    def with_values(self, values: Vector) -> Self:
        parts = {}
        start = 0
        for name, part in self.parts.items():
            parts[name] = part.with_values(values[start : start + len(part.values)])
            start += len(part.values)
        return dataclasses.replace(self, values=values, parts=parts)

    def with_parts(self, **changes: Block) -> Self:
        parts = self.parts | changes
        return dataclasses.replace(self, values=Series.of(parts).values, parts=parts)

    def tree(self) -> dict[str, Any]:
        settings = {key: value for key, value in super().tree().items() if key not in ("values", "names", "parts")}
        parts = {name: part.tree() for name, part in self.parts.items()}
        return settings | {"order": ",".join(parts), "parts": parts}


@dataclass(frozen=True, eq=False)
class Series(Composite):
    """Its parts, one after the other."""

    kind: ClassVar[str] = "series"

    @property
    def latency_samples(self) -> int:
        return sum(part.latency_samples for part in self.parts.values())

    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        stages = []
        for part in self.parts.values():
            stream = part.stream(rate, first_lane)
            if first_lane is not None:
                first_lane += len(part.values)
            stages.append((stream, groups_for(first_lane or 0)))

        def process(signal: Signal, tangents: Tangents) -> Signal:
            # The lanes of later parts are still zero, so earlier parts skip them.
            for stream, groups in stages:
                signal = stream(signal, tangents[:groups])
            return signal

        return process


def differentiate(block: Block, signal: Signal, rate: int) -> tuple[Signal, Tangents]:
    """The output for `signal`, (samples,), and its derivative by each of the block's values, in forward mode."""
    tangents = blank(groups_for(len(block.values)), len(signal))
    return block.stream(rate, 0)(np.ascontiguousarray(signal, float), tangents), tangents


def find_block_class(kind: str) -> type[Block]:
    """Return the class of a stored kind of block, importing blocks and then families until one defines it."""
    packages = map(importlib.import_module, ("labd.models.blocks", "labd.models.families"))
    modules = (module for one in packages for module in pkgutil.walk_packages(one.__path__, f"{one.__name__}."))
    while kind not in KINDS:
        if (module := next(modules, None)) is None:
            raise LabError(f"The model has a '{kind}' block, which comes from a newer labd. Upgrade labd.")
        importlib.import_module(module.name)
    return KINDS[kind]


def block_from_tree(tree: dict[str, Any]) -> Block:
    """Rebuild a block from the stored form that `Block.tree` returns."""
    block_class = find_block_class(tree["kind"])
    fields = {key: value for key, value in tree.items() if key not in ("kind", "names", "order", "parts")}
    if issubclass(block_class, Composite):
        names = filter(None, tree["order"].split(","))
        return block_class.of({name: block_from_tree(tree["parts"][name]) for name in names}, **fields)
    return block_class(**fields)
