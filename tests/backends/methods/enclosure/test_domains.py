"""Tied parameters, against SciPy's exponential at points of the domain."""

from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog, minimize

from tests.programs import answer, compiled
from tests.runs import verdict
from urdl.backends.methods.enclosure.covering.subdomains import subdomains
from urdl.problem.lifted import lift

MIXTURE = "param p[8] in [0, 1]\ndomain sum(p) == 1\n"
SPRING = "state x, v\nx' = v\nv' = {}\ninit x = 1, v = 0\n"
ROWS = {
    "K": [1, 2, 3, 4, 5, 6, 7, 8],
    "C": [0.2, 0.5, 0.1, 0.3, 0.7, 0.2, 0.4, 0.15],
    "F": [0.3, -0.5, 0.1, 0.9, 0.2, -0.2, 0.4, 0],
}


def spring(force, domain=MIXTURE):
    return domain + SPRING.format(force.format(**{name: f"({row}*p)" for name, row in ROWS.items()}))


def extremes_of_mixture(coefficients):
    """The least and the largest x(3), where `coefficients(K, C, F)` gives the stiffness, the damping and the push."""

    def final(p):
        k, c, f = coefficients(*(np.array(list(ROWS.values())) @ p))
        return expm(3 * np.array([[0, 1, 0], [-k, -c, f], [0, 0, 0]]))[0] @ [1, 0, 1]

    edges = [s * a + (1 - s) * b for a, b in combinations(np.eye(8), 2) for s in np.linspace(0, 1, 9)]
    values, whole = np.array([final(p) for p in edges]), {"type": "eq", "fun": lambda p: p.sum() - 1}
    for sign in (1, -1):
        starts = (edges[index] for index in np.argsort(sign * values)[:4])
        found = [
            minimize(lambda p, s: s * final(p), p, (sign,), bounds=[(0, 1)] * 8, constraints=whole) for p in starts
        ]
        yield sign * min(each.fun for each in found)


@pytest.mark.parametrize(
    ("force", "coefficients"),
    [
        ("-{K}*x - 0.2*v", lambda k, c, f: (k, 0.2, 0)),
        ("-0.7*{K}*x - 0.03*{K}*v", lambda k, c, f: (0.7 * k, 0.03 * k, 0)),
        ("-x/{K} - 0.2*v", lambda k, c, f: (1 / k, 0.2, 0)),
        ("-{K}*x - {C}*v", lambda k, c, f: (k, c, 0)),
        ("-{K}*x - {C}*v + {F}", lambda k, c, f: (k, c, f)),
    ],
)
def test_a_mixture_that_acts_through_few_combinations(force, coefficients):
    low, high = extremes_of_mixture(coefficients)
    (found,) = answer(spring(force) + "reach x at 3 using enclosure").sets
    gap = 0.01 * (high - low)
    assert low - gap <= found.lower[0] <= low and high <= found.upper[0] <= high + gap
    assert low - 1e-5 <= found.reached.lower[0] <= low + gap and high - gap <= found.reached.upper[0] <= high + 1e-5


def test_verdicts_on_a_mixture():
    _, high = extremes_of_mixture(lambda k, c, f: (k, c, 0))
    model = spring("-{K}*x - {C}*v") + "verify x <= {} at 3 using enclosure"
    assert verdict(model.format(high + 0.002)) == "proved"
    assert verdict(model.format(high - 0.002)) == "violated"


def test_what_is_left_of_a_nearly_dependent_form_is_covered():
    """The second form is the first but for `2^-42 p[3]`, and that alone moves `x - y`."""
    model = """
        param p[4] in [0, 1]
        domain sum(p) == 1
        state x, y
        x' = [1, 2, 3, 4]*p
        y' = [1, 2, 3 + 2^-42, 4]*p
        init x, y = 0
        reach x, y at 1
    """
    (query,) = compiled(model).queries
    (subdomain,) = subdomains(lift(query.system, query.quantities.matrix), query.system.domain)
    ends = np.array([[(subdomain.upper if k >> i & 1 else subdomain.lower)[i] for i in range(4)] for k in range(16)])
    rates = subdomain.system.M.at(ends)[:, :2, -1]
    assert subdomain.combinations
    assert np.ptp(rates[:, 1] - rates[:, 0]) >= 0.99 * 2.0**-42


@pytest.mark.parametrize("seed", range(12))
def test_charts_and_the_domain_hold_the_same_systems(seed):
    random = np.random.default_rng(seed)
    K, C = random.integers(1, 30, (2, 6)) / 10
    cut = ["sum(p) == 1.7", "sum(p) <= 2.1", "sum(p) == 2\ndomain p[1] <= p[2]"][seed % 3]
    k, c = f"({K.tolist()}*p)", f"({C.tolist()}*p)"
    force = [f"-{k}*x/m", f"-x/(m + {k}) - {c}*v", f"-{k}*x - 0.3*{k}*v + m*{c}", f"-exp({k})*x - p[1]*v"][seed % 4]
    model = f"param p[6] in [0, 1]\nparam m in [1, 2]\ndomain {cut}\n{SPRING.format(force)}reach x at 1"
    (query,) = compiled(model).queries
    system, region = lift(query.system, query.quantities.matrix), query.system.domain.region
    found = subdomains(system, query.system.domain)
    assert all(subdomain.combinations for subdomain in found)
    for subdomain in found:
        for point in (subdomain.region.interior_point(), *subdomain.region.argmax(random.normal(size=(3, 7)))):
            real = subdomain.parameters_at(point)
            assert region.contains(real, 1e-9)
            assert np.allclose(subdomain.system.M.at(point[None]), system.M.at(real[None]), rtol=1e-8, atol=1e-9)

    image = found[0].combinations[0].image
    for direction in random.normal(size=(5, len(image.weights))):
        rows = (region.A[:, :6], region.b, region.A_eq[:, :6], region.b_eq)
        most = -linprog(-direction @ image.weights, *rows, bounds=(0, 1)).fun
        assert image.polytope.support(direction) == pytest.approx(most, abs=1e-9)


def test_a_root_of_a_combination_that_reaches_zero():
    model = "param p[6] in [0, 1]\ndomain sum(p) == 1\nstate x\nx' = sqrt([0, 1, 2, 3, 4, 1]*p)*x\ninit x = 1\n"
    (found,) = answer(model + "reach at 1 using enclosure").sets
    assert 0.93 <= found.lower[0] <= 1 and np.exp(2) <= found.upper[0] <= 1.01 * np.exp(2)


BUDGET = """
    param a, b, c, d, e in [1, 2]
    domain a + b <= 3
    state x
    x' = (a*b + c*d/e)/4*x
    init x = 1
"""


def test_a_budget_on_some_of_many_tolerances():
    low, high = np.exp(1.5 / 4), np.exp(6.25 / 4)
    (found,) = answer(BUDGET + "    reach at 1 using enclosure").sets
    assert 0.97 * low <= found.lower[0] <= low and high <= found.upper[0] <= 1.01 * high
    assert low <= found.reached.lower[0] and found.reached.upper[0] <= high
    assert verdict(BUDGET + f"    verify x <= {1.01 * high} at 1 using enclosure") == "proved"
    assert verdict(BUDGET + f"    verify x <= {0.99 * high} at 1 using enclosure") == "violated"


@pytest.mark.parametrize(("limit", "expected"), [(2.3, "proved"), (2.2, "violated")])
def test_stability_that_rests_on_a_budget(limit, expected):
    model = "param a, b, c, d in [1, 2]\ndomain a + b <= 3\nstate x, v\nx' = v\n"
    model += f"v' = -c*x - d*({limit} - a*b)*v\ninit x, v = 0\nverify stable"
    assert answer(model).verdict == expected
