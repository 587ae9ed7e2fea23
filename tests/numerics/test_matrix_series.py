"""Against exact fractions at points of the box."""

from fractions import Fraction

import numpy as np
import pytest

from urdl.numerics import rational
from urdl.numerics.matrix_series import MatrixSeries, least_eigenvalue
from urdl.numerics.sparse_chebyshev import LowerSet

exactly = np.vectorize(Fraction, otypes=[object])


def drawn(random, rows, columns):
    orders = LowerSet.holding(random.integers(0, 3, (2, 3)).astype(np.int16)).orders
    sizes = 10.0 ** (-2 * orders.sum(axis=1) * random.random())
    coefficients = random.normal(size=(len(orders), rows, columns)) * sizes[:, None, None]
    return MatrixSeries(orders, coefficients, random.choice([0, 1e-3]) * random.random((rows, columns)))


def polynomial(series, point):
    chebyshev = [np.ones(len(point), dtype=object), exactly(point)]
    while len(chebyshev) <= series.orders.max():
        chebyshev.append(2 * chebyshev[1] * chebyshev[-1] - chebyshev[-2])
    weights = np.array(chebyshev)[series.orders, np.arange(len(point))].prod(axis=1)
    return np.tensordot(weights, exactly(series.coefficients), 1)


def member(series, point, random):
    return polynomial(series, point) + exactly(series.remainder * random.choice([-1, 1], series.remainder.shape))


def is_definite(matrix):
    return rational.is_stable(rational.characteristic(-(matrix + matrix.T)), discrete=False)


@pytest.mark.parametrize("seed", range(12))
def test_sums_and_products_hold_every_member(seed):
    random = np.random.default_rng(seed)
    A, B, C = drawn(random, 2, 3), drawn(random, 3, 2), drawn(random, 2, 2)
    found = A.times(B, random.choice([0, 0.01, 1])) + -C.T
    for point in (random.uniform(-1, 1, 3), np.ones(3)):
        a, b, c = (member(each, point, random) for each in (A, B, C))
        assert (np.abs(a @ b - c.T - polynomial(found, point)) <= exactly(found.remainder)).all()
        assert ((a**2).sum(axis=1) <= exactly(A.row_norms) ** 2).all()
    centre = C.at_centre()
    assert (np.abs(member(C, np.zeros(3), random) - exactly(centre.coefficients[0])) <= exactly(centre.remainder)).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_floor_lies_below_every_member(seed):
    random = np.random.default_rng(seed)
    X = drawn(random, 3, 3)
    X = X + X.T if seed % 2 else X
    floor = X.floor(random.choice([0, 0.1]))
    for point in random.choice([-1.0, 1.0], (4, 3)):
        assert is_definite(member(X, point, random) - exactly(floor))


@pytest.mark.parametrize("seed", range(12))
def test_the_least_eigenvalue_is_bounded_closely(seed):
    factor = np.random.default_rng(seed).normal(size=(4, 3 + seed % 2))
    matrix = factor @ factor.T
    least = least_eigenvalue(matrix)
    assert is_definite(exactly(matrix) - Fraction(least) * np.eye(4, dtype=object))
    assert least > np.linalg.eigvalsh(matrix)[0] - 1e-12


def test_what_is_not_finite_has_no_floor():
    X = MatrixSeries(np.zeros((1, 0), dtype=np.int16), np.eye(2)[None], np.full((2, 2), np.inf))
    with np.errstate(all="ignore"):
        assert least_eigenvalue((X @ X).floor()) == -np.inf
