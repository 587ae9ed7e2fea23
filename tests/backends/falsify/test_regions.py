import cvxpy
import numpy as np
import pytest
from scipy.linalg import expm

from tests.programs import compiled
from urdl.backends.falsify.regions import deepest

A = np.array([[-0.2, 1], [-2, -0.1]])
SYSTEM = """
state x[2]
input u in [-0.2, 0.3]
x' = [-0.2, 1; -2, -0.1]*x + [0; 1]*u
init x in [0, 1]
init x[1] + x[2] <= 1.5
"""


def reachable_point():
    """A cvxpy expression that ranges over the set at time 3, with the input held on 300 pieces."""
    start, u = cvxpy.Variable(2), cvxpy.Variable(300)
    held = np.linalg.solve(A, expm(A / 100) - np.eye(2))[:, 1]
    pushes = np.array([expm(A * lag / 100) @ held for lag in range(300)]).T
    return expm(3 * A) @ start + pushes @ u, [start >= 0, start <= 1, sum(start) <= 1.5, u >= -0.2, u <= 0.3]


@pytest.mark.parametrize("seed", range(8))
def test_the_depth_and_the_weights_agree_with_a_plain_program(seed):
    rng = np.random.default_rng(seed)
    rows, limits = np.round(rng.normal(size=(3, 2)), 2), np.round(rng.normal(size=3) / 2, 2)
    region = " and ".join(f"{a}*x[1] + {b}*x[2] >= {c}" for (a, b), c in zip(rows, limits, strict=True))
    query = compiled(f"{SYSTEM}verify never {region} at 3").queries[0]
    (bad,) = query.property.bad
    found = deepest(query.system, query.property, bad, np.zeros(0), 3.0)

    y, constraints = reachable_point()
    watched = query.property.quantities.matrix.at(np.zeros((1, 0)))[0]
    excess = cvxpy.hstack([h.sign * (watched[h.quantity, :2] @ y + watched[h.quantity, -1] - h.limit) for h in bad])
    assert (found.depth > 0) == (cvxpy.Problem(cvxpy.Maximize(cvxpy.min(excess)), constraints).solve() > 0)
    assert (found.weights >= 0).all()
    along = cvxpy.Problem(cvxpy.Maximize(found.weights @ excess), constraints).solve()
    assert found.depth == pytest.approx(along, abs=1e-3)


def test_an_overflow_gives_no_depth():
    query = compiled("state x\nx' = 1000*x\ninit x = 1\nverify never x in [1, 2] at 10").queries[0]
    assert np.isnan(deepest(query.system, query.property, query.property.bad[0], np.zeros(0), 10.0).depth)
