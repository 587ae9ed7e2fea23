"""Clocks, deadlines and workers around a query."""

import os
import signal
import sys
from dataclasses import replace

import numpy as np
import psutil
import pytest

from tests.programs import answer, compiled, outcomes
from urdl.backends.queries import dispatch
from urdl.driver.queries import Runner, Settings
from urdl.problem.outcome import Status, gravest
from urdl.problem.queries import MethodChoice
from urdl.problem.results import SimulateAnswer
from urdl.workers import child
from urdl.workers.local import Pool

FLIGHT = "use flight_collision\n"


class Rigged(str):
    """As a label, it makes the query's process call `act` in place of any backend."""

    def __reduce__(self):
        return _rig, (self.act,)


def _rig(act):
    dispatch.answer = lambda query, context: act()


def _spin():
    sum(range(10**14))


def _die():
    os.kill(os.getpid(), signal.SIGKILL)


def _fail():
    return 1 / 0


@pytest.fixture(params=["fork", "fresh"])
def rigged(request, monkeypatch):
    """Runs a query under a timeout, in either kind of process."""
    if request.param == "fork" and sys.platform != "linux":
        pytest.skip("only Linux forks")
    monkeypatch.setattr(child, "is_alone", lambda: request.param == "fork")

    def run(act, timeout):
        label = Rigged()
        label.act = act
        monkeypatch.setattr(dispatch, "answer", lambda query, context: act())
        return Runner(Settings(timeout=timeout)).run(replace(compiled(FLIGHT + "reach at 1").queries[0], label=label))

    child.retire_all()
    yield run
    child.retire_all()


def test_precedence_of_statuses():
    order = [Status(value) for value in (0, 3, 1, 2, 70)]
    assert [gravest(reversed(order[:count])) for count in range(1, 6)] == order


def test_what_decides_nothing_is_undecided():
    verify, margin = outcomes(FLIGHT + "verify x1 <= 99 at 1 using box_bloat\nmargin x1 <= 20 at 1")
    assert (verify.verdict, verify.status, margin.status) == ("likely", Status.OK, Status.OK)
    under_auto = replace(verify, query=replace(verify.query, method=MethodChoice()))
    unknown = replace(verify, answer=replace(verify.answer, verdict="unknown"))
    open_ended = replace(margin, answer=replace(margin.answer, holds_up_to=None, fails_at=None))
    assert {under_auto.status, unknown.status, open_ended.status} == {Status.UNDECIDED}


def test_a_timeout_stops_a_long_query_and_not_the_next():
    child.retire_all()
    before = set(psutil.Process().children(recursive=True))
    long, short = outcomes(
        FLIGHT + "reach at 20 using box_bloat(coverage = 0.99999998)\ncheck lme", timeout=0.2, jobs=2
    )
    assert (long.status, short.status) == (Status.UNDECIDED, Status.OK)
    assert "time" in long.failure.message
    child.retire_all()
    assert set(psutil.Process().children(recursive=True)) <= before


def test_a_timeout_that_is_not_reached_changes_nothing():
    text = FLIGHT + "reach at 20 using box_bloat"
    assert np.array_equal(answer(text).sets[0].upper, answer(text, timeout=1e9).sets[0].upper)


def test_a_timeout_stops_a_call_that_never_looks_at_the_clock(rigged):
    assert "time" in rigged(_spin, 0.05).failure.message


def test_a_query_whose_process_is_killed_is_undecided(rigged):
    assert "killed" in rigged(_die, 100).failure.message


def test_a_fault_in_the_child_is_raised_here(rigged):
    with pytest.raises(ZeroDivisionError):
        rigged(_fail, 100)


def test_an_infinity_is_never_an_answer(monkeypatch):
    runaway = SimulateAnswer(names=["x"], times=np.zeros(1), trajectories=np.full((1, 1, 1), np.inf))
    monkeypatch.setattr(dispatch, "answer", lambda query, context: runaway)
    assert "overflow" in outcomes(FLIGHT + "simulate at 1")[0].failure.message


@pytest.mark.parametrize(
    "query",
    [
        "reach at 20 using box_bloat(coverage = 0.9999)",
        "reach during [0, 2] using enclose_orh(coverage = 0.999)",
        "reach at 20 using model_learn(coverage = 0.998)",
        "reach during [0, 20] using enclosure",
    ],
)
def test_jobs_change_no_bit(monkeypatch, query):
    monkeypatch.setattr(Pool, "is_worth_it", lambda self, alone: True)
    alone, together = (answer(FLIGHT + query, jobs=jobs) for jobs in (1, 3))
    assert alone.guarantee == together.guarantee
    assert np.array_equal(*([(each.lower, each.upper) for each in found.sets] for found in (alone, together)))
