"""A query that is stopped shows what it had proved."""

import math
import time

import pytest

import urdl
from tests.programs import compiled
from urdl.backends.methods.enclosure.branching.refinement import Refinement
from urdl.backends.queries.margin.bracket import Bracket
from urdl.driver import queries
from urdl.driver.queries import Runner
from urdl.problem.context import Context

DECAY = "param k in [1, 2]\nstate x\nx' = -k*x\ninit x = 1\n"
REACH = "reach during [0, 2] step 1 using enclosure"
# It fails once k < log(2), at the factor 1.614.
MARGIN = "margin always x <= 0.5 at 1"


@pytest.fixture(params=["timeout", "Ctrl-C"])
def stop(request, monkeypatch):
    """Stops a query just before it would finish. Gives the options of `run` that this needs, and the exit status."""

    def stopping(method):
        def call(*arguments):
            method(*arguments)
            if request.param == "Ctrl-C":
                raise KeyboardInterrupt
            monkeypatch.setattr(time, "monotonic", lambda: math.inf)
            Context(deadline=0).check_time()

        return call

    monkeypatch.setattr(queries, "attempt_in_child", queries.attempt_here)
    monkeypatch.setattr(Refinement, "refine", stopping(Refinement.refine))
    monkeypatch.setattr(Bracket, "close", stopping(Bracket.close))
    return (["--timeout", "1000"], 3) if request.param == "timeout" else ([], 130)


def test_reach_keeps_its_bounds(cli, stop):
    finished = cli("run", "-", "--json", *stop[0], stdin=f"{DECAY}check lme\n{REACH}")
    earlier, result = finished.results
    assert finished.status == stop[1] and "error" in result and "error" not in earlier
    for each in result["sets"]:
        start, end = each["time"]
        assert 0 <= math.exp(-2 * end) - each["lower"][0] < 0.1 and 0 <= each["upper"][0] - math.exp(-start) < 0.1


def test_margin_keeps_its_factors(cli, stop):
    finished = cli("run", "-", *stop[0], stdin=DECAY + MARGIN)
    assert finished.status == stop[1]
    assert "undecided" in finished.out and "up to 1.5" in finished.out and "At 1.6" in finished.out


def test_the_api_keeps_them_in_its_exception(stop):
    with pytest.raises(urdl.ModelError if stop[0] else KeyboardInterrupt) as raised:
        urdl.loads(DECAY).margin("x <= 0.5", at=1, timeout=1000 if stop[0] else None)
    if stop[0]:
        assert raised.value.result.holds_up_to < 1.614 < raised.value.result.fails_at
    else:
        assert raised.type is KeyboardInterrupt and "up to 1.5" in raised.value.__notes__[0]


def test_the_parts_of_a_sensitivity_are_not_its_answer(cli, stop):
    (result,) = cli("run", "-", "--json", *stop[0], stdin=DECAY + "sensitivity x at 1 using enclosure").results
    assert "error" in result and "sets" not in result


def test_bounds_come_back_from_a_process_that_ran_out_of_time():
    model = "param k in [1, 9], c in [0, 1], m in [1, 2]\nstate x, v\nx' = v\nv' = -(k*x + c*v)/m\ninit x = 1, v = 0\n"
    (query,) = compiled(model + "reach x during [0, 3] using enclosure(tolerance = 1e-12, effort = 1e6)").queries
    outcome = Runner(queries.Settings(timeout=2)).run(query)
    assert outcome.answer.sets[0].upper[0] >= 1 >= outcome.answer.sets[0].lower[0]
