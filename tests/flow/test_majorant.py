import mpmath
import numpy as np
import pytest
from scipy.linalg import expm

from tests.oracles.random_systems import draw
from tests.systems import all_states, make_system
from urdl.flow.exponential import exponential
from urdl.flow.growth import nonnegative
from urdl.flow.growth.majorant import Majorant, rounding_allowance
from urdl.numerics.terms import ONE, Term, parameter
from urdl.problem.lifted import lift


def lifted(parts, ranges, start, discrete=False):
    system = make_system(parts, ranges, [(value, value) for value in start], discrete=discrete)
    return lift(system, all_states(system).matrix)


def exactly(matrix, time, start):
    with mpmath.workdps(60):
        return mpmath.expm(mpmath.matrix(matrix.tolist()) * time) * mpmath.matrix(list(start))


def hard_matrices():
    random = np.random.default_rng(0)
    for seed in range(21):
        system = draw(seed, most_parameters=0)
        yield system.A, system.center, system.horizon
    for skew in (1e2, 1e3, 1e4, 3e5):
        rotation = np.linalg.qr(random.normal(size=(2, 2)))[0]
        yield rotation @ np.array([[-1, skew], [0, -2]]) @ rotation.T, random.normal(size=2), 3.0
    for size, skew, time in ((3, 10, 3.0), (3, 100, 3.0), (3, 70, 20.0), (3, 700, 3.0), (4, 30, 20.0)):
        rotation = np.linalg.qr(random.normal(size=(size, size)))[0]
        yield rotation @ (skew * np.eye(size, k=1) - 0.5 * np.eye(size)) @ rotation.T, random.normal(size=size), time
    yield np.array([[0, 1], [-1e10, 0]]), np.array([1.0, 0]), 20.0
    # Starts on the fast mode, so that all that is left at the end is what rounding leaks into the slow one.
    yield np.array([[-51.0, 50], [50, -51]]), np.array([1.0, -1]), 2.0
    for length in (6, 12, 20):
        yield np.eye(length, k=-1) - 0.3 * np.eye(length), np.eye(length)[0], 0.55


@pytest.mark.parametrize(("matrix", "start", "time"), list(hard_matrices()))
def test_the_allowance_covers_the_kernels_error_with_room_to_spare(matrix, start, time):
    system = lifted({ONE: matrix}, [], start)
    allowance = rounding_allowance(system, np.zeros((1, 0)), np.array([time]))[0, 0]
    computed = exponential(matrix * time) @ start
    errors = [float(abs(true - value)) for true, value in zip(exactly(matrix, time, start), computed, strict=True)]
    assert not np.isnan(allowance).any()
    assert (2 * np.array(errors) <= allowance).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_majorant_bounds_the_flow_on_complex_ellipses(seed):
    random, discrete = np.random.default_rng(seed), seed % 4 == 3
    size, p, q = 3, parameter(0), parameter(1)
    noise = random.normal(size=(size, size))
    fixed = 0.4 * noise if discrete else random.choice([1, 30]) * (noise - noise.T) + 0.3 * noise
    first, second = 0.2 * random.normal(size=(2, size, size))
    ratio = Term("mul", (p, Term("pow", (q,), -1)))
    start, center, radius = random.normal(size=size), np.array([0.5, 2.0]), np.array([0.3, 0.4])
    system = lifted({ONE: fixed, p: first, ratio: second}, [(0.2, 0.8), (1.6, 2.4)], start, discrete)
    edges, ellipses = np.array([2.0, 4.0, 6.0]), np.array([1.1, 3.0])
    with np.errstate(all="ignore"):
        bounds = Majorant(system, center, radius, edges[:-1], edges[1:]).on_ellipses(ellipses)
    assert np.isfinite(bounds).all()
    for _ in range(60):
        axis, which, window = random.integers(2, size=3)
        unit = random.choice([-1, 0.3, 1], 2).astype(complex)
        around = ellipses[which] * np.exp(2j * np.pi * random.random())
        unit[axis] = (around + 1 / around) / 2
        a, b = center + radius * unit
        matrix, time = fixed + a * first + a / b * second, edges[window] + 2 * random.random()
        flow = np.linalg.matrix_power(matrix, round(time)) if discrete else expm(matrix * time)
        assert (np.abs(flow @ start) <= bounds[axis, which, window]).all()


def test_tiny_entries_of_a_nonnegative_exponential_keep_their_digits():
    matrix = 0.1 * np.eye(30, k=-1) - np.diag(np.geomspace(1, 1e4, 30))
    step = nonnegative.step(matrix[None], 2.0, discrete=False)
    true = [float(value) for value in exactly(matrix, 2, np.eye(30)[0])]
    assert true[-1] < 1e-80
    assert step.flow[0, :, 0] == pytest.approx(true, rel=0.01, abs=0)
