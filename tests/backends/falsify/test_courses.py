"""Counterexamples on systems with a schedule, held against SciPy's ODE solver."""

from dataclasses import replace

import numpy as np
import pytest

from tests.schedules import END, random_run, random_system, run_of, solved
from tests.systems import NOWHERE, all_states
from urdl.backends.falsify.falsifier import search
from urdl.backends.falsify.steering import Steering
from urdl.backends.replay.trajectory import replay
from urdl.problem.context import Context
from urdl.problem.lifted import lift
from urdl.problem.properties import HalfSpace, Property
from urdl.problem.queries import Verify, When

KINDS = [(seed, seed % 2 == 0, seed % 5 in (1, 2), seed % 5 in (2, 3, 4)) for seed in range(8)]


@pytest.mark.parametrize("seed, signal, jitter, varying", KINDS)
def test_a_replay_follows_the_solver_within_a_small_allowance(seed, signal, jitter, varying):
    system = random_system(seed, signal, jitter, varying)
    end, quantities = END * (10 if system.discrete else 1), all_states(system)
    run = random_run(system, end, seed)
    for before in (False, True):
        found, true = (
            replay(system, quantities, run, end, before),
            solved(system, quantities.matrix, run, [end], before),
        )
        assert found.values == pytest.approx(true[0], rel=1e-8, abs=1e-9)
        assert (found.allowance <= 1e-7 * np.abs(true).max()).all()


@pytest.mark.parametrize("seed, signal, jitter, varying", KINDS)
def test_a_limit_that_some_run_passes_is_broken_by_a_real_run(seed, signal, jitter, varying):
    system = random_system(seed, signal, jitter, varying)
    unit, quantities = 10 if system.discrete else 1, all_states(system)
    times = np.linspace(1, END, 5) * unit
    runs = [random_run(system, times[-1], 10 * seed + each) for each in range(3)]
    limit = max(solved(system, quantities.matrix, run, times)[:, 0].max() for run in runs)
    property = Property("", quantities, ((HalfSpace(0, 1, limit, strict=True),),))
    found = search(Verify(span=NOWHERE, system=system, when=When(times), property=property), Context())
    assert times[0] <= found.time <= times[-1]
    values = solved(system, quantities.matrix, run_of(system, found), [found.time], found.before_tick)[0]
    assert values[0] > limit and values == pytest.approx(list(found.values.values()), rel=1e-7, abs=1e-9)
    assert (found.ticks is not None) == system.schedule.has_jitter and ("p1" in found.inputs) == varying


@pytest.mark.parametrize("seed", [1, 2, 7])
def test_no_drawn_run_gets_further_than_the_search(seed):
    system = random_system(seed, signal=True, jitter=True, varying=True)
    time, watched = END * (10 if system.discrete else 1), all_states(system).matrix.take_rows(np.arange(1))
    point = system.domain.region.interior_point()
    found = Steering(lift(system, watched), np.zeros(1), system.domain.region).deepest(point, time)
    for each in range(3):
        assert solved(system, watched, replace(random_run(system, time, each), point=point), [time]) <= found.excess
