from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import coo_array, csr_array, diags_array, eye_array
from scipy.special import ive

from tests.oracles.cells import escape, looseness, overclaim, refined, supports, watching, whole_cell
from tests.oracles.large import KINDS, K, examine, laplacian, random_case, true_response
from tests.systems import make_system
from urdl.backends.methods.enclosure.engines import choice
from urdl.flow import reduction
from urdl.flow.growth import norms
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import ONE, parameter
from urdl.problem.lifted import lift
from urdl.problem.slicing import upstream
from urdl.problem.system import Input
from urdl.sets.polytope import Polytope
from urdl.sets.star import Star


@pytest.mark.parametrize("seed", range(3 * len(KINDS)))
def test_no_run_escapes_and_what_is_reached_is_real(seed):
    assert examine(seed)[0] != "ESCAPE"


@pytest.mark.parametrize("seed", [0, 3, 7, 10, 11])
def test_no_run_escapes_after_the_cut(seed):
    lifted, cell, rng = random_case(seed, 90)
    found = refined(choice.bound, lifted, cell, 0.1, 1e8)
    assert escape(lifted, cell, found, rng, 1, 0) <= 1e-9 and overclaim(lifted, cell, found, rng, 1) <= 1e-6


@pytest.mark.parametrize("seed", range(4 * len(KINDS)))
def test_each_norm_bounds_the_flow(seed):
    lifted, cell, rng = random_case(seed, 12)
    whole = replace(lifted, H=ParametricMatrix.of({ONE: np.eye(lifted.size)}, lifted.M.shape))
    whole = replace(whole, start=csr_array(np.eye(lifted.size)))
    with np.errstate(all="ignore"):
        found = [norm.growth for norm in norms.candidates(lifted, cell, 1e9)[0] if norm.exponent < 100]
    for time in cell.ends[-1] * np.array([1e-4, 0.01, 0.2, 1]):
        point = np.where(rng.random(5) < 0.5, cell.lower, cell.upper)
        time = np.ceil(time) if lifted.discrete else time
        flow = true_response(whole, point, time)[: lifted.size].T
        for growth in found:
            size = np.linalg.norm(flow * growth.least / growth.largest[:, None], growth.order)
            assert size <= np.exp(growth.rate * time) * (1 + 1e-9) + 1e-12


def test_terms_that_a_substitution_makes_equal_all_count():
    system = make_system({K: 3 * np.eye(6), parameter(1): laplacian(6)}, [(1, 1.1)] * 2, [(0, 1)] * 6)
    lifted = upstream(watching(system, np.eye(1, 6)), np.arange(1)).mapped(lambda matrix: matrix.substitute({1: K}))
    with np.errstate(all="ignore"):
        found = norms.candidates(lifted, whole_cell(system, 0, 1, 1), 0)[0]
    assert min(norm.growth.rate for norm in found) >= 1.1 * (3 + np.linalg.eigvalsh(laplacian(6))[-1])


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_the_cut_costs_no_more_than_it_says(seed):
    lifted, cell, rng = random_case(seed, 70)
    with np.errstate(all="ignore"):
        near, error = reduction.neighbourhood(lifted, cell, np.full((len(cell.starts), 1), 0.5))
        near = reduction.merge_alike(near, cell)
    point, end = np.where(rng.random(5) < 0.5, cell.lower, cell.upper), cell.ends[-1]
    whole, part = (supports(system, point, end, end, 40)[1] for system in (lifted, near))
    assert (np.abs(whole - part) <= error[-1] + 1e-9 * (1 + np.abs(whole))).all() and error.max() <= 0.5


def long_chain(size, ranges):
    """One hot cell in the middle, watched from three cells away."""
    small = make_system({K: [[0]]}, [ranges], [(0, 0)])
    A = diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(size, size + 1)).tocsr()
    A[size - 1, size] = 0
    hot = csr_array(eye_array(size, 1, k=-size // 2))
    initial = Star(np.zeros(size), hot, Polytope.box(np.array([0.9]), np.array([1.1])))
    system = replace(small, states=[""] * size, dynamics=ParametricMatrix.of({K: A}, A.shape), initial=initial)
    watched = coo_array(([1.0], ([0], [size // 2 + 3])), shape=(1, size + 1))
    return lift(system, ParametricMatrix.of({ONE: watched}, watched.shape)), whole_cell(system, 0, 20, 20)


@pytest.mark.parametrize("ranges", [(0.08, 0.12), (0.5, 1.5), (80, 120)])
def test_a_long_chain_follows_the_bessel_kernel(ranges):
    lifted, cell = long_chain(20_000, ranges)
    found = refined(choice.bound, lifted, cell)
    exact = ive(3, 2 * np.linspace(*ranges, 41)[:, None, None] * (cell.starts[:, None] + np.linspace(0, 1, 30) ** 3))
    assert (found.outer[0, :, 0] >= 1.1 * exact.max(axis=(0, 2))).all()
    assert (found.outer[1, :, 0] >= -0.9 * exact.min(axis=(0, 2))).all()
    assert found.outer[0].max() <= 1.01 * 1.1 * exact.max() and looseness(found) < 1.01


def test_a_cell_that_nothing_gets_to_in_time_is_bounded_near_zero():
    lifted, cell = long_chain(2000, (0.5, 1.5))
    far = replace(lifted, H=replace(lifted.H, column=np.array([100])))
    found = choice.bound(far, cell, np.full((2, 20, 1), 1e-12), 1e9)
    assert (found.outer > 0).all() and (found.outer - found.reached <= 1e-12).all()


@pytest.mark.parametrize("steps", [0, 1, 4])
def test_a_few_whole_steps_are_cut_exactly(steps):
    system = make_system({K: 3 * laplacian(40)}, [(1, 2)], [(0, 1)] * 40, discrete=True)
    lifted, cell = watching(system, np.eye(1, 40, k=20)), whole_cell(system, steps, steps, 1)
    with np.errstate(all="ignore"):
        near, error = reduction.neighbourhood(lifted, cell, np.full((1, 1), 1e-9))
    whole, part = (supports(each, cell.upper, steps, steps, 0)[1] for each in (lifted, near))
    assert near.size == 2 * steps + 1 and not error.any()
    np.testing.assert_allclose(part, whole)


def test_the_neighbourhood_does_not_grow_with_the_chain():
    with np.errstate(all="ignore"):
        cuts = [reduction.neighbourhood(*long_chain(n, (0.5, 1.5)), np.full((20, 1), 1e-6)) for n in (500, 5000)]
    assert cuts[0][0].size == cuts[1][0].size < 120


def test_generators_merge_only_where_the_flow_keeps_signs():
    def generators(A, rows):
        system = make_system({K: A}, [(1, 2)], [(0, 1)] * 5)
        return reduction.merge_alike(watching(system, rows), whole_cell(system, 1, 1, 1)).start.shape[1] - 1

    one, difference = np.eye(1, 5), np.eye(1, 5) - np.eye(1, 5, k=1)
    assert [generators(laplacian(5), one), generators(-laplacian(5), one), generators(laplacian(5), difference)] == [
        1,
        5,
        5,
    ]


@pytest.mark.parametrize("discrete", [False, True])
def test_signals_of_one_sign_are_held_where_the_flow_keeps_signs(discrete):
    pushes = np.array([[1, 0, 1], [0, -2, -1], [0, -1, 0], [0, 0, 0]])
    A, inputs = laplacian(4) / 4 + discrete * np.eye(4), [Input(name, -1, 2, False) for name in "uvw"]
    system = make_system({K: np.hstack([A, pushes])}, [(0.9, 1)], [(0, 1)] * 4, inputs, discrete)
    lifted, cell = watching(system, np.eye(1, 4, k=2)), whole_cell(system, 6, 6, 1)
    merged = reduction.merge_alike(lifted, cell)
    assert (merged.signals, merged.start.shape[1]) == (1, 2)
    np.testing.assert_allclose(*(supports(each, cell.upper, 6, 6, 50)[1] for each in (merged, lifted)))
