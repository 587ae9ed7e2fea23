"""The response to an impulse against SciPy's exponential, in each way that it is found."""

import numpy as np
import pytest
from scipy.linalg import expm

from tests.programs import compiled
from urdl.flow.impulse import ImpulseResponse
from urdl.problem.lifted import lift

ROD = """
const n = {size}
param k in [1, 2]
state x[n]
input u in [-1, 1]
x[1]' = {rate}*k*(x[2] - 2*x[1]) + u
x[2..n-1]' = {rate}*k*(x[1..n-2] - 2*x[2..n-1] + x[3..n])
x[n]' = {rate}*k*(x[n-1] - 2*x[n])
init x = 1
reach x[3] at 2
"""


@pytest.mark.parametrize(("size", "rate"), [(6, 1), (300, 1), (400, 1e5)], ids=["dense", "sparse", "Krylov"])
def test_the_centre_and_a_held_input(size, rate):
    (query,), point = compiled(ROD.format(size=size, rate=rate)).queries, np.array([1.5])
    system = lift(query.system, query.quantities.matrix)
    M, G, H, _ = (matrix.at(point[None])[0] for matrix in system.matrices)
    true = H @ expm(2 * np.block([[M, G], [np.zeros((1, len(M) + 1))]]))[:-1]
    with np.errstate(all="ignore"):
        found = ImpulseResponse.of(system, point, 2.0)
    assert bool(found.work) == (rate > 1)
    assert found.center == pytest.approx(true[:, :-1] @ system.start.toarray()[:, 0], rel=1e-4)
    assert found.effect(found.worst_signals(np.ones(1))) == pytest.approx(true[:, -1], rel=1e-3)
