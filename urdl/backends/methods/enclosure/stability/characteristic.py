"""The characteristic polynomial of a block, exactly, as a polynomial in its coefficients' factors.

Exact arithmetic lets the powers cancel. A physical part enters a matrix with rank one, so it is left with degree one.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np

from urdl.numerics import rational
from urdl.numerics.graphs import pattern
from urdl.numerics.intervals import enclose
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import Term
from urdl.sets.arrays import Floats
from urdl.sets.decimals import is_typed, typed

#: From monomials to coefficients. A monomial packs its powers into one number, that of `s` lowest, so that they add.
Monomials: TypeAlias = dict[int, Any]

_RADIX = 2**16
_LARGEST, _HIGHEST_POWER = 24, 16
_MOST_PRODUCTS, _MOST_CORNERS = 2_000_000, 150_000
# Irrational constants are good to 75 digits. This share of an entry leaves room for some cancellation among them.
_DOUBT = Fraction(1, 10**60)


class _TooLarge(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Characteristic:
    """Row `i` of `powers` has those of the `factors` and then that of `s`, in the term with `coefficients[i]`.

    A member is stable if and only if this has the degree `order` in `s`, and all its roots in the left half-plane.
    It is `scale` times the determinant. If the block may hold an irrational constant, `row_sums` has the sums of the
    sizes in each term's matrix.
    """

    order: int
    factors: tuple[Term, ...]
    powers: np.ndarray
    coefficients: list[int]
    scale: int
    discrete: bool
    row_sums: dict[Term, rational.Exact]

    def doubt(self, lower: Floats, upper: Floats) -> list[Fraction] | None:
        """How far irrational constants may leave the coefficients of `s^0` to `s^n` from those of a member in the box.

        Each product in the determinant is off by under `2 n` times an entry's share. The sizes of all those products
        add up to at most the product of the rows' sums. None if that is not finite.
        """
        if not self.row_sums:
            return [Fraction()] * (self.order + 1)
        sizes = [max(map(abs, enclose(term, lower, upper))) for term in self.row_sums]
        if math.inf in sizes:
            return None
        product = np.array([2 * self.order * _DOUBT * self.scale], dtype=object)
        for row in np.array(list(map(Fraction, sizes))) @ np.array(list(self.row_sums.values())):
            product = np.convolve(product, np.array([1 + row] * 2 if self.discrete else [row, 1], dtype=object))
        return list(product)

    def at(self, values: list[Fraction]) -> rational.Polynomial:
        scales = [value.denominator ** int(top) for value, top in zip(values, self.powers.max(axis=0), strict=False)]
        terms = np.array(self.coefficients, dtype=object)
        for value, scale, powers in zip(values, scales, self.powers.T, strict=False):
            terms *= np.array([int(scale * value**power) for power in range(powers.max() + 1)], dtype=object)[powers]
        return [Fraction(sum(terms[self.powers[:, -1] == power])) for power in range(self.order, -1, -1)]


@lru_cache(maxsize=8)
def characteristic(dynamics: ParametricMatrix, states: tuple[int, ...], discrete: bool) -> Characteristic | None:
    """`det(s I - A)`, or in discrete time `det(s (I + A) + I - A)`, for `z = (1 + s) / (1 - s)`. None if too large."""
    if len(states) > _LARGEST or dynamics.exact is None:
        return None
    algebra, parts = _Algebra(), rational.parts(dynamics, np.array(states), np.array(states))
    entries: dict[tuple[int, int], Monomials] = {
        (i, i): {1: 1} | ({0: 1} if discrete else {}) for i in range(len(states))
    }
    try:
        for term, part in parts.items():
            expanded = algebra.product({0: -1} | ({1: 1} if discrete else {}), algebra.expanded(term))
            for row, column in np.argwhere(part).tolist():
                algebra.add_product(entries.setdefault((row, column), {}), {0: part[row, column]}, expanded)
        found, scale = algebra.determinant(entries, len(states))
    except _TooLarge:
        return None
    places = [*range(1, len(algebra.factors) + 1), 0]
    powers = np.array([[monomial // _RADIX**place % _RADIX for place in places] for monomial in found])
    if not found or math.prod((powers.max(axis=0)[:-1] + 1).tolist()) > _MOST_CORNERS:
        return None
    used = np.flatnonzero(powers[:, :-1].any(axis=0))
    factors = tuple(list(algebra.factors)[index] for index in used)
    is_close = any(rational.is_long(entry) for part in parts.values() for entry in part.flat)
    row_sums = {term: np.abs(part).sum(axis=1) for term, part in parts.items()} if is_close else {}
    return Characteristic(len(states), factors, powers[:, [*used, -1]], list(found.values()), scale, discrete, row_sums)


class _Algebra:
    """Monomials polynomials, with a limit on the work. Whatever is no sum, product or small power is a factor."""

    def __init__(self) -> None:
        self.factors: dict[Term, int] = {}
        self._products = 0

    def add_product(self, total: Monomials, left: Monomials, right: Monomials) -> Monomials:
        self._products += len(left) * len(right)
        if self._products > _MOST_PRODUCTS:
            raise _TooLarge
        for first, a in left.items():
            for second, b in right.items():
                total[first + second] = total.get(first + second, 0) + a * b
        return total

    def product(self, left: Monomials, right: Monomials) -> Monomials:
        return self.add_product({}, left, right)

    def expanded(self, term: Term) -> Monomials:
        match term.op:
            case "number" if is_typed(term.value):
                return {0: typed(term.value)}
            case "add":
                return reduce(lambda total, arg: self.add_product(total, {0: 1}, self.expanded(arg)), term.args, {})
            case "mul" if _degree(term) <= _HIGHEST_POWER:
                return reduce(self.product, map(self.expanded, term.args))
            case "pow" if float(term.value).is_integer() and term.value != -1 and _degree(term) <= _HIGHEST_POWER:
                base = self.expanded(term.args[0] if term.value > 0 else Term("pow", term.args, -1.0))
                return reduce(self.product, [base] * int(abs(term.value)), {0: 1})
        return {_RADIX ** self.factors.setdefault(term, len(self.factors) + 1): 1}

    def determinant(self, entries: dict[tuple[int, int], Monomials], size: int) -> tuple[Monomials, int]:
        """Times a whole number, and that. It expands row by row, with one minor for each set of columns in use."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        sources, targets = np.array(list(entries)).T
        order = reverse_cuthill_mckee(pattern(sources, targets, (size, size))).tolist()
        rows = [{order.index(j): entry for (i, j), entry in entries.items() if i == row} for row in order]
        minors: dict[int, Monomials] = {0: {0: 1}}
        scales = [math.lcm(*(Fraction(c).denominator for each in row.values() for c in each.values())) for row in rows]
        for done, (row, scale) in enumerate(zip(rows, scales, strict=True), 1):
            # A column that no later row has must be used by now.
            due = sum(1 << column for column in set(range(size)).difference(*rows[done:]))
            following: dict[int, Monomials] = defaultdict(dict)
            for column, entry in row.items():
                signed = [{monomial: int(sign * scale * c) for monomial, c in entry.items()} for sign in (1, -1)]
                for used, minor in minors.items():
                    if not used >> column & 1 and not due & ~(used | 1 << column):
                        self.add_product(following[used | 1 << column], signed[(used >> column).bit_count() % 2], minor)
            minors = {used: {key: c for key, c in minor.items() if c} for used, minor in following.items()}
        return minors[2**size - 1], math.prod(scales)


def _degree(term: Term) -> float:
    """At least the total degree in the factors."""
    degrees = [_degree(arg) for arg in term.args]
    if term.op == "pow":
        return max(abs(term.value), 1) * degrees[0]
    return sum(degrees) if term.op == "mul" else max(degrees, default=1)
