import mpmath
import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array

from tests.programs import answer, compiled, outcomes
from urdl.backends.replay.stiff import Stiff
from urdl.backends.replay.trajectory import replay, trajectory
from urdl.problem.runs import InputSignal, Run


def exactly(matrix, start, time):
    with mpmath.workdps(80):
        return np.array([float(value) for value in mpmath.expm(mpmath.matrix(matrix) * time) * mpmath.matrix(start)])


def replayed(text, point, initial, time, inputs=()):
    query = compiled(text + "\nreach at 0").queries[-1]
    return replay(query.system, query.quantities, Run(np.array(point), np.array(initial), inputs), time)


@pytest.mark.parametrize("n", [97200, 97213, 97250])
def test_the_allowance_covers_the_error_on_the_spacecraft_and_stays_small(n):
    start, matrix = [1.0, -1, 0, 0, 1, 1], np.zeros((6, 6), dtype=object)
    matrix[0, 2] = matrix[1, 3] = 1
    matrix[2, 0], matrix[2, 3], matrix[3, 2], matrix[2, 4], matrix[3, 5] = 3 * n**2, 2 * n, -2 * n, 1 / 512, 1 / 512
    result = replayed("use spacecraft", [n, 512.0], start, 19.0)
    assert (np.abs(result.values - exactly(matrix.tolist(), start, 19)) <= result.allowance).all()
    assert result.allowance[0] < 1e-4


@pytest.mark.parametrize("seed", range(10))
def test_the_allowance_covers_the_error_on_stiff_and_badly_scaled_systems(seed):
    rng = np.random.default_rng(seed)
    basis = rng.normal(size=(3, 3)) * 10.0 ** rng.integers(-4, 4, (3, 1))
    matrix = basis @ (np.diag(-(10 ** rng.uniform(-1, 6, 3))) + np.diag([30.0, 30.0], 1)) @ np.linalg.inv(basis)
    result = replayed(f"state x[3]\nx' = {matrix.tolist()}*x\ninit x in [-1, 1]", [], [1.0, -1, 0.5], 2.0)
    assert (np.abs(result.values - exactly(matrix.tolist(), [1, -1, 0.5], 2)) <= result.allowance).all()


def test_the_allowance_covers_a_series_cut_short_on_a_tiny_far_entry():
    result = replayed("state x[12]\nx' = diag(ones(11, 1), 1)*x\ninit x in [0, 1]", [], np.eye(12)[11], 1e-3)
    assert abs(result.values[0] - 1e-33 / 39916800) <= result.allowance[0]


def test_the_allowance_stays_relative_on_a_decayed_state():
    result = replayed("state x\nx' = -500*x\ninit x = 1", [], [1.0], 0.5)
    assert result.values[0] == pytest.approx(np.exp(-250), rel=1e-12, abs=0)
    assert result.allowance[0] < 1e-10 * result.values[0]


@pytest.mark.parametrize("size", [2, 3000])
def test_a_switching_input_by_dense_and_by_sparse_steps(size):
    signal = InputSignal(np.array([0.0, 1.0]), np.array([1.0, -2.0]))
    text = f"state x[{size}]\ninput u in [-2, 1]\nx' = -x + ones({size}, 1)*u\ninit x = 0"
    result = replayed(text, [], np.zeros(size), 3.0, (signal,))
    expected = (1 - np.exp(-1)) * np.exp(-2) - 2 * (1 - np.exp(-2))
    assert (np.abs(result.values - expected) <= result.allowance).all()
    assert result.allowance.max() < 1e-8


@pytest.mark.parametrize("dynamics", ["x' = u - x", "next x = u - x/2"])
def test_the_trajectory_runs_from_the_initial_state_to_the_violation(dynamics):
    (outcome,) = outcomes(f"state x\ninput u in [-1, 1]\n{dynamics}\ninit x = 0.25\nverify x <= 0.9 at 6")
    run = outcome.answer.counterexample
    path = trajectory(outcome.query.system, outcome.query.property.quantities, run)
    assert path.times[[0, -1]].tolist() == [0, 6]
    assert path.trajectories[0, [0, -1], 0] == pytest.approx([0.25, run.values["x"]])


def test_a_counterexample_pasted_back_breaks_the_property_again():
    run = answer("use flight_collision\nverify x2 <= 72 during [0, 20]").counterexample
    clause = ", ".join(f"{name} = {value!r}" for name, value in {**run.parameters, **run.initial}.items())
    assert answer(f"use flight_collision\nverify x2 <= 72 at {run.time!r} with {clause}").verdict == "violated"


def test_implicit_steps_follow_a_stiff_diffusion_and_decline_a_fast_oscillation():
    state = np.random.default_rng(0).random(200)
    heat = csr_array(diags_array([1e3, -2e3, 1e3], offsets=[-1, 0, 1], shape=(200, 200)))
    rates, modes = np.linalg.eigh(heat.toarray())
    exact = modes @ (np.exp(5 * rates) * (state @ modes))
    np.testing.assert_allclose(Stiff(heat, 4e3).exponential(5, state), exact, rtol=0, atol=1e-12)
    wave = csr_array(diags_array([-1e3, 1e3], offsets=[-1, 1], shape=(200, 200)))
    assert Stiff(wave, 2e3).exponential(5, state) is None
