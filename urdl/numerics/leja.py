"""Interpolation on a lower set, with one node for each term. It makes guesses only, and bounds nothing."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from urdl.numerics.sparse_chebyshev import LowerSet, Orders
from urdl.sets.arrays import Floats

HIGHEST_ORDER = 40


def nodes(orders: Orders) -> Floats:
    """The point in `[-1, 1]^d` that belongs to each term."""
    return _sequence()[orders]


def magnification(orders: Orders) -> Floats:
    """For each term that an interpolant lacks, how much larger the error is than that term, as a sum of sizes."""
    newton = _tables()[1]
    return (np.abs(newton).sum(axis=1) / newton.diagonal())[orders].prod(axis=1)


def interpolate(terms: LowerSet, values: Floats) -> Floats:
    """From the values at the nodes to Chebyshev coefficients, both along the first axis."""
    rows = values.reshape(1, len(terms), -1)
    return interpolate_rows(terms, rows, rows[:, :0]).reshape(values.shape)


def interpolate_rows(terms: LowerSet, values: Floats, known: Floats) -> Floats:
    """The same for `(rows, terms, columns)`, given the coefficients of the interpolant on the first so many terms."""
    to_newton, from_newton = (_along_all_axes(terms, known.shape[1], table) for table in _tables())
    spread, coefficients = from_newton.T.tocsr(), np.empty(values.shape)
    for row, given in enumerate(values):
        coefficients[row] = spread @ (to_newton @ given)
    coefficients[:, : known.shape[1]] += known
    return coefficients


@cache
def _sequence() -> Floats:
    """Leja points, each as far from the earlier ones as it can be. The first three are the zeros of `T_3`."""
    points, trials = [0.0, 0.75**0.5, -(0.75**0.5)], np.cos(np.linspace(0, np.pi, 2001))
    while len(points) <= HIGHEST_ORDER:
        points.append(trials[np.abs(trials[:, None] - points).prod(axis=1).argmax()])
    return np.array(points)


@cache
def _tables() -> tuple[Floats, Floats]:
    """In one variable: Newton coefficient `k` from the value at node `l`, and `T_l` in Newton polynomial `k`."""
    points = _sequence()
    newton, polynomial = np.zeros((len(points), len(points))), np.ones(1)
    for order, point in enumerate(points):
        newton[order, : order + 1] = polynomial
        polynomial = chebyshev.chebmul(polynomial, [-2 * point, 2])
    at_nodes = np.tril(chebyshev.chebvander(points, len(points) - 1) @ newton.T)
    newton[np.abs(newton) < 1e-15] = 0.0
    return solve_triangular(at_nodes, np.eye(len(points)), lower=True), newton


def _along_all_axes(terms: LowerSet, first: int, table: Floats) -> csr_array:
    """The rows from `first` on of the tensor power of a lower triangular table whose corner is 1."""
    rows = columns = np.arange(first, len(terms))
    weights = np.ones(len(rows))
    for axis in np.flatnonzero(terms.orders[first:].any(axis=0)):
        order, parts = terms.orders[rows, axis], []
        for drop in range(order.max() + 1):
            factor = table[order, order - drop]
            parts.append((rows[factor != 0], columns[factor != 0], (weights * factor)[factor != 0]))
            more = order > drop
            rows, columns, weights, order = rows[more], terms.below[columns[more], axis], weights[more], order[more]
        rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
    return csr_array((weights, (rows - first, columns)), shape=(len(terms) - first, len(terms)))
