"""Linear algebra and root counting in fractions, for what lies exactly on the boundary of stability.

Matrices are NumPy arrays of objects. A polynomial is a list of coefficients, the highest first.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from urdl.numerics.intervals import enclose
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import Term
from urdl.sets.arrays import Floats, Indices
from urdl.sets.decimals import is_typed, typed

Exact: TypeAlias = NDArray[Any]
Polynomial: TypeAlias = list[Fraction]

# The compiler gives an irrational constant about 250 bits, so a fraction with more than this many may stand for one.
_EXACT_BITS = 200
_HIGHEST_POWER = 64


def is_long(fraction: Fraction) -> bool:
    """Whether it may be only close to the model's number, as that for `sqrt(2)` or `cos(1)` is."""
    return max(fraction.numerator.bit_length(), fraction.denominator.bit_length()) > _EXACT_BITS


def is_rational(term: Term) -> bool:
    """Whether its `value` is exact."""
    if term.op == "number":
        return is_typed(term.value)
    is_plain = _is_small_power(term) or term.op in ("parameter", "add", "mul", "abs")
    return is_plain and all(map(is_rational, term.args))


def is_exact(matrix: ParametricMatrix, rows: Indices, columns: Indices) -> bool:
    """Whether `at` gives the model's own numbers in this block."""
    found = parts(matrix, rows, columns).items()
    return all(is_rational(term) and not any(map(is_long, part.flat)) for term, part in found)


def parts(matrix: ParametricMatrix, rows: Indices, columns: Indices) -> dict[Term, Exact]:
    """The exact matrix of each term in this block."""
    assert matrix.exact is not None
    row, column = ({int(index): place for place, index in enumerate(chosen)} for chosen in (rows, columns))
    found: dict[Term, Exact] = {}
    for entry in np.flatnonzero(np.isin(matrix.row, rows) & np.isin(matrix.column, columns)):
        part = found.setdefault(matrix.terms[matrix.term[entry]], np.zeros((len(rows), len(columns)), dtype=object))
        part[row[matrix.row[entry]], column[matrix.column[entry]]] += matrix.exact[entry]
    return found


def value(term: Term, point: Floats, end: int) -> Fraction:
    """Exact, except that an irrational function takes its enclosure's lower (0) or upper (1) end."""
    match term.op:
        case "number":
            return typed(term.value)
        case "parameter":
            return typed(point[int(term.value)])
        case "add":
            return sum((value(arg, point, end) for arg in term.args), Fraction())
        case "mul":
            return math.prod((value(arg, point, end) for arg in term.args), start=Fraction(1))
        case "abs":
            return abs(value(term.args[0], point, end))
        case "pow" if _is_small_power(term):
            return value(term.args[0], point, end) ** int(term.value)
    return Fraction(enclose(term, point, point)[end])


def at(matrix: ParametricMatrix, rows: Indices, columns: Indices, point: Floats, end: int = 0) -> Exact:
    terms = (value(term, point, end) * part for term, part in parts(matrix, rows, columns).items())
    return sum(terms, np.zeros((len(rows), len(columns)), dtype=object))


def span(vectors: Iterable[Exact], size: int, maps: Sequence[Exact] = ()) -> tuple[Exact, list[int]]:
    """The least space of rows that holds these and is closed under `row @ map`.

    It comes as a basis, and the columns in which that is the identity.
    """
    basis, pivots, todo = list[Exact](), list[int](), list(vectors)
    while todo and len(basis) < size:
        row = todo.pop()
        for known, pivot in zip(basis, pivots, strict=True):
            row = row - row[pivot] * known if row[pivot] else row
        if row.any():
            pivot = int(np.argmax(np.abs(row)))
            row = row / Fraction(row[pivot])
            basis, pivots = [*(known - known[pivot] * row for known in basis), row], [*pivots, pivot]
            used = np.flatnonzero(row)
            todo += [row[used] @ each[used] for each in maps]
    return np.array(basis, dtype=object).reshape(len(basis), size), pivots


def characteristic(matrix: Exact) -> Polynomial:
    """By Faddeev and LeVerrier's recurrence, on whole numbers."""
    scale = math.lcm(*(Fraction(entry).denominator for entry in matrix.flat))
    whole = np.array([int(entry * scale) for entry in matrix.flat], dtype=object).reshape(matrix.shape)
    found, product, identity = [1], 0 * whole, np.eye(len(matrix), dtype=object)
    for order in range(1, len(matrix) + 1):
        product = whole @ (product + found[-1] * identity)
        found.append(-np.trace(product) // order)
    return [Fraction(coefficient, scale**order) for order, coefficient in enumerate(found)]


def recurrence(sequence: Sequence[Fraction]) -> Polynomial:
    """The characteristic polynomial of the shortest linear recurrence that it meets, by Berlekamp and Massey."""
    current, before, length, gap, last = [Fraction(1)], [Fraction(1)], 0, 1, Fraction(1)
    for index in range(len(sequence)):
        miss = sum((c * s for c, s in zip(current, sequence[index::-1], strict=False)), Fraction())
        correction = [Fraction()] * gap + [miss / last * c for c in before]
        size, gap = max(len(current), len(correction)), gap + 1
        corrected = [a - b for a, b in zip(_padded(current, size), _padded(correction, size), strict=True)]
        if miss and 2 * length <= index:
            before, length, gap, last = current, index + 1 - length, 1, miss
        current = corrected
    return _padded(current, length + 1)


def repeated_roots(polynomial: Polynomial) -> Polynomial:
    """The greatest common divisor with its derivative."""
    first, second = polynomial, [c * power for power, c in enumerate(polynomial[::-1])][:0:-1]
    while second:
        second = [c / second[0] for c in second]
        while len(first) >= len(second) or (first and not first[0]):
            first = [a - first[0] * b for a, b in zip(first, _padded(second, len(first)), strict=True)][1:]
        first, second = second, first
    return first


def is_stable(polynomial: Polynomial, discrete: bool, slack: Fraction = Fraction()) -> bool:
    """Whether all roots have a real part below `slack`, by Routh's test, or a size below `1 + slack`, by Schur's."""
    p = list(polynomial)
    if discrete:
        p = [c / (1 + slack) ** power for power, c in enumerate(p)]
        while len(p) > 1 and abs(p[-1]) < abs(p[0]):
            p = [a - p[-1] / p[0] * b for a, b in zip(p, p[::-1], strict=True)][:-1]
        return len(p) == 1
    for last in range(len(p) - 1, 0, -1) if slack else ():
        for index in range(last):
            p[index + 1] += slack * p[index]
    while len(p) > 1 and p[0] * p[1] > 0:
        following = _padded(p[2:], len(p) - 1)
        p = [a - p[0] / p[1] * following[index] * (index % 2) for index, a in enumerate(p[1:])]
    return len(p) == 1


def _is_small_power(term: Term) -> bool:
    return term.op == "pow" and float(term.value).is_integer() and abs(term.value) <= _HIGHEST_POWER


def _padded(polynomial: Polynomial, length: int) -> Polynomial:
    return (polynomial + [Fraction()] * length)[:length]
