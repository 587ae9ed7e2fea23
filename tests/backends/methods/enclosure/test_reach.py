import numpy as np
import pytest

from tests.oracles.reached import STANDARD_MODELS
from tests.programs import answer, outcomes


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr("urdl.backends.methods.enclosure.reach.whole_budget", lambda system, effort: 1e9)


def hull(found):
    lower, upper = np.min([s.lower for s in found.sets], axis=0), np.max([s.upper for s in found.sets], axis=0)
    low = np.min([s.reached.lower for s in found.sets], axis=0)
    return lower, upper, low, np.max([s.reached.upper for s in found.sets], axis=0)


def assert_tight(found, low, high, tolerance=0.01):
    """The outer bound holds `[low, high]`, the inner one is within it, and they are close."""
    lower, upper, reached_low, reached_high = (bound[0] for bound in hull(found))
    assert lower <= low <= reached_low <= reached_high <= high <= upper
    assert upper - lower <= (1 + tolerance) * (reached_high - reached_low)


@pytest.mark.parametrize("name", STANDARD_MODELS)
def test_each_benchmark_is_enclosed_to_one_percent(name):
    found = answer(f"use {name}\nreach at {STANDARD_MODELS[name]['time']} using enclosure")
    low, high = np.array([STANDARD_MODELS[name]["reached"][state] for state in found.names]).T
    (enclosed,), size = found.sets, np.maximum(abs(low), abs(high))
    assert (found.guarantee.kind, found.notes) == ("sound", ())
    assert (enclosed.lower <= low + 1e-6 * size).all() and (enclosed.upper >= high - 1e-6 * size).all()
    assert (enclosed.upper - enclosed.lower <= 1.01 * (high - low) + 1e-9 * size).all()


@pytest.mark.parametrize(
    "query", ["use interval_five\nreach during [0, 5]", "use transmission_line\nreach received during [0, 0.3]"]
)
def test_the_models_with_signals_are_enclosed_over_their_horizons(query):
    found = answer(query + " using enclosure")
    lower, upper, low, high = hull(found)
    assert (found.guarantee.covers, len(found.sets)) == ("interval", 100)
    assert (upper - lower <= 1.01 * (high - low)).all()


@pytest.mark.parametrize("tolerance", [0.2, 0.01, 1e-5])
def test_the_tolerance_is_met(tolerance):
    program = "param w in [1, 3]\nstate x, y\nx' = -w*y\ny' = w*x\ninit x = 1, y = 0\n"
    assert_tight(answer(f"{program}reach x at 2.5 using enclosure(tolerance = {tolerance})"), -1, 1, tolerance)


def test_a_peak_between_the_instants_is_held():
    found = answer("state x, v\nx' = v\nv' = -x\ninit x = 0, v = 1\nreach x during [0, 2*pi] step pi using enclosure")
    assert_tight(found, -1, 1)


@pytest.mark.parametrize(
    ("coefficient", "bounds", "low", "high"),
    [
        ("1/p", "[0.001, 1]", 1, 1000),
        ("sqrt(p)", "[0, 4]", 0, 2),
        ("abs(p)", "[-1, 2]", 0, 2),
        ("abs(p) - p/2", "[-1, 2]", 0, 1.5),
        ("sqrt(p) - p", "[0, 1]", 0, 0.25),
        ("p*sqrt(1 - p^2)", "[-1, 1]", -0.5, 0.5),
    ],
)
def test_coefficients_near_their_singularities(coefficient, bounds, low, high):
    found = answer(
        f"param p in {bounds}\nstate x\nx' = ({coefficient})/{high}*x\ninit x = 1\nreach at 1 using enclosure"
    )
    assert_tight(found, np.exp(low / high), np.e)


@pytest.mark.parametrize(
    ("cut", "low", "high"),
    [("a + b <= 1", 0, 0.25), ("a + b == 1", 0, 0.25), ("a + b + c == 1, a >= c", 0, 0.25), ("a - b >= 0.5", 0, 0.5)],
)
def test_cut_domains(cut, low, high):
    program = f"param a, b, c in [0, 1]\ndomain {cut}\nstate x\nx' = a*b*x\ninit x = 1\nreach at 1 using enclosure"
    assert_tight(answer(program), np.exp(low), np.exp(high))


def test_a_coefficient_that_is_undefined_in_the_box_but_not_on_the_domain():
    program = "param a, b in [0, 3]\ndomain a - b >= 1\nstate x\nx' = x/(a - b)\ninit x = 1\nreach at 1 using enclosure"
    assert_tight(answer(program), np.exp(1 / 3), np.e)


def test_a_domain_with_too_many_tied_parameters_to_triangulate_is_still_covered(small_budget):
    program = "param a[7] in [0, 1]\ndomain sum(a) <= 1\nstate x\nx' = (a[1] + a[2])*x\ninit x = 1\n"
    program += "reach at 1 using enclosure"
    lower, upper, low, high = hull(answer(program))
    assert lower[0] <= 1 <= low[0] <= high[0] <= np.e <= upper[0]


def test_a_star_with_a_signal_and_a_feedthrough():
    program = """
        param a in [1, 2]
        state x, y
        input u in [0, 1]
        x' = -a*x + u
        y' = -a*y
        output z = x + y + a*u
        init x, y in star([0; 0], eye(2)) where alpha in [0, 1], alpha[1] + alpha[2] <= 1
        reach z at 1 using enclosure
    """
    assert_tight(answer(program), 0, np.exp(-2) + (1 - np.exp(-2)) / 2 + 2)


def test_discrete_steps_between_the_reported_instants_are_covered():
    program = "param a in [-0.9, -0.5]\nstate x\nnext x = a*x\ninit x = 1\nreach during [0, 4] step 2 using enclosure"
    found = answer(program)
    assert [s.time for s in found.sets] == [(0, 2), (2, 4)]
    assert_tight(found, -0.9, 1)


def test_a_very_stiff_system_over_a_long_time():
    program = "param k in [1e6, 2e6]\nstate x, y\nx' = -x\ny' = k*(x - y)\ninit x = 1, y = 0\n"
    lower, upper, _, high = hull(answer(program + "reach y during [0, 10] using enclosure"))
    assert lower[0] == 0 and 0.999 <= high[0] <= 1 and 0.99999 <= upper[0] <= 1.01


def test_a_gap_that_stays_open_is_reported_with_its_parameter(small_budget):
    program = "param w in [1, 3e5]\nparam z in [0, 0.001]\nstate x, y\nx' = -w*y - z*x\ny' = w*x\ninit x = 1, y = 0\n"
    found = answer(program + "reach x at 100 using enclosure")
    assert found.sets[0].lower[0] <= -1 and found.sets[0].upper[0] >= 1
    assert "too wide" in found.notes[0] and "range of w" in found.notes[0]


def test_an_overflow_is_reported_as_one():
    (outcome,) = outcomes("param a in [1, 2]\nstate x\nx' = a*x\ninit x = 1\nreach at 900 using enclosure")
    assert "overflow" in outcome.failure.message


def test_a_mode_too_fast_to_follow_is_bounded_by_its_envelope():
    program = "param w in [1e6, 1.1e6]\nstate x, y\nx' = -w*y\ny' = w*x\ninit x = 1, y = 0\n"
    assert_tight(answer(program + "reach x during [0, 10] using enclosure"), -1, 1)


def test_a_system_so_slow_that_the_powers_of_its_matrix_underflow():
    program = "input u in [-1, 1]\nstate x, y\nx' = 1e-100*y\ny' = 1e-100*(u - x)\ninit x, y = 0\n"
    assert answer(program + "reach x at 2*pi*1e100 using enclosure").sets[0].upper[0] >= 4


def test_a_note_blames_the_budget_where_part_of_the_domain_was_never_refined():
    model = "param a in [1, 2], b in [1, 2], c in [1, 2]\ndomain a + b + c <= 4.5\nstate x, v\n"
    model += "x' = c*v\nv' = -a*x - b/10*v\ninit x = 1, v = 0\nreach x at 8 using enclosure"
    (note,) = answer(f"{model}(effort = 0.01)").notes
    assert "rough look" in note and "`effort`" in note
    assert answer(model).notes == ()
