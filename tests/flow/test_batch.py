import numpy as np
import pytest
import scipy.linalg

from tests.systems import all_states, make_system
from urdl.flow.batch import Flow
from urdl.flow.propagators import Sparse, dense
from urdl.numerics.terms import ONE, parameter
from urdl.problem.lifted import lift
from urdl.problem.system import Input


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("instants", [[0], [3], [0, 1, 2, 3, 4], [2, 5, 8, 9], [1, 2, 7, 9, 20], range(300)])
def test_responses_and_supports_match_scipy(instants, discrete, sparse):
    random = np.random.default_rng(0)
    parts = {ONE: 0.3 * random.normal(size=(3, 5)), parameter(0): 0.1 * random.normal(size=(3, 5))}
    system = make_system(parts, [(-1, 1)], [(0, 1), (2, 2), (-3, 1)], [Input("u", 1, 2, True)], discrete)
    lifted, points = lift(system, all_states(system).matrix), random.uniform(-1, 1, (3, 1))
    flow = Flow((Sparse if sparse else dense)(lifted), np.array(instants, dtype=float))
    M = lifted.M.at(points)
    moved = [np.linalg.matrix_power(M, time) if discrete else scipy.linalg.expm(M * time) for time in instants]
    true = np.stack(moved, axis=1)[:, :, :3] @ lifted.start.toarray()
    size, radius = np.abs(true).max(axis=(2, 3))[..., None], np.abs(true[..., 1:]).sum(axis=3)
    assert (np.abs(flow.responses(points) - true) <= 1e-11 * size[..., None]).all()
    assert (np.abs(flow.supports(points) - [radius + true[..., 0], radius - true[..., 0]]) <= 1e-11 * size).all()


def test_a_trillion_steps():
    system = make_system({ONE: [[1, 1, 0], [0, 1, 0]]}, initial=[(0, 0), (1, 2)], discrete=True)
    flow = Flow.of(lift(system, all_states(system).matrix), np.array([1e12]), np.zeros(0))
    assert flow.supports(np.zeros((1, 0)))[:, 0, 0, 0].tolist() == [2e12, -1e12]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("generators", [2, 120])
def test_all_the_states_of_a_large_system_with_few_or_many_generators(generators, sparse):
    size, instants, points = 120, np.linspace(0, 2, 101), np.array([[0.5], [2.0]])
    parts = {ONE: np.eye(size, k=1) - 2 * np.eye(size), parameter(0): np.eye(size, k=-1)}
    system = make_system(parts, [(0, 2)], [(0, 1)] * generators + [(1, 1)] * (size - generators))
    lifted = lift(system, all_states(system).matrix)
    flow = Flow((Sparse if sparse else dense)(lifted), instants)
    true = scipy.linalg.expm(2 * lifted.M.at(points))[:, :size] @ lifted.start.toarray()
    assert np.abs(flow.responses(points)[:, -1] - true).max() < 1e-12
    assert np.abs(flow.supports(points)[0, :, -1] - np.abs(true).sum(axis=2)).max() < 1e-11
