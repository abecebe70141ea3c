"""Second-order sections within a kernel."""

import types
from collections.abc import Callable, Sequence
from typing import Any

from labd.export.graph.expressions import Expression, Value
from labd.export.graph.program import Kernel
from labd.models.blocks.block import Block
from labd.models.blocks.sections import Sections, tick

SECTION_COEFFICIENTS = 9
WIRE = (0, 0, 0, 0, 0, 0, 0, 0, 1)


def on_expressions(helper: Callable[..., Any]) -> Callable[..., Any]:
    """Return one of the blocks' `inlined` helpers as plain Python, whose square roots are recorded too."""
    plain = helper.py_func  # type: ignore[attr-defined]
    return types.FunctionType(plain.__code__, plain.__globals__ | {"math": Expression})


def section_coefficients(filters: Block, rate: int) -> list[Value]:
    """Return the state-space coefficients of all sections at `rate` Hz, in one list. An empty `Series` has none."""
    if not isinstance(filters, Sections):
        return []
    return list(filters.coefficients(rate).ravel())


def filtered(kernel: Kernel, coefficients: Sequence[Value], x: Expression) -> Expression:
    """Filter x in state-space form, which stays accurate in single precision and stable while it is being tuned."""
    for start in range(0, len(coefficients), SECTION_COEFFICIENTS):
        first, second = kernel.state(), kernel.state()
        row = coefficients[start : start + SECTION_COEFFICIENTS]
        next_first, next_second, x = on_expressions(tick)(row, first.last, second.last, x)
        first.keep(next_first)
        second.keep(next_second)
    return x
