"""A sum of matrices, each times a polynomial in the parameters, applied to rows that are polynomials too."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from urdl.numerics.series import Series
from urdl.numerics.sparse_chebyshev import Orders, distinct, products
from urdl.sets.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class SeriesTable:
    """Each of the `series` times a polynomial of given orders, as a table from those orders to `orders`.

    `own` are the places of the given orders among them. No coefficient of a result has more than `crowd` parts.
    """

    series: Sequence[Series]
    orders: Orders
    own: Indices
    tables: list[csc_array]
    crowd: int

    @classmethod
    def of(cls, series: Sequence[Series], given: Orders) -> "SeriesTable":
        found = []
        for each in series:
            left, right = np.divmod(np.arange(len(each.orders) * len(given)), len(given))
            orders, pair, weights = products(each.orders[left], given[right])
            found.append((orders, right[pair], each.coefficients[left[pair]] * weights))
        orders, places = distinct(np.vstack([given, *(part[0] for part in found)]))
        own, *rows = np.split(places, np.cumsum([len(given), *(len(part[0]) for part in found[:-1])]))
        shape = len(orders), len(given)
        tables = [csc_array((part[2], (row, part[1])), shape=shape) for part, row in zip(found, rows, strict=True)]
        return cls(series, orders, own, tables, int(np.bincount(places).max()))

    @property
    def sizes(self) -> Floats:
        return np.array([each.size for each in self.series])

    @property
    def remainders(self) -> Floats:
        return np.array([each.remainder for each in self.series])

    def apply(self, c: Floats, matrices: Floats, less: Floats | None = None) -> tuple[Indices, Floats]:
        """`sum(series[k] c @ matrices[k]) - less`, for `c` and `less` as `(given order, row, basis vector)`.

        Most rows are zero. Returns those that may not be, and their flat places in `(order, row)`.
        """
        count = c.shape[1]
        order, row = np.nonzero(c.any(axis=2))
        rows, tables = c[order, row], [table[:, order] for table in self.tables]
        targets = [table.indices.astype(np.intp) * count + np.repeat(row, np.diff(table.indptr)) for table in tables]
        changed = np.nonzero(c[:0, :, 0] if less is None else less.any(axis=2))
        places, found = np.unique(
            np.concatenate([*targets, self.own[changed[0]] * count + changed[1]]), return_inverse=True
        )
        *targets, own = np.split(found, np.cumsum([table.nnz for table in tables]))

        total = np.zeros((len(places), matrices.shape[2]))
        for table, target, matrix in zip(tables, targets, matrices, strict=True):
            used = matrix.any(axis=1)
            product = rows @ matrix if used.all() else rows[:, used] @ matrix[used]
            total += csc_array((table.data, target, table.indptr), shape=(len(places), len(rows))) @ product
        if less is not None:
            total[own, : less.shape[2]] -= less[changed]
        return places, total
