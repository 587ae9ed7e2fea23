"""No solver's word removes a point from a set, or puts one in."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from tests.polytopes import polytope
from tests.programs import answer, diagnostics, outcomes
from tests.sets.test_polytope import random_polytope
from urdl.problem.domain import Distribution, Domain
from urdl.problem.sampling.sampler import Sampler
from urdl.sets.programs import LinearProgram
from urdl.sets.simplex import deepest_point


def wedge(seed, size, rows, angle):
    """Rows that are nearly one plane, from either side, and a point that meets them all in exact arithmetic."""
    random = np.random.default_rng(seed)
    point = random.integers(-90, 90, size) / 100
    normals = random.choice([-1, 1], (rows, 1)) * random.normal(size=size) + angle * random.normal(size=(rows, size))
    limits = normals @ point + 1e-14 + angle * random.random(rows) * random.choice([1e-3, 1])
    assert all(sum(map(math.prod, zip(map(Fraction, row), map(Fraction, point), strict=True))) <= limit
               for row, limit in zip(normals, limits, strict=True))  # fmt: skip
    return polytope([(-1, 1)] * size, np.c_[normals, limits]), point


@pytest.fixture(params=["honest", "fails", "lies"])
def solver(request, monkeypatch):
    random, maximise, prices = np.random.default_rng(0), LinearProgram.maximise, LinearProgram.prices

    def garbled(values):
        return None if values is None else values * random.uniform(-1, 1, len(values))

    if request.param == "fails":
        monkeypatch.setattr(LinearProgram, "maximise", lambda self, objective: None)
    if request.param == "lies":
        monkeypatch.setattr(LinearProgram, "maximise", lambda self, objective: garbled(maximise(self, objective)))
        monkeypatch.setattr(LinearProgram, "prices", lambda self: garbled(prices(self)))
    return request.param


@pytest.mark.parametrize("angle", [1e-6, 1e-8, 1e-9, 1e-11])
@pytest.mark.parametrize(("size", "rows"), [(2, 3), (4, 4), (8, 9)])
def test_a_thin_wedge_keeps_its_point_and_offers_only_its_own(solver, size, rows, angle):
    for seed in range(2):
        region, point = wedge(seed, size, rows, angle)
        directions = np.random.default_rng(seed).normal(size=(4, size))
        attained, support = region.bracket(directions)
        assert not region.is_empty
        assert (support >= directions @ point).all() and (attained <= support + 1e-9).all()
        assert region.contains(np.vstack([region.interior_point(), region.argmax(directions)])).all()
        if size <= 4:
            assert ((region.vertices(1000) @ directions.T).max(axis=0) >= directions @ point - 1e-12).all()


def test_an_empty_set_is_found_without_the_solver(solver):
    assert polytope([(0, 1)] * 3, [[1, -1, 0, -0.1], [0, 1, -1, -0.1], [-1, 0, 1, -0.1]]).is_empty


@pytest.mark.parametrize("seed", range(30))
def test_the_exact_simplex_method_agrees_with_a_plain_program(seed):
    random = np.random.default_rng(seed)
    size, count = random.integers(1, 7, 2)
    rows, limits = random.integers(-2, 3, (count, size)) / 3, random.integers(-3, 3, count) / 7
    point, slack = deepest_point(rows, limits)
    plain = linprog(
        -np.eye(size + 1)[-1], np.c_[rows, np.ones(count)], limits, bounds=[(-1, 1)] * size + [(None, None)]
    )
    assert slack == pytest.approx(-plain.fun, abs=1e-12) == (limits - rows @ point).min()
    assert np.abs(point).max() <= 1


@pytest.mark.parametrize("scale", [1, math.pi])
@pytest.mark.parametrize("seed", range(40))
def test_simplices_fill_a_degenerate_polytope(seed, scale):
    plain = random_polytope(np.random.default_rng(seed))
    region = polytope(
        scale * np.c_[plain.lower, plain.upper], np.c_[plain.A, scale * plain.b], np.c_[plain.A_eq, scale * plain.b_eq]
    )
    for cut in region.cuts:
        found = region.corners_of(cut, 1000)
        simplices, offsets = np.array(found.simplices(10_000)), found.points - found.points[0]
        rank = np.linalg.matrix_rank(offsets, tol=1e-9)
        axes = np.linalg.svd(offsets)[2][:rank].T
        # Rounded data that leave no room give a thin set in place of a flat one.
        assert simplices.shape[1] == rank + 1 or (scale != 1 and simplices.shape[1] > rank)
        if rank > 1 and simplices.shape[1] == rank + 1:
            volumes = np.abs(np.linalg.det((simplices[:, 1:] - simplices[:, :1]) @ axes)) / math.factorial(rank)
            assert volumes.sum() == pytest.approx(ConvexHull(offsets @ axes).volume, rel=1e-9)


def test_a_wedge_thinner_than_the_solver_sees_is_sampled_as_a_wedge():
    region = polytope([(-1, 1)] * 2, [[-1 - 1e-10, 1, 0], [1 - 1e-10, -1, 0]])
    points = Sampler.of(Domain(("a", "b"), region, (Distribution(),) * 2)).draw(4000, np.random.default_rng(0))
    assert points[:, 0].mean() == pytest.approx(2 / 3, abs=0.02)


def _line(row, limit):
    return "domain " + " + ".join(f"({weight!r})*p[{index}]" for index, weight in enumerate(row, 1)) + f" <= {limit!r}"


@pytest.mark.parametrize(("size", "rows", "seed"), [(3, 4, 0), (5, 4, 1), (8, 9, 2), (8, 9, 3)])
def test_no_proof_loses_the_point_of_a_thin_domain(size, rows, seed):
    region, point = wedge(seed, size, rows, 5e-9)
    lines = "\n".join(map(_line, region.A.tolist(), region.b.tolist()))
    model = f"param p[{size}] in [-1, 1]\n{lines}\nstate x\nx' = -(p[1] - ({point[0]}))^2*(1 + x)\ninit x = 0\n"
    assert answer(model + "verify x <= -1e-3 at 1").verdict == "violated"
    assert size > 3 or answer(model + "reach at 1 using enclosure").sets[0].upper[0] >= 0


def test_no_proof_loses_a_part_of_the_domain_to_a_bad_solver(solver):
    model = "param p[6] in [0, 1]\ndomain sum(p) <= 2\nstate x\nx' = -(p[1] - 0.7)^2*(1 + x)\ninit x = 0\n"
    assert answer(model + "verify x <= -1e-3 at 1 using enclosure").verdict != "proved"


def test_an_initial_set_bounded_by_joint_lines_is_whole_or_refused(solver):
    lines = (f"init {a}*x + {b}*v <= 1" for a, b in itertools.product(["(1)", "(-1)"], repeat=2))
    model = "state x, v\nx' = 0\nv' = 0\n" + "\n".join(lines) + "\nreach x at 1"
    if refusals := diagnostics(model):
        assert solver == "lies" and refusals[0].code.endswith("-initial-set")
    else:
        assert answer(model).sets[0].upper[0] >= 1


def test_a_fit_that_is_not_optimal_makes_no_claim(monkeypatch):
    import cvxpy

    solve = cvxpy.Problem.solve
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda self, **options: solve(self, **options, max_iter=2))
    assert "could not fit" in outcomes("use flight_collision\nreach at 2 using model_learn")[0].failure.message
