import math

import numpy as np
import pytest

from tests.programs import answer, outcomes
from urdl.problem.outcome import Status

SUM = (
    "param a in [0, 1]\nparam b in [0, 3]\nparam c in [0, 1]\nstate x, y\nx' = a + b\ny' = c\ninit x in [0, 1], y = 0\n"
)
DECAY = "param a in [-3, -1]\nparam g in [1, 3]\nstate x\nx' = a*x\noutput y = g*x\ninit x = 1\n"
WIDTH = 3 * math.exp(-1) - math.exp(-3)


def shares(result):
    assert [each.share for each in result.ranking] == sorted((each.share for each in result.ranking), reverse=True)
    return {each.parameter: each.share for each in result.ranking}


@pytest.mark.parametrize(("using", "basis"), [("auto", "proofs"), ("enclosure", "proofs"), ("box_bloat", "samples")])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (SUM + "sensitivity x at 1", {"a": 0.2, "b": 0.6, "c": 0}),
        (SUM + "sensitivity x during [0, 1]", {"a": 0.1, "b": 0.3, "c": 0}),
        (
            DECAY + "sensitivity y at 1",
            {"a": 1 - 2 * math.exp(-2) / WIDTH, "g": 1 - 2 * (math.exp(-1) - math.exp(-3)) / WIDTH},
        ),
        ("param a, b in [0, 1]\nstate x\nx' = 4*a*(1 - a) + b\ninit x = 0\nsensitivity x at 1", {"a": 0.5, "b": 0.5}),
        (
            "param a, b in [0, 1]\ndomain a + b <= 0.6\nstate x\nx' = a + 2*b\ninit x = 0\nsensitivity x at 1",
            {"a": 1 - 0.2 / 1.2, "b": 1 - 0.1 / 1.2},
        ),
        ("param a, b in [0, 1]\ndomain a + b == 1\nstate x\nx' = a\ninit x = 0\nsensitivity x at 1", {"a": 1, "b": 1}),
        (
            "param a in [0, 2]\ninput u in [-1, 1]\nstate x\nnext x = x/2 + a*u\ninit x = 0\nsensitivity x at 9",
            {"a": 0.5},
        ),
    ],
)
def test_shares_match_the_closed_form(text, expected, using, basis):
    result = answer(f"{text} using {using}")
    assert shares(result) == pytest.approx(expected, abs=0.01)
    assert result.basis == basis


def test_seventy_five_parameters():
    weights = np.arange(1, 76) ** 3 / np.sum(np.arange(1, 76) ** 3)
    text = f"param p[75] in [-1, 1]\nstate x\nx' = ({weights.tolist()}*p)*x\ninit x = 1\nsensitivity x at 1"
    result = answer(text)
    expected = {f"p[{i}]": 1 - math.sinh(1 - weight) / math.sinh(1) for i, weight in enumerate(weights, 1)}
    assert shares(result) == pytest.approx(expected, abs=1e-3)
    assert result.basis == "samples"


def test_a_quantity_without_a_range_has_no_shares():
    result = answer("param a in [0, 1]\nstate x, y\nx' = a\ny' = 1\ninit x, y = 0\nsensitivity y at 1")
    assert shares(result) == {"a": 0}
    assert "no range" in result.notes[0]


def test_a_midpoint_that_the_domain_excludes_is_replaced_and_named():
    result = answer("param a, b in [0, 1]\ndomain a + b <= 0.3\nstate x\nx' = a\ninit x = 0\nsensitivity x at 1")
    assert shares(result)["a"] == 1
    assert "excludes" in result.notes[0]


def test_a_method_that_does_not_apply_is_refused():
    assert outcomes(DECAY + "sensitivity y at 1 using vertices")[0].status is Status.INVALID
