"""`stepinfo`, against closed forms, python-control, and members that SciPy simulates."""

import math

import numpy as np
import pytest

from tests.oracles import steps
from tests.programs import answer, compiled, outcomes
from urdl.backends.queries import dispatch
from urdl.problem.context import Context
from urdl.problem.outcome import Status

LAG = "param a in [1, 2], k in [2, 3]\nstate x\nx' = a*(k - x)\ninit x = 0\n"
SPRING = "param zeta in [0.2, 0.3], w in [4, 5]\nstate x\nx'' + 2*zeta*w*x' + w^2*x = w^2\ninit x = 0, x' = 0\n"


def check(figure, least, most, gap):
    """The true range is proved and reached, to within the gap."""
    assert least - gap <= figure.lower <= least + 1e-12 and most - 1e-12 <= figure.upper <= most + gap
    assert figure.lower <= figure.reached.lower <= figure.reached.upper <= figure.upper
    assert figure.reached == pytest.approx((least, most), abs=gap / 10)


def failure(text):
    return outcomes(text)[-1].failure


def polynomial(coefficients, variable):
    return " + ".join(f"({c})*{variable}^{power}" for power, c in enumerate(coefficients[::-1]))


def test_a_lag_has_no_overshoot_and_its_peak_is_its_final_value():
    found = answer(LAG + "stepinfo x")
    check(found.figures["final"], 2, 3, 1e-3)
    check(found.figures["peak"], 2, 3, 0.01)
    check(found.figures["overshoot"], 0, 0, 0.1)
    check(found.figures["rise_time"], math.log(9) / 2, math.log(9), 0.01)
    check(found.figures["settling_time"], math.log(50) / 2, math.log(50), 0.02)
    assert found.figures["overshoot"].lower == 0 and found.figures["settling_time"].worst["a"] == 1
    assert not found.notes and found.guarantee.kind == "sound"


def test_the_overshoot_of_a_spring_follows_from_its_damping():
    found = answer(SPRING + "stepinfo x").figures
    least, most = (100 * math.exp(-math.pi * zeta / math.sqrt(1 - zeta**2)) for zeta in (0.3, 0.2))
    check(found["overshoot"], least, most, 0.25)
    check(found["peak"], 1 + least / 100, 1 + most / 100, 0.003)
    assert found["overshoot"].worst["zeta"] == 0.2


def test_a_falling_step_from_a_start_with_parameters_in_another_band():
    text = "param a in [1, 2], x0 in [4, 5]\nstate x\nx' = a*(1 - x)\ninit x = x0\nstepinfo x from 5 within 5%"
    found = answer(text).figures
    check(found["final"], 1, 1, 1e-3)
    check(found["peak"], 1, 1, 0.01)
    check(found["settling_time"], math.log(15) / 2, math.log(20), 0.02)
    check(found["rise_time"], math.log(7.5) / 2, math.log(9), 0.01)


def test_discrete_times_are_whole_steps():
    found = answer("param a in [0.5, 0.8]\nstate x\nnext x = a*x + 1\ninit x = 0\nstepinfo x").figures
    check(found["final"], 2, 5, 1e-3)
    assert (found["rise_time"].lower, found["rise_time"].upper) == found["rise_time"].reached == (3, 10)
    assert (found["settling_time"].lower, found["settling_time"].upper) == found["settling_time"].reached == (6, 18)


@pytest.mark.parametrize(
    ("numerator", "denominator", "discrete"),
    [
        ([1], [1, 0.4, 1], False),
        ([-1, 1], [1, 1, 1], False),
        ([-3], [1, 0.8, 2], False),
        ([0.5, 1, 3], [1, 1.2, 2], False),
        ([3, 1], [1, 1], False),
        ([1.067e5, 5.791e4], [10.67, 1.067e5, 5.791e4], False),
        ([8, 18, 32], [1, 6, 14, 24], False),
        ([1], [1, 6, 15, 20, 15, 6, 1], False),
        ([0.3, 0.1], [1, -1.2, 0.6], True),
        ([-1, 0.2], [1, 0.7], True),
        ([1], [1, 0, 0, 0, 0, 0], True),
    ],
)
def test_one_system_agrees_with_python_control(numerator, denominator, discrete):
    # Before that release its `step_info` fails under NumPy 2.
    control, variable = pytest.importorskip("control", minversion="0.10.1"), "z" if discrete else "s"
    found = answer(f"output y = ({polynomial(numerator, variable)})/({polynomial(denominator, variable)})\nstepinfo y")
    end = 3 * found.figures["settling_time"].upper
    times = np.arange(end + 20) if discrete else np.linspace(0, end, 20_001)
    info = control.step_info(control.tf(numerator, denominator, int(discrete)), times)
    final, tick = info["SteadyStateValue"], 0 if discrete else 1.01 * times[1]
    expected = {
        "final": (final, 1e-9),
        "peak": (final * (1 + info["Overshoot"] / 100), 1e-4),
        "overshoot": (info["Overshoot"], 0.01),
        "rise_time": (info["RiseTime"], tick),
        "settling_time": (info["SettlingTime"], tick),
    }
    for name, (value, error) in expected.items():
        figure = found.figures[name]
        assert figure.reached == pytest.approx((value, value), abs=error), name
        assert figure.lower - error <= value <= figure.upper + error, name
        assert figure.upper - figure.lower <= 0.002 * abs(value) + 0.01 * (name == "overshoot") + 1e-6, name


@pytest.mark.parametrize("seed", range(10))
def test_no_member_of_a_random_system_lies_outside(seed):
    outcome, description = steps.examine(seed, members=20)
    assert outcome != "WRONG", description


def test_the_band_holds_the_responses_closely():
    band = answer(SPRING + "stepinfo x").band
    zeta, w = np.meshgrid(np.linspace(0.2, 0.3, 9), np.linspace(4, 5, 33))
    turn = np.sqrt(1 - zeta**2)
    for each in band.sets:
        t = np.linspace(*each.time, 7)[:, None, None]
        x = 1 - np.exp(-zeta * w * t) * np.sin(w * turn * t + np.arccos(zeta)) / turn
        assert x.min() - 0.1 <= each.lower[0] <= x.min() and x.max() <= each.upper[0] <= x.max() + 0.1


def test_a_ripple_that_touches_the_band_gets_a_note():
    zeta = math.log(50) / math.hypot(math.pi, math.log(50))
    found = answer(f"param w in [1, 1.1]\noutput y = w^2/(s^2 + {2 * zeta!r}*w*s + w^2)\nstepinfo y")
    assert found.notes and all("ripple of y" in note for note in found.notes)


def test_a_domain_line_keeps_out_the_slowest_members():
    text = "param a, b, c, d in [1, 2]\ndomain a + b >= 3\nstate x\nx' = (a + b + c + d)*(1 - x)\ninit x = 0\n"
    check(answer(text + "stepinfo x").figures["rise_time"], math.log(9) / 8, math.log(9) / 5, 0.008)


def test_an_integrator_that_settles_or_is_not_seen_does_not_matter():
    text = "param a in [1, 2]\nstate x, v\nx' = v\nv' = {} - a*v\ninit x = 0, v = {}\nstepinfo {}"
    check(answer(text.format(1, 0, "v")).figures["final"], 0.5, 1, 1e-3)
    check(answer(text.format(0, 1, "x")).figures["final"], 0.5, 1, 1e-3)


def test_a_gain_alone_is_there_at_once():
    found = answer("param k in [1, 2]\noutput y = k\nstepinfo y").figures
    check(found["final"], 1, 2, 1e-3)
    for name in ("rise_time", "settling_time"):
        check(found[name], 0, 0, 1e-6)


@pytest.mark.parametrize(
    ("model", "status", "said"),
    [
        ("param a in [-0.1, 1]\nstate x\nx' = 1 - a*x\ninit x = 0", Status.UNDECIDED, "grows without bound"),
        ("state x\nx'' + x = 1\ninit x = 0, x' = 0", Status.UNDECIDED, "does not die out"),
        ("state x\nx' = 1 - x + sin(t)\ninit x = 0", Status.UNDECIDED, "response that settles"),
        (
            "param k in [-1, 2]\nstate x\nx' = k - x\ninit x = 0",
            Status.UNDECIDED,
            "can be zero: members end from -1 to 2",
        ),
        ("param k in [0, 2]\nstate x\nx' = k - x\ninit x = 0", Status.UNDECIDED, "can be zero"),
        ("state x\nx' = -x\ninit x = 1", Status.UNDECIDED, "is zero: it ends at 0"),
        ("state x\nx' = -x\ninit x = 0", Status.UNDECIDED, "is zero: it ends at 0"),
        ("state x\nx' = 1 - x\ninit x in [0, 0.1]", Status.INVALID, "a start or a constant input with a range"),
        ("input u in [1, 2]\nstate x\nx' = u - x\ninit x = 0", Status.INVALID, "an input with a range"),
        ("state x\nx' = if(mod(t, 0.1) < 0.05, 1, 0) - x\ninit x = 0", Status.UNDECIDED, "keeps a ripple"),
        ("param T in [1, 2]\nstate x\nx' = step(t - T) - x\ninit x = 0", Status.INVALID, "time is uncertain"),
        ("param a in [1, 2] varying\nstate x\nx' = 1 - a*x\ninit x = 0", Status.INVALID, "vary in time"),
        ("state x\nevery 1 from 1 jitter [0, 0.1] { next x = x/2 + 1 }\ninit x = 0", Status.INVALID, "jitter"),
    ],
)
def test_a_response_with_no_figures_says_why(model, status, said):
    found = failure(model + "\nstepinfo x")
    assert found.status == status and said in found.message


def test_ranges_that_the_quantity_cannot_feel_do_not_matter():
    text = "input u in [1, 1], v in [0, 1]\nstate x, w\nx' = u - x\nw' = x + v\ninit x in [0, 0], w in [0, 1]\n"
    check(answer(text + "stepinfo x").figures["rise_time"], math.log(9), math.log(9), 1e-3)


def test_every_answer_on_the_way_holds():
    (query,), offered = compiled(SPRING + "stepinfo x").queries, []
    last = dispatch.answer(query, Context(offer=offered.append))
    assert offered
    for early in (make() for make in offered):
        for name, figure in last.figures.items():
            assert (
                early.figures[name].lower <= figure.reached.lower <= figure.reached.upper <= early.figures[name].upper
            )


@pytest.mark.parametrize("quantity", ["x", "u"])
def test_a_sampled_loop_agrees_with_its_recurrence(quantity):
    text = """
        param a = 1 +/- 20%
        state x, u, total
        x' = -a*x + u
        every 0.1 {
            next total = total + 0.1*(1 - x)
            next u = 2*(1 - x) + 3*total
        }
        init others = 0
        """
    found, lags, values = answer(f"{text}stepinfo {quantity}"), np.linspace(0, 0.1, 101), []
    for a in np.linspace(0.8, 1.2, 21):
        x, total, runs = 0.0, 0.0, {"x": [], "u": []}
        for _ in range(150):
            u, total = 2 * (1 - x) + 3 * total, total + 0.1 * (1 - x)
            runs["x"].append(u / a + (x - u / a) * np.exp(-a * lags))
            runs["u"].append(u + 0 * lags)
            x = runs["x"][-1][-1]
        times = (0.1 * np.arange(150)[:, None] + lags).ravel()
        values.append(steps.figures(times, np.concatenate(runs[quantity]), 1.0 if quantity == "x" else a))
    assert not steps.escapes(found, np.array(values)) and not found.notes
    assert found.guarantee.rounding == "modelled"
    for figure, column in zip(found.figures.values(), np.transpose(values), strict=True):
        assert figure.reached == pytest.approx((column.min(), column.max()), rel=2e-3, abs=1e-9)


def test_a_step_that_comes_later_settles_later():
    found = answer("param a in [1, 2]\nstate x\nx' = a*(step(t - 1) - x)\ninit x = 0\nstepinfo x").figures
    check(found["rise_time"], math.log(9) / 2, math.log(9), 0.01)
    check(found["settling_time"], 1 + math.log(50) / 2, 1 + math.log(50), 0.03)
    found = answer("param a in [0.5, 0.8]\nstate x\nnext x = a*x + step(t - 3)\ninit x = 0\nstepinfo x").figures
    check(found["rise_time"], 3, 10, 0)
    check(found["settling_time"], 9, 21, 0)
