from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.sparse import csr_array

from tests.systems import all_states, make_system
from urdl.numerics.terms import ONE, parameter
from urdl.problem.lifted import lift
from urdl.problem.slicing import independent_groups, upstream
from urdl.problem.system import Input
from urdl.sets.polytope import Polytope


def lifted_from(*args, **options):
    system = make_system(*args, **options)
    return lift(system, all_states(system).matrix)


def footprint(lifted, point):
    """The centre, the initial set's radius and the signals' kernel, for each watched row at time 1."""
    rows = lifted.H.at(point)[0] @ expm(lifted.M.at(point)[0])
    response = rows @ lifted.start
    return np.stack([response[:, 0], abs(response[:, 1:]).sum(1), abs(rows @ lifted.G.at(point)[0]).sum(1)])


@pytest.mark.parametrize("size", [1, 2, 5, 12, 320])
def test_a_slice_responds_like_the_whole(size):
    rng = np.random.default_rng(size)
    for _ in range(30 if size < 100 else 2):
        shape = (size, size + 3)
        parts = {term: rng.normal(size=shape) * (rng.random(shape) < 0.6 / size) for term in (ONE, parameter(1))}
        initial = [[(0, 0), (1, 1), (-1, 2)][kind] for kind in rng.integers(3, size=size)]
        inputs = [Input("u", 0, 1, False), Input("v", -1, 2, True)]
        whole = lifted_from(parts, [(0, 1), (0, 1)], initial, inputs)
        rows, point = rng.permutation(size)[:2], rng.random((1, 2))
        part = upstream(whole, rows)
        assert 1 <= part.size <= whole.size
        np.testing.assert_allclose(footprint(part, point), footprint(whole, point)[:, rows], atol=1e-10)


def test_states_that_stay_zero_or_lie_downstream_go():
    chain = lifted_from({ONE: np.eye(4, k=-1)}, initial=[(0, 0), (0, 1), (0, 0), (0, 1)])
    part = upstream(chain, np.array([2]))
    assert (part.size, part.start.shape[1]) == (2, 2)
    idle = upstream(chain, np.array([0]))
    assert (idle.size, idle.start.nnz, idle.watched) == (1, 0, 1)


def test_generators_that_limit_a_used_one_stay():
    whole = lifted_from({ONE: -np.eye(3)}, initial=[(-1, 1)] * 3)
    cut = Polytope(-np.ones(3), np.ones(3), np.array([[1.0, -1, 0]]), np.array([-1.0]), np.zeros((0, 3)), np.zeros(0))
    whole = replace(whole, predicate=cut, start=csr_array(whole.start))
    assert upstream(whole, np.array([0])).predicate.A.tolist() == [[1, -1]]
    assert upstream(whole, np.array([2])).predicate.is_box


@pytest.mark.parametrize("size", [3, 400])
def test_blocks_with_their_own_parameters_are_separate_groups(size):
    block = np.arange(size) % 3
    parts = {parameter(index): np.diag(block == index) for index in range(3)}
    parts[ONE] = np.hstack([np.zeros((size, size)), np.ones((size, 1))])
    groups = independent_groups(lifted_from(parts, [(0, 1)] * 3, [(0, 1)] * size))
    assert [group.tolist() for group in groups] == [np.flatnonzero(block == index).tolist() for index in range(3)]


def test_nested_sets_merge_only_on_the_same_side_of_few():
    parts = {parameter(index): np.diag(np.arange(7) == index) for index in range(7)} | {ONE: np.eye(7, k=-1)}
    groups = independent_groups(lifted_from(parts, [(0, 1)] * 7, [(0, 1)] * 7))
    assert [group.tolist() for group in groups] == [[0, 1, 2, 3], [4, 5, 6]]
