"""Terms and matrices as Chebyshev models on a box of parameters, with rounding in the remainder."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from urdl.numerics.intervals import enclose
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.rounding import above, gamma, or_infinite
from urdl.numerics.series import Series
from urdl.numerics.sparse_chebyshev import Orders, basis, distinct
from urdl.numerics.terms import Term, parameter
from urdl.sets.arrays import Floats, Indices

# Up to so many entries, sparse products take longer to set up than dense ones take in all.
_DENSE = 2000


@dataclass(frozen=True, eq=False)
class PolynomialMatrix:
    """At `(rows[e], columns[e])` the matrix is within `remainder[e]` of `coefficients[:, e] @ T_orders(q)`.

    The places are distinct, and sorted by row. Elsewhere it is exactly zero. The first term is the constant.
    """

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    orders: Orders
    coefficients: Floats
    remainder: Floats

    def dense(self, entries: Floats) -> Floats:
        """From one value for each place, along the last axis, to matrices."""
        matrices = np.zeros((*entries.shape[:-1], *self.shape))
        matrices[..., self.rows, self.columns] = entries
        return matrices


class Expander:
    """Expands on the box `[lower, upper]`, where parameter `axes[j]` is `center + radius * q[j]`.

    Every point of the box has such a `q` in `[-1, 1]^d`. The width of any other parameter goes into the remainder.
    """

    def __init__(self, lower: Floats, upper: Floats, axes: Sequence[int]) -> None:
        self.lower, self.upper, self.axes = lower, upper, np.array(axes, dtype=np.intp)
        self.center = np.where(lower == upper, lower, lower / 2 + upper / 2)
        furthest = np.maximum(upper - self.center, self.center - lower)
        self.radius = np.where(lower == upper, 0.0, np.nextafter(furthest, np.inf))
        self._places = {int(index): place for place, index in enumerate(axes)}
        self._known: dict[Term, Series] = {}
        self._defined: dict[int, Series] = {}

    def define(self, polynomial: Series) -> Term:
        """One more parameter, which is this polynomial in `q`."""
        term, middle, radius = parameter(len(self.center)), polynomial.coefficients[0], polynomial.radius
        self.center, self.radius = np.append(self.center, middle), np.append(self.radius, radius)
        self.lower = np.append(self.lower, np.nextafter(middle - radius, -np.inf))
        self.upper = np.append(self.upper, np.nextafter(middle + radius, np.inf))
        self._known[term] = self._defined[int(term.value)] = polynomial
        return term

    def parameters_at(self, points: Floats) -> Floats:
        """From rows of `q` to rows of parameters."""
        placed = np.tile(self.center, (len(points), 1))
        placed[:, self.axes] += self.radius[self.axes] * points
        for index, polynomial in self._defined.items():
            placed[:, index] = basis(polynomial.orders, points) @ polynomial.coefficients
        return placed.clip(self.lower, self.upper)

    def matrix(self, matrix: ParametricMatrix) -> PolynomialMatrix:
        parts = [self.term(term) for term in matrix.terms]
        orders, order = distinct(np.vstack([part.orders for part in parts]))
        owner = np.repeat(np.arange(len(parts)), [len(part.orders) for part in parts])
        values = np.concatenate([part.coefficients for part in parts])
        places, place = np.unique(matrix.row * matrix.shape[1] + matrix.column, return_inverse=True)
        is_small = len(parts) * (len(orders) + len(places)) <= _DENSE and bool(np.isfinite(values).all())
        by_term = _table(values, order, owner, (len(orders), len(parts)), is_small)
        coefficients = by_term @ _table(matrix.value, matrix.term, place, (len(parts), len(places)), is_small)
        coefficients = coefficients if is_small else coefficients.toarray()

        # A sum at one place, and a few roundings that the entries may have met on their way into the normal form.
        operations = int(np.bincount(place).max(initial=0)) + 8
        errors = np.array([part.remainder + gamma(operations) * part.size for part in parts])
        with np.errstate(all="ignore"):
            summed = np.bincount(place, np.abs(matrix.value) * errors[matrix.term], len(places))
        remainder = above(or_infinite(summed.astype(float)), operations)
        rows, columns = np.divmod(places, max(matrix.shape[1], 1))
        return PolynomialMatrix(matrix.shape, rows, columns, orders, coefficients, remainder)

    def term(self, term: Term) -> Series:
        """Where a series does not converge, or a kink lies inside, the term's interval range takes its place."""
        if term not in self._known:
            with np.errstate(all="ignore"):
                found = self._expanded(term)
                if term.args and not found.remainder <= 1e-3 * found.size:
                    found = min(self._range(term), found, key=lambda series: series.remainder)
            self._known[term] = found
        return self._known[term]

    def _expanded(self, term: Term) -> Series:
        args, axes = [self.term(arg) for arg in term.args], len(self.axes)
        match term.op:
            case "number":
                return Series.constant(term.value, axes)
            case "parameter":
                center, radius = self.center[int(term.value)], float(self.radius[int(term.value)])
                place = self._places.get(int(term.value))
                if place is None:
                    return Series.constant(center, axes, radius)
                return Series.linear(center, radius, place, axes)
            case "add":
                return reduce(operator.add, args)
            case "mul":
                return reduce(operator.mul, args)
            case "pow":
                return args[0].power(term.value)
            case "tan":
                return args[0].sin() * args[0].cos().power(-1)
            case "abs":
                low, high = enclose(term.args[0], self.lower, self.upper)
                if low < 0 < high:
                    return self._range(term)
                return args[0] if low >= 0 else args[0] * Series.constant(-1.0, axes)
            case function:
                return getattr(args[0], function)()

    def _range(self, term: Term) -> Series:
        low, high = enclose(term, self.lower, self.upper)
        middle = low / 2 + high / 2
        if not math.isfinite(middle):
            return Series.constant(0.0, len(self.axes), math.inf)
        return Series.constant(middle, len(self.axes), above(max(high - middle, middle - low), 1))


def _table(values: Floats, rows: Indices, columns: Indices, shape: tuple[int, int], dense: bool) -> Any:
    """Values at one place add up."""
    if not dense:
        return csr_array((values, (rows, columns)), shape=shape)
    return np.bincount(rows * shape[1] + columns, values, math.prod(shape)).reshape(shape).astype(float)
