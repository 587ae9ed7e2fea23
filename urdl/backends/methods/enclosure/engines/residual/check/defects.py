"""How far `A(q) z(q)` is from a target anywhere in the box, where all three are polynomials in `q`.

The difference is a polynomial too, so the sum of the sizes of its Chebyshev coefficients bounds it. A product of a term
of `A` and one of `z` is either computed, or bounded by the product of their sizes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from urdl.numerics.expansions import PolynomialMatrix
from urdl.numerics.rounding import above, gamma
from urdl.numerics.sparse_chebyshev import Orders, distinct, products
from urdl.sets.arrays import Floats, Indices, Mask

_CHUNK_ENTRIES, _MOST_PAIRS = 100_000, 600_000


@dataclass(frozen=True, eq=False)
class Hint:
    """What an error costs, as `(rows, columns)`. Products of a `negligible` total cost are not computed."""

    weights: Floats
    negligible: float


@dataclass(frozen=True, eq=False)
class Defect:
    """The difference is at most the sum of `parts`, each as `(rows, columns)`. `sizes` bounds the rows of `z` that
    the matrix multiplies.

    For the next guess, `scores` has the cost of each of the terms `beyond` those of `z`.
    """

    parts: dict[str, Floats]
    sizes: Floats
    beyond: Orders
    scores: Floats
    work: float


def defect(matrix: PolynomialMatrix, orders: Orders, z: Floats, target: Callable[[int], Floats], hint: Hint) -> Defect:
    """`z` is `(rows, terms, columns)`, and `target(row)` is `(terms, columns)`, both in the distinct `orders`."""
    (height, _), (_, count, width) = matrix.shape, z.shape
    magnitudes, absolute, sizes = np.abs(matrix.coefficients), np.empty((count, width)), np.zeros((len(z), width))
    by_column = {column: np.flatnonzero(matrix.columns == column) for column in np.unique(matrix.columns)}
    costs = np.zeros((len(matrix.rows), count))
    for column, places in by_column.items():
        costs[places] = hint.weights[matrix.rows[places]] @ np.abs(z[column], out=absolute).T
    used, computed = _worth_computing(magnitudes, costs, hint.negligible)

    left_out = np.zeros((height, width))
    weights = magnitudes[used].T @ ~computed + np.delete(magnitudes, used, axis=0).sum(axis=0)[:, None]
    for column, places in by_column.items():
        sums = np.vstack([weights[places], np.ones(count)]) @ np.abs(z[column], out=absolute)
        left_out[matrix.rows[places]] += sums[:-1]
        sizes[column] = above(sums[-1], count)

    product = _Product(matrix, used, computed, orders)
    difference, scores = np.zeros((height, width)), np.zeros(len(product.orders))
    flat, stride = z.reshape(-1, width), max(_CHUNK_ENTRIES // width, 1)
    for row in range(height):
        first, last, aim = product.firsts[row], product.firsts[row + 1], target(row)
        for top in range(first, last, stride):
            chunk = product.rows(top, min(top + stride, last)) @ flat
            part = aim[top - first : top - first + stride]
            chunk[: len(part)] -= part
            difference[row] += np.ones(len(chunk)) @ np.abs(chunk, out=chunk)
            scores[product.terms[top : top + len(chunk)]] += chunk @ hint.weights[row]

    operations = len(product.orders) + len(magnitudes) + count + len(z)
    summands = matrix.dense(magnitudes.sum(axis=0)) @ sizes
    parts = {
        "terms": above(difference + left_out, operations),
        "coefficients": above(matrix.dense(matrix.remainder) @ sizes, len(z)),
        "rounding": above(gamma(product.longest_sum + 2) * summands, operations),
    }
    work = 2.5 * width * (product.operator.nnz + 3 * len(product.terms) + 5 * z.size / width)
    return Defect(parts, sizes, product.orders[count:], scores[count:], work + 900.0 * product.operator.nnz + 5e6)


def _worth_computing(magnitudes: Floats, costs: Floats, negligible: float) -> tuple[Indices, Mask]:
    """Some terms of the matrix, and for each of those the terms of `z` to multiply it with."""
    used = np.flatnonzero(_dearest(magnitudes @ costs.sum(axis=1), negligible / 2))
    return used, _dearest(magnitudes[used] @ costs, negligible / 2)


def _dearest(costs: Floats, negligible: float) -> Mask:
    """All but the cheapest, whose costs add up to less than `negligible`."""
    classes = np.log2(np.nan_to_num(costs / negligible, nan=1.0).clip(2.0**-40, 2.0**40)).ravel() + 40
    ranks = (2 * classes).astype(np.intp)
    cheap = np.cumsum(np.bincount(ranks, costs.ravel())) < negligible
    crowded = len(ranks) - np.cumsum(np.bincount(ranks)) > _MOST_PAIRS
    return ~(cheap | crowded)[ranks].reshape(costs.shape)


class _Product:
    """The linear map from the coefficients of `z` to those of the chosen products.

    The coefficients of the matrix's row `i` are the rows from `firsts[i]` on. Each belongs to one of `orders`, as
    `terms` says. Those of `z` come first, all of them and in their order.
    """

    def __init__(self, matrix: PolynomialMatrix, used: Indices, computed: Mask, orders: Orders) -> None:
        count, (left, right) = len(orders), np.nonzero(computed)
        made, pair, weights = products(matrix.orders[used[left]], orders[right])
        found, places = distinct(np.vstack([orders, made]))
        ranking = np.append(places[:count], np.setdiff1d(np.arange(len(found)), places[:count], assume_unique=True))
        self.orders, term = found[ranking], np.argsort(ranking)[places[count:]]

        entries = csr_array(matrix.coefficients[used])[left[pair]].tocoo()
        keys = matrix.rows[entries.col] * len(found) + term[entries.row]
        present = np.zeros((matrix.shape[0], len(found)), dtype=bool)
        present[:, :count] = True
        present.ravel()[keys] = True
        self.terms, self.firsts = np.nonzero(present)[1], np.append(0, present.sum(axis=1).cumsum())
        rows, columns = (present.cumsum() - 1)[keys], matrix.columns[entries.col] * count + right[pair][entries.row]
        shape = (len(self.terms), matrix.shape[1] * count)
        self.operator = csr_array((entries.data * weights[entries.row], (rows, columns)), shape=shape)
        self.longest_sum = int(np.bincount(rows).max(initial=0))

    def rows(self, top: int, bottom: int) -> csr_array:
        return self.operator if bottom - top == self.operator.shape[0] else self.operator[top:bottom]
