"""A slice of the hunt for escapes on systems that change in time, and checks that its oracle can see one."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.oracles.changing import examine, hostile, unreal
from tests.oracles.random_changing import Block, ChangingSystem, Factor, Part


def parts(*rows):
    return [Part(Factor("1", lambda _: 1.0), np.array(rows, dtype=float))]


def sawtooth():
    """`x' = 1`, and `x` is halved at each whole time, give or take 0.1."""
    halving = Block([0], parts([0.5, 0]), 1.0, 1.0, (-0.1, 0.1))
    shape = {"flow": parts([0, 1]), "output": parts([1, 0]), "start": np.zeros((1, 2)), "window": (0, 2.1)}
    return ChangingSystem(1, 1, False, 3, blocks=[halving], **shape)


def furthest(system):
    random = np.random.default_rng(0)
    course = hostile(system, {}, system.window, random)
    return course.furthest(random)[course.within(system.window)].max(axis=0)


def test_the_oracle_finds_the_worst_jitter_just_before_a_tick():
    assert furthest(sawtooth())[0, 0] == pytest.approx(0.9 / 2 + 1.2)


def test_the_oracle_pumps_a_spring_by_its_stiffness():
    """Each half swing gains the ratio of the two frequencies, and takes 3/4 pi."""
    stiffness = Part(Factor("q", lambda at: at["q"]), np.array([[0.0, 0, 0], [-1, 0, 0]]))
    shape = {"output": parts([1, 0, 0]), "start": np.array([[1.0, 1], [0, 0]]), "window": (0, 1.5 * np.pi)}
    spring = ChangingSystem(2, 2, False, 5, free={"q": (1, 4)}, flow=[*parts([0, 1, 0], [0, 0, 0]), stiffness], **shape)
    assert 3.8 < furthest(spring)[0, 0] <= 4


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({}, None),
        ({"before_tick": False}, "the solver finds"),
        ({"ticks": [0.8, 2.1]}, "outside its range"),
        ({"ticks": []}, "does not list"),
        ({"values": {"x1": 1.66}}, "the solver finds"),
    ],
)
def test_the_oracle_follows_a_counterexample(change, reason):
    run = {"time": 2.1, "parameters": {}, "inputs": {}, "initial": {"x1": 0}, "values": {"x1": 1.65}}
    run |= {"ticks": [0.9, 2.1], "before_tick": True} | change
    found = unreal(sawtooth(), SimpleNamespace(**run), 0, 1, 1.6)
    assert reason in found if reason else found is None


@pytest.mark.parametrize("seed", range(7, 13))
def test_no_run_escapes(seed):
    finding = examine(seed, effort=0.01)
    assert not finding.faults and ("reach held", "") in finding.outcomes, finding.text
