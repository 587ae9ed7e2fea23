"""Sparse polynomials on `[-1, 1]^d`. Row `k` of `orders` stands for the product of `T_orders[k, j](q_j)` over `j`.

No such product exceeds 1 in size, so the sum of the coefficients' sizes bounds a polynomial on the whole box.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from urdl.numerics.rounding import above, gamma
from urdl.sets.arrays import Floats, Indices, Mask

Orders: TypeAlias = NDArray[np.int16]

# Small sets of orders come back again and again, in each step of a run.
_REMEMBERED = 2000


def constant_order(axes: int) -> Orders:
    return np.zeros((1, axes), dtype=np.int16)


def distinct(orders: Orders) -> tuple[Orders, Indices]:
    """The distinct rows, and the place of each row among them. A row of zeros comes first."""
    if orders.size > _REMEMBERED:
        return _distinct(orders)
    found, places = _remembered(orders.astype(np.int16, copy=False).tobytes(), orders.shape)
    return found.copy(), places.copy()


@lru_cache(maxsize=1024)
def _remembered(orders: bytes, shape: tuple[int, ...]) -> tuple[Orders, Indices]:
    return _distinct(np.frombuffer(orders, np.int16).reshape(shape))


def _distinct(orders: Orders) -> tuple[Orders, Indices]:
    found, places = np.unique(_keys(orders), return_inverse=True)
    examples = np.empty(len(found), dtype=np.intp)
    examples[places] = np.arange(len(orders))
    return orders[examples], places


def _keys(orders: Orders) -> NDArray[np.int64]:
    """Whole numbers that sort as the rows do."""
    radix, axes = int(orders.max(initial=0)) + 1, orders.shape[1]
    if radix**axes < 2**53:
        return (orders @ (radix ** np.arange(axes, dtype=np.int64)[::-1]).astype(float)).astype(np.int64)
    keys, span = np.zeros(len(orders), dtype=np.int64), 1
    for column in np.ascontiguousarray(orders.T):
        radix = int(column.max(initial=0)) + 1
        if span * radix >= 2**62:
            keys, span = np.unique(keys, return_inverse=True)[1], len(orders)
        keys, span = keys * radix + column, span * radix
    return keys


def find(rows: Orders, among: Orders) -> Indices:
    """The place of each of `rows` among distinct others, or -1."""
    found, places = distinct(np.vstack([among, rows]))
    known = np.full(len(found), -1)
    known[places[: len(among)]] = np.arange(len(among))
    return known[places[len(among) :]]


def products(left: Orders, right: Orders) -> tuple[Orders, Indices, Floats]:
    """Row by row, by `T_m T_n = (T_(m + n) + T_|m - n|) / 2`: the terms, the row that each comes from, and its weight.

    The weights are powers of two, and those of one row add up to 1.
    """
    orders, shared = left + right, np.minimum(left, right)
    source, weights = np.arange(len(left)), np.ones(len(left))
    for axis in np.flatnonzero(shared.any(axis=0)):
        drop = 2 * shared[source, axis]
        twins = np.flatnonzero(drop)
        lowered = orders[twins]
        lowered[:, axis] -= drop[twins]
        weights[twins] /= 2
        orders = np.vstack([orders, lowered])
        source, weights = np.append(source, source[twins]), np.append(weights, weights[twins])
    return orders, source, weights


def all_products(left: Orders, right: Orders) -> tuple[Orders, csr_array, int]:
    """Of all pairs of rows: the terms, their weights as `(term, pair)`, and the most pairs in a term."""
    return _all_products(left.astype(np.int16).tobytes(), right.astype(np.int16).tobytes(), left.shape[1])


@lru_cache(maxsize=512)
def _all_products(left: bytes, right: bytes, axes: int) -> tuple[Orders, csr_array, int]:
    first, second = (np.frombuffer(each, np.int16).reshape(-1, axes) for each in (left, right))
    terms, pair, weights = products(np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1)))
    orders, places = distinct(terms)
    orders.flags.writeable = False
    table = csr_array((weights, (places, pair)), shape=(len(orders), len(first) * len(second)))
    return orders, table, int(np.bincount(places).max())


def basis(orders: Orders, points: Floats) -> Floats:
    """Each term at each point, as `(points, terms)`."""
    values, angles = np.ones((len(orders), len(points))), np.arccos(points.clip(-1, 1))
    for axis in np.flatnonzero(orders.any(axis=0)):
        rows = np.flatnonzero(orders[:, axis])
        values[rows] *= np.cos(np.outer(np.arange(orders[:, axis].max() + 1), angles[:, axis]))[orders[rows, axis]]
    return values.T


@dataclass(frozen=True, eq=False)
class LowerSet:
    """Distinct orders that start with the constant, and that with each row hold all the rows below it."""

    orders: Orders

    @classmethod
    def holding(cls, orders: Orders) -> "LowerSet":
        """The least one with these rows."""
        return cls(constant_order(orders.shape[1])).extended(orders)

    def __len__(self) -> int:
        return len(self.orders)

    def extended(self, wanted: Orders) -> "LowerSet":
        """With these rows too. The present ones keep their places."""
        orders = self.orders
        while len(wanted := wanted[find(wanted, orders) < 0]):
            wanted = distinct(wanted)[0]
            orders, wanted = np.vstack([orders, wanted]), _lowered(wanted)[0]
        return LowerSet(orders)

    def closure(self, chosen: Mask) -> Mask:
        """The chosen rows, the constant, and all the rows below them."""
        kept, fresh = chosen | (np.arange(len(self)) == 0), np.flatnonzero(chosen)
        while len(fresh):
            lower = np.unique(self.below[fresh])
            fresh = lower[(lower >= 0) & ~kept[lower]]
            kept[fresh] = True
        return kept

    @cached_property
    def below(self) -> Indices:
        """For each row and axis, the row that is one lower along it, or -1."""
        lowered, rows, axes = _lowered(self.orders)
        places = np.full(self.orders.shape, -1)
        places[rows, axes] = find(lowered, self.orders)
        if (places[rows, axes] < 0).any() or self.orders[0].any():
            raise ValueError("The orders are no lower set.")
        return places

    def restrict(self, coefficients: Floats, axis: int, middle: Floats, radius: Floats) -> tuple[Floats, Floats]:
        """Put `middle + radius q` for one variable, in place, in each column of `(terms, columns)`.

        `middle` and `radius` have one entry, or one for each column, and `|middle| + radius <= 1`. The results are
        two factors on a column's sum of sizes before: how far rounding moved it, and its sum of sizes now, at most.
        """
        chains = self._chains[axis]
        table = _shifted(len(chains) - 1, middle, radius)
        for order, chain in enumerate(chains[1:], 1):
            moved = coefficients[chain[0]]
            for lower, rows in enumerate(reversed(chain[1:])):
                coefficients[rows] += table[order, lower] * moved
            coefficients[chain[0]] = table[order, order] * moved
        # A step of the recurrence errs by gamma(5) times three columns' sizes, and grows like U_k, by at most k + 1.
        # Applying the table costs one more sum of as many terms as there are orders.
        growth = above(np.abs(table).sum(axis=1).max(axis=0), 2 * len(chains))
        return gamma(9 * len(chains) ** 2) * growth, growth

    @cached_property
    def _chains(self) -> list[list[list[Indices]]]:
        """For each axis and order, the rows of that order, then those one lower, and so on down to zero."""

        def chain(axis: int, order: int) -> list[Indices]:
            rows = [np.flatnonzero(self.orders[:, axis] == order)]
            for _ in range(order):
                rows.append(self.below[rows[-1], axis])
            return rows

        return [[chain(axis, order) for order in range(top + 1)] for axis, top in enumerate(self.orders.max(axis=0))]


def _lowered(orders: Orders) -> tuple[Orders, Indices, Indices]:
    """Every row that is one lower along one axis, with the row and the axis that it comes from."""
    rows, axes = np.nonzero(orders)
    lowered = orders[rows]
    lowered[np.arange(len(rows)), axes] -= 1
    return lowered, rows, axes


def _shifted(degree: int, middle: Floats, radius: Floats) -> Floats:
    """The coefficient of `T_l(q)` in `T_k(middle + radius q)`, as `(k, l, column)`, by the three-term recurrence."""
    table = np.zeros((degree + 2, degree + 2, len(middle)))
    table[0, 0], table[1, 0], table[1, 1] = 1.0, middle, radius
    for order in range(1, degree):
        last, following = table[order], table[order + 1]
        following[:] = 2 * middle * last - table[order - 1]
        sides = radius * last
        following[1:] += sides[:-1]
        following[:-1] += sides[1:]
        following[1] += sides[0]
    return table
