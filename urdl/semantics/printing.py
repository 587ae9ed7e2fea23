"""Exact values as the language writes them."""

from collections.abc import Sequence

import numpy as np
from sympy import Expr

from urdl.semantics import matrices, numbers, scalars, terms
from urdl.semantics.matrices import Value
from urdl.semantics.numbers import Rational
from urdl.semantics.scalars import NO_VARIABLE, UNITY, Scalar
from urdl.semantics.terms import ONE
from urdl.semantics.transfer.filters import Filter
from urdl.semantics.transfer.function import Transfer
from urdl.semantics.transfer.polynomials import Polynomial

LISTED, ADDENDS = 12, 100
_ROWS, _COLUMNS = 30, 20


def value_text(value: Value, variables: Sequence[str]) -> str:
    """A small value reads back as itself. A large matrix lists its first entries."""
    if isinstance(value, Scalar):
        return scalar_text(value, variables)
    height, width = value.shape
    if height > _ROWS or width > _COLUMNS:
        starts = matrices.run_starts(value.row, value.column)
        lines = [f"a {height} x {width} matrix with {counted(len(starts), 'entry', 'entries')} other than 0"]
        for row, column in zip(value.row[starts[:LISTED]], value.column[starts[:LISTED]], strict=True):
            lines.append(f"  [{row + 1}, {column + 1}] = {scalar_text(value.at(row, column), variables)}")
        return "\n".join(lines + ["  ..."] * (len(starts) > LISTED))
    cells = np.array([scalar_text(entry, variables) for entry in matrices.flattened(value)], dtype=object).reshape(
        height, -1
    )
    widths = [max(map(len, column)) for column in cells.T]
    return "[" + "\n ".join(", ".join(map(str.rjust, row, widths)) for row in cells) + "]"


def filter_text(value: Filter, letter: str) -> str:
    texts = {place: _transfer(entry, letter) for place, entry in sorted(value.entries.items())}
    if value.shape == (1, 1):
        return texts.get((0, 0), "0")
    return few([f"[{row + 1}, {column + 1}] = {text}" for (row, column), text in texts.items()], "\n")


def _transfer(written: Transfer, letter: str) -> str:
    """In lowest terms, so that it reads back as the filter that gets states."""
    transfer = written.in_lowest_terms(lambda value, need: None)

    def power(factor: Polynomial, exponent: int) -> str:
        names = [f"{letter}^{k}" if k > 1 else letter for k in range(len(factor) - 1, 0, -1)]
        powers = [*map(Scalar.variable, range(len(names))), UNITY]
        text = scalar_text(scalars.total(c * p for c, p in zip(reversed(factor), powers, strict=True)), names)
        return (text if text == letter else f"({text})") + f"^{exponent}" * (exponent > 1)

    top = "*".join(power(factor, exponent) for factor, exponent in transfer.factors if exponent > 0)
    gain = f"({scalar_text(transfer.gain, ())})" if len(transfer.gain.parts) > 1 else scalar_text(transfer.gain, ())
    bottom = "".join(f"/{power(factor, -exponent)}" for factor, exponent in transfer.factors if exponent < 0)
    return (top if top and gain == "1" else times(gain, top)) + bottom


def scalar_text(value: Scalar, variables: Sequence[str]) -> str:
    if not value.has_variables and not value.is_uncertain:
        return numbers.written(value.approximately())
    parts = sorted(value.parts.items(), key=lambda part: (part[0][1] == NO_VARIABLE, part[0][1], part[0][0] is ONE))
    addends = [
        (factor, "*".join(filter(None, (factor_text(term), "" if variable == NO_VARIABLE else variables[variable]))))
        for (term, variable), factor in parts[:ADDENDS]
    ]
    return sum_text(addends) + " + ..." * (len(parts) > ADDENDS)


def factor_text(term: Expr) -> str:
    return "" if term is ONE else f"({terms.written(term)})" if term.is_Add else terms.written(term)


def times(left: str, right: str) -> str:
    return left + (right[1:] if right.startswith("1/") else f"*{right}" if right else "")


def sum_text(addends: Sequence[tuple[Rational, str]]) -> str:
    text = "".join(
        (" - " if factor < 0 else " + ")
        + (rest if numbers.size(factor) == 1 and rest else times(numbers.written(numbers.size(factor)), rest))
        for factor, rest in addends
    )
    return ("-" if text.startswith(" -") else "") + text[3:]


def few(items: Sequence[str], separator: str) -> str:
    if len(items) <= LISTED + 1:
        return separator.join(items)
    return separator.join([*items[:LISTED], f"and {len(items) - LISTED:,} more"])


def counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"
