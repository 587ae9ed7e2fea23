"""`enclosure` on systems that change in time, against closed forms, SciPy and published benchmarks."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.oracles.changing_designs import DESIGNS, VERIFIED, five_states, known_verdicts, text_of
from tests.programs import answer, compiled, outcomes
from urdl.backends.queries.margin.scaling import Scaling
from urdl.backends.replay.trajectory import replay
from urdl.flow.batch import Flow
from urdl.problem.lifted import lift
from urdl.problem.results import reached_range
from urdl.problem.runs import Run


def lines(text):
    return re.sub(r"; (?![^[]*])", "\n", text)


def ends(text):
    found = answer(lines(text))
    assert found.method == "enclosure"
    return np.array([np.min([s.lower for s in found.sets], axis=0), np.max([s.upper for s in found.sets], axis=0)])


def assert_encloses(text, lower, upper, share=0.02):
    (low, high), spare = ends(text)[:, 0], share * max(upper - lower, 0.01 * abs(upper))
    assert lower - spare <= low <= lower
    assert upper <= high <= upper + spare


def verdicts(text):
    return [outcome.verdict for outcome in outcomes(lines(text))]


@pytest.mark.parametrize("name", VERIFIED)
def test_known_verdicts(name):
    assert verdicts(text_of(name)) == known_verdicts(name)


def test_a_parameter_that_varies_is_bounded_closely():
    (searched, peer), (lower, upper) = five_states(), ends(text_of("five_varying"))
    assert (lower <= searched[:, 0] + 1e-5).all() and (upper >= searched[:, 1] - 1e-5).all()
    assert (upper - lower < 1.15 * np.ptp(searched, axis=1)).all()
    assert (lower > peer[:, 0]).all() and (upper < peer[:, 1]).all()


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)
def test_designs_hold_their_members_closely(design):
    lower, upper = ends(text_of(design.name))
    runs = np.array([design.extremes(member) for member in design.members(80)])
    least, largest = runs[:, 0].min(axis=0), runs[:, 1].max(axis=0)
    assert (lower <= least).all() and (largest <= upper).all()
    assert (upper - lower < 1.03 * (largest - least)).all()


def test_the_time_between_ticks_counts():
    """At each tick the ball is on the ground."""
    ball = "param g in [9, 10]; state x, v; x' = v; v' = -g; every 1 { next v = g/2 }; init x, v = 0\n"
    assert_encloses(ball + "reach x during [0, 20] step 20", 0, 10 / 8)


@pytest.mark.parametrize(
    ("when", "verdict"),
    [
        ("at 1", "proved"),
        ("during [1, 1.2]", "violated"),
        ("during [1, 1]", "violated"),
        ("during [1.01, 1.2]", "proved"),
    ],
)
def test_only_a_span_of_time_has_the_values_before_a_tick(when, verdict):
    assert verdicts(f"state x; x' = 1; every 1 {{ next x = 0 }}; init x = 0; verify x <= 0.5 {when}") == [verdict]


@pytest.mark.parametrize(
    ("quantity", "when", "lower", "upper"),
    [
        ("abs(mod(t, 2) - 1)", "[0, 3]", 0, 1),
        ("mod(t, 1) + if(mod(t, 1) < 0.5, 1, 0)", "[0, 3]", 0.5, 1.5),
        ("mod(t, 1)", "[1, 1.5]", 0, 0.5),
    ],
)
@pytest.mark.parametrize("block", ["x' = 0", "every 1 { next x = x + 1 }"])
def test_a_sawtooth_falls_with_the_switches(quantity, when, lower, upper, block):
    model = f"state x; {block}; init x = 0; output y = {quantity}\n"
    assert_encloses(f"{model}reach y during {when}", lower, upper)
    claims = (f"y >= {lower - 0.1} and y <= {upper + 0.1}", f"y <= {upper - 0.1}")
    assert verdicts(model + "".join(f"verify {claim} during {when}\n" for claim in claims)) == ["proved", "violated"]


@pytest.mark.parametrize("domain", ["domain d == 0", "domain d <= 0", ""])
@pytest.mark.parametrize("equation", ["next x = step(t - 1 - d)", "at 1 { next x = step(t - 1 - d) }"])
def test_a_switch_that_can_fall_on_a_tick_comes_before_it(domain, equation):
    assert verdicts(f"param d in [0, 1]\n{domain}\nstate x; {equation}; init x = 0; verify x <= 0.5 at 2") == [
        "violated"
    ]


def test_an_uncertain_step_keeps_its_dependence():
    text = "param a in [1, 2], T in [1, 2]; state x; x' = a*(step(t - T) - x); init x = 0; reach x at "
    assert_encloses(text + "3", 1 - math.exp(-1), 1 - math.exp(-4))
    assert_encloses(text + "1.5", 0, 1 - math.exp(-1))


def test_an_uncertain_duty_gives_the_ripple_of_a_lag():
    text = "param d in [0.3, 0.4]; state x; x' = if(mod(t, 0.5) < 0.5*d, 1, 0) - x; init x = 0; reach x during [30, 31]"
    low, high = ((1 - math.exp(-0.5 * duty)) / (1 - math.exp(-0.5)) for duty in (0.3, 0.4))
    assert_encloses(text, low * math.exp(-0.35), high)


def test_a_smooth_coefficient():
    text = "param a in [1, 1.2]; state x; x' = -a*sin(t)*x; init x = 1; reach x during [1, 5]"
    assert_encloses(text, math.exp(-2.4), math.exp(math.cos(1) - 1))


def test_a_branch_that_is_undefined_before_its_time_is_no_overflow():
    model = "param T in [1, 2]; state x; x' = if(t > T, log(t - T + 0.5), 0)*x; init x = 1\n"
    assert verdicts(model + "verify x <= 1.2 during [0, 1.8]") == ["proved"]


def test_jitter_does_not_add_up():
    """The state is the time since the last tick."""
    clock = "state x; x' = 1; every 1 from 1 jitter [-0.01, 0.02] { next x = 0 }; init x = 0\n"
    assert_encloses(clock + "reach x at 2000.5", 0.48, 0.51, share=0.1)


def test_noise_at_the_ticks_and_a_signal_between_them():
    model = "input n in [-1, 1], d in [-1, 1]; state x; x' = d; every 0.1 { next x = 0.5*x + n }; init x = 0\n"
    assert_encloses(model + "reach x during [9, 10]", -2.2 + 1e-9, 2.2 - 1e-9)


def test_a_rate_that_varies():
    text = "param a in [1, 2] varying; state x; x' = 1 - a*x; init x = 0; reach x at 10"
    lower, upper = ends(text)[:, 0]
    assert 0.3 < lower <= 0.5 * (1 - math.exp(-20)) and 1 - math.exp(-10) <= upper < 1.02


def test_a_stiff_plant_under_a_slow_clock():
    model = """
        param tau = 1e-7 +/- 10%, a = 1 +/- 20%
        state x, f, u
        x' = f - a*x
        tau*f' = u - f
        every 0.5 { next u = 2*(1 - x) }
        init others = 0
        reach x during [0, 3]
    """
    peak = 2 / 0.8 * (1 - math.exp(-0.4))
    assert_encloses(model, 0, peak - 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_long_runs_of_lightly_damped_plants_hold_their_members(seed):
    """So many ticks that the kernel looks back over only some of them."""
    rng = np.random.default_rng(seed)
    c, gain = np.round(rng.uniform([0.3, 0.1], [1, 0.5]), 2)
    model = f"""
        param k = 4 +/- 5%
        state x, u
        x'' + {c}*x' + k*x = u
        every 0.02 from 0.02 jitter [-0.001, 0.001] {{ next u = 1 - {gain}*x' }}
        init others = 0
        reach x at 30.01
    """
    found, z, k = answer(model), np.zeros(3), rng.choice([3.8, 4.2])
    ticks = np.arange(1, 1501) * 0.02 + rng.choice([-0.001, 0.001], 1500)
    for since, until in zip(ticks, np.append(ticks[1:], 30.01), strict=True):
        z[2] = 1 - gain * z[1]
        z = solve_ivp(lambda _, z: [z[1], z[2] - c * z[1] - k * z[0], 0], (since, until), z, rtol=1e-9).y[:, -1]
    (only,), reached = found.sets, reached_range(found.sets)
    assert only.lower[0] <= z[0] <= only.upper[0]
    assert only.upper[0] - only.lower[0] < 1.1 * (reached.upper[0] - reached.lower[0])


def test_the_number_of_ticks_has_a_limit():
    (outcome,) = outcomes(lines("state x; x' = 1; every 1e-6 { next x = 0 }; init x = 0; verify x <= 1 during [0, 1]"))
    assert "200,000" in outcome.failure.message


def test_a_region_of_several_quantities_is_checked_over_their_common_period():
    """Both are above 0.7 together only near time 50, 151 and so on."""
    model = """param k = 10 +/- 10%; state x, y, w, v; x' = -10*x; y' = -10*y; w' = v; v' = -k*v
        init v = 10, others = 0
        every 1 { next x = 1 }; every 1.01 from 0.5 { next y = 1 }
        verify always x <= 0.7 or y <= 0.7 or w <= 0.5 during [0, inf]"""
    assert verdicts(model) == ["violated"]


def test_a_margin_widens_a_mass_that_falls():
    """The speed at the end is `4/m`."""
    model = "param m = 20 +/- 2%; state v; (m - t)*v' = 1 - v; init v = 0; margin v <= 0.21 during [0, 4]"
    found, true = answer(lines(model)), (20 - 4 / 0.21) / 0.4
    assert 0.97 * true <= found.holds_up_to <= true <= found.fails_at <= 1.03 * true
    scaling = Scaling(compiled(lines(model)).queries[0])
    assert scaling.singularity(40.1) and not scaling.singularity(39.9)


def test_a_narrow_ripple_leaves_no_final_value():
    (outcome,) = outcomes(lines("state x; x' = 1 - x; init x = 0; stepinfo x + if(mod(t + 0.5, 1) < 0.005, 1, 0)"))
    assert "ripple" in outcome.failure.message


@pytest.mark.parametrize("edge", [0.2, 0.8, 1.0])
def test_just_one_branch_is_chosen_at_every_rounding_near_a_switch(edge):
    model = "param d in [0.25, 0.25001]; state x; x' = 0; init x = 0; reach if(mod(t, 0.8) > d*0.8, 2, 3) + x at 1"
    query, times = compiled(lines(model)).queries[0], edge + np.arange(-200, 50) * np.spacing(edge)
    flow = Flow.of(lift(query.system, query.quantities.matrix), times[:1], point := np.array([0.25]))
    seen = {replace(flow, instants=np.array([time])).responses(point[None])[0, 0, 0, 0] for time in times}
    run = Run(point, np.zeros(1), ())
    seen |= {replay(query.system, query.quantities, run, time).values[0] for time in times[::3]}
    assert seen <= {2, 3}
