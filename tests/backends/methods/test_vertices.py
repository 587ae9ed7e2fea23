import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.programs import answer, outcomes
from tests.runs import verdict
from urdl.problem.outcome import Status
from urdl.sets.shapes import Zonotope
from urdl.sets.star import Star

APPENDIX = "param a in [-1, 2]\nstate x, y\nx' = x + a*y\ny' = -2*y\ninit x, y in [1, 2]\n"
DIAGONAL = "param a in [-1, 1]\nstate x, y\nx' = a\ny' = a\ninit x, y = 0\n"
TURNING = "state x, y\nx' = -y\ny' = x\ninit x in [1, 2], y in [0, 1]\n"


def test_bounds_are_the_closed_form_and_hold_it():
    result = answer(APPENDIX + "reach during [0, 2] step 0.5 using vertices")
    assert (result.guarantee.kind, result.guarantee.covers) == ("exact", "instants")
    for each in result.sets:
        grown, pushed = np.exp(each.time[0]), (np.exp(each.time[0]) - np.exp(-2 * each.time[0])) / 3
        assert 0 <= grown - 2 * pushed - each.lower[0] < 1e-9
        assert 0 <= each.upper[0] - 2 * grown - 4 * pushed < 1e-9


def test_a_signal_adds_its_whole_integral():
    text = "param g in [1, 2]\ninput u in [-1, 1]\nstate x, v\nx' = v\nv' = g*u - x\ninit x, v = 0\n"
    (found,) = answer(text + "reach x at 10 using vertices").sets
    assert 0 <= found.upper[0] - 2 * (7 - np.cos(10 - 3 * np.pi)) < 1e-6


def test_a_cut_domain_has_its_own_vertices():
    text = "param a, b in [0, 1]\ndomain a + b <= 0.6\nstate x\nx' = a + 2*b\ninit x = 0\nreach at 1 using vertices"
    assert answer(text).sets[0].upper == pytest.approx([1.2])


@pytest.mark.parametrize(("cut", "kind", "most"), [("", Zonotope, 3), ("init x + y <= 2.5\n", Star, 2.5)])
def test_one_vertex_gives_the_true_shape(cut, kind, most):
    (found,) = answer(TURNING + cut + "reach at 1 using vertices").sets
    assert isinstance(found.shape, kind)
    assert found.shape.support(np.array([np.cos(1) - np.sin(1), np.cos(1) + np.sin(1)])) == pytest.approx(most)


def test_a_state_that_has_not_moved_keeps_its_declared_range():
    text = "param a in [1, 2]\nstate x, y, z\nx' = a*x\ny' = 0\nz' = 0\ninit x in [0.1, 2], y = 3, z in [0, 1/3]\n"
    first, later = (each.answer.sets[0] for each in outcomes(text + "reach at 0\nreach y, z at 5"))
    assert (first.lower[:2].tolist(), first.upper[:2].tolist()) == ([0.1, 3], [2, 3])
    assert later.lower[0] == later.upper[0] == 3
    assert later.upper[1] > 1 / 3


def test_only_the_parameters_that_matter_count():
    text = "param p[40] in [0, 1]\nstate x[40]\nx' = p\ninit x = 0\n"
    assert answer(text + "reach at 2 using vertices").sets[0].upper == pytest.approx(np.full(40, 2))
    (refused,) = outcomes(text + "reach sum(x) at 2 using vertices")
    assert refused.status is Status.INVALID
    assert "40 parameters" in refused.failure.message


@pytest.mark.parametrize("query", ["reach", "verify x1 <= 1e9"])
def test_a_system_that_is_not_vertex_exact_is_refused_with_the_reason(query):
    (refused,) = outcomes(f"use flight_collision\n{query} at 1 using vertices")
    assert refused.status is Status.INVALID
    assert "omega feeds back" in refused.failure.message


def test_an_overflow_is_reported_as_one():
    (outcome,) = outcomes("state x\nx' = 100*x\ninit x = 1\nreach at 100 using vertices")
    assert outcome.status is Status.UNDECIDED
    assert "overflow" in outcome.failure.message


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("x <= 1.000001 at 1", "proved"),
        ("x <= 0.999999 at 1", "violated"),
        ("x <= 1 at 1", "tie"),
        ("never abs(x) <= 0.1 at 1", "violated"),
        ("never x >= 0.1 and y <= 0.09 at 1", "proved"),
        ("never x >= 0.1 and y <= 0.1 at 1", "tie"),
        ("never x >= 0.1 and y <= 0.11 at 1", "violated"),
        ("x <= 2 during [0, 1]", "unknown"),
        ("x <= 0 at 0", "proved"),
        ("x < 0 at 0", "violated"),
    ],
)
def test_verdicts(query, expected):
    assert verdict(f"{DIAGONAL}verify {query} using vertices") == expected


def test_a_violation_between_the_instants_is_found():
    assert verdict(TURNING + "verify y <= 2.2 during [0, 3] step 3 using vertices") == "violated"


@pytest.mark.parametrize(("limit", "expected"), [(1.9, "violated"), (2.1, "proved")])
def test_discrete_time_covers_the_steps_that_are_not_reported(limit, expected):
    text = "param a in [1, 2]\nstate x\nnext x = a - x\ninit x = 0\n"
    assert verdict(f"{text}verify x <= {limit} during [0, 10] step 2 using vertices") == expected


def test_a_region_in_the_hull_that_no_run_meets_is_not_proved_by_vertices_but_is_by_auto():
    text = "param a, b in [0, 1]\nstate x, y, z\nx' = a\ny' = b\nz' = a*b\ninit x, y, z = 0\n"
    text += "verify never x in [0.45, 0.55] and y in [0.45, 0.55] and z >= 0.4 at 1"
    assert verdict(text + " using vertices") == "unknown"
    assert verdict(text) == "proved"


@pytest.mark.parametrize("seed", range(12))
def test_random_regions_against_a_plain_program(seed):
    rng = np.random.default_rng(seed)
    slopes, rows, limits = (np.round(rng.normal(size=shape), 2) for shape in ((3, 2), (3, 3), 3))
    region = " and ".join(f"{row}*x >= {limit}" for row, limit in zip(rows.tolist(), limits, strict=True))
    text = f"param p[2] in [-1, 1]\nstate x[3]\nx' = {slopes.tolist()}*p\ninit x in [-0.1, 0.1]\n"
    corners = np.array(list(itertools.product([-1, 1], repeat=5))) @ np.vstack([slopes.T, 0.1 * np.eye(3)])
    meets = linprog(np.zeros(32), -rows @ corners.T, -limits, np.ones((1, 32)), [1]).success
    assert verdict(f"{text}verify never {region} at 1 using vertices") == ("violated" if meets else "proved")


STIFF = "param k in [1, 2]\ninput u in [0.5, 1]\nstate x, y\nx' = {}*(k*u - x)\ny' = (x - y)*1e-3\ninit x, y = 0\n"


@pytest.mark.parametrize("rate", [1e7, 1e8, 1e10])
@pytest.mark.parametrize("method", ["vertices", "enclosure", "auto"])
def test_a_stiff_system_over_a_long_time(rate, method):
    step = 1 - np.exp(-1) * rate / (rate - 1e-3)
    found = answer(STIFF.format(rate) + f"reach y at 1000 using {method}")
    gap = 1e-2 if method == "enclosure" else 1e-3
    assert found.guarantee.kind == ("sound" if method == "enclosure" else "exact")
    assert step / 2 - gap <= found.sets[0].lower[0] <= step / 2
    assert 2 * step <= found.sets[0].upper[0] <= 2 * step + gap


@pytest.mark.parametrize(("limit", "expected"), [(1.266, "proved"), (1.262, "violated")])
def test_verdicts_on_a_stiff_system(limit, expected):
    assert answer(STIFF.format(1e8) + f"verify y <= {limit} at 1000 using vertices").verdict == expected


def test_rounding_beyond_any_bound_is_not_called_an_overflow():
    (outcome,) = outcomes(STIFF.format(1e16) + "reach y at 1000 using vertices")
    assert "rounding error in y" in outcome.failure.message
