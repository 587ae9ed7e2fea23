"""`stable` and `during [A, inf]` for systems that change in time, against closed forms and long runs."""

import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

from tests.oracles.periodic import KINDS, Loop
from tests.programs import answer, compiled, outcomes
from urdl.backends.methods.enclosure.tails.tails import Tails, decays
from urdl.problem.context import Context

INTEGRATOR = "state x, u\nx' = u\nevery Ts { next u = k*(1 - x) }\ninit others = 0\n"
SPRING = "state x, v\nx' = v\nv' = 1 - k*x - c*v\ninit others = 0\n"
TANKS = """
param k in [1, 2]
state a, b
let flow = if(mod(t, 1) < 0.5, k, 0)*(a - b)
a' = -flow
b' = flow
init a = 1, b = 0
"""


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def failure(text):
    return outcomes(text)[-1].failure.message


def assert_close_around(last, truth, within=0.02):
    assert -within <= last.lower[0] - truth[0] <= 1e-12
    assert -1e-12 <= last.upper[0] - truth[1] <= within


def test_an_integrator_loop_is_stable_up_to_its_critical_period():
    model = "param k in [5, 10]\n" + INTEGRATOR
    assert answer(f"const Ts = 0.1999\n{model}verify stable").verdict == "proved"
    found = answer(f"const Ts = 0.2001\n{model}verify stable").counterexample
    assert found.period == 0.2001
    assert found.eigenvalue == pytest.approx((1 - found.parameters["k"] * 0.2001, 0))
    margin = answer(f"const Ts = 0.1\nparam k in [11, 13]\n{INTEGRATOR}margin stable")
    assert 7.7 < margin.holds_up_to < 8 <= margin.fails_at < 8.3


def test_a_mode_that_takes_ten_million_periods_is_proved():
    assert answer(f"const Ts = 1e-4\nparam k in [0.001, 0.002]\n{INTEGRATOR}verify stable").verdict == "proved"


@pytest.mark.parametrize(("low", "high"), [(0.6, 0.8), (0.8, 1.2), (1.25, 1.7), (1.1, 1.3)])
def test_meissners_equation(low, high):
    def period_map(w):
        first, second = (expm(1.5 * np.array([[0, 1], [-(w**2) * k, -0.05]])) for k in (1.3, 0.7))
        return second @ first

    model = f"param w in [{low}, {high}]\nconst c = 0.05\nlet k = w^2*if(mod(t, 3) < 1.5, 1.3, 0.7)\n{SPRING}"
    found = answer(model + "verify stable")
    worst = max(radius(period_map(w)) for w in np.linspace(low, high, 200))
    assert found.verdict == ("proved" if worst < 1 else "violated")
    if member := found.counterexample:
        assert math.hypot(*member.eigenvalue) == pytest.approx(radius(period_map(member.parameters["w"])))


def test_a_stiffness_that_varies_pumps_a_spring_that_is_stable_for_each_fixed_one():
    assert answer(f"const c = 0.1\nparam k = 1 +/- 30%\n{SPRING}verify stable").verdict == "proved"
    assert answer(f"const c = 0.35\nparam k = 1 +/- 30% varying\n{SPRING}verify stable").verdict == "proved"
    found = answer(f"param c in [0.17, 0.5], k = 1 +/- 30% varying\n{SPRING}verify stable").counterexample
    k, whole = found.inputs["k"], np.eye(2)
    for value, length in zip(k.values, np.diff(k.times, append=found.period), strict=True):
        whole = expm(length * np.array([[0, 1], [-value, -found.parameters["c"]]])) @ whole
    assert found.eigenvalue is None
    assert list(found.parameters) == ["c"]
    assert found.growth == pytest.approx(radius(whole))
    assert found.growth > 1
    pumped = f"const c = 0.1\nparam k = 1 +/- 30% varying\n{SPRING}"
    assert "grow without bound" in failure(pumped + "reach x during [0, inf]")


def test_a_varying_parameter_is_proved_near_its_margin():
    """At p = 10 the trace is zero."""
    model = "param p in [-1, 1] varying\nstate x[2]\nx' = ([-1 -4; 4 -1] + 0.1*p*[1 1; 1 1])*x\ninit x = 1\n"
    found = answer(model + "margin stable")
    assert 9 < found.holds_up_to < 10 <= found.fails_at < 10.3


def test_two_stable_steps_can_take_turns_to_grow():
    model = "param s in [0, 1] varying\nstate x, y\nnext x = {0}*s*y\nnext y = {0}*(1 - s)*x\ninit others = 1\n"
    assert answer(model.format(0.9) + "verify stable").verdict == "proved"
    found = answer(model.format(1.5) + "verify stable").counterexample
    assert found.growth == pytest.approx(1.5**found.period)


def test_jitter_can_pump_a_loop_that_is_stable_on_time():
    model = (
        "const k = 18\nstate x, u\nx' = u\nevery 0.1 from 0.1 jitter [-{0}, {0}] {{ next u = -k*x }}\ninit others = 1\n"
    )
    assert answer(model.format(0.002) + "verify stable").verdict == "proved"
    spring = "state x, v\nx' = v\nv' = -x - 0.02*v\nevery 3 from 3 jitter [-0.5, 0.5] { next v = v + 0.2*x }\n"
    assert (
        answer(spring.replace("jitter [-0.5, 0.5]", "").replace("3", "2.3") + "init others = 0\nverify stable").verdict
        == "proved"
    )
    found, whole = answer(spring.replace("3", "2.3") + "init others = 0\nverify stable").counterexample, np.eye(2)
    for gap in np.diff(found.ticks, append=found.ticks[0] + found.period):
        whole = expm(gap * np.array([[0, 1], [-1, -0.02]])) @ np.array([[1, 0], [0.2, 1]]) @ whole
    assert np.abs(found.ticks - 2.3 * np.arange(1, len(found.ticks) + 1)).max() <= 0.5 + 1e-12
    assert found.growth == pytest.approx(radius(whole))


@pytest.mark.parametrize(
    ("model", "period"),
    [
        (TANKS, 1),
        ("state x, sum\nx' = -x\nevery 0.5 { next sum = sum + x }\ninit others = 1\n", 0.5),
        ("state x, u\nx' = u\nevery 0.5 { next u = u/2 }\ninit others = 1\n", 0.5),
        ("const Ts = 0.5\nparam k in [0, 1]\n" + INTEGRATOR, 0.5),
    ],
)
def test_an_eigenvalue_of_exactly_one_is_a_counterexample(model, period):
    found = answer(model + "verify stable").counterexample
    assert (found.eigenvalue, found.period) == ((1, 0), period)


def test_what_is_over_or_only_forces_leaves_an_ordinary_system():
    found = answer("param k in [1, 2]\nstate x\nx' = if(t < 5, -k, k)*x + sin(t^2)\ninit x = 0\nverify stable")
    member = found.counterexample
    assert (member.eigenvalue, member.period) == ((member.parameters["k"], 0), None)
    text = "state x\nx' = if(t < 5, t, -1)*x + if(mod(t, 1) < 0.5, 1, 0)\ninit x = 0\nverify stable"
    assert answer(text).verdict == "proved"


@pytest.mark.parametrize(
    "query", ["verify stable", "margin stable", "reach x during [0, inf]", "margin x < 9 during [0, inf]"]
)
def test_what_does_not_repeat_is_refused(query):
    query = query.replace("margin x", "margin always x")
    assert "depends on `t`" in failure(f"param k in [1, 2]\nstate x\nx' = (sin(t) - k)*x\ninit x = 1\n{query}")
    blocks = "every 1 { next x = x/2 }\nevery 1.00001 { next x = x/2 }"
    assert "no common one" in failure(f"param k in [1, 2]\nstate x\nx' = -k*x\n{blocks}\ninit x = 1\n{query}")


def ripple(duty):
    """The least and the largest value that `x' = pulse - x` settles between, for a period of 1."""
    top = -math.expm1(-duty) / -math.expm1(-1)
    return top * math.exp(duty - 1), top


@pytest.mark.parametrize(
    ("model", "settled"),
    [
        (
            "param d in [0.3, 0.6]\nstate x\nx' = if(mod(t, 1) < d, 1, 0) - x\ninit x = 2\n",
            (ripple(0.3)[0], ripple(0.6)[1]),
        ),
        ("state x\nx' = 1\nevery 2 from 3 { next x = x/2 }\ninit x = 0\n", (2, 4)),
        ("state x\nx' = 1\nevery 2 from 2 jitter [-0.25, 0.25] { next x = 0 }\ninit x = 0\n", (0, 2.5)),
        ("param T in [20, 30]\nstate x\nx' = 3*step(t - T) - x\ninit x = 0\n", (3, 3)),
        ("state x\nx' = min(t, 4) - 2*x\ninit x = 0\n", (2, 2)),
        ("state x, u\nx' = u - x\nat 0 { next u = 1 }\nat 7 { next u = -u }\ninit others = 0\n", (-1, -1)),
        ("param k in [1, 1.2] varying\nstate x\nx' = 1 - k*x\ninit x = 0\n", (1 / 1.2, 1)),
        ("input w in [0, 1]\nstate x, u\nx' = u - x\nevery 0.5 { next u = w }\ninit others = 0\n", (0, 1)),
        ("state x\nnext x = x/2 + if(mod(t, 2) < 1, 3, 0)\ninit x = 9\n", (2, 4)),
        ("state y\ny' = -y\ninit y = 1\noutput x = y + mod(t, 2)\n", (0, 2)),
        (TANKS + "output x = a\n", (0.5, 0.5)),
        (
            "state x, far\nx' = -x\nfar' = t*far\nevery 1 { next x = x + 1 }\ninit others = 1\n",
            (1 / (math.e - 1), 1 / (1 - 1 / math.e)),
        ),
    ],
)
def test_the_last_set_holds_just_what_the_runs_settle_to(model, settled):
    last = answer(model + "reach x during [0, inf]").sets[-1]
    assert last.time[1] == math.inf
    assert_close_around(last, settled, 0.04 * max(map(abs, settled)))
    for limit, verdict in ((settled[1] + 0.05, "proved"), (settled[1] - 0.05, "violated")):
        assert answer(f"{model}verify always x <= {limit} during [50, inf]").verdict == verdict


def test_a_late_switch_is_not_missed():
    model = "param k in [1, 2]\nstate x\nx' = if(t < 1000, -k, 0.01)*x + 1\ninit x = 0\n"
    assert answer(model + "verify always x <= 5 during [0, inf]").counterexample.time > 1000
    assert "grows without bound" in failure(model + "reach x during [0, inf]")
    margin = answer(
        "param k in [1, 2]\nstate x\nx' = k*step(t - 1000) - x\ninit x = 0\nmargin always x <= 3 during [0, inf]"
    )
    assert 2.9 < margin.holds_up_to <= 3 <= margin.fails_at < 3.1


def gain_for(loop, wanted):
    if not loop.worst(0.0) < wanted < loop.worst(60.0):
        pytest.skip("No gain gives this loop that radius.")
    return round(brentq(lambda gain: loop.worst(gain) - wanted, 0, 60, xtol=1e-6), 5)


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_random_loops_near_the_boundary(seed):
    loop = Loop.draw(seed)
    assert answer(loop.text(gain_for(loop, 1.002)) + "verify stable").verdict == "violated"
    if loop.kind not in ("jitter", "varying", "sensor"):
        assert answer(loop.text(gain_for(loop, 0.998)) + "verify stable").verdict == "proved"


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_long_runs_of_random_loops_stay_within_the_tail(seed):
    loop, random = Loop.draw(seed), np.random.default_rng(seed)
    gain = gain_for(loop, max(0.7, loop.worst(0.0) + 0.01))
    query = compiled(loop.text(gain) + "reach a, u during [0, inf]").queries[0]
    with np.errstate(all="ignore"):
        tails = Tails.of(decays(query.system, query.quantities, np.arange(2), Context()), 2, 1.0, Context())
    for times, values in (loop.run(gain, 100, random) for _ in range(6)):
        upper, below = tails.outer(times, times)
        assert ((-below <= values) & (values <= upper)).all()
        if loop.kind in ("fixed", "duty", "step"):
            assert (np.abs(values - np.resize(values[-16:], values.shape)) <= tails.drift(times) + 1e-13).all()
