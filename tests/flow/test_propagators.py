"""Each propagator against SciPy's exponential, on grids that are even, uneven, and start late."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from tests.systems import all_states, make_system
from urdl.flow.propagators import Sparse, carry_states, dense
from urdl.flow.windows import even_runs
from urdl.numerics.terms import ONE, parameter
from urdl.problem.lifted import lift

POINTS = np.array([[0.2], [0.9]])


def system_of(size, discrete):
    A, B = np.random.default_rng(size).normal(size=(2, size, size)) / (2 * size**0.5)
    system = make_system({ONE: A, parameter(0): B}, ranges=[(0, 1)], initial=[(0, 1)] * size, discrete=discrete)
    return lift(system, all_states(system).matrix)


def flow(system, point, duration):
    M = system.M.at(point[None])[0]
    return np.linalg.matrix_power(M, int(duration)) if system.discrete else expm(M * duration)


@pytest.mark.parametrize("kind", [dense, Sparse])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("size", [3, 60])
@pytest.mark.parametrize("instants", [[2], [2, 3, 4, 5], [3, 4, 6, 8, 10, 11, 17]])
def test_rows_and_states_advance_from_one_time_to_others(kind, discrete, size, instants):
    system, instants = system_of(size, discrete), np.array(instants, dtype=float)
    rows = np.random.default_rng(0).normal(size=(2, 1, system.size))
    flows = np.array([[flow(system, point, time - 2) for time in instants] for point in POINTS])
    advanced = np.concatenate(list(kind(system).advance(rows, POINTS, 2.0, instants)), axis=1)
    assert advanced == pytest.approx(rows[:, None] @ flows, rel=1e-9, abs=1e-9)
    states = np.stack(list(carry_states(system, rows[:, 0], POINTS, 2.0, instants)), axis=1)
    assert states == pytest.approx(np.einsum("ptij,pj->pti", flows, rows[:, 0]), rel=1e-9, abs=1e-9)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from([1e-9, 0.1, 1 / 3, 7.0]), st.integers(1, 20)), max_size=6))
def test_even_runs_cover_the_times_and_are_even(stretches):
    times = np.cumsum([0.0, *(gap for gap, count in stretches for _ in range(count))])
    runs = list(even_runs(times))
    assert runs == list(pairwise([0, *(last for _, last in runs)])) and sum(b - a for a, b in runs) == len(times) - 1
    for first, last in runs:
        even = np.linspace(times[first], times[last], last - first + 1)
        assert np.abs(times[first : last + 1] - even).max() <= 1e-15 * times[last]
