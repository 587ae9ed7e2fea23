"""Chebyshev models of matrices, and lower bounds on symmetric ones. Rounding goes into the remainder."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from urdl.numerics.expansions import PolynomialMatrix
from urdl.numerics.rounding import SQUARABLE, ZERO, above, gamma, lengths
from urdl.numerics.sparse_chebyshev import Orders, all_products, basis, constant_order, distinct, products
from urdl.sets.arrays import Floats, Indices, Mask

_ENTRIES_AT_ONCE = 1_000_000
# Choosing among so few pairs of terms, with so few entries, takes longer than multiplying them all.
_FEW_PAIRS, _SOME_PAIRS, _FEW_ENTRIES = 16, 400, 20_000


@dataclass(frozen=True, eq=False)
class MatrixSeries:
    """On `[-1, 1]^d`, entry by entry, the matrix is within `remainder` of `sum(coefficients[k] T_orders[k](q))`.

    The first term is the constant. A remainder that is not finite makes every bound below fail.
    """

    orders: Orders
    coefficients: Floats
    remainder: Floats

    @classmethod
    def exactly(cls, orders: Orders, coefficients: Floats) -> "MatrixSeries":
        return cls(orders, coefficients, np.zeros(coefficients.shape[1:]))

    @classmethod
    def of(cls, matrix: PolynomialMatrix) -> "MatrixSeries":
        return cls(matrix.orders, matrix.dense(matrix.coefficients), matrix.dense(matrix.remainder))

    def constant(self, matrix: Floats, remainder: Floats | float = 0.0) -> "MatrixSeries":
        """One in the same variables."""
        return MatrixSeries(constant_order(self.orders.shape[1]), matrix[None], remainder + np.zeros(matrix.shape))

    def __len__(self) -> int:
        return len(self.orders)

    @property
    def T(self) -> "MatrixSeries":
        return MatrixSeries(self.orders, self.coefficients.transpose(0, 2, 1), self.remainder.T)

    @cached_property
    def size(self) -> Floats:
        """A bound on each entry of the polynomial."""
        return above(np.abs(self.coefficients).sum(axis=0), len(self))

    @property
    def radius(self) -> Floats:
        """A bound on each entry's distance from the constant term."""
        return above(np.abs(self.coefficients[1:]).sum(axis=0) + self.remainder, len(self))

    @property
    def bound(self) -> Floats:
        """A bound on each entry."""
        return above(self.size + self.remainder, 1)

    def __getitem__(self, places: tuple[Indices | slice, Indices | slice]) -> "MatrixSeries":
        rows, columns = places
        return MatrixSeries(self.orders, self.coefficients[:, rows][:, :, columns], self.remainder[rows][:, columns])

    def scaled(self, factors: Floats | float) -> "MatrixSeries":
        """Entry by entry."""
        remainder = above((self.remainder + gamma(1) * self.size) * np.abs(factors), 3)
        return MatrixSeries(self.orders, self.coefficients * factors, remainder)

    def keeping(self, kept: Mask) -> "MatrixSeries":
        """The other terms go into the remainder."""
        if kept.all():
            return self
        remainder = above(self.remainder + np.abs(self.coefficients[~kept]).sum(axis=0), len(self))
        return MatrixSeries(self.orders[kept], self.coefficients[kept], remainder)

    def shortened(self, slack: float, most: int) -> "MatrixSeries":
        """Without the least terms, as far as they add up to `slack` in each entry, and with at most so many."""
        sizes = np.abs(self.coefficients[1:]).reshape(len(self) - 1, self.remainder.size)
        ranked, kept = np.argsort(sizes.max(axis=1, initial=0.0)), np.ones(len(self), dtype=bool)
        kept[1 + ranked] = ~(sizes[ranked].cumsum(axis=0).max(axis=1, initial=0.0) <= slack)
        kept[1 + ranked[: max(len(self) - most, 0)]] = False
        return self.keeping(kept)

    @property
    def row_norms(self) -> Floats:
        """A bound on each row's Euclidean norm."""
        return above(lengths(np.concatenate([self.coefficients, self.remainder[None]])).sum(axis=0), len(self))

    def __neg__(self) -> "MatrixSeries":
        return MatrixSeries(self.orders, -self.coefficients, self.remainder)

    def __add__(self, other: "MatrixSeries") -> "MatrixSeries":
        orders, places = distinct(np.vstack([self.orders, other.orders]))
        total = np.zeros((len(orders), *self.remainder.shape))
        total[places[: len(self)]] = self.coefficients
        total[places[len(self) :]] += other.coefficients
        rounding = gamma(1) * np.abs(total).sum(axis=0)
        return MatrixSeries(orders, total, above(self.remainder + other.remainder + rounding, len(orders) + 3))

    def __matmul__(self, other: "MatrixSeries") -> "MatrixSeries":
        return self.times(other, 0.0)

    def times(
        self, other: "MatrixSeries", slack: float, spend: Callable[[int], None] = lambda pairs: None
    ) -> "MatrixSeries":
        """The product. Pairs of terms whose norms add up to about `slack` go into the remainder.

        `spend` hears how many pairs are left, before they are multiplied.
        """
        if not (self.remainder.size and other.remainder.size):
            return self.constant(self.remainder @ other.remainder)
        if min(len(self), len(other)) == 1 and (len(self) * len(other) < _FEW_PAIRS or not slack > 0):
            spend(len(self) * len(other))
            orders = other.orders if len(self) == 1 else self.orders
            return MatrixSeries(orders, self.coefficients @ other.coefficients, self._product_error(other, 0.0, 1))
        if (
            len(self) * len(other) * max(self.remainder.size, other.remainder.size) <= _FEW_ENTRIES
            and len(self) * len(other) <= _SOME_PAIRS
        ):
            spend(len(self) * len(other))
            orders, table, like_terms = all_products(self.orders, other.orders)
            values = self.coefficients[:, None] @ other.coefficients
            total = (table @ values.reshape(table.shape[1], -1)).reshape(-1, *values.shape[2:])
            return MatrixSeries(orders, total, self._product_error(other, 0.0, like_terms))
        ranked, counts = _pairs_kept(self, other, slack)
        spend(int(counts.sum()))
        right = np.repeat(np.arange(len(other)), counts)
        left = ranked[np.arange(len(right)) - np.repeat(np.cumsum(counts) - counts, counts)]
        terms, pair, weights = products(self.orders[left], other.orders[right])
        orders, places = distinct(terms)
        gather = csr_array((weights, (pair, places)), shape=(len(right), len(orders)))
        (rows, inner), columns = self.remainder.shape, other.remainder.shape[1]
        total = np.zeros((len(orders), rows * columns))
        batch = 1 + _ENTRIES_AT_ONCE // (1 + inner * max(rows, columns))
        for part in (slice(first, first + batch) for first in range(0, len(right), batch)):
            values = self.coefficients[left[part]] @ other.coefficients[right[part]]
            total += gather[part].T @ values.reshape(len(values), -1)

        sizes = np.abs(self.coefficients[ranked])
        tails = np.concatenate([np.cumsum(sizes[::-1], axis=0)[::-1], np.zeros((1, rows, inner))])
        dropped = (tails[counts] @ np.abs(other.coefficients)).sum(axis=0)
        remainder = self._product_error(other, dropped, int(np.bincount(places).max()))
        return MatrixSeries(orders, total.reshape(len(orders), rows, columns), remainder)

    def _product_error(self, other: "MatrixSeries", dropped: Floats | float, like_terms: int) -> Floats:
        """A product passes through its inner sum, the sum of like terms, and the sum over the batches."""
        inner, size = self.remainder.shape[1], other.size
        rounding = gamma(inner + 2 * like_terms + 2) * size
        remainder = dropped + self.size @ (other.remainder + rounding) + self.remainder @ (size + other.remainder)
        return above(remainder, len(self) + len(other) + inner + 4)

    def at(self, points: Floats) -> Floats:
        """The polynomial at each row of `points`, for a guess."""
        return np.tensordot(basis(self.orders, points), self.coefficients, 1)

    def at_centre(self) -> "MatrixSeries":
        """The value at `q = 0`, where `T_k` is 1, 0, -1, 0 and so on."""
        signs = np.array([1.0, 0.0, -1.0, 0.0])[self.orders % 4].prod(axis=1)
        value = np.tensordot(signs, self.coefficients, 1)
        return self.constant(value, above(self.remainder + gamma(len(self)) * self.size, 2))

    def floor(self, slack: float = 0.0) -> Floats:
        """A symmetric `F` with `x' F x <= x' X(q) x` for all `x` and `q`.

        Where a coefficient is `U S U' + E` with signs in the diagonal `S`, its term is at least `-U U'` less what `E`
        can take. The eigenvectors that suggest `U` need no trust. Terms with norms that add up to `slack` are all `E`.
        """
        varying = self.coefficients[1:]
        norms = np.linalg.norm(varying, axis=(1, 2))
        ranked = np.argsort(norms)
        small, large = np.split(ranked, [np.searchsorted(np.cumsum(norms[ranked]), slack, side="right")])
        values, vectors = np.linalg.eigh(np.nan_to_num(varying[large]))
        squares, error = _factored(varying[large], vectors * np.sqrt(np.abs(values))[:, None], np.sign(values))
        error += self.remainder + np.abs(varying[small]).sum(axis=0)
        floor = self.coefficients[0] - squares
        # The three operations from here to the result.
        error += gamma(4) * (np.abs(self.coefficients[0]) + np.abs(squares))
        return (floor + floor.T) / 2 - np.diag(_dominant(above(error, len(self) + 8)))


def stacked(blocks: Sequence[MatrixSeries]) -> MatrixSeries:
    """The blocks, one below the other."""
    orders, places = distinct(np.vstack([block.orders for block in blocks]))
    remainder, top, first = np.vstack([block.remainder for block in blocks]), 0, 0
    coefficients = np.zeros((len(orders), *remainder.shape))
    for block in blocks:
        coefficients[places[first : first + len(block)], top : top + len(block.remainder)] = block.coefficients
        top, first = top + len(block.remainder), first + len(block)
    return MatrixSeries(orders, coefficients, remainder)


def least_eigenvalue(matrix: Floats) -> float:
    """A lower bound, for a symmetric matrix `c I + U U' + E`: it is `c` less the norm of `E`."""
    if not np.isfinite(matrix).all():
        return -math.inf
    values, vectors = np.linalg.eigh(matrix)
    shifted = matrix - values[0] * np.eye(len(matrix))
    error = _factored(shifted[None], (vectors * np.sqrt(values - values[0]))[None], np.ones((1, len(matrix))))[1]
    loss = _dominant(above(error + gamma(1) * np.abs(shifted), 2)).max()
    return float(np.nan_to_num(np.nextafter(values[0] - loss, -np.inf), nan=-np.inf))


def _factored(matrices: Floats, factors: Floats, signs: Floats) -> tuple[Floats, Floats]:
    """The sum of the `U U'`, and a bound on each entry of its rounding plus the sum of the `|matrix - U S U'|`."""
    count, size = signs.shape
    errors = np.abs(matrices - (factors * signs[:, None]) @ factors.transpose(0, 2, 1)).sum(axis=0)
    columns = factors.transpose(1, 0, 2).reshape(size, -1)
    rounding = gamma((count + 1) * size + 2) * (np.abs(columns) @ np.abs(columns).T)
    return columns @ columns.T, above(errors + rounding, count + 2)


def _dominant(error: Floats) -> Floats:
    """A diagonal `D` with `|x' E x| <= x' D x` wherever `|E| <= error`, since `2 |a b| <= a^2 + b^2`."""
    return above((error.sum(axis=0) + error.sum(axis=1)) / 2, len(error) + 1)


def _pairs_kept(left: MatrixSeries, right: MatrixSeries, slack: float) -> tuple[Indices, Indices]:
    """The left terms, largest first, and how many of them each right term meets. Any choice would be sound."""
    if not slack > 0:
        return np.arange(len(left)), np.full(len(right), len(left))
    balance = np.sqrt((left.size.max(axis=0) + SQUARABLE) / (right.size.max(axis=1) + SQUARABLE))
    first = np.nan_to_num(np.linalg.norm(left.coefficients / balance, axis=(1, 2)))
    second = np.nan_to_num(np.linalg.norm(right.coefficients * balance[:, None], axis=(1, 2)))
    ranked = np.append(0, 1 + np.argsort(-first[1:], kind="stable"))
    tails = np.append(np.cumsum(first[ranked][::-1])[::-1], 0.0)
    for least in slack * 0.5 ** np.arange(30):
        counts = np.searchsorted(-first[ranked[1:]], -least / (second + ZERO)) + 1
        counts[1:] *= first.max() * second[1:] >= least
        if tails[counts] @ second <= slack:
            break
    return ranked, counts
