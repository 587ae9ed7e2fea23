import pytest

from tests.programs import answer
from tests.runs import verdict
from urdl.problem.methods import METHODS

SAMPLING = [name for name, method in METHODS.items() if method.guarantee in ("statistical", "pac")]
DECAY = "param a in [-2, -1]\nstate x\nx' = a*x\ninit x in [1, 2]\n"
DIAGONAL = "param a in [-1, 1]\nstate x, y\nx' = a\ny' = a\ninit x, y = 0\n"


@pytest.mark.parametrize("method", SAMPLING)
@pytest.mark.parametrize(("limit", "expected"), [(1.5, "likely"), (0.7357, "violated")])
def test_sampling_never_proves(method, limit, expected):
    assert verdict(f"{DECAY}verify x <= {limit} at 1 using {method}") == expected


def test_a_set_that_merely_crosses_the_limit_is_unknown_and_shows_the_gap():
    result = answer(DECAY + "verify x <= 0.7358 at 1 using box_bloat(epsilon = 0.5)")
    assert (result.verdict, result.tie) == ("unknown", False)
    assert "0.7357588" in result.notes[-1]
    assert "`enclosure`" in result.notes[-1]


def test_a_violation_that_the_distribution_all_but_rules_out_is_still_found():
    text = "param a in [0, 1] ~ normal(0.2, 0.01)\nstate x\nx' = a\ninit x = 0\nverify x <= 0.9 at 1 using box_bloat"
    assert verdict(text) == "violated"


def test_a_region_is_held_against_the_shape_and_not_its_bounding_box():
    query = DIAGONAL + "verify never x >= 0.5 and y <= -0.5 at 1 using "
    assert verdict(query + "enclose_orh") == "likely"
    assert verdict(query + "box_bloat") == "unknown"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (DIAGONAL + "verify x <= 1 at 1", "tie"),
        (DECAY + "verify x <= 2 during [0, 5]", "likely"),
        (DECAY + "verify x < 2 during [0, 5]", "violated"),
        (DECAY + "verify x >= 0 during [0, 50]", "likely"),
        (DECAY + "verify x >= 1e-30 at 20", "unknown"),
    ],
)
def test_ties(text, expected):
    assert verdict(text + " using box_bloat") == expected
