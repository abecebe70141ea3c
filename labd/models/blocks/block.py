"""The interface of all blocks, blocks made of other blocks, and their stored form."""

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
"""A processor that returns the output for the next piece of input, and updates that piece's tangents in place.

Tangents are the signal's derivatives by the fitted values, one lane for each value; see `labd.models.blocks.simd`.
"""
Limits = dict[str, tuple[float, float]]
FREE = (-np.inf, np.inf)
KINDS: dict[str, type["Block"]] = {}
"""The classes of the blocks that have been imported, by their stored kinds."""


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """An immutable piece of a model. Its `values`, a vector, are what a fit may change.

    A subclass that sets `kind` is stored under that name with its dataclass fields, and is found again on loading.
    """

    kind: ClassVar[str]
    values: Vector

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @abstractmethod
    def limits(self) -> Limits:
        """Return each value's name with its lower and upper bound, in the order of `values`."""

    @abstractmethod
    def stream(self, rate: int, first_lane: int | None = None) -> Stream:
        """Return a processor at rest for `rate` Hz. It adds its own derivatives from `first_lane` on, if given."""

    @property
    def latency_samples(self) -> int:
        """Return the number of samples by which the output is delayed."""
        return 0

    def with_values(self, values: Vector) -> Self:
        """Return a copy with these values."""
        return dataclasses.replace(self, values=values)

    def named(self) -> dict[str, float]:
        """Return each value by its name."""
        return dict(zip(self.limits(), map(float, self.values), strict=True))

    def with_named_values(self, **changes: float) -> Self:
        """Return a copy with the named values changed."""
        assert changes.keys() <= self.limits().keys()
        return self.with_values(np.array(list((self.named() | changes).values())))

    def bounds(self) -> tuple[Vector, Vector]:
        """Return the lower and the upper bounds, both (values,)."""
        low, high = np.array(list(self.limits().values()), float).reshape(-1, 2).T
        return low, high

    def process(self, signal: Signal, rate: int) -> Signal:
        """Return the output in volts for a whole input, (samples,), from rest. It is `latency_samples` late."""
        return self.stream(rate)(np.ascontiguousarray(signal, float), blank(0, len(signal)))

    def tree(self) -> dict[str, Any]:
        """Return the block's stored form: its kind, the names of its values, and its fields."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {"kind": self.kind, "names": ",".join(self.limits())} | fields


@dataclass(frozen=True, eq=False)
class Composite(Block):
    """A block made of named parts, whose values are those of the parts, concatenated."""

    parts: dict[str, Block]

    @classmethod
    def of(cls, parts: dict[str, Block], **settings: Any) -> Self:
        """Build the block from its parts. `settings` are its other fields."""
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

    def with_parts(self, /, **changes: Block) -> Self:
        """Return a copy with the named parts replaced. Parts with new names are appended."""
        parts = self.parts | changes
        return dataclasses.replace(self, values=Series.of(parts).values, parts=parts)

    def tree(self) -> dict[str, Any]:
        settings = {key: value for key, value in super().tree().items() if key not in ("values", "names", "parts")}
        parts = {name: part.tree() for name, part in self.parts.items()}
        return settings | {"order": ",".join(parts), "parts": parts}


@dataclass(frozen=True, eq=False)
class Series(Composite):
    """A block that runs its parts one after the other."""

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
    """Return the output for `signal`, (samples,), and its forward-mode derivative by each of the block's values."""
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
