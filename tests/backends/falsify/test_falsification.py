import math

import numpy as np
import pytest
from scipy.linalg import expm

from tests.programs import compiled
from tests.runs import assert_breaks
from urdl.backends.falsify.falsifier import attempt, search
from urdl.problem.context import Context

RAMP = "param a in [-1, 1]\nstate x\nx' = a\ninit x = 0\n"


def found(text, seed=0, seeds=()):
    query = compiled(text).queries[-1]
    run = search(query, Context(seed), seeds)
    if run is not None:
        assert_breaks(query, run)
    return run


def written(matrix):
    return "[" + "; ".join(", ".join(f"{value:.3f}" for value in row) for row in np.atleast_2d(matrix)) + "]"


def random_case(seed):
    """A program without its query, the horizon, and the largest `x[1]` on a grid of parameters and times."""
    rng = np.random.default_rng(seed)
    size, count, discrete, pushed = rng.integers(2, 5), rng.integers(1, 4), seed % 4 == 3, seed % 3 == 0
    skew = rng.normal(size=(size, size))
    parts = [2 * (skew - skew.T) - 0.3 * np.eye(size), *(0.5 * rng.normal(size=(count, size, size)))]
    parts = np.round(np.array(parts) * (0.9 / np.linalg.norm(parts[0], 2) if discrete else 1), 3)
    center, push = np.round(rng.normal(size=(2, size)), 3) * [[1], [pushed]]
    terms = " + ".join(f"p[{i}]*{written(part)}" for i, part in enumerate(parts[1:], 1))
    text = f"""
        param p[{count}] in [-1, 1]
        state x[{size}]
        input u in [-1, 1]
        {"next x" if discrete else "x'"} = ({written(parts[0])} + {terms})*x + {written(push[:, None])}*u
        init x = {written(center[:, None])} +/- 0.1
    """
    axes = np.meshgrid(*[np.linspace(-1, 1, [201, 21, 9][count - 1])] * count)
    matrices = parts[0] + np.tensordot(np.stack(axes, axis=-1).reshape(-1, count), parts[1:], 1)
    horizon, steps = (12, 12) if discrete else (4, 400)
    step = matrices if discrete else expm(matrices * horizon / steps)
    block = np.zeros((len(matrices), size + 1, size + 1))
    block[:, :size, :size], block[:, :size, size] = matrices, push
    held = push if discrete else expm(block * horizon / steps)[:, :size, size]
    rows, gathered, peak = np.tile(np.eye(size)[0], (len(matrices), 1)), 0.0, -np.inf
    for index in range(1, steps + 1):
        gathered, rows = gathered + np.abs((rows * held).sum(axis=1)), (rows[:, None] @ step)[:, 0]
        if index >= steps // 4:
            peak = max(peak, (rows @ center + 0.1 * np.abs(rows).sum(axis=1) + gathered).max())
    return text, f"during [{horizon // 4}, {horizon}]", peak


@pytest.mark.parametrize("seed", range(12))
def test_the_search_gets_as_far_as_a_fine_grid(seed):
    text, when, peak = random_case(seed)
    assert found(f"{text}verify x[1] <= {peak - 0.002 * abs(peak):.9f} {when}")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("when", ["during [0, 300]", "at 300"])
def test_a_resonance_three_thousandths_of_the_range_wide(seed, when):
    text = """
        param w in [1, 10]
        state x, v, s, c
        x' = v
        v' = -w^2*x - 0.01*v + s
        s' = 3.77*c
        c' = -3.77*s
        init x, v, s = 0, c = 1
    """
    run = found(f"{text}verify abs(x) <= 17 {when}", seed)
    assert run.parameters["w"] == pytest.approx(3.77, abs=0.015)


def test_a_seed_leads_to_a_spike_that_no_sample_would_see():
    text = "param a in [0, 1]\nstate x\nx' = exp(-((a - 0.61234)*1e6)^2)\ninit x = 0\nverify x <= 0.9 at 1"
    assert found(text) is None
    assert found(text, seeds=[(np.array([0.612341]), 1.0)])


def test_a_fast_transient_between_the_first_instants():
    run = found("state x, y\nx' = -500*x\ny' = 12000*(x - y)\ninit x = 1, y = 0\nverify y <= 0.87 during [0, 1000]")
    assert run.time < 1e-3


def test_a_region_far_thinner_than_the_samples():
    assert found(RAMP + "verify never x in [0.3123456, 0.3123457] at 1")


def test_a_small_region_that_a_turning_segment_sweeps():
    text = "param w in [1, 1.5]\nstate x, y\nx' = -w*y\ny' = w*x\ninit x in [1, 3], y = 0\nverify never "
    assert found(text + "x in [-1.41, -1.4] and y in [1.7, 1.71] during [0, 4]")
    assert found(text + "x in [-1.41, -1.4] and y in [1.7, 1.71] at 2")
    assert found(text + "x in [-0.61, -0.6] and y in [0.7, 0.71] during [0, 4]") is None


def test_seventy_five_parameters_must_all_be_near_their_best():
    text = "param p[75] in [0, 1]\nstate x\nx' = (" + " + ".join(f"p[{i}]*(0.6 - p[{i}])" for i in range(1, 76))
    text += ")/75*x\ninit x = 1\nverify x <= {} during [0, 1]"
    assert found(text.format(math.exp(0.09) - 1e-4))
    assert found(text.format(math.exp(0.09) + 1e-9)) is None


@pytest.mark.parametrize(
    ("domain", "peak"), [("a + b <= 0.6", 0.09), ("a + b + c == 0.9", 0.2025), ("a + 2*b <= 1\ndomain a <= b", 1 / 9)]
)
def test_cut_domains_are_searched_up_to_their_faces_and_no_further(domain, peak):
    text = f"param a, b, c in [0, 1]\ndomain {domain}\nstate x, y\nx' = a*b\ny' = c\ninit x, y = 0\nverify x <= "
    assert found(f"{text}{peak - 1e-4} at 1")
    assert found(f"{text}{peak + 1e-9} at 1") is None


def test_the_run_starts_inside_a_cut_initial_set():
    text = "state x, y\nx' = y\ny' = 0\ninit x, y in [0, 1]\ninit x + 3*y <= 1.7, y - 7*x <= 0.1\nverify x <= "
    assert found(text + "1.2333 at 1")
    assert found(text + "1.2334 at 1") is None


@pytest.mark.parametrize("dynamics", ["x' = u", "next x = x + u"])
def test_the_value_at_the_final_time_counts_for_feedthrough(dynamics):
    run = found(f"state x\ninput u in [0, 1]\n{dynamics}\ninit x = 0\nverify x - 5*u <= 1.999 at 2")
    assert run.inputs["u"].times.tolist() == [0, 2]
    assert run.inputs["u"].values.tolist() == [1, 0]


def test_switches_are_placed_well_enough_to_get_within_a_billionth_of_the_bound():
    bound = 2 * 3 + 1 - math.cos(10 - 3 * math.pi)
    text = "state x, v\ninput u in [-1, 1]\nx' = v\nv' = u - x\ninit x, v = 0\nverify x <= {!r} at 10"
    query = compiled(text.format(bound - 1e-9)).queries[0]
    run = attempt(query.system, query.property, np.zeros(0), 10.0)
    assert run.inputs["u"].times[1:] == pytest.approx(10 - math.pi * np.array([3, 2, 1]), abs=1e-4)
    assert found(text.format(bound)) is None


def test_a_region_that_needs_a_signal_between_its_ends():
    text = "state x, v\ninput u in [-1, 1]\nx' = v\nv' = u\ninit x, v = 0\nverify never abs(v) <= 0.001 and x >= "
    assert found(text + "0.99 at 2")
    assert found(text + "1.01 at 2") is None


def test_numbers_are_short_where_that_costs_little():
    run = found("use flight_collision\nverify x1 <= 10 during [0, 20]")
    numbers = [run.time, *run.parameters.values(), *run.initial.values()]
    assert max(len(repr(number)) for number in numbers) <= 6


@pytest.mark.parametrize(("comparison", "breaks"), [("x < 1", True), ("x <= 1", False), ("x > 0", True)])
def test_a_tie_on_the_initial_set_is_settled_exactly(comparison, breaks):
    run = found(f"state x\nx' = -x\ninit x in [0, 1]\nverify {comparison} during [0, 1]")
    assert (run is not None) == breaks


def test_a_tie_later_on_is_no_counterexample():
    assert found("state x\nx' = 0.1\ninit x = 0\nverify x <= 0.3 at 3") is None


def test_an_unstable_state_that_plays_no_part_does_no_harm():
    query = compiled("state x, y\nx' = 1000*x\ny' = 1\ninit x = 1, y = 0\nverify y <= 9 at 10").queries[0]
    assert search(query, Context()).values == pytest.approx({"y": 10})


def test_an_attempt_keeps_its_time_and_refuses_a_point_outside_the_domain():
    query = compiled(RAMP + "verify x <= 0.5 or x >= 5 during [0, 2]").queries[0]
    assert attempt(query.system, query.property, np.array([1.0]), 1.23456789).time == 1.23456789
    assert attempt(query.system, query.property, np.array([0.1]), 1.0) is None
    assert attempt(query.system, query.property, np.array([1.5]), 1.0) is None


def test_an_attempt_picks_the_right_region_among_many():
    query = compiled("state x[9]\nx' = 0\ninit x[7] in [0, 2], others = 0\nverify abs(x) <= 1 at 1").queries[0]
    assert attempt(query.system, query.property, np.zeros(0), 1.0).initial["x[7]"] == 2


@pytest.mark.parametrize("seed", range(3))
def test_a_tiny_region_that_takes_all_the_parameters_to_reach(seed):
    text = "param a, b, w in [0.5, 1.5]\nstate x, y, z\nx' = -w*y\ny' = w*x\nz' = a*x - b*z\ninit x = 1, y, z = 0\n"
    a, b, w, time = *np.random.default_rng(seed).uniform(0.6, 1.4, 3), 3.3
    x, y, z = expm(time * np.array([[0, -w, 0], [w, 0, 0], [a, 0, -b]]))[:, 0]
    box = " and ".join(
        f"{name} in [{at - 1e-6:.9f}, {at + 1e-6:.9f}]" for name, at in zip("xyz", (x, y, z), strict=True)
    )
    assert found(f"{text}verify never {box} during [3, 4]")


def test_a_long_chain_is_searched_and_replayed_with_all_its_states():
    text = """
        param k in [0.9, 1.1]
        state x[3000]
        x[1]' = k*(x[2] - x[1])
        x[2..2999]' = k*(x[1..2998] - 2*x[2..2999] + x[3..3000])
        x[3000]' = -x[3000]
        init x[1] = 1, others in [0, 0.01]
    """
    chain = np.diag(np.ones(99), 1) + np.diag(np.ones(99), -1) - np.diag([1] + [2] * 99)
    peak = expm(1.1 * 5 * chain)[9] @ ([1] + [0.01] * 99)
    query = compiled(f"{text}verify x[10] <= {peak - 1e-9:.12f} during [0, 5]").queries[0]
    run = search(query, Context())
    assert (run.parameters["k"], len(run.initial)) == (pytest.approx(1.1), 3000)
    assert run.values["x[10]"] == pytest.approx(peak, abs=1e-9)
    assert found(f"{text}verify x[10] <= {peak + 1e-9:.12f} during [0, 5]") is None
