"""Arithmetic that is recorded in place of being done.

An `Expression` has the methods that NumPy looks for in an array of objects, so a block's own design formulas run on it.
"""

import math
import operator
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from labd.dsp.arrays import Vector

_ON_NUMBERS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "pow": math.pow,
    "abs": abs,
    "min": min,
    "max": max,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "expm1": math.expm1,
    "log": math.log,
    "tan": math.tan,
    "tanh": math.tanh,
    "floor": math.floor,
    "if_above": lambda value, limit, above, otherwise: above if value > limit else otherwise,
}


@dataclass(frozen=True, eq=False)
class Expression:
    """One of the operations on numbers, or else one of these, with its `data`:

    - `constant`: the number.
    - `control`: its index among the program's controls.
    - `host_rate`: nothing. It is the sample rate in Hz at which the program runs.
    - `variable`: the name of a kernel's input, state or parameter.
    - `weighted`: a weight for each operand. It is their sum.
    - `lookup`: a table. The operand is the index.
    - `past`: the name of a state. The operand is how many samples ago.
    """

    operation: str
    operands: tuple["Expression", ...] = ()
    data: Any = None
    is_audio: bool = False
    """Whether it changes with every sample, and not just when a control does."""

    @property
    def is_constant(self) -> bool:
        """Return whether the expression is a plain number."""
        return self.operation == "constant"

    def __add__(self, other: "Value") -> "Expression":
        return apply("+", self, other)

    def __radd__(self, other: float) -> "Expression":
        return apply("+", other, self)

    def __sub__(self, other: "Value") -> "Expression":
        return apply("-", self, other)

    def __rsub__(self, other: float) -> "Expression":
        return apply("-", other, self)

    def __mul__(self, other: "Value") -> "Expression":
        return apply("*", self, other)

    def __rmul__(self, other: float) -> "Expression":
        return apply("*", other, self)

    def __truediv__(self, other: "Value") -> "Expression":
        return apply("/", self, other)

    def __rtruediv__(self, other: float) -> "Expression":
        return apply("/", other, self)

    def __pow__(self, exponent: float) -> "Expression":
        if exponent == 2:
            return self * self
        return self.sqrt() if exponent == 0.5 else apply("pow", self, exponent)

    def __neg__(self) -> "Expression":
        return 0 - self

    def __abs__(self) -> "Expression":
        return apply("abs", self)

    def sqrt(self) -> "Expression":
        return apply("sqrt", self)

    def exp(self) -> "Expression":
        return apply("exp", self)

    def expm1(self) -> "Expression":
        return apply("expm1", self)

    def log(self) -> "Expression":
        return apply("log", self)

    def log1p(self) -> "Expression":
        return (1 + self).log()

    def tan(self) -> "Expression":
        return apply("tan", self)

    def tanh(self) -> "Expression":
        return apply("tanh", self)

    def floor(self) -> "Expression":
        return apply("floor", self)

    def within(self, low: float = -math.inf, high: float = math.inf) -> "Expression":
        """Return the expression clipped to the range from `low` to `high`."""
        raised = apply("max", self, low) if low > -math.inf else self
        return apply("min", raised, high) if high < math.inf else raised


Value = Expression | float


def expression(value: Value) -> Expression:
    """Return a number as a constant expression, or an expression as it is."""
    return value if isinstance(value, Expression) else Expression("constant", data=float(value))


def variable(name: str) -> Expression:
    """Return the expression for a kernel's input, state or parameter."""
    return Expression("variable", data=name, is_audio=True)


def apply(operation: str, *values: Value) -> Expression:
    """Record an operation, folding constants and dropping operations that have no effect."""
    operands = tuple(map(expression, values))
    numbers = [one.data if one.is_constant else None for one in operands]
    if None not in numbers:
        return expression(_ON_NUMBERS[operation](*numbers))
    match operation, *numbers:
        case ("*", 0, _) | ("*", _, 0):
            return expression(0)
        case ("*", 1, _) | ("+", 0, _):
            return operands[1]
        case ("*" | "/", _, 1) | ("+" | "-", _, 0):
            return operands[0]
    return Expression(operation, operands, is_audio=any(one.is_audio for one in operands))


def if_above(value: Value, limit: Value, above: Value, otherwise: Value) -> Expression:
    """Return the expression that is `above` where `value > limit`, and `otherwise` elsewhere."""
    return apply("if_above", value, limit, above, otherwise)


def weighted(weights: Vector, terms: tuple[Expression, ...]) -> Expression:
    """Return the weighted sum of terms, which may depend on controls but not on audio."""
    if all(term.is_constant for term, weight in zip(terms, weights, strict=True) if weight):
        return expression(sum(term.data * weight for term, weight in zip(terms, weights, strict=True) if weight))
    return Expression("weighted", terms, weights)


def lookup(table: Sequence[float], index: Expression) -> Expression:
    """Return the table's entry at an index, which is clipped to the table's length."""
    return Expression("lookup", (index.within(0, len(table) - 1),), tuple(map(float, table)), is_audio=True)


def as_array(values: Iterable[Value]) -> Any:
    """Return the values as a NumPy array of expressions, on which a block's design formulas can run."""
    return np.array([expression(value) for value in values], object)


def in_order(roots: Iterable[Expression], known: Container[Expression] = ()) -> list[Expression]:
    """Return all that the roots depend on in topological order, without descending into those that are `known`."""
    done: dict[Expression, None] = {}
    waiting = [(root, False) for root in reversed(list(roots))]
    while waiting:
        one, is_ready = waiting.pop()
        if is_ready:
            done[one] = None
        elif one not in done and one not in known:
            waiting += [(one, True), *((operand, False) for operand in reversed(one.operands) if operand not in done)]
    return list(done)
