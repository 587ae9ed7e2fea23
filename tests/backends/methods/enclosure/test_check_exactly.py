"""The parts of the residual engine's check, against exact fractions."""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from tests.rationals import combined, exact, polynomial, size, times, up_to
from urdl.backends.methods.enclosure.engines.residual.check.defects import Hint, defect
from urdl.backends.methods.enclosure.engines.residual.check.envelopes import Envelope, convolve, integrate
from urdl.backends.methods.enclosure.engines.residual.check.errors import total
from urdl.numerics.expansions import PolynomialMatrix

CELLS = 12


def random_product(rng):
    """A 2 by 3 matrix of degree 2, and the orders and coefficients of what it multiplies."""
    orders, inner = up_to(2, 2).orders, up_to(3, 2).orders
    rows, columns = np.divmod(np.sort(rng.permutation(6)[:4]), 3)
    coefficients = rng.normal(size=(len(orders), 4)) * (rng.random((len(orders), 4)) < 0.7)
    matrix = PolynomialMatrix((2, 3), rows, columns, orders, coefficients, np.zeros(4))
    return matrix, inner, rng.normal(size=(3, len(inner), 2)) * 0.2 ** inner.sum(axis=1)[:, None]


def exact_product(matrix, orders, z, row, column):
    entries = (
        times(polynomial(matrix.orders, matrix.coefficients[:, e]), polynomial(orders, z[matrix.columns[e], :, column]))
        for e in np.flatnonzero(matrix.rows == row)
    )
    return combined(*((1, each) for each in entries))


def exact_defect(matrix, orders, z, target):
    def entry(row, column):
        aim = polynomial(orders, target[row, :, column])
        return size(combined((1, exact_product(matrix, orders, z, row, column)), (-1, aim)))

    return np.array([[entry(row, column) for column in range(2)] for row in range(2)])


@pytest.mark.parametrize("negligible", [1e-300, 0.3, 1e9])
@pytest.mark.parametrize("seed", range(6))
def test_the_defect_is_the_exact_one_or_more_where_products_are_skipped(seed, negligible):
    rng = np.random.default_rng(seed)
    matrix, orders, z = random_product(rng)
    target = rng.normal(size=(2, len(orders), 2))
    found = total(defect(matrix, orders, z, target.__getitem__, Hint(np.ones((2, 2)), negligible)).parts)
    true = exact_defect(matrix, orders, z, target)
    assert (true <= found).all()
    assert (found <= true * (1 + 1e-12)).all() == (negligible == 1e-300)


@pytest.mark.parametrize("seed", range(6))
def test_a_defect_that_cancels_in_floats_is_covered_by_its_rounding(seed):
    matrix, orders, z = random_product(np.random.default_rng(seed))
    z[:, orders.sum(axis=1) > 1] = 0
    products = [[exact_product(matrix, orders, z, row, column) for column in range(2)] for row in range(2)]
    target = np.array([[[float(each.get(tuple(k), 0)) for each in row] for k in orders.tolist()] for row in products])
    found = total(defect(matrix, orders, z, target.__getitem__, Hint(np.ones((2, 2)), 1e-300)).parts)
    true = exact_defect(matrix, orders, z, target)
    assert true.all() and (true <= found).all() and found.max() < 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_the_defect_covers_a_matrix_that_is_off_by_its_remainder(seed):
    rng = np.random.default_rng(seed)
    matrix, orders, z = random_product(rng)
    target, moved = np.zeros((2, len(orders), 2)), matrix.coefficients.copy()
    moved[0] += np.where(moved[0] < 0, -5, 5)
    vague = replace(matrix, remainder=np.full(4, 5 + 1e-12))
    parts = defect(vague, orders, z, target.__getitem__, Hint(np.ones((2, 2)), 1e-300)).parts
    true = exact_defect(replace(matrix, coefficients=moved), orders, z, target)
    assert (true <= total(parts)).all() and (true > parts["terms"] + parts["rounding"]).all()


def staircase(rng, shape, blocks, discrete):
    """The exact values of a function on each unit of time, and its envelope on so many uneven blocks."""
    values = rng.integers(0, 2**40, (CELLS, *shape)) * (rng.random((CELLS, *shape)) < 0.7) / 2**40
    edges = np.concatenate([[0], np.sort(rng.permutation(np.arange(1, CELLS))[: blocks - 1]), [CELLS]])
    peak, mass = (each.reduceat(values, edges[:-1]) for each in (np.maximum, np.add))
    return exact(values), Envelope(edges.astype(float), peak, mass, discrete)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("blocks", [(CELLS, CELLS), (CELLS, 3), (4, CELLS), (5, 7), (1, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_convolutions_and_their_integrals(seed, blocks, discrete):
    rng = np.random.default_rng(seed)
    (f, left), (g, right) = staircase(rng, (2, 3), blocks[0], discrete), staircase(rng, (3, 1), blocks[1], discrete)
    true = np.array([sum(f[k] @ g[n - k] for k in range(n + 1)) for n in range(CELLS)])
    if discrete:
        peaks, areas = true, true.cumsum(axis=0)
    else:
        # The convolution of two staircases is a line from each whole time to the next.
        before = np.concatenate([0 * true[:1], true[:-1]])
        peaks, areas = np.maximum(before, true), ((before + true) * Fraction(1, 2)).cumsum(axis=0)
    edges = right.edges.astype(int)
    peaks, areas = np.array([peaks[a:b].max(axis=0) for a, b in pairwise(edges)]), areas[edges[1:] - 1]
    assert (peaks <= convolve(left, right)).all() and (areas <= integrate(left, right)).all()
    if discrete and blocks == (CELLS, CELLS):
        assert convolve(left, right) == pytest.approx(peaks.astype(float), rel=1e-12)
        assert integrate(left, right) == pytest.approx(areas.astype(float), rel=1e-12)
