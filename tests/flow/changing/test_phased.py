from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import expm

from tests.schedules import END, pulse, random_system, solved
from tests.systems import all_states, make_system
from urdl.flow.batch import Flow
from urdl.numerics.matrices import ParametricMatrix
from urdl.numerics.terms import ONE, TIME, Term, parameter
from urdl.problem.lifted import lift
from urdl.problem.runs import InputSignal, Run
from urdl.problem.schedule import Block, Instant, Pulse, Schedule
from urdl.problem.system import Input


def flow_of(system, instants):
    return Flow.of(lift(system, all_states(system).matrix), np.array(instants, dtype=float), system.domain.region.lower)


@pytest.mark.parametrize("seed", range(8))
def test_members_whose_switches_come_in_different_orders_follow_an_ode_solver(seed):
    system, before = random_system(seed), seed % 2 == 1
    region, instants = system.domain.region, np.array([0, 0.1, 0.5, 1.2, 1.4, 2, END]) * (10 if system.discrete else 1)
    points = np.vstack([[0, 1.2, 0.5], np.random.default_rng(seed).uniform(region.lower, region.upper, (2, 3))])
    flow = flow_of(system, instants)
    responses = replace(flow, propagator=replace(flow.propagator, before=before)).responses(points)
    for point, response in zip(points, responses, strict=True):
        run = Run(point, np.ones(len(system.states)), (InputSignal(np.zeros(1), np.ones(1)),))
        expected = solved(system, all_states(system).matrix, run, instants, before)
        assert response.sum(axis=2) == pytest.approx(expected, rel=1e-8, abs=1e-9)


def test_a_hundred_thousand_ticks_are_a_power_of_one():
    A, R = np.array([[-1.0, 1], [0, 0]]), np.array([[1.0, 0], [-2, 0]])
    block = Block(ParametricMatrix.of({ONE: np.pad(R, ((0, 0), (0, 1)))}, (2, 3)), Fraction(0), Fraction(1, 10**5))
    system = replace(make_system({ONE: A}, initial=[(1, 1), (0, 0)]), schedule=Schedule(blocks=(block,)))
    expected = R @ np.linalg.matrix_power(expm(A / 1e5) @ R, 10**5)[:, 0]
    assert flow_of(system, [1]).responses(np.zeros((1, 0)))[0, 0, :, 0] == pytest.approx(expected, rel=1e-9)


def test_a_smooth_coefficient_is_followed_to_near_rounding():
    system = make_system({Term("sin", (Term("mul", (TIME, parameter(0))),)): [[-3]]}, [(1, 40)], [(1, 1)])
    points, times = np.array([[1.0], [40.0]]), np.array([1, 7.5, 20])
    found = flow_of(replace(system, schedule=Schedule()), times).responses(points)[:, :, 0, 0]
    assert found == pytest.approx(np.exp(3 * (np.cos(points * times) - 1) / points), rel=1e-10)


def test_a_signal_that_a_switch_turns_round_and_a_tick_reads():
    """`x' = +/- u`, and twice `next x = x + u` and `next x = x - u/2` at one instant."""
    resets = (ParametricMatrix.of({ONE: [[1, gain, 0]]}, (1, 3)) for gain in (1, -0.5))
    blocks = tuple(Block(reset, Fraction(0), Fraction(1)) for reset in resets)
    schedule = Schedule(
        (Pulse(Instant(Fraction(0), 0), None),), ParametricMatrix.of({parameter(0): [[1]]}, (1, 1)), blocks
    )
    system = make_system({ONE: [[0, 1]], pulse(0): [[0, -2]]}, [(0, 1)], [(0, 0)], [Input("u", -1, 1, False)])
    points = np.random.default_rng(0).random((20, 1))
    attained, most = flow_of(replace(system, schedule=schedule), [0, 0.5, 1, 1.5]).signals(points)
    true = np.array([0.5, 1, 2, 2.5])[:, None]
    assert (0.99 * true <= attained).all() and (attained <= true + 1e-12).all()
    assert (true <= most).all() and (most <= 1.01 * true).all()


@pytest.mark.parametrize("discrete", [False, True])
def test_an_empty_schedule_changes_no_support(discrete):
    A = [[0.6, 0.7, 0], [-0.7, 0.6, 1]] if discrete else [[0, 1, 0], [-90, -0.3, 1]]
    system = make_system(
        {ONE: A, parameter(0): [[0.05], [0]]}, [(0, 1)], [(0, 1)] * 2, [Input("u", -1, 2, False)], discrete
    )
    points, instants = np.array([[0.0], [1.0]]), [0, 1, 2, 9]
    true = flow_of(system, instants).supports(points)
    found = flow_of(replace(system, schedule=Schedule()), instants).supports(points)
    assert (found >= true - 1e-9).all() and found == pytest.approx(true, rel=3e-4)
