"""Sparse Chebyshev polynomials and their models, against NumPy's dense ones and mpmath."""

import mpmath
import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval

from urdl.numerics import leja
from urdl.numerics.expansions import Expander
from urdl.numerics.sparse_chebyshev import LowerSet, basis, distinct, products
from urdl.numerics.terms import Term, number, parameter


def random_set(random, axes=4, highest=5):
    return LowerSet.holding((random.integers(0, highest, (6, axes)) * (random.random((6, axes)) < 0.6)).astype("int16"))


def test_the_basis_is_numpys():
    orders, point = np.array([[3, 0, 2]], dtype="int16"), np.array([[0.3, -0.9, -0.6]])
    assert basis(orders, point)[0, 0] == pytest.approx(chebval(0.3, [0, 0, 0, 1]) * chebval(-0.6, [0, 0, 1]))


def test_rows_stay_apart_when_they_are_too_long_for_one_key():
    orders = np.vstack([np.zeros((1, 200)), np.eye(200), 2 * np.eye(200), np.eye(200)]).astype("int16")
    found, places = distinct(orders)
    assert len(found) == 401 and (found[places] == orders).all() and not found[0].any()


@pytest.mark.parametrize("seed", range(5))
def test_products_multiply_values(seed):
    random = np.random.default_rng(seed)
    left, right = random.integers(0, 4, (2, 30, 3)).astype("int16")
    points, (orders, source, weights) = random.uniform(-1, 1, (1, 3)), products(left, right)
    assert np.bincount(source, weights * basis(orders, points)[0]) == pytest.approx(
        (basis(left, points) * basis(right, points))[0]
    )


@pytest.mark.parametrize("seed", range(5))
def test_interpolation_recovers_a_polynomial_also_in_two_goes(seed):
    random = np.random.default_rng(seed)
    first = random_set(random)
    terms = first.extended(random_set(random).orders)
    coefficients = random.normal(size=(len(terms), 2))
    values = (basis(terms.orders, leja.nodes(terms.orders)) @ coefficients)[None]
    known = leja.interpolate(first, values[0, : len(first)])[None]
    assert leja.interpolate_rows(terms, values, known)[0] == pytest.approx(coefficients, abs=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_restricting_changes_the_variable(seed):
    random = np.random.default_rng(seed)
    terms = random_set(random, highest=9)
    before, points = random.normal(size=(len(terms), 3)), random.uniform(-1, 1, (3, 4))
    middle, radius, after = np.array([0.5, -1, 0.25]), np.array([0.5, 0, 0.125]), before.copy()
    error = terms.restrict(after, 2, middle, radius)[0] * np.abs(before).sum(axis=0)
    moved = points.copy()
    moved[:, 2] = middle + radius * points[:, 2]
    assert (abs(np.diag(basis(terms.orders, points) @ after - basis(terms.orders, moved) @ before)) <= error).all()
    assert error.max() < 1e-9


P, Q = parameter(0), parameter(1)
SUM, PRODUCT = Term("add", (P, Q)), Term("mul", (P, Q))
FUNCTIONS = {
    "ratio": (Term("mul", (P, Term("pow", (SUM,), -1))), lambda p, q: p / (p + q)),
    "root": (Term("pow", (PRODUCT,), 0.5), lambda p, q: mpmath.sqrt(p * q)),
    "fifth": (Term("pow", (SUM,), 5), lambda p, q: (p + q) ** 5),
    "inverse cube": (Term("pow", (Term("mul", (number(-1), P)),), -3), lambda p, q: -(p**-3)),
    "exp": (Term("exp", (PRODUCT,)), lambda p, q: mpmath.exp(p * q)),
    "log": (Term("log", (SUM,)), lambda p, q: mpmath.log(p + q)),
    "sin": (Term("sin", (SUM,)), lambda p, q: mpmath.sin(p + q)),
    "cos": (Term("cos", (SUM,)), lambda p, q: mpmath.cos(p + q)),
    "tan": (Term("tan", (Term("mul", (number(0.3), P)),)), lambda p, q: mpmath.tan(mpmath.mpf(0.3) * p)),
    "abs": (Term("abs", (Term("add", (P, number(-2))),)), lambda p, q: abs(p - 2)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(("lower", "upper", "sharp"), [(0.8, 1.3, True), (1e-3, 3.0, False), (1.0, 1.0 + 1e-9, True)])
def test_a_series_holds_its_function(name, lower, upper, sharp):
    term, function = FUNCTIONS[name]
    expander = Expander(np.array([lower, 0.9]), np.array([upper, 1.1]), [0, 1])
    series = expander.term(term)
    with mpmath.workdps(40):
        for q in [(-0.999999, -0.999999), (0.999999, 0.999999), (0.3, -0.7), (0.0, 0.0)]:
            point = [
                mpmath.mpf(c) + mpmath.mpf(r) * x for c, r, x in zip(expander.center, expander.radius, q, strict=True)
            ]
            terms = (mpmath.chebyt(int(a), q[0]) * mpmath.chebyt(int(b), q[1]) for a, b in series.orders)
            assert abs(mpmath.fdot(terms, series.coefficients) - function(*point)) <= series.remainder
    assert series.remainder < (1e-10 * series.size if sharp else np.inf)
