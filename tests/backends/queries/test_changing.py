"""Every query on small models that change in time, against closed forms."""

import math

import numpy as np
import pytest

from tests.programs import answer, outcomes
from urdl.backends.replay.trajectory import trajectory

SAWTOOTH = "state x\nx' = 1\nevery 1 from 1 { next x = 0 }\ninit x = 0\n"
LATE = SAWTOOTH.replace("from 1", "from 1 jitter [-0.1, 0.2]")
SWITCHED = "param T in [1, 3]\nstate x\nx' = if(t < T, 1, 0)\ninit x = 0\n"
DRIFTING = "param k in [1, 3] varying\nstate x\nx' = if(t < 1, k, -k)\ninit x = 0\n"
HALVED = "param a = 1 +/- 0.1\nstate x\nx' = a*x\nevery 1 { next x = x/2 }\ninit x = 2\n"
SPRING = "param k = 8 +/- 30% varying\nstate x\nx'' = -k*x - 0.2*x'\ninit x = 1, x' = 0\n"
SAMPLING = ["box_bloat", "bloat_mean", "max_sv", "enclose_orh", "uniform_orh", "model_learn"]


@pytest.mark.parametrize(
    "model, method, reason",
    [
        (SAWTOOTH, "vertices", "ticks, switches"),
        (LATE, "vertices", "jitter"),
        (LATE, "box_bloat", "jitter"),
        (DRIFTING, "model_learn", "parameters that vary"),
    ],
)
def test_a_refusal_names_the_most_specific_feature(model, method, reason):
    assert reason in outcomes(f"{model}reach at 2 using {method}")[-1].failure.message


@pytest.mark.parametrize("method", SAMPLING)
def test_sampling_covers_an_uncertain_switch_and_a_signal_that_ticks_read(method):
    model = SWITCHED + "input u in [-0.1, 0.1]\nevery 1 { next x = x + u }\n"
    early, late = answer(f"{model}reach x during [0.5, 4] step 3.5 using {method}(coverage = 0.95)").sets
    assert early.lower[0] <= 0.4 and early.upper[0] >= 0.6 and late.lower[0] <= 0.6 and late.upper[0] >= 3.4
    assert late.upper[0] - late.lower[0] <= 3.5


def test_a_simulation_sees_the_value_after_each_tick():
    found = answer(SAWTOOTH + "simulate during [0, 2] step 0.25")
    assert found.trajectories[0, :, 0] == pytest.approx(found.times % 1, abs=1e-12)


def test_drawn_runs_draw_their_jitter_and_the_parameters_that_vary():
    late = answer(LATE + "simulate 50 at 2.5").trajectories
    assert 0.3 <= late.min() < 0.35 and 0.55 < late.max() <= 0.6
    drifted = answer(DRIFTING + "simulate 50 at 2").trajectories
    assert np.abs(drifted).max() <= 2 and drifted.std() > 0.2


@pytest.mark.parametrize("window", ["[0, 2.5]", "[1, 1.5]", "[0.5, 1]"])
def test_a_value_that_only_holds_just_before_a_tick_breaks_a_limit(window):
    outcome = outcomes(f"{SAWTOOTH}verify always x <= 0.99999 during {window}")[-1]
    found, query = outcome.answer.counterexample, outcome.query
    assert found.before_tick and found.time in (1, 2) and found.values["x"] == pytest.approx(1)
    plotted = trajectory(query.system, query.property.quantities, found)
    assert plotted.times[-1] == found.time and plotted.trajectories[0, -1, 0] == pytest.approx(1)


def test_a_plot_has_both_sides_of_each_tick():
    outcome = outcomes(SAWTOOTH + "verify always x <= 0.4 at 2.5")[-1]
    plotted = trajectory(outcome.query.system, outcome.query.property.quantities, outcome.answer.counterexample)
    assert plotted.trajectories[0, np.isin(plotted.times, [1, 2]), 0] == pytest.approx([1, 0, 1, 0])


def test_an_early_tick_and_then_a_late_one_break_a_limit():
    found = answer(LATE + "verify always x <= 1.29 during [0, 2.5]").counterexample
    assert found.ticks[0] == pytest.approx(0.9) and found.values["x"] == pytest.approx(found.time - 0.9)


def test_a_spring_is_pumped_only_if_its_stiffness_varies():
    query = "verify always abs(x) <= 1.5 during [0, 10]"
    found = answer(SPRING + query).counterexample
    assert set(found.inputs["k"].values) == {5.6, 10.4} and not found.parameters
    assert answer(SPRING.replace(" varying", "") + query).verdict == "proved"


def test_a_region_of_two_limits_is_met_by_a_course():
    found = answer(SPRING + "verify never x >= 2 and x' >= 2 during [0, 10]").counterexample
    assert min(found.values.values()) >= 2


@pytest.mark.parametrize(
    "block, verdict", [("next x = x/2", "proved"), ("next x = x + 1", "proved"), ("next x = -x/2", "violated")]
)
def test_signs_last_through_ticks_only_where_they_do(block, verdict):
    model = f"state x\nx' = if(t < 1, 2, 0) - x\nevery 0.5 {{ {block} }}\ninit x = 0\n"
    assert answer(model + "verify always x >= 0 during [0, 3]").verdict == verdict


@pytest.mark.parametrize(
    "model, claim, verdict",
    [
        ("x'' = step(t - 1) - x - x'\nu' = 0", "x >= 0 during [0, 3]", "proved"),
        ("x'' = -step(t - 1) - x - x'\nu' = 0", "x >= 0 during [0, 1]", "proved"),
        ("x'' = -step(t - 1) - x - x'\nu' = 0", "x >= 0 during [0, 1.01]", "violated"),
        ("x'' = -step(t - 1) - x - x'\nu' = 0", "x >= 0 during [0, 0.5]", "proved"),
        ("x' = u - x\nevery 0.1 from 0.1 { next u = 2*(1 - x) }", "x >= 0 during [0, 1]", "proved"),
        ("x' = u - x\nevery 0.1 { next u = 2*(1 - x) }", "u >= 0 during [0, 1]", "proved"),
        ("x' = u - x\nevery 0.1 { next u = 12*(1 - x) }", "u >= 0 during [0, 1]", "violated"),
        ("x' = u - x\nevery 1 from 1 { next u = x - 1 }", "u >= 0 during [0, 1]", "violated"),
        ("next x = u + if(t < 3, 0, 1)\nnext u = -x/4", "x >= 0 during [0, 9]", "proved"),
        ("next x = u - if(t < 3, 0, 1)\nnext u = -x/4", "x >= 0 during [0, 4]", "violated"),
    ],
)
def test_a_limit_that_is_touched_for_as_long_as_the_system_rests(model, claim, verdict):
    assert answer(f"state x, u\n{model}\ninit others = 0\nverify always {claim}").verdict == verdict


@pytest.mark.parametrize("claim", ["x <= 1 at 0", "x <= 1 during [0, 1]", "x <= 0.5 during [0, 1]"])
def test_what_holds_of_the_start_need_not_hold_after_a_tick(claim):
    model = "state x\nx' = -x\nat 0 { next x = 2*x }\ninit x in [0, 1]\n"
    assert answer(f"{model}verify always {claim}").verdict == "violated"


def test_a_clock_that_is_reset_is_no_clock():
    assert answer(SAWTOOTH + "verify never x >= 1.5 and x <= 1.5 during [0, 2]").verdict == "proved"


@pytest.mark.parametrize(
    "program, true",
    [
        (SWITCHED + "margin always x <= 3.5 during [0, 5]", 1.5),
        (DRIFTING + "margin always x <= 3 at 2", 1.5),
        (
            HALVED + "margin always x <= 4 during [0.5, 1]",
            10 * (math.log(4) - 1),
        ),
    ],
)
def test_a_margin_widens_switching_times_and_varying_ranges(program, true):
    found = answer(program)
    assert 0.97 * true <= found.holds_up_to <= true <= found.fails_at <= 1.03 * true


@pytest.mark.parametrize("using", ["", "using box_bloat"])
def test_sensitivity_fixes_a_switching_time(using):
    found = answer("param b in [0, 0.25]\n" + SWITCHED.replace("1, 0)", "1, 0) + b") + f"sensitivity x at 4 {using}")
    assert {each.parameter: each.share for each in found.ranking} == pytest.approx({"T": 2 / 3, "b": 1 / 3}, abs=0.02)


def test_sensitivity_fixes_a_parameter_that_varies():
    found = answer("param b in [0, 0.5]\n" + DRIFTING.replace("-k)", "-k) + b") + "sensitivity x at 2")
    assert {each.parameter: each.share for each in found.ranking} == pytest.approx({"k": 0.8, "b": 0.2}, abs=0.02)
