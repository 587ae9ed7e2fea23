import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import brentq

from tests.systems import all_states, make_system
from urdl.flow.batch import Flow
from urdl.flow.propagators import Sparse, dense
from urdl.numerics.terms import ONE
from urdl.problem.lifted import lift
from urdl.problem.system import Input

NO_PARAMETERS = np.zeros((1, 0))


def bounds(A, B, instants, tolerance=1e-9, discrete=False, sparse=False):
    B = np.reshape(B, (len(A), -1))
    inputs = [Input(f"u{index}", -1, 1, False) for index in range(B.shape[1])]
    system = make_system({ONE: np.c_[A, B]}, initial=[(0, 0)] * len(A), inputs=inputs, discrete=discrete)
    lifted = lift(system, all_states(system).matrix)
    flow = Flow((Sparse if sparse else dense)(lifted), np.array(instants, dtype=float))
    lower, upper = flow.signals(NO_PARAMETERS, tolerance)
    return lower[0], upper[0]


def assert_brackets(found, true, tolerance, rounding=1e-11):
    lower, upper = found
    assert (lower <= np.multiply(true, 1 + rounding)).all()
    assert (upper >= np.multiply(true, 1 - rounding)).all()
    assert (upper - lower <= 2 * tolerance * np.asarray(true)).all()


def by_roots(A, column, row, end):
    """Splits at the roots of the response, and takes each piece from the exponential of a larger matrix."""
    size = len(A)
    larger = np.block([[A, column[:, None]], [np.zeros((1, size + 1))]])

    def response(time):
        return scipy.linalg.expm(A * time)[row] @ column

    grid = np.linspace(0, end, 300)
    values = scipy.linalg.expm(A * grid[:, None, None])[:, row] @ column
    roots = [brentq(response, *grid[i : i + 2]) for i in np.flatnonzero(values[:-1] * values[1:] < 0)]
    return np.abs(np.diff([scipy.linalg.expm(larger * time)[row, size] for time in [0, *roots, end]])).sum()


@pytest.mark.parametrize("seed", range(4))
def test_random_systems_by_both_routes(seed):
    random = np.random.default_rng(seed)
    A, B, instants = 2 * random.normal(size=(3, 3)) - np.eye(3), random.normal(size=(3, 2)), [0, 0.7, 1.4, 6]
    true = [[sum(by_roots(A, column, row, end) for column in B.T) for row in range(3)] for end in instants]
    for tolerance in (3e-4, 1e-9):
        for sparse in (False, True):
            assert_brackets(bounds(A, B, instants, tolerance, sparse=sparse), true, tolerance)


@pytest.mark.parametrize("tolerance", [3e-4, 1e-9])
def test_a_stiff_system_with_a_root_in_its_fast_phase(tolerance):
    fast, slow, end = 1e9, 1e-2, 1000.0
    # x2 = a exp(-fast s) + b exp(-slow s), which starts at -1 and soon turns positive.
    b = fast / (fast - slow) * 2 - 1
    a = -1 - b
    root = np.log(-a / b) / (fast - slow)

    def area(time):
        return -a * np.expm1(-fast * time) / fast - b * np.expm1(-slow * time) / slow

    found = bounds(np.array([[-fast, 0], [fast, -slow]]), [2, -1], [end], tolerance)
    assert_brackets(found, [[2 / fast, area(end) - 2 * area(root)]], tolerance)


def test_an_oscillator_in_bad_units_and_one_too_fast_to_follow():
    turns = 50
    found = bounds(np.array([[0, 1e-8], [-1e8, 0]]), [0, 1], [2 * np.pi * turns])
    assert_brackets(found, [[4e-8 * turns, 4 * turns]], 1e-9)
    _, upper = bounds(np.array([[0, 1e6], [-1e6, 0]]), [0, 1], [2 * np.pi], 3e-4)
    assert (upper >= 4).all()
    assert (upper <= 8).all()


def test_a_state_that_no_signal_reaches_gets_exactly_zero():
    assert bounds(np.array([[-1.0, 1], [0, -2]]), [1, 0], [30])[1][0, 1] == 0


def test_overflow_is_not_finite():
    assert not np.isfinite(bounds(np.array([[50.0]]), [1], [100])[1]).any()
    assert not np.isfinite(bounds(np.array([[2.0]]), [1], [1e9], discrete=True)[1]).any()


@pytest.mark.parametrize("sparse", [False, True])
def test_discrete_time_sums_the_steps(sparse):
    A, B, instants = np.array([[0.6, -0.79], [0.79, 0.6]]), np.array([[1, 0.5], [0, 2]]), [0, 1, 7, 5000]
    sums = np.cumsum([np.zeros(2)] + [np.abs(np.linalg.matrix_power(A, k) @ B).sum(axis=1) for k in range(5000)], 0)
    assert_brackets(bounds(A, B, instants, discrete=True, sparse=sparse), sums[instants], 1e-12)


def test_a_billion_steps_of_a_decay_and_of_a_sum():
    assert_brackets(bounds(np.diag([-0.5, 1]), [1, 3], [10, 1e9], discrete=True), [[2 - 2**-9, 30], [2, 3e9]], 1e-12)
