"""Expressions as text, in a language whose operators are C's."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from labd.export.graph.expressions import Expression, in_order

Speller = Callable[[Expression, list[str]], str]
"""A function that returns an expression's text, given the text of its operands."""


def number(value: float) -> str:
    """Return a number as a literal, in parentheses if it is negative."""
    return f"({float(value)!r})" if value < 0 else repr(abs(float(value)))


def spell_out(
    roots: Sequence[Expression], spell: Speller, known: Mapping[Expression, str], prefix: str
) -> tuple[list[tuple[str, str]], list[str]]:
    """Return a name and a definition for each subexpression that is used twice, and the text of each root.

    `known` has the names of what is defined elsewhere.
    """
    ordered = in_order(roots, known)
    uses = Counter([*roots, *(operand for one in ordered for operand in one.operands)])
    texts = dict(known)
    definitions: list[tuple[str, str]] = []
    for one in ordered:
        operands = [texts[operand] for operand in one.operands]
        if one.is_constant:
            texts[one] = number(one.data)
        elif one.operation == "variable":
            texts[one] = one.data
        elif one.operation in ("+", "-", "*", "/"):
            texts[one] = f"({operands[0]} {one.operation} {operands[1]})"
        else:
            texts[one] = spell(one, operands)
        if operands and uses[one] > 1:
            definitions.append((f"{prefix}{len(definitions)}", texts[one]))
            texts[one] = definitions[-1][0]
    return definitions, [texts[root] for root in roots]
