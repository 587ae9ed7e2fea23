import math
from pathlib import Path

import pytest

from tests.programs import answer, outcomes
from tests.runs import assert_breaks
from urdl.problem.outcome import Status

RAMP = "param a in [-1, 1]\nstate x\nx' = a\ninit x = 0\n"
DECAY = "param a in [-3, -1]\nstate x\nx' = a*x\ninit x in [1, 2]\n"
PUSHED = "param m = 2 +/- 10%\nparam f = 1 +/- 10%\nstate x\nx' = f/m\ninit x = 0\n"
SPRING = "param w = 2 +/- 0.1\nstate x, v\nx' = v\nv' = -w^2*x\ninit x = 0, v = 1\n"
CUT = "param a, b in [0, 1]\ndomain a + b <= 0.6\nstate x\nx' = a + 2*b\ninit x = 0\n"
RESONANT = """
param w in [3, 3.2]
state x, v, s, c
[x; v; s; c]' = [v; s - w^2*x - 0.01*v; 3.77*c; -3.77*s]
init x, v, s = 0, c = 1
"""


def margin(text):
    outcome = outcomes(text)[-1]
    assert outcome.failure is None, outcome.failure.message
    result, domain = outcome.answer, outcome.query.system.domain
    assert (result.fails_at is None) == (result.counterexample is None)
    if result.counterexample:
        assert_breaks(outcome.query, result.counterexample, declared_domain=False)
        for index, value in enumerate(result.counterexample.parameters.values()):
            lower, upper = domain.region.lower[index], domain.region.upper[index]
            factor = result.fails_at if index in outcome.query.growing else 1
            assert abs(2 * value - lower - upper) <= factor * (upper - lower) + 1e-14
    return result


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        (RAMP + "margin x <= 2.5 at 1", 2.5),
        (RAMP + "margin x <= 2.5 at 1 using vertices", 2.5),
        (RAMP + "margin x <= 2.5 at 1 using enclosure", 2.5),
        (RAMP + "margin abs(x) <= 0.003 during [0, 1]", 0.003),
        (RAMP + "margin x <= 1 at 1", 1),
        (RAMP + "margin x <= 700 at 1", 700),
        (RAMP + "margin never x in [2, 2.01] at 1", 2),
        (DECAY + "margin x <= 1 at 1", 2 - math.log(2)),
        (DECAY + "margin x <= 2 during [0, 1]", 2),
        (PUSHED + "margin x <= 1 at 1", 10 / 3),
        (PUSHED + "margin x <= 1 at 1 for m", 4.5),
        (PUSHED + "margin x <= 500 at 1 for m", 9.989),
        (SPRING + "margin abs(x) <= 0.8 during [0, 10]", 7.5),
        (CUT + "margin x <= 1.1 at 1", 0.8),
        ("param a = 0.5 +/- 0.1\nstate x\ninput u in [0, 1]\nnext x = a*x + u\ninit x = 0\nmargin x <= 4 at 80", 2.5),
        ("param a in [-1, 1]\nstate x\nx' = 0\ninit x = 1\nmargin a*x <= 3 at 0", 3),
        # `sin` is monotone on the declared range only, so beyond it the vertices prove nothing.
        ("param a in [-0.1, 0.1]\nstate x\nx' = sin(a)\ninit x = 0\nmargin x <= 0.9999 at 1", 10 * math.asin(0.9999)),
    ],
)
def test_the_ends_hold_the_closed_form_between_them(text, truth):
    result = margin(text)
    assert 0.98 * truth <= result.holds_up_to <= truth <= result.fails_at <= 1.02 * truth


def test_a_narrow_resonance_is_not_stepped_over():
    result = margin(RESONANT + "margin abs(x) <= 8 during [0, 100]")
    assert 6.3 < result.holds_up_to < result.fails_at < (3.77 - 3.1) / 0.1
    assert result.fails_at < 1.02 * result.holds_up_to


def test_the_ranges_paste_back_and_are_proved():
    result = margin(PUSHED + "margin x <= 1 during [0, 1] for m")
    ((name, (lower, upper)),) = result.ranges.items()
    assert (lower, upper) == pytest.approx((2 - 0.2 * result.holds_up_to, 2 + 0.2 * result.holds_up_to))
    assert answer(f"{PUSHED}verify x <= 1 during [0, 1] with {name} in [{lower}, {upper}]").verdict == "proved"


@pytest.mark.parametrize(
    ("text", "holds", "fails", "words"),
    [
        (RAMP + "margin x <= -1 at 1", None, 0, "at their midpoints"),
        (PUSHED + "margin x <= 0.52 at 1 for m", None, 0, "listed parameters"),
        (DECAY + "margin x < 2 during [0, 1]", None, 0, "at their midpoints"),
        (RAMP + "margin x <= 0 at 1", None, pytest.approx(0, abs=1e-6), "at its limit"),
        (CUT + "margin x <= 0.5 at 1", None, pytest.approx(0.4, rel=1e-3), "leave no point"),
        (RAMP + "margin x <= 5000 at 1", 1000, None, "up to the factor 1000"),
        (DECAY + "margin x >= 0 during [0, 1]", 1000, None, "up to the factor 1000"),
        (PUSHED + "margin x >= 0.1 at 1 for m", pytest.approx(9.9, abs=0.09), None, "near m = 0"),
    ],
)
def test_an_open_end_is_explained(text, holds, fails, words):
    result = margin(text)
    assert (result.holds_up_to, result.fails_at) == (holds, fails)
    assert words in " ".join(result.notes)


@pytest.mark.parametrize(
    "text",
    [
        RAMP + "margin x <= 2 at 1 using box_bloat",
        RAMP + "margin x <= 2 during [0, 1] using vertices",
        DECAY + "margin x <= 2 at 1 using vertices",
    ],
)
def test_a_method_that_cannot_prove_is_refused(text):
    assert outcomes(text)[0].status is Status.INVALID


def test_growth_that_gives_a_flat_domain_another_dimension():
    result = margin("param a, b in [0, 1]\ndomain a + b <= 0\nstate x\nx' = a*b\ninit x = 0\nmargin x >= -1 at 1")
    assert 2.94 <= result.holds_up_to <= 3 <= result.fails_at <= 3.06


def test_the_worked_study():
    text = (Path(__file__).parents[3] / "examples" / "tolerance_study.urs").read_text(encoding="utf-8")
    quoted, ranked, bracket, specified = (outcome.answer for outcome in outcomes(text))
    assert (quoted.verdict, specified.verdict) == ("violated", "proved")
    assert (ranked.ranking[0].parameter, round(ranked.ranking[0].share, 2)) == ("lag", 0.75)
    assert 0.7 < bracket.holds_up_to < bracket.fails_at < 0.75


@pytest.mark.parametrize(
    "rate",
    [
        "sqrt(k)^2",
        "sqrt(k)*sqrt(k)",
        "k^2/k",
        "exp(log(k))",
        "1/(1/k)",
        "k + 0*log(k)",
        "k + sqrt(k) - sqrt(k)",
        "(k^(1/3))^3",
        "inv(inv([k, 0; 0, 1]))[1, 1]",
        "k*(1/k)^0",
        "k + 0*tan(pi/2 - k/100)",
    ],
)
@pytest.mark.parametrize("query", ["x' = -rate*x\nmargin x <= 5 at 1", "x' = -k*x\nmargin x + 0*({}) <= 5 at 1"])
def test_growth_stops_at_a_singularity_that_cancels(rate, query):
    declared = f"let rate = {rate}\n" if "rate" in query else ""
    found = answer(f"param k in [3, 5]\n{declared}state x\ninit x = 1\n{query.format(rate)}")
    assert 3.9 < found.holds_up_to <= 4 and found.counterexample is None
    assert "undefined near k = 0" in found.notes[0]


def test_growth_stops_where_a_tied_parameter_meets_a_singularity():
    model = "param a in [3, 5], b in [-9, 9]\ndomain b == a\nstate x\nx' = -sqrt(b)^2*x\ninit x = 1\n"
    found = answer(model + "margin x <= 5 at 1 for a")
    assert 3.9 < found.holds_up_to <= 4 and found.counterexample is None
