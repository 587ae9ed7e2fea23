"""Guess the values along a tree of steps by interpolation, and bound what each step leaves over.

The guess needs no trust. Each node's residual is `map @ parent - node`, a polynomial with a remainder.
"""

import math
from collections.abc import Mapping

import numpy as np

from urdl.backends.methods.enclosure.engines.phases.coefficients import Multiplier, is_fixed
from urdl.backends.methods.enclosure.engines.phases.plan import Tree, places_by_value
from urdl.numerics import leja
from urdl.numerics.matrix_series import MatrixSeries
from urdl.numerics.rounding import FLOOR, SQUARABLE, above
from urdl.numerics.sparse_chebyshev import LowerSet, Orders, basis, constant_order, distinct, find
from urdl.sets.arrays import Floats, Indices

_MOST_ENTRIES, _CHUNK_ENTRIES = 16_000_000, 3_000_000
_GROWTH, _FIRST_TERMS = 2.5, 16
# Products that add up to this share of the last residual are bounded, and not computed.
_NEGLIGIBLE, _MOST_TRIES = 0.03, 4


class TreeFit:
    """`coefficients` is `(terms, node, state, column)`, and is exactly `start` at the root.

    Each node's residual is at most `missing`, which more terms would remove, plus `lasting`, which they would not.
    """

    def __init__(self, tree: Tree, maps: Mapping[int, MatrixSeries], start: Floats, multiply: Multiplier) -> None:
        self._tree, self._maps, self._start, self._multiply = tree, maps, start, multiply
        self._nodes = {kind: places + 1 for kind, places in places_by_value(tree.kind[1:]).items()}
        self.terms = LowerSet(constant_order(next(iter(maps.values())).orders.shape[1]))
        self._values = self._solved(self.terms.orders)
        self.coefficients = self._values
        self.missing, self.lasting = np.zeros((2, *self._values.shape[1:]))
        self._wanted, self._scores = self.terms.orders[:0], np.zeros(0)

    def series(self, nodes: Indices) -> MatrixSeries:
        """These nodes side by side."""
        chosen = self.coefficients[:, nodes].swapaxes(1, 2)
        return MatrixSeries.exactly(self.terms.orders, chosen.reshape(*chosen.shape[:2], -1))

    def check(self, rows: Floats, columns: Floats) -> None:
        """An error in an entry costs about its row's weight times its column's."""
        rows, found = rows.clip(1e-12 * rows.max() + SQUARABLE), [(self.terms.orders[:0], np.zeros(0))]
        stride = max(_CHUNK_ENTRIES // (8 * self._start.size * len(self.terms)), 1)
        for kind, nodes in self._nodes.items():
            for some in np.array_split(nodes, math.ceil(len(nodes) / stride)):
                left = self._checked(self._maps[kind], some, rows[:, None], columns)
                found.append((left.orders, np.abs(left.coefficients).sum(axis=(1, 2))))
        orders, places = distinct(np.vstack([orders for orders, _ in found]))
        new = (find(orders, self.terms.orders) < 0) & (orders.max(axis=1, initial=0) <= leja.HIGHEST_ORDER)
        scores = np.bincount(places, np.concatenate([scores for _, scores in found]), len(orders))
        self._wanted, self._scores = orders[new], np.nan_to_num(scores[new], posinf=1e100)

    def _checked(self, step: MatrixSeries, nodes: Indices, rows: Floats, columns: Floats) -> MatrixSeries:
        """Bounds these nodes' residuals, and gives their weighted part that is `missing`."""
        fixed, parents, weights = is_fixed(step.orders), self._tree.parent[nodes], np.tile(columns, len(nodes))
        before, after = self.series(parents), self.series(nodes).scaled(rows * weights)
        weighted = MatrixSeries.exactly(step.orders[fixed], step.coefficients[fixed]).scaled(rows)
        expected = self.missing[nodes] if len(self.terms) > 1 else step.radius @ np.abs(self._values[0, parents]) / 4
        slack = _NEGLIGIBLE * float(np.linalg.norm(expected * rows * columns))
        for _ in range(_MOST_TRIES):
            left = self._multiply.whole(weighted, before.scaled(weights), slack) + -after
            self._multiply.spend(60.0 * left.coefficients.size)
            if not left.remainder.sum() > left.size.sum() + 1e-12 * after.size.sum():
                break
            slack *= _NEGLIGIBLE

        fresh = MatrixSeries(step.orders, step.coefficients * ~fixed[:, None, None], step.remainder)
        fresh = fresh.keeping(~fixed | (np.arange(len(step)) == 0))
        lasting = self._multiply.whole(fresh, before, _NEGLIGIBLE * float(np.linalg.norm(self.lasting[nodes])))
        for out, bound in ((self.missing, left.bound / (rows * weights)), (self.lasting, lasting.bound)):
            out[nodes] = above(bound, 2).reshape(len(rows), len(nodes), -1).swapaxes(0, 1)
        return left

    @property
    def blame(self) -> Floats:
        """Each axis's share in the terms that are missing."""
        shares = self._scores @ self._wanted
        return shares / max(shares.sum(), FLOOR)

    def grow(self, excess: float) -> bool:
        """Add the dearest terms, to bring `excess` down to 1. False if there are none, or no room for them."""
        count, scores = len(self.terms), self._scores * leja.magnification(self._wanted)
        room = _MOST_ENTRIES // self._values[0].size - count
        if not scores.sum() > 0 or room < count / 4:
            return False
        ranking = np.argsort(-scores)
        useful = np.searchsorted(np.cumsum(scores[ranking]), (1 - 0.1 / max(excess, 1)) * scores.sum()) + 1
        most = (min(_GROWTH, 0.3 + max(excess, 1.5) ** 0.5) - 1) * count + _FIRST_TERMS
        self.terms = self.terms.extended(self._wanted[ranking[: int(min(useful, most, room))]])
        self._values = np.concatenate([self._values, self._solved(self.terms.orders[count:])])
        self.coefficients = leja.interpolate(self.terms, self._values)
        self.coefficients[:, 0], self.coefficients[0, 0] = 0.0, self._start
        self._multiply.spend(60.0 * self._values.size + 1e7)
        return True

    def _solved(self, orders: Orders) -> Floats:
        tree, points = self._tree, leja.nodes(orders)
        self._multiply.spend(
            len(tree.parent) * len(points) * (300.0 + 3 * len(self._start) * self._start.size) + 5e4 * len(tree.levels)
        )
        maps, place = np.empty((len(points), len(self._nodes), *2 * self._start.shape[:1])), np.zeros_like(tree.kind)
        for index, (kind, nodes) in enumerate(self._nodes.items()):
            step, place[nodes] = self._maps[kind], index
            maps[:, index] = np.tensordot(basis(step.orders, points), step.coefficients, 1)
        values = np.empty((len(points), len(tree.parent), *self._start.shape))
        values[:, 0] = self._start
        for level in tree.levels:
            values[:, level] = maps[:, place[level]] @ values[:, tree.parent[level]]
        return values
