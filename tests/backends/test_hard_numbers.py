"""Systems on which floating point once made a guarantee false. Each truth is a closed form, or 50-digit arithmetic."""

import mpmath
import numpy as np
import pytest

from tests.programs import answer, compiled
from urdl.backends.replay.trajectory import replay
from urdl.problem.runs import Run

# Nilpotent, and far from triangular.
SHEAR = np.array([[-1, 1, 0], [0, 0, 1], [1, -1, 1]])


def integral(parameters, domain, rate):
    return f"param {parameters}\ndomain {domain}\nstate x\nx' = {rate}\ninit x = 0\n"


@pytest.mark.parametrize("method", ["vertices", "enclosure"])
@pytest.mark.parametrize(
    ("parameters", "domain", "least", "most"),
    [
        ("a, b, c in [0, 1]", "b >= c, b - c + 1e-12*a <= 1e-13", 0, 0.1),
        ("a, b in [-1e18, 1e18]", "a >= 0, b >= 0, a + b <= 1", 0, 1),
        ("a, b in [-1e15, 1e15]", "abs(a + b) <= 1, abs(a - b) <= 1", -1, 1),
        ("a, b in [-1e6, 1e6]", "abs(a + b) <= 1, abs(a - b) <= 1", -1, 1),
        ("a, b, c in [0, 1]", "b + sqrt(2)*a == 1, a == c/3, b + sqrt(2)*c/3 == 1", 0, 1 / 3),
    ],
)
def test_a_small_or_thin_domain_keeps_its_vertices(parameters, domain, least, most, method):
    (found,) = answer(integral(parameters, domain, "a") + f"reach at 1 using {method}").sets
    assert least - 1e-3 < found.lower[0] <= least
    assert most <= found.upper[0] < most + 1e-3


def test_a_sliver_keeps_its_thickness():
    model = integral("a, b in [0, 1]", "abs(a - b) <= 1e-13", "1e13*(a - b)")
    assert answer(model + "verify x <= 0.9 at 1").verdict == "violated"


@pytest.mark.parametrize("angle", ["1e-9", "1e-10", "1e-11"])
def test_a_thin_wedge_of_initial_states_is_not_overstated(angle):
    model = f"state x[3]\nx' = 0\ninit x in [0, 1], x[2] >= x[3], x[2] - x[3] + {angle}*(x[1] - 0.1) <= 0\n"
    (found,) = answer(model + "reach x[1] at 1 using vertices").sets
    assert 0.1 <= found.upper[0] < 0.102


@pytest.mark.parametrize(("limit", "verdict"), [(999999990, "violated"), (1000000010, "proved")])
def test_a_vertex_near_zero_keeps_its_digits(limit, verdict):
    model = integral("a, b in [0, 1]", "a >= 1e-9, a + b <= 1", "1/a")
    assert answer(model + f"verify x <= {limit} at 1").verdict == verdict


def test_cancellation_inside_a_coefficient_is_no_counterexample():
    model = "param p in [1e-10, 1e-9]\nstate x\nx' = p/(exp(p) - 1)\ninit x = 0\n"
    assert answer(model + "verify x <= 1.00000001 at 1").verdict != "violated"
    assert answer(model + "verify x <= 0.99 at 1").verdict == "violated"


def test_a_coefficient_that_underflows_keeps_its_sign():
    model = "param k in [1e-200, 2e-200]\nstate x, y\nx' = -1e-200*k*y\ny' = 0\ninit x = 0, y = 1e30\n"
    assert answer(model + "verify x >= 0 at 1 using vertices").verdict != "proved"


def test_a_flow_that_underflows_is_no_counterexample():
    assert answer("state x\nx' = -800*x\ninit x = 1e100\nverify x >= 1e-260 at 1").verdict != "violated"


@pytest.mark.parametrize("method", ["vertices", "enclosure"])
@pytest.mark.parametrize("forcing", ["0", "sum(p)*y"])
def test_a_flow_that_underflows_still_bounds_a_large_start(forcing, method):
    model = f"param p[10] in [0, 1]\nstate x, y\nx' = -800*x + {forcing}\ny' = -801*y\ninit x = 1e100, y = 1\n"
    (found,) = answer(model + f"reach x at 1 using {method}").sets
    assert found.upper[0] >= 1e100 * mpmath.exp(-800)


def test_a_power_that_underflows_on_the_way_proves_nothing():
    model = "state x, y\nnext x = 0\nnext y = 1e300*x + 1e-300*y\ninit x = 1e300, y = 0\n"
    assert answer(model + "verify y <= 0.5 at 3 using vertices").verdict != "proved"


def swelling(size, steps):
    """A model whose powers swell before they decay, and its first state after these steps."""
    matrix = size * SHEAR + 0.625 * np.eye(3)
    with mpmath.workdps(50):
        true = (mpmath.matrix(matrix.tolist()) ** steps * mpmath.matrix([1, 0.25, 0.25]))[0]
    return f"const A = {matrix.tolist()}\nstate x[3]\ninit x = [1; 0.25; 0.25]\n", float(true)


@pytest.mark.parametrize("size", [33, 301])
def test_a_bound_that_rounding_has_widened_is_not_called_exact(size):
    model, true = swelling(size, 20)
    found = answer(model + "next x = A*x\nreach x[1] at 20 using vertices")
    above, below = found.sets[0].shape.support(np.array([[1.0], [-1.0]]))
    assert -below <= true <= above
    assert found.guarantee.kind == ("sound" if above + below > 2e-3 * abs(true) else "exact")


def test_a_quantity_that_cancels_to_zero_is_still_exact():
    found = answer("state x, y\nx' = -x\ny' = -y\ninit x, y = 1\nreach x - y at 1 using vertices")
    assert found.guarantee.kind == "exact"


def test_what_many_parameters_reach_allows_for_squaring():
    model, true = swelling(301, 20)
    forced = "param p[12] in [-1e-15, 1e-15]\nnext x = A*x + [1; 0; 0]*sum(p)\n"
    (found,) = answer(model + forced + "reach x[1] at 20 using enclosure").sets
    assert found.lower[0] <= true <= found.upper[0]
    assert found.reached is None or found.reached.upper[0] - found.reached.lower[0] < 1e-6


@pytest.mark.parametrize("method", ["box_bloat", "enclose_orh", "bloat_mean", "model_learn"])
@pytest.mark.parametrize("size", [33, 101, 301])
def test_a_sampled_set_allows_for_an_error_that_all_its_samples_share(size, method):
    model, true = swelling(size, 20)
    forced = "param p in [-1e-15, 1e-15]\nnext x = A*x + [1; 0; 0]*p\n"
    (found,) = answer(model + forced + f"reach x[1] at 20 using {method}").sets
    assert found.lower[0] <= true <= found.upper[0]


@pytest.mark.parametrize("size", [2508, 2591, 2705])
def test_the_replay_allows_for_three_runs_that_are_wrong_alike(size):
    model, true = swelling(size, 12)
    query = compiled(model + "next x = A*x\nreach x[1] at 12").queries[-1]
    found = replay(query.system, query.quantities, Run(np.zeros(0), np.array([1, 0.25, 0.25]), ()), 12.0)
    assert abs(found.values[0] - true) <= found.allowance[0]
