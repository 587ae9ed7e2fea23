from dataclasses import replace

import pytest

from tests.programs import answer, compiled, outcomes
from urdl.backends.methods.enclosure import reach as enclosure_reach
from urdl.backends.methods.enclosure.flowpipe import Enclosure
from urdl.backends.queries import dispatch
from urdl.problem.context import Context, Unfinished
from urdl.problem.outcome import Status

RAMP = "param a in [-1, 1]\nstate x\nx' = a\ninit x = 0\n"
DECAY = "param a in [-2, -1]\nstate x\nx' = a*x\ninit x in [1, 2]\n"


@pytest.mark.parametrize(
    ("text", "method", "reason"),
    [
        (RAMP + "reach at 1", "vertices", "exact"),
        (RAMP.replace("x' = a", "next x = x + a") + "reach during [0, 9]", "vertices", "exact"),
        (DECAY + "reach at 0", "vertices", "exact"),
        (RAMP + "reach during [0, 1]", "enclosure", "between the instants"),
        (RAMP + "verify x <= 2 during [0, 1]", "enclosure", "between the instants"),
        (DECAY + "reach at 1", "enclosure", "vertices may not"),
        ("param p[30] in [0, 1]\nstate x\nx' = sum(p)\ninit x = 0\nreach at 1", "enclosure", "too much work"),
    ],
)
def test_it_takes_the_strongest_guarantee_and_says_why(text, method, reason):
    result = answer(text)
    assert result.method == method
    assert f"`{method}`" in result.notes[0]
    assert reason in result.notes[0]


@pytest.fixture
def no_proofs(monkeypatch):
    def give_up(*arguments):
        raise Unfinished("The budget of work ended.")

    monkeypatch.setattr(enclosure_reach, "reach", give_up)
    monkeypatch.setattr(Enclosure, "doubts", give_up)


def test_it_falls_back_to_sampling_and_is_then_undecided(no_proofs):
    reached, verified = outcomes(DECAY + "reach at 1\nverify x <= 2 at 1")
    assert (reached.answer.method, reached.answer.guarantee.kind) == ("box_bloat", "statistical")
    assert "budget" in reached.answer.notes[0]
    assert (verified.verdict, verified.status) == ("likely", Status.UNDECIDED)


def test_it_falls_back_from_a_bound_that_says_next_to_nothing(monkeypatch):
    real = enclosure_reach.reach

    def widened(query, options, context):
        found = real(query, options, context)
        sets = [replace(each, upper=each.upper + 1000) for each in found.sets]
        return replace(found, sets=sets, notes=("The gap is wide.",))

    monkeypatch.setattr(enclosure_reach, "reach", widened)
    result = answer(DECAY + "reach at 1")
    assert result.method == "box_bloat"
    assert "times as wide" in result.notes[0]


def test_a_tie_is_not_papered_over_by_sampling():
    result = answer(RAMP + "verify x <= 1 at 1")
    assert (result.verdict, result.tie, result.method) == ("unknown", True, "vertices")


def test_an_overflow_stays_an_overflow(no_proofs):
    (outcome,) = outcomes(DECAY.replace("a*x", "-100*a*x") + "reach at 100")
    assert "overflow" in outcome.failure.message


def test_running_out_of_time_starts_no_other_method():
    with pytest.raises(Unfinished, match="out of time"):
        dispatch.answer(compiled(RAMP + "reach at 1").queries[0], Context(deadline=0.0))
